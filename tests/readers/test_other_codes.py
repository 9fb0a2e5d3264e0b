"""Files that are intact but unusual, and the tables of other programs."""

import gzip
from functools import partial
from pathlib import Path

import gauge_writers as write
import numpy as np
import plain_gauge as plain
import pytest
from helpers import LOW_ORBITS, SHARED_DATA, needs_data, noisy_propagator, numbers, write_table
from numpy.testing import assert_allclose

import h4mpi
from h4mpi._types import finish
from h4mpi.readers import gauge

OTHER = SHARED_DATA / "other-codes"
LINKS, SU2 = plain.random_links((4, 4, 4, 6)), plain.random_links((4, 4, 4, 6), colours=2)
PLAQUETTE = plain.plaquette(LINKS)


def signed(links):
    links = links.copy()
    links[-1, ..., 3, :, :] *= -1
    return links


def with_a_newline(path, links):
    write.nersc(path, links, CHECKSUM="0", LINK_TRACE="0")
    Path(path).write_bytes(Path(path).read_bytes() + b"\n")


def stating(record, text, **options):
    return partial(write.lime, more={record: text.encode()}, **options)


@pytest.mark.parametrize(
    ("writer", "links", "note"),
    [
        (lambda path, links: write.lime(path, signed(links)), LINKS, "boundary sign"),
        (lambda path, links: write.nersc(path, signed(links)), LINKS, "boundary sign"),
        (stating("xlf-info", "plaquette = 0.61"), LINKS, "stale"),
        (stating("grid-format", "<plaquette>0.61</plaquette>"), LINKS, "stale"),
        (partial(write.nersc, PLAQUETTE=f"{3 * PLAQUETTE:.9f}"), LINKS, "a sum"),
        (partial(write.nersc, DATATYPE="4D_SU3_GAUGE_3x3"), SU2, "those of SU(2)"),
        (partial(write.nersc, rows=1, DATATYPE="4D_SU3_GAUGE"), SU2, "those of SU(2)"),
        (with_a_newline, LINKS, "blank bytes"),
        (partial(write.lime, rows=2), LINKS, None),
        (stating("grid-format", f"<plaq>{PLAQUETTE:.9f}</plaq>", checksum=False), LINKS, None),
    ],
)
def test_intact_files_are_read_with_a_note_of_what_was_assumed(cli, writer, links, note):
    writer("cfg", links)
    assert_allclose(finish(gauge.read_links("cfg", gauge.read_header("cfg"))), links, atol=1e-14)
    shown = cli("info cfg").out
    assert note in shown if note else "note" not in shown


def test_measure_keeps_those_notes_and_removes_the_sign(cli):
    for name, links in (("plain", LINKS), ("signed", signed(LINKS))):
        write.lime(name, links)
        shown = cli(f"measure {name} --beta 6 --observables gluon --output {name}.h5").out
    assert "signed: its last time links held" in shown
    assert numbers("plain.h5") == numbers("signed.h5")


def mixed_boundaries(path):
    """Ordered links, whose last time links end on a field that the file does not hold."""
    links = np.broadcast_to(np.eye(3, dtype=complex), LINKS.shape).copy()
    links[-1, ..., 3, :, :] = np.linalg.matrix_power(LINKS[-1, ..., 3, :, :], 25)
    write.openqcd(path, links)


@pytest.mark.parametrize(
    ("writer", "cause"),
    [
        (partial(stating("scidac-sitelist", "0123"), links=LINKS), "one part of a file"),
        (
            partial(stating("x", "<plaq>0.61</plaq>", checksum=False), links=LINKS),
            "states the plaq",
        ),
        (mixed_boundaries, "mixed open and Schrödinger-functional"),
        (lambda path: Path(path).write_bytes(gzip.compress(b"BEGIN_HEADER")), "unpack it"),
    ],
)
def test_info_and_measure_refuse_alike_and_by_name(cli, refused, writer, cause):
    writer("cfg")
    assert cause in refused("info cfg")
    assert cause in cli("measure cfg", status=2).err


def test_the_advice_of_info_works(cli, refused):
    write.lime("cfg", LINKS, checksum=False)
    Path("cfg").write_bytes(Path("cfg").read_bytes().replace(b"ildg-format", b"xxxx-format"))
    assert "pass --lattice" in refused("info cfg")
    assert f"{PLAQUETTE:.8f}"[:8] in cli("info cfg --lattice 4x4x4x6").out


