"""The running, against RunDec, an independent code, and the relations between the series."""

import numpy as np
import pytest
import rundec
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.special import zeta

import h4mpi
from h4mpi.perturbation import FactorRunning, TaylorRunning, series
from h4mpi.theories.quarks import one_loop as clover

P = np.array([2.0, 5.0])
# α_s, α_T, and Z in RI′ over Z in MS-bar at 2 GeV for q, s, t and v; each at 2 and at 5 GeV.
REFERENCE = {
    (0, 0.242): [
        [0.203833, 0.32595, 1.01323, 0.85038, 1.02159, 1.00533],
        [0.147811, 0.19062, 0.99486, 1.03556, 0.95945, 1.00245],
    ],
    (3, 0.34): [
        [0.297252, 0.55633, 1.02149, 0.75875, 1.03693, 1.00986],
        [0.203783, 0.26812, 0.98926, 1.05725, 0.93906, 1.00390],
    ],
}


@pytest.mark.parametrize(("flavours", "lambda_"), REFERENCE)
def test_reference_values(flavours, lambda_):
    each = [FactorRunning.of(flavours, lambda_, name, "ri-prime", 2) for name in "qstv"]
    found = [4 * np.pi * each[0].coupling(P), np.exp(TaylorRunning(flavours, lambda_).ln_value(P))]
    found += [np.exp(running.ln_value(P)) for running in each]
    assert_allclose(np.transpose(found), REFERENCE[flavours, lambda_], atol=6e-6)


@pytest.mark.parametrize("flavours", [3, 4, 5])
def test_the_coupling_and_the_mass_against_rundec(flavours):
    running, oracle = FactorRunning.of(flavours, 0.3, "s", "ri-prime", 2), rundec.CRunDec()
    a = running.coupling(np.array([2.0, 20.0]))
    assert oracle.AlphasExact(4 * np.pi * a[0], 2, 20, flavours, 4) == pytest.approx(
        4 * np.pi * a[1], rel=1e-5
    )
    gamma = series.at_flavours(series.GAMMA["m"], flavours)
    mass = np.exp(np.diff(running.coupling.ln_evolution(gamma, a))[0])
    exact = oracle.AsmMSrunexact(1, 4 * np.pi * a[0], 2, 20, flavours, 4)
    assert exact.mMSexact == pytest.approx(mass, rel=1e-5)


@pytest.mark.parametrize("n", range(5))
def test_the_taylor_beta_function_follows_from_the_conversion_of_the_coupling(n):
    """α_T = α(1 + c₁a + c₂a²)."""
    c1 = (507 - 40 * n) / 36
    c2 = 76063 / 144 - 351 * zeta(3) / 8 - (1913 / 27 + 4 * zeta(3) / 3) * n + 100 * n**2 / 81
    b0, b1, b2, _ = series.at_flavours(series.BETA, n)
    taylor = series.at_flavours(series.BETA_TAYLOR, n)
    assert taylor[2] == pytest.approx(b2 - c1 * b1 + (c2 - c1**2) * b0, abs=0.02)
    p = np.array([1e4])
    a = FactorRunning.of(n, 0.3, "q", "smom", 2).coupling(p)
    assert TaylorRunning(n, 0.3).coupling(p) == pytest.approx(
        a * (1 + c1 * a + c2 * a**2), rel=3e-3
    )


def test_the_coupling_solves_its_equation():
    coupling = TaylorRunning(2, 0.3).coupling
    ends = coupling(np.array([2.0, 50.0]))
    solved = solve_ivp(
        lambda _, a: -np.polyval(coupling.beta[::-1], a) * a**2,
        2 * np.log([2, 50]),
        ends[:1],
        rtol=1e-10,
        atol=0,
    )
    assert solved.y[0, -1] == pytest.approx(ends[1], rel=1e-8)


def test_the_smom_schemes_differ_by_the_wave_function_alone():
    def ln_ratio(name):
        first, second = (
            FactorRunning.of(3, 0.3, name, s, 2).ln_value(P * 4) for s in ("smom", "smom-gamma")
        )
        return first - second

    for name in "spt":
        assert_allclose(ln_ratio(name), ln_ratio("q"), atol=2e-3 * 1.5)
    assert not FactorRunning.of(3, 0.3, "v", "smom", 2).ln_value(P).any()


