"""The ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import points as measured
from h4mpi.ensemble.bins import Chain, ChainBinner, mean_and_error
from h4mpi.ensemble.run import FreeFieldRun
from h4mpi.geometry import Geometry, LatticeLike, make_geometry
from h4mpi.geometry.arrays import OrbitAverager

FEW_BINS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble:
    """A Green function averaged over orbits. Make one with `from_points` or `from_arrays`."""

    geometry: Geometry
    n: Ints  # (orbit, mu): a representative point, time last
    mean: Floats
    error: Floats
    bin_means: Floats | None = None  # (bin, orbit)
    bin_counts: Ints | None = None
    independent: bool = False  # the orbits are known to be uncorrelated
    chain: Chain | None = None
    run: FreeFieldRun | None = None
    notes: tuple[str, ...] = ()
    observable: str | None = None

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        lattice: LatticeLike,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        bin_size: int = 1,
        independent: bool = False,
    ) -> "Ensemble":
        """Average measurements at integer `points` (point, mu) over their orbits.

        `values` is (point) with `errors`, or (configuration, point) in chain order without.
        For pairs, a point is p followed by q. Set `independent` only if different orbits are
        known to be uncorrelated.
        """
        geometry = make_geometry(lattice, space, antiperiodic_time)
        where, data = _reals(points, "points"), _reals(values, "values")
        if where.ndim != 2 or where.shape[1] != geometry.width or not len(where):
            raise InputError(f"points must have the shape (N, {geometry.width}), not {where.shape}")
        locate = "point {}".format
        whole = measured.lattice_points(geometry, where, locate)
        measured.refuse_repeats(whole, locate)
        sigma = None if errors is None else _reals(errors, "errors")
        if sigma is not None and data.shape == sigma.shape == (len(where),):
            if bin_size != 1:
                raise InputError("bin_size needs values for each configuration")
            measured.check_values(data, sigma, locate)
            return ensemble_of_rows(geometry, whole, data, sigma, independent)
        if sigma is not None or data.shape[1:] != (len(where),) or not len(data):
            raise InputError(
                f"give values and errors of shape ({len(where)},), or values of shape "
                f"(configurations, {len(where)}) and no errors; values have shape {data.shape}"
            )
        measured.check_values(data.T, None, locate)
        n, orbit = geometry.group(whole)
        binner = ChainBinner(geometry, n, np.arange(len(data)), bin_size)
        rows = np.bincount(orbit)
        for position, sample in enumerate(data):
            binner.add(position, np.bincount(orbit, sample) / rows)
        return ensemble_of_chain(binner, independent)

    @classmethod
    def from_arrays(
        cls,
        arrays: Sequence[np.ndarray] | np.ndarray,
        *,
        field: bool = False,
        space: str = "momentum",
        antiperiodic_time: bool = False,
        bin_size: int = 1,
        independent: bool = False,
    ) -> "Ensemble":
        """Average whole-lattice arrays, one for each configuration in chain order.

        They are in FFT order with time last. With `field`, they are a scalar field φ(x), and its
        propagator |φ(p)|²/V is measured.
        """
        if not len(arrays) or np.ndim(arrays[0]) not in (3, 4):
            raise InputError("give a sequence of arrays with three or four axes each")
        geometry = make_geometry(np.shape(arrays[0]), space, antiperiodic_time)
        averager = OrbitAverager(geometry, field)
        binner = ChainBinner(geometry, averager.n, np.arange(len(arrays)), bin_size)
        for position, array in enumerate(arrays):
            binner.add(position, averager(np.asarray(array), f"configuration {position}"))
        return ensemble_of_chain(binner, independent)

    @property
    def multiplicity(self) -> Ints:
        return self.geometry.multiplicity(self.n)

    @property
    def n_configs(self) -> int:
        """0 when the input had no samples."""
        return 0 if self.bin_counts is None else int(self.bin_counts.sum())

    @property
    def complete(self) -> bool:
        return self.run is None or self.run.done == self.run.target

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user must know before trusting the errors."""
        found = []
        if self.run and not self.complete:
            found.append(
                f"the ensemble is incomplete: {self.run.done} of {self.run.target} configurations"
            )
        if self.bin_counts is not None and len(self.bin_counts) == 1:
            found.append("one bin gives no errors, so this ensemble cannot be analysed")
        elif self.bin_counts is not None and len(self.bin_counts) < FEW_BINS:
            found.append(
                f"only {len(self.bin_counts)} bins: weights from so few are noisy, "
                "and the errors of a fit come out too small"
            )
        time = self.chain.autocorrelation if self.chain else None
        if self.chain and time and self.chain.bin_size < time.bin_size:
            found.append(
                f"bins of {self.chain.bin_size} are too short for the autocorrelation time "
                f"τ_int = {time.tau:.2f} ± {time.error:.2f}, so errors are too small: "
                f"ingest with --bin-size {time.bin_size} or more"
            )
        return tuple(found)

    def __repr__(self) -> str:
        samples = f"{self.n_configs} configurations" if self.n_configs else "no samples"
        where = f"{self.geometry.lattice}, {self.geometry.space} space"
        return f"<Ensemble: {where}, {len(self.n)} orbits, {samples}>"

    def __str__(self) -> str:
        return self.report(with_warnings=True)

    def report(self, with_warnings: bool) -> str:
        lattice = self.geometry.lattice
        boundary = ", antiperiodic time" if lattice.antiperiodic_time else ""
        rows = [
            ("lattice", f"{lattice}{boundary}, {self.geometry.space} space"),
            ("orbits", str(len(self.n))),
        ]
        if self.bin_counts is None:
            rows.append(("samples", "none: a mean and an error for each orbit"))
        else:
            rows.append(
                ("samples", f"{self.n_configs} configurations, {len(self.bin_counts)} bins")
            )
        if self.run:
            rows.append(("free field", f"mass {self.run.mass:g}"))
            rows += [("holds", str(stream)) for stream in self.run.streams]
        if self.chain and (time := self.chain.autocorrelation):
            rows.append(("tau_int", f"{time.tau:.2f} ± {time.error:.2f} configurations"))
        rows.append(("status", "complete" if self.complete else "incomplete"))
        rows += [("note", note) for note in self.notes]
        rows += [("warning", warning) for warning in self.warnings if with_warnings]
        return "\n".join(f"{label:<12}{text}" for label, text in rows)


def ensemble_of_rows(
    geometry: Geometry, points: Ints, values: Floats, errors: Floats, independent: bool
) -> Ensemble:
    n, mean, error, notes = measured.average_rows(geometry, points, values, errors)
    return Ensemble(
        geometry=geometry, n=n, mean=mean, error=error, independent=independent, notes=tuple(notes)
    )


def ensemble_of_chain(
    binner: ChainBinner, independent: bool, notes: Sequence[str] = ()
) -> Ensemble:
    bin_means, chain = binner.finish()
    mean, error = mean_and_error(bin_means, binner.counts)
    return Ensemble(
        geometry=binner.geometry,
        n=binner.n,
        mean=mean,
        error=error,
        bin_means=bin_means,
        bin_counts=binner.counts,
        independent=independent,
        chain=chain,
        notes=tuple(notes),
    )


def _reals(array: ArrayLike, name: str) -> Floats:
    try:
        if not np.iscomplexobj(array):
            return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers")