@needs_data
@pytest.mark.parametrize(
    ("name", "plaquette"),
    [
        ("antiperiodic-sign/ildg.l8t4b3360_QUDA", 0.3116375490),
        ("stated-plaquette/cl2qcd-conf.00200", 0.5710771),
        ("stated-plaquette/stale.lime", 0.7285530140),
        ("su2-called-truncated/ildg12-rows1.lime", 0.5979695755),
        ("su2-called-truncated/says-su3.nersc", 0.5979695755),
        ("hirep/culgt.hirep", 0.5883384057),
        ("hirep/run1_8x4x4x4nc2n1", 0.6000587634),
        ("nersc-extra-byte/lat.sample.l4444.nersc", 0.59485016),
    ],
)
def test_files_of_other_codes(name, plaquette):
    assert gauge.read(str(OTHER / name)).plaquette == pytest.approx(plaquette, abs=1e-7)


VALUES = noisy_propagator(6).round(6)
MEANS = [f"{v} 0.01" for v in VALUES[0]]
POINTS = [" ".join(map(str, n)) for n in LOW_ORBITS]


def table(header, row, values=MEANS):
    pairs = enumerate(zip(POINTS, values, strict=True))
    cells = (row.format(*n.split(), i=i, n=n, v=v) for i, (n, v) in pairs)
    return "\n".join([header, *cells]) + "\n"


def with_commas(header, row):
    return table(header, row, [cell.replace(" ", ",") for cell in MEANS])


@pytest.mark.parametrize(
    "text",
    [
        table('"n1" "n2" "n3" "n4" "value" "error"', '"{i}" {n} {v}'),
        table(" n1 n2 n3 n4 value error", "{i} {n} {v}"),
        table("n1 n2 n3 n4 value error", "row{i} {n} {v}"),
        with_commas("n1,n2,n3,n4,value,error", "{i},{0},{1},{2},{3},{v}"),
        with_commas("mom,value,error", '"({0}, {1}, {2}, {3})",{v}'),
        with_commas("mom,value,error", "({0},{1},{2},{3}),{v}"),
        with_commas(",p,value,error", "{i},[{n}],{v}"),
        table("value error mom", '{v} "{n}"'),
        table("# mom value error", "[{0}, {1}, {2}, {3}] {v}"),
        table('"mom" "value" "error"', '"{i}" "({0}, {1}, {2}, {3})" {v}'),
    ],
    ids=range(10),
)
def test_row_names_and_momenta_in_one_column(cli, text):
    Path("plain").write_text(table("n1 n2 n3 n4 value error", "{n} {v}"))
    Path("other").write_text(text)
    for name in ("plain", "other"):
        cli(f"ingest {name} --lattice 12 --output {name}.h5")
    assert numbers("other.h5") == numbers("plain.h5")


def test_a_header_that_lacks_its_last_name_is_not_taken_for_row_names(refused):
    rows = [f"{c} {n} 1.{c} 2.{c}" for c in range(3) for n in POINTS]
    Path("t").write_text("\n".join(["config n1 n2 n3 n4 value", *rows]) + "\n")
    assert "7 fields" in refused("ingest t --lattice 12")


@pytest.mark.parametrize(
    ("prefix", "flags"), [("", ""), ("X", ""), ("cfg_", ""), ("G", "--config-column G*")]
)
def test_a_column_for_each_configuration(cli, prefix, flags):
    write_table("long", config=range(6), value=VALUES)
    header = "n1 n2 n3 n4 " + " ".join(f"{prefix}{c}" for c in range(6))
    Path("wide").write_text(table(header, "{n} {v}", [" ".join(map(str, v)) for v in VALUES.T]))
    cli("ingest long --lattice 12 --output long.h5")
    cli(f"ingest wide --lattice 12 --output wide.h5 {flags}")
    assert numbers("wide.h5") == numbers("long.h5")


@pytest.mark.parametrize(("prefix", "cure"), [("t", "--config-column 't*'"), ("jk", "--samples")])
def test_numbered_columns_that_may_be_no_configurations(refused, prefix, cure):
    Path("wide").write_text(table(f"n1 n2 n3 n4 {prefix}1 {prefix}2", "{n} {v}"))
    assert cure in refused("ingest wide --lattice 12")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(cli, refused, save):
    fields = np.array([h4mpi.free_field("6x6x8", index=i) for i in range(5)])
    np.save("phi.npy", fields)
    save("stack.npz", phi=fields, beta=np.array(6.0))
    save("fortran.npz", phi=np.asfortranarray(fields))
    save("each.npz", *fields)
    line = "ingest --lattice 6x6x8 --format field"
    for source in ("phi.npy", "stack.npz", "fortran.npz", "each.npz --dataset arr_*"):
        cli(f"{line} {source} --output {source[:3]}.h5")
        assert numbers(f"{source[:3]}.h5") == numbers("phi.h5")
    whole = Path("stack.npz").read_bytes()
    for damaged in (whole[:-40], whole[:5000] + bytes(8) + whole[5008:]):
        Path("bad.npz").write_bytes(damaged)
        assert "bad.npz" in refused(f"{line} bad.npz")