def test_one_loop_clover_quarks_against_a_direct_sum_and_their_limits():
    p = np.full((1, 4), np.pi / 8)
    loops = clover.OneLoop(p, 48)
    found = [
        own[0] + clover.LIMITS[name][3] * np.log(np.sum(p**2))
        for name, own in loops.values(1).items()
    ]
    assert_allclose(found, [-12.51, 9.05, 13.84, 3.25, 1.56, -0.61], atol=0.01)
    nearer = clover.OneLoop(p / 3 * 2, 48).artifacts(1.5)
    assert all(
        abs(nearer[name][0]) < abs(own[0])
        for name, own in loops.artifacts(1.5).items()
        if abs(own[0]) > 0.5
    )


@pytest.mark.long
def test_the_one_loop_artifact_is_that_of_each_ratio():
    points = np.array([[0.3, 1.1, 2.2, 2.5], [3, 3, 3, 3]])
    ensemble = h4mpi.Ensemble.from_points(points, [1, 1], [1, 1], lattice=24, twisted=True)
    each, unit = clover.OneLoop(ensemble.momenta, 48).artifacts(1.2), 1.5 / (12 * np.pi**2)
    for operator, expected in (("t", each["q"] - each["t"]), ("p/s", each["s"] - each["p"])):
        found = h4mpi.one_loop_artifact(ensemble, operator, csw=1.2, coupling=1.5)
        assert found.mean == pytest.approx(unit * expected)
    with pytest.raises(h4mpi.InputError, match="csw"):
        h4mpi.one_loop_artifact(ensemble, "q")


@pytest.mark.parametrize(
    ("space", "keywords", "cause"),
    [
        ("position", {"operator": "v", "coupling": 1.5}, "single momenta"),
        ("momentum", {"operator": "x", "coupling": 1.5}, "`operator`"),
        ("momentum", {"operator": "v"}, "`coupling`"),
    ],
)
def test_what_has_no_one_loop_artifact(space, keywords, cause):
    ensemble = h4mpi.Ensemble.from_points([[0, 1, 1, 2]], [1], [1], lattice=8, space=space)
    with pytest.raises(h4mpi.InputError, match=cause):
        h4mpi.one_loop_artifact(ensemble, csw=1, **keywords)


@pytest.mark.parametrize(("scheme", "loops"), [("ri-prime", 3), ("smom", 2)])
def test_the_unknown_orders_follow_the_last_known_one(scheme, loops):
    """Their powers of the coupling, from how they fall between two momenta."""
    running = FactorRunning.of(3, 0.34, "s", scheme, 2)
    a, orders = running.coupling(P), running.unknown_orders(P)
    powers = np.log(orders[1, :2] / orders[0, :2]) / np.log(a[1] / a[0])
    assert_allclose(powers, [loops + 1, loops + 2])
    high = np.array([10.0, 50.0])  # γ₄a⁵ changes ln Z by a⁴, and not at all at μ
    a4 = running.coupling(np.append(high, 2)) ** 4
    by_gamma = running.unknown_orders(high)[:, 2]
    assert by_gamma[0] / by_gamma[1] == pytest.approx((a4[0] - a4[2]) / (a4[1] - a4[2]))


def test_the_unknown_order_of_the_taylor_coupling():
    """It is what a fifth coefficient of the β function does at fixed Λ."""
    running = TaylorRunning(0, 0.242)
    p, beta = np.array([300.0, 3000.0]), running.coupling.beta
    a = running.coupling(p)
    fifth = beta[3] * max(beta[3] / beta[2], 2 * beta[0])

    def change_of_ln_scale(end):
        known = np.polynomial.Polynomial(beta)
        return quad(lambda x: fifth * x**2 / known(x) / (known(x) + fifth * x**4), 0, end)[0]

    expected = [change_of_ln_scale(own) * own * np.polyval(beta[::-1], own) for own in a]
    assert_allclose(running.unknown_orders(p)[:, 0], expected, rtol=0.05)
