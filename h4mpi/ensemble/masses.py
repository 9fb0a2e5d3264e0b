"""Quark masses: the am that vanishes in the chiral limit, and how data depend on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats

SAME_MASS = 1e-3  # the relative difference below which two masses are one
# The relative range of am/a. Bare masses that are tuned alike differ by less, through their Z_m.
UNLIKE_MASSES = 0.25
KAPPAS = (0.1, 0.25)  # κ_c runs from 1/8 for free quarks to 1/4, and no light quark lies far below
_KAPPA_RANGE = 1.35  # the largest ratio of two such κ; masses so close could show no chiral limit


class Critical(NamedTuple):
    """The bare mass or the hopping parameter at which the quark is massless."""

    value: float
    is_kappa: bool

    @classmethod
    def given(cls, mass: Any, kappa: Any) -> "Critical | None":
        if mass is not None and kappa is not None:
            raise InputError(f"give {option.critical_mass} or {option.kappa_critical}, not both")
        if kappa is not None and not (isinstance(kappa, Real) and 0 < float(kappa) <= KAPPAS[1]):
            raise InputError(
                f"{option.kappa_critical} must be above 0 and at most 1/4, not {kappa!r}"
            )
        if mass is not None and not (isinstance(mass, Real) and math.isfinite(mass)):
            raise InputError(f"{option.critical_mass} must be a number, not {mass!r}")
        if kappa is not None:
            return cls(float(kappa), True)
        return None if mass is None else cls(float(mass), False)

    def __str__(self) -> str:
        return str((option.kappa_critical if self.is_kappa else option.critical_mass)(self.value))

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
        return [
            Diagnostic(
                Cause.BARE_MASSES, evidence, Cure("Ingest them with {}", option.critical_mass)
            )
        ]
    # One such mass is as likely a strange or charm quark's, and its doubt covers either.
    if KAPPAS[0] <= low < high <= min(KAPPAS[1], _KAPPA_RANGE * low):
        evidence = f"the masses {listing} look like hopping parameters"
        return [
            Diagnostic(
                Cause.BARE_MASSES, evidence, Cure("Ingest them with {}", option.kappa_critical)
            )
        ]
    return []


# The dependence on the quark mass at each orbit, and what the data leave unknown of it.
#
#     y = A + B/m + Cm + Dm^k
#
# B is the Goldstone pole, if there is one. A, B and C are free, as far as the masses fix them.
# Nobody knows the form of the curvature, so the result is the mean of two forms that bracket a
# chiral logarithm. A is linear in the data, with weights that all orbits share. A term that these
# weights do not cancel shifts A by its natural size, and each such shift is one doubt.


CURVATURES = (2, 0.5)  # the powers k; m ln m lies between them
# At the heaviest mass, the prior width of the curvature over the linear term. Curvature that two
# masses cannot see is often what their slope is made of.
CURVATURE_OVER_SLOPE = 0.75
NATURAL_POWERS = (1, 2, 3)  # of am and of m/p, each with a coefficient of order 1
INFRARED_SCALE = 0.2  # a hadronic scale in lattice units, at which m/p stops to grow
_SEEN = 2  # σ; a curvature beyond this widens its own prior
_OWN_NOISE = 1e-4  # of the variance; masses on the same configurations may share all the rest
_NEGLIGIBLE = 1e-9  # a relative shift that is only round-off


@dataclass(frozen=True, eq=False)
class Form:
    powers: tuple[float, ...]  # 0 is the first
    gain: Floats  # (power, ensemble): takes the data to the coefficients

    def curve(self, values: Floats, masses: Floats, pole: bool) -> Floats:
        terms = zip(self.powers, self.gain @ values, strict=True)
        return np.sum([c * masses**power for power, c in terms if pole or power >= 0], axis=0)


@dataclass(frozen=True, eq=False)
class MassDependence:
    masses: Floats  # ascending
    distinct: int  # the number of different ones
    pole: bool
    values: Floats  # (ensemble, orbit)
    unit: Floats  # (orbit): the typical error
    covariance: Floats  # (ensemble, ensemble): the mean over the orbits, in that unit
    squares: Floats  # (orbit): a²p², or a²/R²

    @property
    def free_powers(self) -> tuple[float, ...]:
        return ((0, -1, 1) if self.pole else (0, 1))[: self.distinct]

    @property
    def shows_curvature(self) -> bool:
        return self.distinct > len(self.free_powers)

    @cached_property
    def forms(self) -> list[Form]:
        if not self.shows_curvature:
            return [self.fitted(self.free_powers)] * len(CURVATURES)
        return [self.fitted(self.free_powers, k, self._typical_width(k)) for k in CURVATURES]

    @cached_property
    def weights(self) -> Floats:
        """Take the data to A."""
        return np.mean([form.gain[0] for form in self.forms], axis=0)

    def curve(self, orbit: int, masses: Floats, pole: bool = True) -> Floats:
        return np.mean([f.curve(self.values[:, orbit], masses, pole) for f in self.forms], axis=0)

    def fitted(self, free: Sequence[float], power: float = 0, width: float = 0) -> Form:
        """By generalised least squares. With a `width`, one more `power` has that prior."""
        powers = (*free, power) if width else tuple(free)
        own = _OWN_NOISE * np.diag(self.covariance)
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance + np.diag(own)))
        columns = whitening @ self.masses[:, None] ** np.array(powers, dtype=float)
        if width:
            columns = np.vstack([columns, np.eye(len(powers))[-1] / width])
        size = np.linalg.norm(columns, axis=0)
        inverse = np.linalg.pinv(columns / size)[:, : len(self.masses)] / size[:, None]
        return Form(powers, inverse @ whitening)

    def common_doubts(self) -> dict[str, Floats]:
        """Shifts that follow from the data, so that observables of one ensemble move together."""
        found = {"the form of the curvature": (self.forms[0].gain[0] - self.weights) @ self.values}
        for k, form in zip(CURVATURES, self.forms, strict=True):
            left = form.gain[0] @ self.masses**k / np.sqrt(len(CURVATURES))
            found[f"a curvature m^{k:g} as large as the slope"] = left * self._from_the_slope(k)
        return self._appreciable(found)

    def own_doubts(self) -> dict[str, Floats]:
        """Shifts whose sign each observable has of its own."""
        found = {}
        for k in NATURAL_POWERS:
            for name, width in self._natural(k).items():
                found[f"({name})^{k}"] = self.weights @ self.masses**k * width
        return self._appreciable(found)

    def _appreciable(self, shifts: Mapping[str, Floats]) -> dict[str, Floats]:
        least = _NEGLIGIBLE * np.abs(self.values).max(axis=0)
        return {label: shift for label, shift in shifts.items() if (np.abs(shift) > least).any()}

    @cached_property
    def _plain(self) -> dict[float, Floats]:
        """The coefficients without any curvature, by their power."""
        return dict(
            zip(self.free_powers, self.fitted(self.free_powers).gain @ self.values, strict=True)
        )

    def _from_the_slope(self, k: float) -> Floats:
        """The prior width of the coefficient of m^k at each orbit, with the sign of the slope."""
        slope = self._plain.get(1, np.zeros_like(self.unit))
        return CURVATURE_OVER_SLOPE * slope * self.masses[-1] ** (1 - k)

    def _natural(self, k: float) -> dict[str, Floats]:
        size = self._plain[0]
        return {"am": size, "m/p": size * (self.squares + INFRARED_SCALE**2) ** (-k / 2)}

    def _typical_width(self, k: float) -> float:
        """In the unit of the errors. Noisy data then keep the weights of a straight line."""
        measured = self.fitted((*self.free_powers, k)).gain[-1]
        seen = (measured @ self.values / self.unit) ** 2
        seen -= _SEEN**2 * measured @ self.covariance @ measured
        natural = np.hypot(*self._natural(2).values()) * self.masses[-1] ** (2 - k)
        expected = np.hypot(self._from_the_slope(k), natural) / self.unit
        return float(np.sqrt(np.median(expected**2 + seen.clip(0))))


def beyond_the_sea(masses: Floats, pions: Sequence[float | None]) -> Floats | None:
    """What is left of valence masses that follow m_π², as those of the sea's own quarks do."""
    squares = np.array(pions, dtype=float) ** 2
    if not np.ptp(squares) > 0:  # or one is missing
        return None
    left = masses - squares * (masses @ squares) / (squares @ squares)
    return left if np.ptp(left) <= UNLIKE_MASSES * np.abs(masses).mean() else None
