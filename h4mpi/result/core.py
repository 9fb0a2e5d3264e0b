"""The result of a fit: its values, and what qualifies them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import Accepted, Diagnostic, admit
from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Floats, Ints
from h4mpi._units import Units
from h4mpi.ensemble.bins import Chain
from h4mpi.fit.estimate import STATISTICS, Covariance, Estimate, Parameters
from h4mpi.fit.goodness import Goodness
from h4mpi.fit.posterior import Posterior, checked_points, curve_of
from h4mpi.geometry import Geometry
from h4mpi.result.parts import ContinuumScan, FittedOrbits, Limit

_MARGIN = 1.01  # a point this near to an ensemble's window counts as inside it
_PHYSICAL = {"p2": "p_gev", "q2": "q_gev", "r2": "r_fm"}
INDEPENDENT_PART = 1e-3  # of its variance, that a value must have of its own to be fitted
_POWERS = {2: "a²", 4: "a⁴", 6: "a⁶"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """One value for each shell, or for each point of a curve."""

    geometry: Geometry
    settings: dict[str, Any]
    coordinates: dict[str, np.ndarray]  # p2 or r2, and n2, nt, q2, pq, p_gev, q_gev, r_fm
    estimate: Estimate
    goodness: Goodness
    orbits: FittedOrbits
    fitted: Parameters | None = None
    posterior: Posterior | None = None  # of a smooth curve, in the units of `at`
    bin_counts: Ints | None = None
    chain: Chain | None = None  # behind the samples
    models: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()  # behind the warnings; files keep only the text
    accepted: Accepted = ()
    scan: ContinuumScan | None = None
    limit: Limit | None = None
    observable: str | None = None
    dimension: float | None = None  # of mass, of that observable

    # The values and their errors.

    @property
    def value(self) -> Floats:
        return self.estimate.value

    @property
    def error(self) -> Floats:
        """The total error."""
        return self.estimate.error

    @property
    def covariance(self) -> Floats:
        """The total covariance (shell, shell). A resampled one is singular if bins are few."""
        return self.estimate.total.dense()

    @property
    def budget(self) -> dict[str, Floats]:
        """The parts of the error, which add in quadrature."""
        return {part: covariance.error for part, covariance in self.estimate.budget.items()}

    @property
    def statistical_error(self) -> Floats:
        return self.estimate.budget[STATISTICS].error

    @property
    def systematic_error(self) -> Floats | None:
        """None for the methods that do not estimate one."""
        return self.systematic.error if self.systematic else None

    @cached_property
    def systematic(self) -> Covariance | None:
        return self.estimate.systematic

    @property
    def samples(self) -> Floats | None:
        """(bin, shell): the jackknife."""
        return self.estimate.samples

    @property
    def bootstrap(self) -> Floats | None:
        """(resample, shell)."""
        return self.estimate.bootstrap

    @property
    def p2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("p2")

    @property
    def r2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("r2")

    # The fit.

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The value and the total error of each."""
        if not self.fitted:
            return {}
        pairs = zip(
            self.fitted.estimate.value.tolist(), self.fitted.estimate.error.tolist(), strict=True
        )
        return dict(zip(self.fitted.names, pairs, strict=True))

    @property
    def parameter_budget(self) -> dict[str, dict[str, float]]:
        """For each parameter, the parts of its error."""
        if not self.fitted:
            return {}
        errors = {part: own.error for part, own in self.fitted.estimate.budget.items()}
        return {
            name: {part: float(error[i]) for part, error in errors.items()}
            for i, name in enumerate(self.fitted.names)
        }

    @property
    def parameter_covariance(self) -> Floats:
        """In the order of `parameters`."""
        return self.fitted.estimate.total.dense() if self.fitted else np.empty((0, 0))

    @property
    def parameter_samples(self) -> Floats | None:
        """(bin, parameter): the jackknife, over the bins of all ensembles."""
        return self.fitted.estimate.samples if self.fitted else None

    @property
    def chi2(self) -> float:
        return self.goodness.chi2

    @property
    def dof(self) -> float:
        return self.goodness.dof

    @property
    def p_value(self) -> float:
        """NaN when χ² has no known distribution."""
        return self.goodness.p_value

    @property
    def label(self) -> str:
        """The method, as in "global a⁴"."""
        order = self.settings.get("order")
        return self.settings["method"] + (f" {_POWERS[order]}" if order else "")

    @property
    def ensembles(self) -> dict[str, Any]:
        """Of a continuum limit: each ensemble's name, and its spacing, factor and χ² as fitted."""
        return {"names": self.limit.names, **self.limit.arrays()} if self.limit else {}

    @property
    def units(self) -> Units:
        return self.geometry.units(self.settings.get("unit"))

    # Other points, and other forms.

    def at(self, points: ArrayLike) -> Self:
        """The same fit at other points, which are in the units of the keyword `at`."""
        if self.posterior is None:
            raise InputError(
                f"this result holds no curve. Fit again with {option.method('smooth')} and at "
                "most one time slice, or with continuum_limit"
            )
        wanted = checked_points(points)
        return replace(
            self,
            settings=self.settings | {"at": wanted.tolist()},
            coordinates=self._coordinates_at(wanted),
            estimate=self.posterior.predict(wanted).with_all_noise(),
            orbits=replace(self.orbits, shell=nearest(wanted, self.orbit_points)),
            limit=self.limit and self._limit_at(self.limit, self.posterior, wanted),
        )

    def _coordinates_at(self, points: Floats) -> dict[str, np.ndarray]:
        if self.limit:
            return dict.fromkeys(self.coordinates, points)
        before, spacing = self.coordinates, self.settings.get("spacing")
        x = (points / self.units.from_lattice(spacing)) ** 2
        found = {"r2": x} if "r2" in before else {"p2": x, "n2": x / self.geometry.unit}
        if "nt" in before:
            found["nt"] = np.full(len(points), before["nt"][0])
        return with_physical(found, spacing, self.units)

    def _limit_at(self, limit: Limit, posterior: Posterior, points: Floats) -> Limit:
        """With each ensemble's own curve at the points, or NaN outside its window."""
        curves = []
        for ensemble in range(len(limit.names)):
            curve = posterior.predict(points, curve_of(ensemble))
            own = self.orbit_points[self.orbits.ensemble == ensemble]
            inside = (points * _MARGIN >= own.min()) & (points <= _MARGIN * own.max())
            curves.append(np.where(inside, [curve.value, curve.error], np.nan))
        value, error = np.swapaxes(curves, 0, 1)
        one_percent = 0.01 * posterior.sensitivity @ posterior.interpolation(points).T
        return replace(limit, value=value, error=error, sensitivity=one_percent)

    @cached_property
    def orbit_points(self) -> Floats:
        """Of a smooth curve: each orbit's p or R, in the units of `at`."""
        orbits, limit = self.orbits, self.limit
        assert orbits.x is not None
        spacing = limit.spacing[orbits.ensemble] if limit else self.settings.get("spacing")
        return np.sqrt(orbits.x) * self.units.from_lattice(spacing)

    @cached_property
    def independent_points(self) -> Ints:
        """Values whose covariance can be inverted. Those with noise of their own all are."""
        if self.estimate.total.diagonal.all():
            return np.arange(len(self.value))
        return self.estimate.total.independent(INDEPENDENT_PART)

    def columns(self) -> dict[str, np.ndarray]:
        """The table of shells, by column name."""
        table = self.coordinates | {"value": self.value, "error": self.error}
        if self.systematic:
            table["statistical_error"] = self.statistical_error
            table["systematic_error"] = self.systematic.error
        return table

    def diagnosed(self, found: Iterable[Diagnostic], accept: Accepted) -> Self:
        """With these warnings, unless one of them refuses it."""
        distinct = tuple(dict.fromkeys(found))
        words, accepted = tuple(map(str, distinct)), admit(distinct, accept)
        return replace(self, diagnostics=distinct, warnings=words, accepted=accepted)

    def _coordinate(self, name: str) -> Floats:
        if name not in self.coordinates:
            raise AttributeError(f"this result has {', '.join(self.coordinates)}, and no {name}")
        return self.coordinates[name]


def with_physical(squares: dict[str, Any], spacing: float | None, units: Units) -> dict[str, Any]:
    """The coordinates in lattice units, and also in GeV or fm if the spacing is known."""
    known = {name: own for name, own in _PHYSICAL.items() if spacing and name in squares}
    scale = units.from_lattice(spacing)
    return squares | {own: np.sqrt(squares[name]) * scale for name, own in known.items()}


def nearest(points: Floats, places: Floats) -> np.ndarray:
    """The index of the point that is nearest to each place."""
    order = np.argsort(points)
    middles = (points[order][1:] + points[order][:-1]) / 2
    return order[np.searchsorted(middles, places)]
