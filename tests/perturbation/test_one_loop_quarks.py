"""Quarks at one loop, against an independent code, published values and the Ward identity.

All numbers are in units of g²C_F/16π².
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import h4mpi
from h4mpi.ensemble.action import Action
from h4mpi.theories.quarks import one_loop

UNIT, ACCURACY = 1 / (12 * np.pi**2), 0.03
NAMES = ("zq", "ls", "lp", "lv", "la", "lt")
SYMANZIK = {"c1": "symanzik", "csw": 1}
# An action, its limits, and its artifacts at a momentum in units of π/4.
REFERENCE = {
    "Wilson": (
        {"csw": 1},
        [-12.998, 10.312, 13.384, 2.331, 0.794, -1.866],
        [1, 1, 1, 1],
        [1.782, -1.801, 1.057, 2.008, 1.654, 2.565],
    ),
    "Symanzik": (
        SYMANZIK,
        [-9.766, 9.319, 11.707, 2.145, 0.951, -1.440],
        [1, 1, 1, 1],
        [1.285, -1.618, 0.841, 1.516, 1.228, 1.959],
    ),
    "Iwasaki": (
        {"c1": "iwasaki", "csw": 1},
        [-5.542, 7.388, 8.849, 1.894, 1.164, -0.667],
        [0, 0, 1, 2],
        [1.771, -1.360, 1.242, 0.516, -0.154, 0.261],
    ),
    "stout": (
        SYMANZIK | {"stout": 0.12, "smearing_steps": 2},
        [0.559, 3.661, 3.790, 1.537, 1.473, 0.764],
        [1, 1, 1, 1],
        [-0.937, 0.132, 1.099, -0.592, -0.814, -1.143],
    ),
    "thin clover": (
        SYMANZIK | {"stout": 0.1, "thin_clover": True, "csw": 2},
        [4.884, 13.861, 16.906, 2.276, 0.754, -3.108],
        [0, 0, 1, 2],
        [-3.062, -6.142, -1.332, -0.983, 0.035, 0.614],
    ),
    "HYP": (
        {"csw": 1, "hyp": (0.75, 0.6, 0.3)},
        [0.161, 4.162, 4.327, 1.546, 1.464, 0.592],
        [1, 1, 1, 1],
        [-0.847, -0.201, 0.949, -0.458, -0.727, -0.915],
    ),
}


def at(ap):
    ap = np.atleast_2d(ap)
    space, ones = "pair" if ap.shape[1] > 4 else "momentum", np.ones(len(ap))
    return h4mpi.Ensemble.from_points(
        ap, ones, ones, lattice=24, space=space, twisted=True, units="ap"
    )


def artifacts(ap, operators=("q", "q/s", "q/p", "q/v", "q/a", "q/t"), **action):
    """(operator, orbit). Z_q/Z is the vertex."""
    each = [h4mpi.one_loop_artifact(at(ap), own, coupling=1, **action) for own in operators]
    return np.array([own.mean for own in each]) / UNIT


def limits(action):
    found = one_loop.limits(Action(**action).links)
    return np.array([np.polyval(found[name][::-1], action["csw"]) for name in NAMES])


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.long
def test_reference_values(name):
    """The reference sums its limits on a coarse grid, which leaves 0.01 for each unit of γ and
    more. That error is in its artifacts too, so the values at the momentum are compared."""
    action, limit, momentum, artifact = REFERENCE[name]
    found = artifacts(np.pi / 4 * np.array(momentum), **action)[:, 0]
    assert_allclose(found + limits(action), np.add(artifact, limit), atol=0.01)
    without_logarithm = [0, 3, 4]
    assert_allclose(limits(action)[without_logarithm], np.take(limit, without_logarithm), atol=0.01)


@pytest.mark.parametrize(("c1", "published"), [("wilson", -0.1294), ("symanzik", -0.10057)])
def test_the_published_vector_factor(c1, published):
    """The slopes in g₀² of the ALPHA collaboration's Z_V, and of that of arXiv:1811.08209."""
    zq, _, _, lv, *_ = limits({"c1": c1, "csw": 1})
    assert UNIT * (zq - lv) == pytest.approx(published, abs=5e-5)


@pytest.mark.parametrize("p", [[0.11, 0.2, 0.25, 0.3], [0, 0.4, 1.1, 1.5]])
@pytest.mark.long
def test_the_convolution_against_a_direct_sum(p):
    action, p = Action(c1="dbw2", stout=0.1, smearing_steps=3).links, np.array(p)
    fast, direct = one_loop.convolved(action, p[None])[..., 0], one_loop.direct(action, p, p)
    assert_allclose(fast[:, 4:].sum(axis=0), direct[:, 8:13].sum(axis=0), atol=ACCURACY)
    moving = np.flatnonzero(p)
    assert_allclose(*(own.sum(axis=0)[moving] / p[moving] for own in (fast, direct)), atol=ACCURACY)


