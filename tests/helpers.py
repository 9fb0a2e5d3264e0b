"""Independent answers, and ways to start processes."""

import os
import shutil
import subprocess
import sys
import time
from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy import stats

import h4mpi
from h4mpi._diagnostic import Refusal
from h4mpi.analysis.limit import EFFECTS_OF_A_LIMIT, LimitRequest
from h4mpi.analysis.window import Analysis
from h4mpi.curves.smooth import Continuum, Smooth
from h4mpi.effects.rotation import Rotation
from h4mpi.fit import curve_fit
from h4mpi.fit.inflation import with_true_noise
from h4mpi.fit.plan import Plan
from h4mpi.fit.spacings import Spacings
from h4mpi.geometry import make_geometry

ROOT = Path(__file__).resolve().parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="../shared/data is absent")
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
MPIRUN = shutil.which(os.environ.get("H4MPI_TEST_MPIRUN", "mpirun"), path=PATH)
FAILS_ON_RANK_1 = """
import os, sys
from h4mpi import generate
from h4mpi.theories.free.kernel import Kernel
def fail(*_): raise MemoryError("no room on this node")
if "1" in (os.environ.get("PMI_RANK"), os.environ.get("OMPI_COMM_WORLD_RANK")):
    Kernel.add = fail
sys.exit(generate.main(["--configs", "10000000"]))
"""


def command(line, ranks=None):
    name, *arguments = line.split()
    launcher = [MPIRUN, "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, "-m", f"h4mpi.{name}", *arguments]


def launch(line, ranks=None, status=0, timeout=200, **options):
    done = subprocess.run(
        command(line, ranks), capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, seconds=90, pause=0.005):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(pause)
    return result


def numbers(path):
    """The bytes of every dataset."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: (
                found.update({name: item[()].tobytes()}) if isinstance(item, h5py.Dataset) else None
            )
        )
    return found


def images(point, extents, antiperiodic=False):
    """The orbit of a point or a pair, by applying every element of the group."""
    d = len(extents)
    twist = np.array([0] * (d - 1) + [int(antiperiodic)])
    vectors = np.reshape(point, (-1, d))
    found = set()
    for order in map(list, permutations(range(d))):
        if (np.array(extents)[order] == extents).all() and (twist[order] == twist).all():
            for flips in product((False, True), repeat=d):
                moved = np.where(flips, -vectors[:, order] - twist, vectors[:, order]) % extents
                found.add(tuple(moved.ravel().tolist()))
    return found


def brute_average(array, n, antiperiodic=False):
    return np.array(
        [np.mean([array[p] for p in images(point, array.shape, antiperiodic)]) for point in n]
    )


def free_propagator(lattice, antiperiodic=False, mass=1.0):
    """All orbits, their exact lattice propagator, and its error after 1000 configurations."""
    geometry = make_geometry(lattice, antiperiodic_time=antiperiodic)
    n = geometry.orbits()
    shift = np.array([0] * (n.shape[1] - 1) + [antiperiodic / 2])
    p = 2 * np.pi * (n + shift) / geometry.lattice.extents
    exact = 1 / ((4 * np.sin(p / 2) ** 2).sum(axis=1) + mass**2)
    return n, exact, exact * np.sqrt(2 / (1000 * geometry.multiplicity(n)))


def free_ensemble(lattice, seed=None, antiperiodic=False):
    """Noise-free unless a seed is given."""
    n, values, errors = free_propagator(lattice, antiperiodic)
    if seed is not None:
        values = values + errors * np.random.default_rng(seed).normal(size=len(n))
    return h4mpi.Ensemble.from_points(
        n, values, errors, lattice=lattice, antiperiodic_time=antiperiodic, independent=True
    )


LOW_ORBITS = np.array([n for n in make_geometry(12).orbits() if 0 < n @ n <= 27])


def noisy_propagator(configs):
    """(configuration, orbit) at the low orbits of 12⁴."""
    exact = 1 / ((4 * np.sin(np.pi * LOW_ORBITS / 12) ** 2).sum(axis=1) + 0.25)
    return exact * (1 + 0.02 * np.random.default_rng(configs).normal(size=(configs, len(exact))))


def write_table(path, points=LOW_ORBITS, **columns):
    """Each column is (sample), or (sample, point)."""
    lines = [" ".join(["n1 n2 n3 n4", *columns])]
    for sample in zip(*columns.values(), strict=True):
        cells = (np.broadcast_to(own, len(points)) for own in sample)
        lines += [" ".join(map(str, row)) for row in zip(*points.T, *cells, strict=True)]
    Path(path).write_text("\n".join(lines) + "\n")


def largest_rms(trials):
    """What true errors exceed once in a thousand times, even if all values move together."""
    return np.sqrt(stats.chi2.isf(1e-3, trials) / trials)


def smallest_rms(trials):
    """What true errors fall below as rarely. Inflated errors give less."""
    return np.sqrt(stats.chi2.ppf(1e-3, trials) / trials)


def only_models(monkeypatch, *names):
    """Restrict the average of a curve fit to the models of these names."""
    monkeypatch.setattr(
        curve_fit,
        "with_true_noise",
        lambda curves, *rest, **more: with_true_noise(
            [curve for curve in curves if curve.model.name in names], *rest, **more
        ),
    )


def causes(result):
    return [diagnostic.cause for diagnostic in result.diagnostics]


def refusal(call, *arguments, **options):
    """The one finding for which a call of the library is refused."""
    with pytest.raises(Refusal) as caught:
        call(*arguments, **options)
    (found,) = caught.value.diagnostics
    assert f'accept=["{found.cause.word}"]' in str(caught.value)
    return SimpleNamespace(cause=found.cause, options=found.options, text=str(caught.value))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def assert_true_errors(trials):
    squares, _, warned = np.transpose(trials)
    assert smallest_rms(len(trials)) < squares.mean() ** 0.5 < largest_rms(len(trials))
    assert warned.sum() <= 1


def dataset_of(ensemble):
    return Analysis.of(ensemble, {}, Smooth(), ()).dataset()


def plan_of(ensemble, *effects):
    """In lattice units."""
    spacings, units = Spacings.exact(np.ones(1)), ensemble.geometry.units()
    return Plan.of([dataset_of(ensemble)], spacings, Smooth(), [Rotation(), *effects], units)


def limit_plan(ensembles, spacings, **options):
    names, given = list(map(str, range(len(ensembles)))), options | {"spacings": spacings}
    curve = Continuum.of(given)
    return LimitRequest.of("continuum", ensembles, names, curve, EFFECTS_OF_A_LIMIT, given, ()).plan
