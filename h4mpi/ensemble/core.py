"""The ensemble."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._diagnostic import (
    Accepted,
    Cause,
    Diagnostic,
    admit,
    all_accepted,
    parsed_accept,
    refusing,
)
from h4mpi._errors import InputError
from h4mpi._library import in_keywords, public
from h4mpi._report import Row, as_html, labelled, render
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import constructors, resampled
from h4mpi.ensemble.arrays import ArrayReading, axis_order
from h4mpi.ensemble.autocorrelation import FEW_BINS
from h4mpi.ensemble.averages import Averages
from h4mpi.ensemble.bins import Sampling, mean_and_error
from h4mpi.ensemble.constructors import PerSample
from h4mpi.ensemble.masses import Critical
from h4mpi.ensemble.order import bin_numbers
from h4mpi.ensemble.run import FreeFieldRun
from h4mpi.ensemble.spacing import Spacing, optional
from h4mpi.geometry import LatticeLike, make_geometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from h4mpi.ensemble.chiral import ChiralFit

_SHOWN_CHAINS = 8
ACTION = ("beta", "csw", "plaquette")  # the numbers that an ensemble may know of its action


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(Averages):
    """A Green function averaged over orbits. Make one with `from_points` or `from_arrays`."""

    observable: str | None = None
    scale: Spacing | None = None
    dimension: float | None = None  # of mass, where h4mpi measured the observable
    renormalised: bool | None = None  # whether it then needs a factor for its continuum limit
    run: FreeFieldRun | None = None
    origin: str | None = None  # tells its configurations from others with the same ids
    target: int | None = None  # the configurations that a gauge run is to give
    beta: float | None = None  # 2N/g₀², where h4mpi was told it
    # Of quarks that h4mpi measured, for their one-loop artifact.
    csw: float | None = None
    plaquette: float | None = None
    mass: float | None = None  # am, of the quark or of the free field
    critical: Critical | None = None  # that has been subtracted from a bare mass
    even_in_a: bool = False  # it is known to have no artifacts of order a
    # If it was derived as a product of observables: the power of each, by name.
    powers: Mapping[str, int] | None = None
    operator: str | None = None  # whose one-loop artifact it is
    accepted: Accepted = ()
    # Systematic shifts (orbit, mode) of one standard deviation, by their part of a budget.
    doubts: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    # What each mode is a doubt about. Modes of the same label move together.
    doubt_labels: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    chiral_fit: "ChiralFit | None" = None  # that gave it, for its figure; no file stores this

    def __post_init__(self) -> None:
        mass = self.run.mass if self.run else self.mass
        if mass is not None and not (isinstance(mass, Real) and math.isfinite(mass)):
            raise InputError(f"the mass must be a number, am, not {mass!r}")
        object.__setattr__(self, "mass", None if mass is None else float(mass))

    @classmethod
    def of(cls, averages: Averages, **facts: Any) -> "Ensemble":
        return cls(**vars(averages), **facts)

    @classmethod
    @public()
    def from_points(
        cls,
        points: ArrayLike,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        lattice: LatticeLike,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        units: str = "n",
        twisted: bool = False,
        bin_size: int | str = "auto",
        independent: bool = False,
        samples: str = "configs",
        skip: int = 0,
        configs: ArrayLike | None = None,
        chains: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        part: str | None = None,
        observable: str | None = None,
        spacing: Any = None,
        mass: float | None = None,
        accept: str | Sequence[str] = (),
    ) -> "Ensemble":
        """Average measurements at `points` (point, mu) over their orbits.

        `values` is (point) with `errors`, or (sample, point) in chain order without. For pairs, a
        point is p followed by q. `configs`, `chains` and `weights` have an entry for each sample;
        samples with the same chain and configuration are sources on it. The other arguments are
        the flags of `h4mpi ingest`.
        """
        geometry = make_geometry(lattice, space, antiperiodic_time, twisted)
        sampling, known = (
            Sampling(samples, bin_size, skip, independent),
            PerSample(configs, chains, weights),
        )
        made = constructors.from_points(
            geometry, points, values, errors, units, part, sampling, known
        )
        return cls._constructed(made, observable, spacing, mass).admitted(parsed_accept(accept))

    @classmethod
    @public()
    def from_arrays(
        cls,
        arrays: Sequence[np.ndarray] | np.ndarray,
        *,
        field: bool = False,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        axes: str | None = None,
        centred: bool = False,
        bin_size: int | str = "auto",
        independent: bool = False,
        samples: str = "configs",
        skip: int = 0,
        configs: ArrayLike | None = None,
        chains: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        part: str | None = None,
        observable: str | None = None,
        spacing: Any = None,
        mass: float | None = None,
        accept: str | Sequence[str] = (),
    ) -> "Ensemble":
        """Average whole-lattice arrays, one for each sample in chain order.

        They are in FFT order with time last, unless `centred` or `axes` says otherwise. With
        `field`, they are a scalar field φ(x), and its propagator |φ(p)|²/V is measured.
        """
        if not len(arrays) or np.ndim(arrays[0]) not in (2, 3, 4):
            raise InputError("give a sequence of arrays with two to four axes each")
        shape = np.shape(arrays[0])
        extents = [shape[i] for i in axis_order(axes, len(shape))]
        reading = ArrayReading(
            make_geometry(extents, space, antiperiodic_time), field, axes, centred, part
        )
        sampling, known = (
            Sampling(samples, bin_size, skip, independent),
            PerSample(configs, chains, weights),
        )
        made = constructors.from_arrays(arrays, reading, sampling, known)
        return cls._constructed(made, observable, spacing, mass).admitted(parsed_accept(accept))

    @classmethod
    def _constructed(
        cls, made: Averages, observable: str | None, spacing: Any, mass: Any
    ) -> "Ensemble":
        made = dataclasses.replace(made, notes=tuple(map(in_keywords, made.notes)))
        return cls.of(made, observable=observable, scale=optional(spacing), mass=mass)

    @property
    def lattice(self) -> tuple[int, ...]:
        """The extents, with time last."""
        return self.geometry.lattice.extents

    @property
    def momenta(self) -> Floats:
        """(orbit, mu): ap of each representative, with time last. Pairs have p and then q."""
        if self.geometry.space == "position":
            raise AttributeError("this ensemble is in position space: it has n and r2")
        return self.geometry.momenta(self.n)

    @property
    def p2(self) -> Floats:
        """a²p² of each orbit."""
        return (self.momenta[:, : len(self.lattice)] ** 2).sum(axis=1)

    @property
    def r2(self) -> Floats:
        """R²/a² of each orbit."""
        if self.geometry.space != "position":
            raise AttributeError("this ensemble is in momentum space: it has momenta and p2")
        return (self.n**2).sum(axis=1).astype(float)

    @property
    def total_error(self) -> Floats:
        """With the systematic parts, such as that of a chiral limit."""
        return np.linalg.norm(np.column_stack([self.error, *self.doubts.values()]), axis=1)

    @property
    def tau_int(self) -> float | None:
        """In configurations, if it was measured."""
        time = self.chain.autocorrelation if self.chain else None
        return time.tau if time else None

    def select(self, mask: ArrayLike) -> "Ensemble":
        """The same ensemble with only the orbits where `mask` is true."""
        kept = np.asarray(mask)
        if kept.dtype != bool or kept.shape != self.mean.shape:
            raise InputError(f"the mask must hold True or False for each of {len(self.n)} orbits")
        if not kept.any():
            raise InputError("the mask leaves no orbit")
        return dataclasses.replace(
            self,
            n=self.n[kept],
            mean=self.mean[kept],
            error=self.error[kept],
            bin_means=None if self.bin_means is None else self.bin_means[:, kept],
            doubts={part: shifts[kept] for part, shifts in self.doubts.items()},
        )

    def admitted(self, accept: Accepted, name: str = "") -> "Ensemble":
        """Refuse it if it is known to be wrong. What was accepted once stays so."""
        faults = (found.of(name) for found in self._faults)
        needed = admit(faults, all_accepted(self.accepted, accept))
        return dataclasses.replace(self, accepted=all_accepted(self.accepted, needed))

    def usable(self, accept: Accepted, name: str = "") -> "Ensemble":
        """As the input of another step. Bins that are too short need no refusal there."""
        safe = self
        short = any(found.cause is Cause.SHORT_BINS for found in self.diagnostics)
        if self.chain and short and Cause.SHORT_BINS.word not in (*self.accepted, *accept):
            safe = self.rebinned(self.chain.safe_bin_size)
        return safe.admitted(accept, name)

    def rebinned(self, size: int) -> "Ensemble":
        """`size` is a multiple of the present one."""
        chain, counts = self.chain, self.bin_counts
        if not chain or counts is None or self.bin_means is None or size == chain.bin_size:
            return self
        starts = np.flatnonzero(
            np.diff(bin_numbers(chain.index, size)[chain.bin_starts], prepend=-1)
        )
        joined = np.add.reduceat(counts, starts)
        bins = np.add.reduceat(self.bin_means * counts[:, None], starts) / joined[:, None]
        return dataclasses.replace(
            self,
            error=mean_and_error(bins, joined)[1],
            bin_means=bins,
            bin_counts=joined,
            chain=dataclasses.replace(chain, bin_size=size),
            notes=(*self.notes, f"the bins are joined into bins of {size} configurations"),
        )

    @property
    def _faults(self) -> list[Diagnostic]:
        """Unlike time slices are no fault of the data, but only of a fit that mixes them."""
        return [found for found in self.diagnostics if found.cause is not Cause.UNLIKE_SLICES]

    def plot(self, kind: str | None = None) -> "Figure":
        """The orbit averages. A result of `chiral_limit` also has the kind "chiral", and a
        generated free field has the figures of `h4mpi study`."""
        from h4mpi.pipeline.figures import ensemble_figure

        return ensemble_figure(self, kind)

    @property
    def spacing(self) -> float | None:
        """In fm, if one is stored."""
        return self.scale.value if self.scale else None

    @property
    def spacing_error(self) -> float | None:
        return self.scale.error if self.scale else None

    @property
    def multiplicity(self) -> Ints:
        return self.geometry.multiplicity(self.n)

    @property
    def n_configs(self) -> int:
        """0 when the input had no samples."""
        return 0 if self.bin_counts is None else int(self.bin_counts.sum())

    @property
    def independent_bins(self) -> int:
        """Bootstrap samples are worth no more than the configurations that they were drawn from."""
        if self.bin_means is None:
            return 0
        drawn = self.samples == "bootstrap" and resampled.configurations_behind(self.bin_means)
        return drawn or len(self.bin_means)

    @property
    def product(self) -> Mapping[str, int]:
        """The power of each observable in it. One that is no known product stands for itself."""
        return self.powers or {(self.observable or "value").lower(): 1}

    @property
    def complete(self) -> bool:
        return self.n_configs >= self._wanted

    @property
    def _wanted(self) -> int:
        return self.run.target if self.run else self.target or 0

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(in_keywords(str(found)) for found in self.diagnostics)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """What a user must know before trusting the errors."""
        found, bins = list(self.cautions), self.independent_bins
        if not self.complete:
            text = f"the ensemble is incomplete: {self.n_configs} of {self._wanted} configurations"
            found.append(Diagnostic(Cause.INCOMPLETE, text))
        if bins == 1:
            text = "one bin gives no errors, so this ensemble cannot be analysed"
            found.append(Diagnostic(Cause.FEW_BINS, text))
        elif 1 < bins < FEW_BINS:
            noun = "configurations behind the samples" if self.samples == "bootstrap" else "bins"
            text = f"only {bins} {noun}: weights from so few are noisy, so fits widen their errors"
            found.append(Diagnostic(Cause.FEW_BINS, text))
        chain = self.chain
        if chain and (time := chain.autocorrelation) and chain.missed_variance > 1:
            text = (
                f"bins of {chain.bin_size} are too short for the autocorrelation time "
                f"τ_int = {time.tau:.2f} ± {time.error:.2f}"
            )
            if chain.safe_bin_size > chain.bin_size and time.is_proven:
                cure = f"use --bin-size auto, or --bin-size {time.bin_size} or more"
                found.append(Diagnostic(Cause.SHORT_BINS, f"{text}, so errors are too small", cure))
            else:
                text += f", so fits widen their errors by {chain.missed_variance**0.5 - 1:.0%}"
                found.append(Diagnostic(Cause.SHORT_CHAIN, text))
        return tuple(found)

    def __repr__(self) -> str:
        samples = f"{self.n_configs} configurations" if self.n_configs else "no samples"
        where = f"{self.geometry.lattice}, {self.geometry.space} space"
        return f"<Ensemble: {where}, {len(self.n)} orbits, {samples}>"

    def __str__(self) -> str:
        return in_keywords(self.report(with_warnings=True))

    def _repr_html_(self) -> str:
        return as_html([(label, in_keywords(text)) for label, text in self.rows(True)])

    def report(self, with_warnings: bool) -> str:
        return render(self.rows(with_warnings))

    def rows(self, with_warnings: bool) -> list[Row]:
        rows = [("observable", self.observable)] if self.observable else []
        rows += self._kinematics() + self._sampling()
        rows.append(("status", "complete" if self.complete else "incomplete"))
        rows += labelled("accepted", self.accepted)
        if refused := {*refusing(self._faults)} - {*self.accepted, Cause.SHORT_BINS.word}:
            rows.append(("refused", f"by every later step, for {', '.join(sorted(refused))}"))
        rows += labelled("note", self.notes)
        return rows + labelled("warning", map(str, self.diagnostics)) if with_warnings else rows

    def _kinematics(self) -> list[Row]:
        lattice, parts = self.geometry.lattice, [str(self.geometry.lattice)]
        if lattice.antiperiodic_time:
            parts.append("antiperiodic time")
        if self.geometry.twisted:
            parts.append("twisted")
        rows = [("lattice", ", ".join([*parts, f"{self.geometry.space} space"]))]
        if self.scale:
            rows.append(("spacing", f"{self.scale}, {self.scale.source}"))
        if self.mass is not None and not self.run:
            rows.append(("mass", f"am = {self.mass:g}"))
        for part, shifts in self.doubts.items():
            size = np.median(np.linalg.norm(shifts, axis=1) / self.error)
            rows.append(("doubt", f"{part}: typically {size:.2g} of the statistical error"))
        if self.dimension is not None:
            text = f"mass^{self.dimension:g}"
            if self.renormalised is not None:
                text += f", and it {'needs' if self.renormalised else 'needs no'} renormalising"
            rows.append(("dimension", text))
        return [*rows, ("orbits", str(len(self.n)))]

    def _sampling(self) -> list[Row]:
        if self.bin_counts is None:
            return [("samples", "none: a mean and an error for each orbit")]
        noun = "configurations" if self.samples == "configs" else f"{self.samples} samples"
        rows = [("samples", f"{self.n_configs} {noun}, {len(self.bin_counts)} bins")]
        if self.samples == "bootstrap":  # which are no bins
            worth = self.independent_bins
            drawn = f", which are worth {worth} configurations" if worth < self.n_configs else ""
            rows = [("samples", f"{self.n_configs} {noun}{drawn}")]
        if self.chain and len(names := self.chain.names) > 1:
            shown = [*names[:_SHOWN_CHAINS], "…"] if len(names) > _SHOWN_CHAINS else names
            rows.append(("chains", f"{len(names)}: {', '.join(shown)}"))
        if self.run:
            rows.append(("free field", f"mass {self.run.mass:g}"))
            rows += labelled("holds", map(str, self.run.streams))
        if self.chain and (time := self.chain.autocorrelation):
            rows.append(("tau_int", f"{time.tau:.2f} ± {time.error:.2f} configurations"))
        return rows
