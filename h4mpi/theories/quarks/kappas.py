"""The parameters of the clover action, and what is known of them on the quenched Wilson action."""

from collections.abc import Sequence
from typing import NamedTuple

from h4mpi._errors import InputError
from h4mpi.ensemble.masses import SAME_MASS

_LEAST_BETA = 6.0  # of the fit for c_SW
_CRITICAL = {6.0: 0.135196, 6.2: 0.135795, 6.4: 0.135720}  # with that c_SW; hep-lat/9609035
_SAME_CSW = 1e-3  # it is usually quoted with three decimals
_LARGEST_KAPPA, _LARGEST_CSW = 0.25, 10.0  # κ_c is 1/4 at infinite coupling


def improved_csw(beta: float) -> float:
    """The ALPHA collaboration's non-perturbative value (hep-lat/9609035)."""
    g2 = 6 / beta
    return (1 - 0.656 * g2 - 0.152 * g2**2 - 0.054 * g2**3) / (1 - 0.922 * g2)


class Hopping(NamedTuple):
    kappas: tuple[float, ...]
    csw: float
    kappa_critical: float

    @classmethod
    def asked_for(
        cls,
        kappas: Sequence[float] | None,
        csw: float | None,
        critical: float | None,
        wilson_beta: float | None,
    ) -> "Hopping":
        """`wilson_beta` is given if the links are known to be of the quenched Wilson action."""
        if not kappas:
            raise InputError("quark needs --kappa, with one value for each mass")
        known = improved_csw(wilson_beta) if wilson_beta and wilson_beta >= _LEAST_BETA else None
        csw = known if csw is None else csw
        if csw is None:
            raise InputError(
                "quark needs --csw, which is 0 for Wilson quarks. It has a default only on h4mpi's "
                f"own configurations, with a --beta of at least {_LEAST_BETA:g}"
            )
        if critical is None and wilson_beta and known and abs(csw - known) < _SAME_CSW:
            critical = _CRITICAL.get(wilson_beta)
        if critical is None:
            raise InputError(
                "quark needs --kappa-critical. It has a default only on h4mpi's own configurations,"
                f" at a --beta of {', '.join(map(str, _CRITICAL))} and with the default --csw"
            )
        action = cls(tuple(sorted(kappas)), csw, critical)
        action._check()
        return action

    def _check(self) -> None:
        if not 0 <= self.csw <= _LARGEST_CSW:
            raise InputError(f"--csw must be from 0 to {_LARGEST_CSW:g}, not {self.csw:g}")
        for flag, values in (("kappa", self.kappas), ("kappa-critical", [self.kappa_critical])):
            for value in values:
                if not 0 < value <= _LARGEST_KAPPA:
                    raise InputError(f"--{flag} must be above 0 and at most 1/4, not {value:g}")
        if self.kappas[-1] >= self.kappa_critical:
            raise InputError(
                f"--kappa {self.kappas[-1]:g} is not below the critical {self.kappa_critical:g}, "
                "so the quark's mass would not be positive"
            )
        masses = self.masses
        for i in range(1, len(masses)):
            if masses[i - 1] - masses[i] <= 2 * SAME_MASS * masses[i - 1]:
                raise InputError(f"--kappa has {self.kappas[i]:g} twice, or nearly so")

    @property
    def masses(self) -> list[float]:
        """am = (1/κ − 1/κ_c)/2."""
        return [(1 / kappa - 1 / self.kappa_critical) / 2 for kappa in self.kappas]

    def __str__(self) -> str:
        kappas = ", ".join(f"{kappa:g}" for kappa in self.kappas)
        return f"κ = {kappas}, with c_SW = {self.csw:.5g} and κ_c = {self.kappa_critical:g}"
