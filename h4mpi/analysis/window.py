"""One ensemble in its window, and whether that can support a fit.

Priors would always give an answer. So the data must first show that they can support one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from h4mpi._diagnostic import Accepted, Cause, Cure
from h4mpi._errors import InputError, UndeterminedError
from h4mpi._options import Options, declared, integer, number, option
from h4mpi.classic.method import columns, laurent
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.points import show
from h4mpi.fit.data import Data, Resampling
from h4mpi.fit.dataset import Dataset, Reach
from h4mpi.fit.linalg import unit_interval
from h4mpi.fit.linear import Fit, Weights, solve
from h4mpi.fit.noise import Noise
from h4mpi.fit.plan import Curve
from h4mpi.fit.posterior import checked_points
from h4mpi.fit.prediction import OrbitParts
from h4mpi.geometry import Geometry, Momenta, Shells
from h4mpi.geometry.invariants import artifact_terms
from h4mpi.result.parts import FittedOrbits

FEWEST_EXTRA_ORBITS = 3  # beyond the first of each shell, for free shell values
FEWEST_ORBITS = 6  # for a curve
FEWEST_SHELLS = 3  # for a curve
ONE_RAY = 1e-3  # the least rms spread of p^[4]/(p²)² about a smooth function of p²

_REMEDY = Cure("Widen the window ({}), or measure more orbits in each shell.", option.n2_max)
_PAIR_REMEDY = Cure(
    "Widen the window, or measure more pairs. The vertex needs h4mpi measure --vertex-n2 10 or "
    "more, and then {}.",
    option.n2_min(0),
)


@dataclass(frozen=True, kw_only=True)
class Window(Options):
    title = "the window"

    n2_min: float = declared(5.0, "it starts above this n^2 (default 5)", number)
    n2_max: float = declared(
        None, "its end, in (2 pi/L)^2 or as R^2 (default R = L/2)", number, within=(0, math.inf)
    )
    p2_max: float | None = declared(
        None, "its end, in lattice units (default 3 pi^2/4)", number, within=(0, math.inf)
    )
    slices: bool = declared(False, "extrapolate within each time slice", bool)
    nt: int | None = declared(None, "only this Matsubara mode, or time slice", integer, metavar="N")
    dressing: bool = declared(False, "analyse p^2 F", bool)

    @property
    def sliced(self) -> bool:
        """Whether shells lie within a time slice."""
        return self.slices or self.nt is not None

    def resolved(self, geometry: Geometry) -> "Window":
        if self.slices and self.nt is not None:
            raise InputError(
                f"give {option.slices(True)} for all time slices, or {option.nt} for one, but not "
                "both"
            )
        if self.dressing and geometry.space != "momentum":
            raise InputError("the dressing function p²F needs momentum space")
        if self.p2_max is None:
            return replace(self, n2_max=geometry.default_n2_max) if self.n2_max is None else self
        if self.n2_max is not None:
            raise InputError(f"give {option.p2_max} or {option.n2_max}, not both")
        if geometry.space == "position":
            raise InputError(f"in position space the window bounds R²: use {option.n2_max}")
        return replace(self, n2_max=self.p2_max / geometry.unit, p2_max=None)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"dressing": self.dressing}


@dataclass(frozen=True, kw_only=True)
class Points(Options):
    title = "the result"

    at: list[float] | None = declared(
        None,
        "where to give the curve: in GeV or fm, or as ap or R/a without a spacing",
        number,
        metavar="X",
        count="+",
    )

    @property
    def has_origin(self) -> bool:
        return self.at is not None and not checked_points(self.at).all()

    def require_within(self, reach: Reach) -> None:
        if self.at is not None:
            wanted = checked_points(self.at)
            reach.require(wanted[wanted > 0], option.at)


@dataclass(frozen=True, eq=False)
class Analysis:
    ensemble: Ensemble
    window: Window
    data: Data
    shells: Shells  # of the window
    everything: Shells  # of the whole ensemble
    accept: Accepted  # by the request, or by an earlier step

    @classmethod
    def of(
        cls, ensemble: Ensemble, given: Mapping[str, Any], curve: Curve, accept: Accepted
    ) -> "Analysis":
        ensemble = ensemble.usable(accept)
        accept, window = (*accept, *ensemble.accepted), Window.of(given).resolved(ensemble.geometry)
        everything = ensemble.geometry.shells(ensemble.n, window.sliced)
        if window.nt is not None:
            everything = _one_slice(ensemble, everything, window.nt)
        shells = curve.usable(everything.window(window.n2_min, window.n2_max))
        if not len(shells):
            raise UndeterminedError(
                f"the window ]{window.n2_min:g}, {window.n2_max:g}] holds no data, which run from "
                f"n² = {everything.legs.min():g} to {everything.legs.max():g}: change "
                f"{option.n2_min} or {option.n2_max}"
            )
        if ensemble.bin_counts is not None and len(ensemble.bin_counts) < 2:
            raise InputError("the ensemble has one bin, and errors need at least two")
        if len(unweighable := shells.orbit[~(ensemble.error[shells.orbit] > 0)]):
            raise InputError(
                f"the orbit {show(ensemble.n[unweighable[0]])} is the same in every bin, so it "
                "has no error to be weighted with"
            )
        data = Data(
            ensemble.mean,
            ensemble.error,
            ensemble.bin_means,
            ensemble.bin_counts,
            ensemble.independent,
            doubts=ensemble.doubts,
            resolution=curve.resolution,
            resampling=Resampling.of(given).resolved(ensemble),
        )
        if data.resampling.given and (worth := ensemble.independent_bins) < ensemble.n_configs:
            data = replace(data, rank=worth - 1)
        if ensemble.chain and Cause.SHORT_BINS.word not in accept:
            data = data.widened(ensemble.chain.missed_variance)
        if window.dressing:
            p2 = (Momenta(ensemble.geometry.lattice).momenta(ensemble.n) ** 2).sum(axis=1)
            doubts = {part: shifts * p2[:, None] for part, shifts in data.doubts.items()}
            data = replace(
                data, mean=data.mean * p2, error=data.error * p2, dressing=p2, doubts=doubts
            )
        return cls(ensemble, window, data, shells, everything, accept)

    def dataset(self, shells: Shells | None = None, target: str | None = None) -> Dataset:
        """Of the whole window, or of these shells in it."""
        geometry, shells = self.ensemble.geometry, shells or self.shells
        return Dataset(
            ensemble=self.ensemble,
            data=self.data,
            shells=shells,
            everything=self.everything,
            noise=Noise.of(self.data, shells),
            target=target or geometry.default_target,
            extents=geometry.lattice.extents[: -1 if self.window.sliced else None],
            origin=None if self.no_origin_because else self._origin,
        )

    @cached_property
    def no_origin_because(self) -> str | None:
        """Why there is no value at p = 0 to give."""
        if self.shells.position_space:
            return "it is for p = 0, and these data are positions"
        if self.window.slices or self.shells.vectors.shape[1] > 1:
            return "it is for one curve of one momentum"
        if not len(self._origin):
            return "the data hold no value at p = 0"
        if not self.ensemble.error[orbit := self._origin.orbit[0]] > 0:
            return "the value at p = 0 has no error"
        if self.data.dressing is not None and not self.data.dressing[orbit]:
            return f"p²F vanishes there; leave out {option.dressing(True)}"
        return None

    @cached_property
    def _origin(self) -> Shells:
        return self.everything.keep(self.everything.x == 0)

    def origin_notes(self, points: Points) -> list[str]:
        """A window that starts at zero suggests that the user wants p = 0 too."""
        if self.no_origin_because or self.window.n2_min >= 1 or points.has_origin:
            return []
        return [f"the measured value at p = 0 is no part of the fit; {option.at(0)} gives it"]

    def require_origin(self, points: Points) -> None:
        if points.has_origin and self.no_origin_because:
            raise InputError(f"{option.at(0)} is not possible, since {self.no_origin_because}")

    def orbits(self, fit: Fit, parts: OrbitParts | None = None) -> FittedOrbits:
        """`parts` are those of a smooth curve."""
        shells = fit.shells
        mean, error = self.data.mean[shells.orbit], self.data.error[shells.orbit]
        orbits = FittedOrbits(
            self.ensemble.n[shells.orbit], shells.index, mean, error, fit.residuals
        )
        if parts is None:
            return orbits
        corrected = parts.smooth + fit.residuals * error * parts.unit
        return replace(orbits, x=shells.x[shells.index], corrected=corrected)


def _one_slice(ensemble: Ensemble, everything: Shells, nt: int) -> Shells:
    """The modes nt and its mirror image are one orbit."""
    geometry, held = ensemble.geometry, np.unique(everything.sector)
    point = np.append(
        np.zeros(geometry.width - 1, dtype=np.int64), min(abs(nt), 2**31) * np.sign(nt)
    )
    mode = geometry.canonical(point[None])[0, -1]
    if geometry.outside(point).any() or mode not in held:
        raise InputError(f"there is no time slice {option.nt(nt)}: the data have {held.tolist()}")
    return everything.keep(everything.sector == mode)


def require_full_shells(data: Data, shells: Shells, target: str) -> None:
    """For free shell values, the data alone must fix each a² term at two scales.

    Otherwise the artifacts that they do see, which may vanish by a symmetry, would set the prior
    of those that they do not.
    """
    remedy = _PAIR_REMEDY if shells.vectors.shape[1] > 1 else _REMEDY
    if len(shells.orbit) - len(shells) < FEWEST_EXTRA_ORBITS:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the {len(shells)} shells of the window "
            f"hold {len(shells.orbit)} orbits, so they hardly show the artifacts. {remedy}"
        )
    terms = artifact_terms(shells, 2, target)
    solve(Weights.of(data, shells), columns(shells, terms, laurent(shells.x, (0, 1))), remedy)


def require_curve(shells: Shells) -> None:
    if shells.legs.shape[1] > 1:
        raise InputError(
            "a smooth curve is a function of one momentum or position, not of pairs; a continuum "
            "limit takes only those with p² = q² = r²"
        )
    if len(shells.orbit) < FEWEST_ORBITS or len(shells) < FEWEST_SHELLS:
        raise UndeterminedError(
            f"the data cannot support an extrapolation: the window holds {len(shells.orbit)} "
            f"orbits in {len(shells)} shells, and a curve needs {FEWEST_ORBITS} in "
            f"{FEWEST_SHELLS}. Widen the window ({option.n2_min}, {option.n2_max})"
        )


def spread_of_directions(shells: Shells) -> float:
    """The rms of p^[4]/(p²)² about a smooth function of p². Whole lattices have 0.12 to 0.2."""
    x = shells.x[shells.index]
    ratio = (shells.vectors**4).sum(axis=(1, 2)) / x**2
    trend = chebvander(unit_interval(np.log(x)), min(3, len(x) // 4))
    return float(np.std(ratio - trend @ np.linalg.lstsq(trend, ratio)[0]))


def require_two_directions(shells: Shells) -> None:
    if spread_of_directions(shells) < ONE_RAY:
        raise UndeterminedError(
            "the data cannot tell artifacts from physics: they lie on a single ray, where every "
            f"invariant is a function of {shells.symbols}². {second_direction(shells)}"
        )


def second_direction(shells: Shells) -> str:
    """What to measure when the orbits are too much alike."""
    if shells.vectors.shape[1] > 1:
        return "Measure pairs in a second direction, or a second lattice spacing"
    s, ones = shells.symbols, ["1"] * shells.vectors.shape[2]
    return (
        f"Measure a second direction of clearly different {s}^[4]/({s}²)², such as "
        f"({','.join([*ones[1:], '0'])}) beside ({','.join(ones)}), over the same range; "
        "or a second lattice spacing, for `h4mpi continuum`"
    )