@pytest.mark.parametrize("name", ["Iwasaki", "HYP"])
@pytest.mark.long
def test_the_artifact_vanishes_with_p(monkeypatch, name):
    """As a²p² ln a²p². This is also the test of the limits that have a logarithm."""
    action, p, nodes = REFERENCE[name][0], np.array([0.03, 0, 0, 0]), one_loop._nodes
    expected, steps = limits(action), np.array([0.01, 0.04, 0.16, 0.7])

    def graded(ends, _):
        """So small a p needs cells that shrink towards the poles."""
        more = steps if len(ends) == 2 else [*steps, np.pi, *(ends[1] - steps)]
        return nodes(sorted({*ends, *more}), lambda width: 4 + round(1.5 * width))

    monkeypatch.setattr(one_loop, "_nodes", graded)
    loops = one_loop.direct(Action(**action).links, p, p).sum(axis=0)
    logarithms = np.log(p @ p) * np.array([0, 3, 3, 0, 0, -1])
    found = np.append(loops[0] / np.sin(p[0]), loops[8:13]) + logarithms
    assert_allclose(found, expected, atol=ACCURACY)


PAIR = np.array([1, 1, 0, 0, 0, -1, -1, 0])


def test_the_reference_values_of_smom():
    found = artifacts(np.pi / 4 * PAIR, **SYMANZIK)[:, 0] + limits(SYMANZIK)
    expected = np.add([1.333, -0.169, -0.541, 0.160, 0.532, 0.580], REFERENCE["Symanzik"][1])
    assert_allclose(found, expected, atol=0.01)


@pytest.mark.long
def test_the_currents_along_q_obey_the_ward_identity():
    """Their Z then needs no conversion: it tends to that of the limits, as p goes to zero."""
    found = artifacts(np.outer([0.23, 0.6], PAIR), ("vq", "aq", "v", "a"), **SYMANZIK)
    assert (np.abs(found[:, 0]) < 0.25).all()  # the conversion of the projector γ_μ is 1
    assert (np.abs(found[:2, 0]) < np.abs(found[:2, 1]) / 2).all()


@pytest.mark.long
def test_the_projectors_of_the_wave_function():
    def zq(ap, projector):
        return artifacts(ap, "q", projector=projector, csw=1)[0, 0]

    diagonal, other = np.full(4, 0.7), np.array([0, 0.3, 0.6, 1.2])
    assert zq(diagonal, "average") == pytest.approx(zq(diagonal, "sine"))
    tree = np.sin(0.7) / 0.7
    assert 1 + UNIT * zq(diagonal, "momentum") == pytest.approx(
        tree * (1 + UNIT * zq(diagonal, "sine"))
    )
    f = one_loop.direct(Action().links, other, other).sum(axis=0)[1:4]
    expected = np.mean(f / np.sin(other[1:])) - limits({"csw": 1})[0]
    assert zq(other, "average") == pytest.approx(expected, abs=ACCURACY)


def test_ratios_of_operators():
    q, s, p, t, ratio = artifacts([0.1, 0.3, 0.6, 0.7], ("q", "q/s", "q/p", "t", "p/s"), csw=1.2)
    assert ratio == pytest.approx(s - p)
    assert q - t == pytest.approx(artifacts([0.1, 0.3, 0.6, 0.7], ["q/t"], csw=1.2)[0])


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"operator": "x"}, "`operator`"),
        ({"coupling": None}, "`coupling`"),
        ({"csw": None}, "`csw`"),
        ({"c1": "luescher"}, "`c1`"),
        ({"c1": 0.331}, "`c1`"),
        ({"hyp": (0.75, 0.6)}, "`hyp`"),
        ({"hyp": (0.75, 0.6, 0.3), "stout": 0.1}, "`stout`"),
        ({"smearing_steps": 2}, "`stout`"),
    ],
)
def test_actions_that_are_refused(keywords, named):
    with pytest.raises(h4mpi.InputError, match=named):
        h4mpi.one_loop_artifact(
            at(np.ones(4)), **{"operator": "v", "csw": 1, "coupling": 1.5} | keywords
        )


def test_kinematics_without_an_artifact():
    position = h4mpi.Ensemble.from_points([[0, 1, 1, 2]], [1], [1], lattice=8, space="position")
    general = h4mpi.Ensemble.from_points(
        [[1, 0, 0, 0, 0, 2, 0, 0]], [1], [1], lattice=8, space="pair"
    )
    for ensemble, operator in ((position, "v"), (general, "v"), (at(np.ones(4)), "vq")):
        with pytest.raises(h4mpi.InputError):
            h4mpi.one_loop_artifact(ensemble, operator, csw=1, coupling=1.5)
