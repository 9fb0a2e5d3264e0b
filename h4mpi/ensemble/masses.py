"""From a bare mass or a hopping parameter to the mass am, which vanishes in the chiral limit."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError

SAME_MASS = 1e-3  # the relative difference below which two masses are one
KAPPAS = (0.1, 0.25)  # κ_c runs from 1/8 for free quarks to 1/4, and no light quark lies far below
_KAPPA_RANGE = 1.35  # the largest ratio of two such κ; masses so close could show no chiral limit


class Critical(NamedTuple):
    """The bare mass or the hopping parameter at which the quark is massless."""

    value: float
    is_kappa: bool

    @classmethod
    def given(cls, mass: Any, kappa: Any) -> "Critical | None":
        if mass is not None and kappa is not None:
            raise InputError("give --critical-mass or --kappa-critical, not both")
        if kappa is not None and not (isinstance(kappa, Real) and 0 < float(kappa) <= KAPPAS[1]):
            raise InputError(f"--kappa-critical must be above 0 and at most 1/4, not {kappa!r}")
        if mass is not None and not (isinstance(mass, Real) and math.isfinite(mass)):
            raise InputError(f"--critical-mass must be a number, not {mass!r}")
        if kappa is not None:
            return cls(float(kappa), True)
        return None if mass is None else cls(float(mass), False)

    def __str__(self) -> str:
        return f"--{'kappa-critical' if self.is_kappa else 'critical-mass'} {self.value:g}"

    def subtracted(self, bare: float) -> float:
        """am = m₀ − m_c, or (1/κ − 1/κ_c)/2."""
        if self.is_kappa and not KAPPAS[0] / 2 < bare <= KAPPAS[1]:
            raise InputError(f"{bare:g} is no hopping parameter: drop {self}")
        mass = (1 / bare - 1 / self.value) / 2 if self.is_kappa else bare - self.value
        if mass < 0:
            raise InputError(f"{bare:g} lies beyond {self}, so its mass would be negative")
        return float(f"{mass:.12g}")


def look_bare(masses: Sequence[float]) -> list[Diagnostic]:
    """For masses from which no critical value has been subtracted."""
    low, high = min(masses), max(masses)
    listing = ", ".join(f"{mass:g}" for mass in masses)
    if low < 0:
        evidence = f"the masses {listing} are bare ones, so the quark is not massless at zero"
        return [Diagnostic(Cause.BARE_MASSES, evidence, "Give --critical-mass")]
    if KAPPAS[0] <= low and high <= min(KAPPAS[1], _KAPPA_RANGE * low):
        evidence = f"the masses {listing} look like hopping parameters"
        return [Diagnostic(Cause.BARE_MASSES, evidence, "Give κ_c with --kappa-critical")]
    return []
