"""Gauge configurations and results of other codes: MILC, GLU, QDP++, SIMULATeQCD, LatticeQCD.jl."""

from itertools import permutations

import numpy as np
import pytest
from gauge_helpers import coulomb_time_links
from helpers import SHARED_DATA, launch, needs_data, rms
from numpy.testing import assert_allclose
from plain_gauge import in_coulomb_gauge
from scipy import stats

import h4mpi
from h4mpi._types import finish
from h4mpi.readers import gauge
from h4mpi.theories.gauge.layout import Layout
from h4mpi.theories.gauge.lines import lines as correlators
from h4mpi.theories.gauge.modes import spectrum
from h4mpi.theories.gauge.transformed import Transformed

GAUGE = SHARED_DATA / "gauge"
pytestmark = needs_data


@pytest.mark.parametrize(
    ("name", "plaquette", "link_trace"),
    [
        *((f"lat.sample.l4444{s}", 0.5948501589, 0.6467587374) for s in ("", ".ildg", ".scidac")),
        *((f"lat.sample.l4448{s}", 0.5690557244, 0.0692165901) for s in ("", ".foreign")),
        ("lat.sample.l6666", 0.6606482535, 0.9015920123),
        ("GF_555_6.1", 0.5017457753, 0.7322858309),
        ("ildg.l8t4b3360", 0.5038664469, 0.0054060839),
        ("t_nersc.cfg", 0.0382422893, 0.4630322098),
        ("su2_4444.ildg", 0.4776412633, -0.0148082394),
        ("l4448.openqcd", 0.5690557200, 0.0692165902),
        ("l4448-landau.nersc", 0.5690557200, 0.8490823223),
    ],
)
def test_files_of_other_codes(name, plaquette, link_trace):
    found = gauge.read(str(GAUGE / name))
    assert_allclose([found.plaquette, found.link_trace], [plaquette, link_trace], atol=2e-8, rtol=0)


def test_reference_propagators(cli):
    cli("measure --beta 6", GAUGE / "l4448-landau.nersc")
    points = [(0, 0, 0, 0), (0, 0, 0, 1), (0, 0, 1, 0), (1, 1, 1, 2), (0, 1, 2, 3)]
    for name, tolerance, values in (
        ("gluon", 1e-7, [8.63257946, 2.79576705, 0.79527870, 0.19859280, 0.15902167]),
        ("ghost", 1e-6, [2.71408219, 0.66140141, 0.14450013, 0.11812273]),
    ):
        ensemble = h4mpi.load("ensemble.h5", name)
        found = dict(zip(map(tuple, ensemble.n.tolist()), ensemble.mean, strict=True))
        assert_allclose([found[n] for n in points[-len(values) :]], values, rtol=tolerance)


@pytest.mark.long
def test_wilson_lines_of_milc():
    """MILC left the field almost as it is, at θ = 10⁻⁴. Fixing it fully moves the lines by 10⁻³."""
    text = (GAUGE / "su3_hqp_coulomb_plcor.2.sample-out").read_text()
    rows = np.array([r.split()[1:] for r in text.split("\n") if r.startswith("POT_LOOP:")], float)
    x, y, z, t = rows[:, :4].astype(int).T
    links = gauge.read(str(GAUGE / "lat.sample.l6666")).links

    def lines(time_links):
        return np.array(finish(correlators(time_links, range(1, 7))))[t - 1, x, y, z]

    def as_it_is(links):
        return lines(np.moveaxis(links[..., 3, :, :], (-2, -1), (0, 1)))

    assert len(rows) == 384
    assert_allclose(as_it_is(links), rows[:, 4] / 3, atol=3e-4)
    fixed = lines(coulomb_time_links(links))
    assert_allclose(fixed, as_it_is(in_coulomb_gauge(links)), atol=2e-6)


def test_the_gluon_propagator_of_milc():
    """The field is not in Landau gauge, and D holds both of MILC's parts."""
    text = (GAUGE / "su3_gluon_prop.1.sample-out").read_text().split("START_GLUON_PROP")[1]
    parts = np.array(text.split()[:160], float).reshape(-1, 2)
    field, layout = gauge.read(str(GAUGE / "GF_555_6.1")), Layout((6,) * 4)
    as_given = Transformed(layout, layout.pack(field.links), layout.identity(3, 2, float))
    even = finish(spectrum(as_given)).propagator()
    even.flat[0] *= 4 / 3
    points = [(x, y, z, t) for t, x, y, z in np.ndindex(4, 4, 4, 4) if x >= y >= z]
    found = [np.mean([even[(*p, n[3])] for p in permutations(n[:3])]) for n in points]
    assert_allclose(found, parts.sum(axis=1) * field.link_trace**2, rtol=1e-5)


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_the_gluon_propagator_of_glus_chain(cli):
    """Orbits share some noise, so the tolerances are those of a tenth as many."""
    line = "--beta 6 --lattice 16 --configs 24 --thermalize 120 --separation 6 --observables gluon"
    launch(f"generate --theory su3 {line} --bin-size 1", 2, timeout=1100)
    cli("ingest --lattice 16 --output glu.h5", SHARED_DATA / "gluon" / "gluon-16.txt")
    pair = h4mpi.load("glu.h5"), h4mpi.load("ensemble.h5")
    glu, own = ({tuple(n): row for n, *row in zip(e.n, e.mean, e.error, strict=True)} for e in pair)
    first, second = np.array([[glu[n], own[n]] for n in glu]).transpose(1, 2, 0)
    pulls = (first[0] - second[0]) / np.hypot(first[1], second[1])
    assert rms(pulls) < np.sqrt(stats.chi2.isf(1e-3, 15) / 15)
    assert abs(pulls.mean()) < 3.3 / np.sqrt(15)
