"""The running, against RunDec, an independent code, and the relations between the series."""

from dataclasses import replace

import numpy as np
import pytest
import rundec
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.special import zeta

from h4mpi.perturbation import FactorRunning, TaylorRunning, series
from h4mpi.perturbation.operators import OPERATORS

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
    """The reference runs at four loops."""
    scalar = replace(OPERATORS["s"], gamma=series.GAMMA["m"][:4]).terms("ri-prime")
    each = [FactorRunning.of(flavours, lambda_, name, "ri-prime", 2) for name in "qtv"]
    each.insert(1, FactorRunning(flavours, lambda_, scalar, 2))
    found = [4 * np.pi * each[0].coupling(P), np.exp(TaylorRunning(flavours, lambda_).ln_value(P))]
    found += [np.exp(running.ln_value(P)) for running in each]
    assert_allclose(np.transpose(found), REFERENCE[flavours, lambda_], atol=6e-6)


@pytest.mark.parametrize("flavours", [3, 4, 5])
def test_the_coupling_and_the_mass_against_rundec(flavours):
    running, oracle = FactorRunning.of(flavours, 0.3, "s", "ri-prime", 2), rundec.CRunDec()
    a = running.coupling(np.array([2.0, 20.0]))
    assert oracle.AlphasExact(4 * np.pi * a[0], 2, 20, flavours, 5) == pytest.approx(
        4 * np.pi * a[1], rel=1e-5
    )
    gamma = series.at_flavours(series.GAMMA["m"], flavours)
    mass = np.exp(np.diff(running.coupling.ln_evolution(gamma, a))[0])
    exact = oracle.AsmMSrunexact(1, 4 * np.pi * a[0], 2, 20, flavours, 5)
    assert exact.mMSexact == pytest.approx(mass, rel=1e-5)


@pytest.mark.parametrize("n", range(5))
def test_the_taylor_beta_function_follows_from_the_conversion_of_the_coupling(n):
    """α_T = α(1 + c₁a + c₂a²)."""
    c1 = (507 - 40 * n) / 36
    c2 = 76063 / 144 - 351 * zeta(3) / 8 - (1913 / 27 + 4 * zeta(3) / 3) * n + 100 * n**2 / 81
    b0, b1, b2, *_ = series.at_flavours(series.BETA, n)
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


@pytest.mark.parametrize("flavours", [3, 4])
def test_the_mass_in_ri_against_rundec(flavours):
    """Both series end at three loops, so they differ at the fourth."""
    running = FactorRunning.of(flavours, 0.3, "s", "ri", 1e100)
    (a,), (ln_z,) = running.coupling(np.array([1e100])), running.ln_value(np.array([1e100]))
    ri_over_ms_bar = rundec.CRunDec().mMS2mRI(1, 4 * np.pi * a, flavours, 3)
    assert np.exp(-ln_z) == pytest.approx(ri_over_ms_bar, abs=2e5 * a**4)


def test_the_vector_current_needs_a_conversion_only_in_ri_prime():
    def ln_z(name, scheme):
        return FactorRunning.of(3, 0.34, name, scheme, 2).ln_value(P)

    assert not ln_z("v", "ri").any()
    for name in "vt":
        assert_allclose(
            ln_z(name, "ri-prime") - ln_z(name, "ri"), ln_z("q", "ri-prime") - ln_z("q", "ri")
        )


@pytest.mark.parametrize(("scheme", "loops"), [("ri-prime", 3), ("smom", 2)])
def test_the_unknown_orders_follow_the_last_known_one(scheme, loops):
    """Their powers of the coupling, from how they fall between two momenta."""
    running = FactorRunning.of(3, 0.34, "s", scheme, 2)
    a, orders = running.coupling(P), running.unknown_orders(P)
    powers = np.log(orders[1, :2] / orders[0, :2]) / np.log(a[1] / a[0])
    assert_allclose(powers, [loops + 1, loops + 2])
    high = np.array([10.0, 50.0])  # γ₅a⁶ changes ln Z by a⁵, and not at all at μ
    a5 = running.coupling(np.append(high, 2)) ** 5
    by_gamma = running.unknown_orders(high)[:, 2]
    assert by_gamma[0] / by_gamma[1] == pytest.approx((a5[0] - a5[2]) / (a5[1] - a5[2]))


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
