"""The checks of the arguments of `Ensemble.from_points` and `Ensemble.from_arrays`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from h4mpi._errors import InputError
from h4mpi.ensemble import build, conventions
from h4mpi.ensemble import points as measured
from h4mpi.ensemble.arrays import ArrayReading, ArraySamples
from h4mpi.ensemble.averages import Averages
from h4mpi.ensemble.bins import Sampling
from h4mpi.ensemble.order import Label, Order
from h4mpi.ensemble.point_means import PointSums
from h4mpi.geometry import Geometry


@dataclass(frozen=True)
class PerSample:
    """What the user knows of each measurement."""

    configs: Any
    chains: Any
    weights: Any

    def order(self, count: int, skip: int) -> tuple[Order, np.ndarray]:
        for name, given in vars(self).items():
            if given is not None and np.shape(given) != (count,):
                raise InputError(f"{name} must have one entry for each of the {count} samples")
        ids = np.arange(count) if self.configs is None else _numbers(self.configs, "configs")
        weights = np.ones(count) if self.weights is None else _numbers(self.weights, "weights")
        if not (
            np.isfinite(weights).all() and np.isfinite(ids).all() and (ids == np.rint(ids)).all()
        ):
            raise InputError("configs must be integers, and weights finite")
        chains = [""] * count if self.chains is None else map(str, self.chains)
        return Order.of(list(map(Label, chains, map(int, ids))), skip), weights


def from_points(
    geometry: Geometry,
    points: Any,
    values: Any,
    errors: Any,
    units: str,
    part: str | None,
    sampling: Sampling,
    known: PerSample,
) -> Averages:
    where = _numbers(points, "points")
    data = conventions.take_part(_numbers(values, "values", complex_too=True), part)
    if where.ndim != 2 or where.shape[1] != geometry.width or not len(where):
        raise InputError(f"points must have the shape (N, {geometry.width}), not {where.shape}")
    locate = "point {}".format
    whole = measured.lattice_points(geometry, where, locate, units)
    measured.refuse_repeats(whole, locate)
    origin = geometry.at_origin(whole)
    sigma = None if errors is None else _numbers(errors, "errors")
    if sigma is not None and data.shape == sigma.shape == (len(where),):
        if sampling.bin_size not in (1, "auto") or any(
            given is not None for given in vars(known).values()
        ):
            raise InputError(
                "bin_size, configs, chains and weights need values for each configuration"
            )
        data = measured.usable(data[:, None], sigma[:, None], origin, locate)[:, 0]
        return build.of_rows(geometry, whole, data, sigma, sampling)
    if sigma is not None or data.shape[1:] != (len(where),) or not len(data):
        raise InputError(
            f"give values and errors of shape ({len(where)},), or values of shape "
            f"(configurations, {len(where)}) and no errors; values have shape {data.shape}"
        )
    data = measured.usable(data.T, None, origin, locate).T
    order, weights = known.order(len(data), sampling.skip)
    low = conventions.lowest(geometry, whole)
    seen, used = PointSums(whole[low], 1), data[order.position >= 0][:, low]
    seen.add(np.tile(np.arange(len(low)), len(used)), used.reshape(-1, 1))
    samples = build.PointSamples(geometry, whole, order, sampling, seen)
    for i, sample in enumerate(data):
        samples.add(i, 0 * samples.orbit, samples.orbit, sample.real[:, None], weights[i : i + 1])
    return samples.finish()[0]


def from_arrays(
    arrays: Sequence[np.ndarray] | np.ndarray,
    reading: ArrayReading,
    sampling: Sampling,
    known: PerSample,
) -> Averages:
    order, weights = known.order(len(arrays), sampling.skip)
    samples = ArraySamples(reading, order, sampling)
    for i in np.flatnonzero(order.position >= 0).tolist():
        samples.add(i, reading(np.asarray(arrays[i]), f"configuration {i}"), weights[i])
    return samples.finish()


def _numbers(array: Any, name: str, complex_too: bool = False) -> np.ndarray:
    try:
        found = np.asarray(array)
        if found.dtype.kind != "c":
            return found.astype(np.float64, copy=False)
        if complex_too:
            return found
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers")
