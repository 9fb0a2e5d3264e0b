"""Momenta and numbers as people write them, and the flag that a misreading calls for."""

from pathlib import Path

import numpy as np
import pytest
from helpers import LOW_ORBITS as N
from helpers import free_propagator, noisy_propagator, refusal, write_table
from numpy.testing import assert_allclose

import h4mpi
from examples import rimom_table

VALUES = noisy_propagator(30)


def ingested(cli, flags):
    done = cli(f"ingest --lattice 12 --overwrite {flags}")
    return h4mpi.load("ensemble.h5"), done.out + done.err


def whole_lattice(extents, shift=0.0, xi=1.0):
    p = np.array(np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in extents), indexing="ij"))
    p[3] = p[3] + 2 * np.pi * shift / extents[3]
    hat2 = np.tensordot([1, 1, 1, xi**2], 4 * np.sin(np.array(p) / 2) ** 2, 1)
    return (1 + 0.01 * np.random.default_rng(1).normal(size=(12, *extents))) / (hat2 + 0.3)


def test_momenta_as_ap(cli, refused):
    write_table("t.txt", (2 * np.pi * N / 12).round(4), config=range(30), value=VALUES)
    assert "--units ap" in refused("ingest t.txt --lattice 12")
    ensemble, _ = ingested(cli, "t.txt --units ap")
    assert (ensemble.n == N).all()
    assert_allclose(ensemble.bin_means, VALUES)


def test_half_integer_time(cli, refused):
    n, values, errors = free_propagator((6, 6, 6, 8), antiperiodic=True)
    write_table("t.txt", n + [0, 0, 0, 0.5], value=values[None], error=errors[None])  # noqa: RUF005
    assert "--antiperiodic-time" in refused("ingest t.txt --lattice 6x6x6x8")
    assert (ingested(cli, "t.txt --lattice 6x6x6x8 --antiperiodic-time")[0].n == n).all()


def test_the_ri_mom_example_finds_its_true_value(cli, refused, capsys):
    rimom_table.main("t.txt")
    truth = float(capsys.readouterr().out.split()[-1])
    line = "ingest t.txt --lattice 24x24x24x48 --units ap --value-column zq,vertex"
    assert "--twisted" in refused(f"{line} --samples jackknife")
    assert "--where mass=0.005" in refused(f"{line} --samples jackknife --twisted")
    assert not cli(f"{line} --samples jackknife --twisted --where mass=5e-3 --output z.h5").err
    cli("derive z.h5 --expression zq/vertex")
    assert "smooth" in cli("analyze ensemble.h5 --spacing 0.08 --at 2").out
    result = h4mpi.load("result.h5")
    assert abs(result.value[0] - truth) < 3.3 * result.error[0] < 0.005 * truth


def test_axes_centring_and_an_unusable_origin(cli):
    arrays = whole_lattice((6, 6, 6, 8))
    expected = h4mpi.Ensemble.from_arrays(arrays)
    arrays[:, 0, 0, 0, 0] = np.inf
    np.save("a.npy", np.fft.fftshift(arrays, (1, 2, 3, 4)).transpose(0, 4, 3, 2, 1))
    ensemble, shown = ingested(cli, "a.npy --lattice 6x6x6x8 --format array --axes tzyx --centred")
    assert "origin" in shown
    assert_allclose(ensemble.bin_means, expected.bin_means[:, 1:])


@pytest.mark.parametrize(
    ("arrays", "options", "cure"),
    [
        (whole_lattice((8, 8, 8, 12), 0.5), {}, {"antiperiodic_time": True}),
        (whole_lattice((8, 8, 8, 12)), {"antiperiodic_time": True}, {"antiperiodic_time": False}),
        (
            whole_lattice((8,) * 4, 0.5).swapaxes(1, 4),
            {"antiperiodic_time": True},
            {"axes": "tzyx"},
        ),
        (np.fft.fftshift(whole_lattice((8,) * 4), (1, 2, 3, 4)), {}, {"centred": True}),
    ],
)
def test_another_reading_that_fits_is_named(arrays, options, cure):
    found = refusal(h4mpi.Ensemble.from_arrays, arrays, **options)
    assert found.options == cure
    ensemble = h4mpi.Ensemble.from_arrays(arrays, **options, accept=found.cause.word)
    result = h4mpi.extrapolate(ensemble, "local", n2_min=0, p2_max=20, accept="unlike-slices")
    assert cure in [own.options for own in result.diagnostics]


def test_an_anisotropy_is_found_from_the_data():
    ensemble = h4mpi.Ensemble.from_arrays(whole_lattice((8, 8, 8, 16), xi=2.5))
    assert "a_s/a_t = 2.5" in refusal(h4mpi.extrapolate, ensemble, "local").text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("value", "{n} 1.926(4)"),
        ("value", "{n} 19.26(4)e-1"),
        ("value", "{n} 1.926 +/- 0.004"),
        ("value", "{n} 1.926 ± 0.004"),
        ("value error", "{n} (1.926,0.0001) 0.004"),
        ("value error", "{n} 1.926+1e-9j 0.004"),
        ("ZA err ZP err2", "{n} 7 0.1 1.926 0.004"),
    ],
)
def test_notations(cli, header, row):
    rows = (row.format(n=f"0 0 1 {t}") for t in range(1, 4))
    Path("t.txt").write_text("\n".join([f"n1 n2 n3 n4 {header}", *rows, ""]))
    ensemble, _ = ingested(cli, "t.txt" + " --value-column ZP" * ("ZP" in header))
    assert_allclose([ensemble.mean, ensemble.error], [[1.926] * 3, [0.004] * 3])


def test_tags_and_truly_complex_values(cli, refused):
    Path("t.txt").write_text("PROP: 0 0 1 1 3+4j 0.1\nPROP: 0 0 1 2 3-4j 0.1\n")
    flags = "t.txt --columns tag,n1,n2,n3,n4,value,error"
    assert "--part" in refused(f"ingest --lattice 12 {flags}")
    for part, expected in {"real": [3, 3], "imag": [4, -4], "abs": [5, 5]}.items():
        assert ingested(cli, f"{flags} --part {part}")[0].mean.tolist() == expected


@pytest.mark.parametrize("cell", ["nan", "", "#N/A"])
def test_a_row_is_not_lost_to_a_selection_that_cannot_judge_it(refused, cell):
    Path("t.csv").write_text(f"n1,n2,n3,n4,m,value,error\n0,0,0,1,5,2,1\n0,0,1,1,{cell},2,1\n")
    assert "line 3" in refused("ingest t.csv --lattice 8 --where m=5")
