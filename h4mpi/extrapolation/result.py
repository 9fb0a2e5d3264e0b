"""The result of an extrapolation."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import Chain
from h4mpi.extrapolation import export, report
from h4mpi.extrapolation.covariance import Covariance
from h4mpi.extrapolation.goodness import Goodness
from h4mpi.geometry import Geometry

_POWERS = {2: "a²", 4: "a⁴", 6: "a⁶"}


@dataclass(frozen=True, eq=False)
class FittedOrbits:
    """The data that went into the fit."""

    n: Ints
    shell: Ints
    mean: Floats
    error: Floats
    residual: Floats  # (mean − model)/error
    # For a smooth curve, whose `shell` is the nearest of its points:
    x: Floats | None = None  # p² or R², in lattice units
    corrected: Floats | None = None  # without the terms that break rotations
    # For a continuum limit:
    ensemble: Ints | None = None
    corrected_error: Floats | None = None


@dataclass(frozen=True, eq=False)
class Limit:
    """What a continuum limit has beyond its curve. Arrays are by ensemble."""

    names: list[str]
    lattice: Ints
    stated_spacing: Floats
    stated_spacing_error: Floats
    spacing: Floats  # in fm
    spacing_error: Floats
    factor: Floats  # the curve is factor·data + constant
    factor_error: Floats
    constant: Floats
    constant_error: Floats
    chi2: Floats
    dof: Floats
    value: Floats  # (ensemble, point): after the H4 step alone; NaN outside the window
    error: Floats
    budget: Floats  # (point): the part of the systematic error that the spacings cause


@dataclass(frozen=True, eq=False)
class ContinuumScan:
    """The correlated χ² against the exact continuum, for windows that end at each `p2_max`."""

    p2_max: Floats
    chi2: Floats
    dof: Ints
    relative_error: Floats  # the mean over the window's shells

    LIMIT = 2.0

    @property
    def reach(self) -> int | None:
        """The index of the widest window with χ²/dof ≤ 2."""
        passing = np.flatnonzero(self.chi2 <= self.LIMIT * self.dof)
        return int(passing[-1]) if len(passing) else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Extrapolation:
    """One value for each shell. Prints as a fit report."""

    geometry: Geometry
    settings: dict[str, Any]
    coordinates: dict[str, np.ndarray]  # p2 or r2, and n2, nt, q2, pq, p_gev, q_gev, r_fm
    value: Floats
    statistical: Covariance
    systematic: Covariance | None
    samples: Floats | None  # (bin, shell): the jackknife
    bin_counts: Ints | None
    bootstrap: Floats | None  # (resample, shell)
    goodness: Goodness
    orbits: FittedOrbits
    models: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    scan: ContinuumScan | None = None
    limit: Limit | None = None
    observable: str | None = None
    chain: Chain | None = None  # behind the samples

    @cached_property
    def total(self) -> Covariance:
        return self.statistical + self.systematic if self.systematic else self.statistical

    @property
    def error(self) -> Floats:
        """The total error."""
        return self.total.error

    @property
    def statistical_error(self) -> Floats:
        return self.statistical.error

    @property
    def systematic_error(self) -> Floats | None:
        """None for the methods that do not estimate one."""
        return self.systematic.error if self.systematic else None

    @property
    def covariance(self) -> Floats:
        """The total covariance (shell, shell). A resampled one is singular if bins are few."""
        return self.total.dense()

    @property
    def p2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("p2")

    @property
    def r2(self) -> Floats:
        """In lattice units."""
        return self._coordinate("r2")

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
        return (
            {name: v for name, v in vars(self.limit).items() if name != "budget"}
            if self.limit
            else {}
        )

    @property
    def budget(self) -> dict[str, Floats]:
        """The parts of the error, which add in quadrature."""
        parts = {"statistics": self.statistical.error}
        if self.systematic:
            parts["artifacts"] = self.systematic.error
        if self.limit:
            parts["artifacts"] = np.sqrt((parts["artifacts"] ** 2 - self.limit.budget**2).clip(0))
            parts["spacings"] = self.limit.budget
        return parts

    def to_gvar(self) -> np.ndarray:
        """The values as an array of `gvar.GVar`, with their total covariance."""
        return export.to_gvar(self.value, self.total)

    def to_pyerrors(self, ensemble: str | None = None) -> list[Any]:
        """The values as a list of `pyerrors.Obs`, with their total covariance.

        With the name of an `ensemble`, the statistical part lies on the chain's own bins, so that
        results from the same configurations stay correlated.
        """
        if ensemble is None:
            return export.to_pyerrors(self.value, self.total)
        if self.samples is None or self.bin_counts is None:
            raise InputError("only a result with jackknife samples can be exported on a chain")
        on_chain = export.on_chain(ensemble, self.value, self.samples, self.bin_counts, self.chain)
        return export.with_systematic(on_chain, self.value, self.systematic)

    def columns(self) -> dict[str, np.ndarray]:
        """The table of shells, by column name."""
        table = self.coordinates | {"value": self.value, "error": self.error}
        if self.systematic:
            table["statistical_error"] = self.statistical.error
            table["systematic_error"] = self.systematic.error
        return table

    @property
    def label(self) -> str:
        """The method, as in "global a⁴"."""
        order = self.settings.get("order")
        return self.settings["method"] + (f" {_POWERS[order]}" if order else "")

    def _coordinate(self, name: str) -> Floats:
        if name not in self.coordinates:
            raise AttributeError(f"this result has {', '.join(self.coordinates)}, and no {name}")
        return self.coordinates[name]

    def __repr__(self) -> str:
        return f"<Extrapolation: {self.label}, {self.geometry.lattice}, {len(self.value)} shells>"

    def __str__(self) -> str:
        return self.report(with_warnings=True)

    def report(self, with_warnings: bool) -> str:
        return report.describe(self, with_warnings)
