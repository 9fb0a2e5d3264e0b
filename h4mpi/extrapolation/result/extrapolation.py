"""The result of an extrapolation, and what can be done with it."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import Accepted, Diagnostic, admit
from h4mpi._errors import InputError
from h4mpi._library import in_keywords, public
from h4mpi._report import Table, as_html, render
from h4mpi._types import Floats, Ints
from h4mpi._units import Units
from h4mpi.ensemble.bins import Chain
from h4mpi.extrapolation.errors import posterior
from h4mpi.extrapolation.errors.covariance import Covariance
from h4mpi.extrapolation.errors.estimate import STATISTICS, Estimate
from h4mpi.extrapolation.errors.parameters import Parameters
from h4mpi.extrapolation.errors.posterior import Posterior
from h4mpi.extrapolation.result import export, placing, report
from h4mpi.extrapolation.result.goodness import Goodness
from h4mpi.extrapolation.result.parts import ContinuumScan, FittedOrbits, Limit
from h4mpi.geometry import Geometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INDEPENDENT_PART = 1e-3  # of its variance, that a value must have of its own to be fitted
_POWERS = {2: "a²", 4: "a⁴", 6: "a⁶"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extrapolation:
    """One value for each shell, or for each point of a curve. Prints as a fit report."""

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
    def ensembles(self) -> dict[str, Any]:
        """Of a continuum limit: each ensemble's name, and its spacing, factor and χ² as fitted."""
        arrays = vars(self.limit) if self.limit else {}
        return {name: values for name, values in arrays.items() if values is not None}

    @property
    def label(self) -> str:
        """The method, as in "global a⁴"."""
        order = self.settings.get("order")
        return self.settings["method"] + (f" {_POWERS[order]}" if order else "")

    @property
    def units(self) -> Units:
        return Units.named(self.settings.get("unit"))

    # Other points, and other forms.

    @public()
    def at(self, points: ArrayLike) -> "Extrapolation":
        """The same fit at other points, which are in the units of the keyword `at`."""
        if self.posterior is None:
            raise InputError(
                'this result holds no curve. Fit again with method="smooth" and at most one time '
                "slice, or with continuum_limit"
            )
        wanted, spacing = posterior.points(points, "at"), self.settings.get("spacing")
        places = self.orbit_points
        if self.limit:
            coordinates = dict.fromkeys(self.coordinates, wanted)
            limit = placing.limit_at(self.limit, self.posterior, wanted, self.orbits, places)
        else:
            coordinates = placing.coordinates(self.coordinates, wanted, self.geometry, spacing)
            limit = None
        return replace(
            self,
            settings=self.settings | {"at": wanted.tolist()},
            coordinates=coordinates,
            estimate=self.posterior.predict(wanted).with_all_noise(),
            orbits=replace(self.orbits, shell=placing.nearest(wanted, places)),
            limit=limit,
        )

    @property
    def orbit_points(self) -> Floats:
        """Of a smooth curve: each orbit's p or R, in the units of `at`."""
        position_space = self.geometry.space == "position"
        spacing = self.settings.get("spacing")
        return placing.orbit_points(self.orbits, self.limit, spacing, position_space, self.units)

    @cached_property
    def independent_points(self) -> Ints:
        """Values whose covariance can be inverted. Those with noise of their own all are."""
        if self.estimate.total.diagonal.all():
            return np.arange(len(self.value))
        return self.estimate.total.independent(INDEPENDENT_PART)

    def thinned(self) -> "Extrapolation":
        """The same result at as many of its points as a correlated fit can use.

        Neighbouring values of a smooth curve determine each other, so their covariance is singular.
        """
        kept = self.independent_points
        x = next(iter(self.coordinates.values()))
        return replace(
            self,
            coordinates={name: values[kept] for name, values in self.coordinates.items()},
            estimate=self.estimate.keep(kept),
            orbits=replace(self.orbits, shell=placing.nearest(x[kept], x)[self.orbits.shell]),
            limit=self.limit.keep(kept) if self.limit else None,
        )

    def columns(self) -> dict[str, np.ndarray]:
        """The table of shells, by column name."""
        table = self.coordinates | {"value": self.value, "error": self.error}
        if self.systematic:
            table["statistical_error"] = self.statistical_error
            table["systematic_error"] = self.systematic.error
        return table

    def to_csv(self, path: str | os.PathLike) -> None:
        """The table of `--csv`. It replaces only another such table."""
        from h4mpi.store.files import save_table

        save_table(self, path)

    def plot(self, kind: str | None = None) -> "Figure":
        """A figure of `--plots`, by the name of its file. The default is the main one."""
        from h4mpi.plots.result import figure

        return figure(self, kind)

    def to_gvar(self) -> np.ndarray:
        """The values as an array of `gvar.GVar`, with their total covariance."""
        self._warn_if_singular()
        return export.to_gvar(self.value, self.estimate.total)

    def to_pyerrors(self, ensemble: str | None = None) -> list[Any]:
        """The values as a list of `pyerrors.Obs`, with their total covariance.

        With the name of an `ensemble`, the statistical part lies on the chain's own bins, so that
        results from the same configurations stay correlated.
        """
        self._warn_if_singular()
        return export.observables(self.estimate, ensemble, self.bin_counts, self.chain)

    def parameters_to_gvar(self) -> dict[str, Any]:
        """As `to_gvar`, by name."""
        if not self.fitted:
            return {}
        estimate = self.fitted.estimate
        return dict(
            zip(self.fitted.names, export.to_gvar(estimate.value, estimate.total), strict=True)
        )

    def parameters_to_pyerrors(self, ensemble: str | None = None) -> dict[str, Any]:
        """As `to_pyerrors`, by name."""
        if not self.fitted:
            return {}
        made = export.observables(self.fitted.estimate, ensemble, self.bin_counts, self.chain)
        return dict(zip(self.fitted.names, made, strict=True))

    def diagnosed(self, found: Iterable[Diagnostic], accept: Accepted) -> "Extrapolation":
        """With these warnings, unless one of them refuses it."""
        distinct = tuple(dict.fromkeys(found))
        words, accepted = tuple(map(str, distinct)), admit(distinct, accept)
        return replace(self, diagnostics=distinct, warnings=words, accepted=accepted)

    def for_the_library(self) -> "Extrapolation":
        """With keywords for the flags in its notes and warnings."""
        notes, found = (tuple(map(self._in_keywords, own)) for own in (self.notes, self.warnings))
        return replace(self, notes=notes, warnings=found)

    def _in_keywords(self, text: str) -> str:
        return in_keywords(text, self.settings["method"] in ("continuum", "renormalize"))

    def __repr__(self) -> str:
        return f"<Extrapolation: {self.label}, {self.geometry.lattice}, {len(self.value)} shells>"

    def __str__(self) -> str:
        return self._in_keywords(self.report(with_warnings=True))

    def _repr_html_(self) -> str:
        blocks = report.blocks(self, with_warnings=True)
        for block in blocks:
            if not isinstance(block, Table):
                block[:] = [(label, self._in_keywords(text)) for label, text in block]
        return as_html(*blocks)

    def report(self, with_warnings: bool) -> str:
        return render(*report.blocks(self, with_warnings))

    def _coordinate(self, name: str) -> Floats:
        if name not in self.coordinates:
            raise AttributeError(f"this result has {', '.join(self.coordinates)}, and no {name}")
        return self.coordinates[name]

    def _warn_if_singular(self) -> None:
        if (count := len(self.independent_points)) < len(self.value):
            warnings.warn(
                f"only {count} of these {len(self.value)} values are independent, so a correlated "
                "fit to all of them fails. For one, export result.thinned() instead",
                stacklevel=3,
            )
