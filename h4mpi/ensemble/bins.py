"""Bins of consecutive configurations, and the mean and error that follow from them."""

import math
import operator
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from h4mpi._diagnostic import Cause, Cure, Diagnostic
from h4mpi._errors import InputError
from h4mpi._options import Option, Options, declarations, declared, integer, option
from h4mpi._types import Floats, Ints
from h4mpi.ensemble import chain_checks, drift, resampled
from h4mpi.ensemble.autocorrelation import Autocorrelation, integrated_time, power_of_two
from h4mpi.ensemble.chain_checks import MOST_GROUPS, unlike_groups
from h4mpi.ensemble.drift import Monitor
from h4mpi.ensemble.order import Order, bin_numbers

SAMPLES = ("configs", "jackknife", "bootstrap")
_PROBE_GROUPS, _PROBES_PER_GROUP = 3, 4
_FINE_BINS = 1000  # held while the size is still unknown


def _bin_size(text: str) -> int | str:
    return "auto" if text.strip().lower() == "auto" else integer(text)


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    """What the measurements are, and how to bin them."""

    title = "the samples"

    samples: str = declared("configs", "(default configs)", choices=SAMPLES)
    bin_size: int | str = declared(
        "auto", "configurations in a bin (default auto)", _bin_size, metavar="K|auto"
    )
    skip: int = declared(
        0, "leave out the start of each chain", integer, metavar="N", within=(0, math.inf)
    )
    independent: bool = declared(False, "the orbits are known to be uncorrelated", bool)
    against_drift: str = ""  # the cure, where it is not to skip
    one_ensemble: bool = False  # it is known to be no mixture, as h4mpi's own chains are
    columns: Mapping[str, str] = field(default_factory=dict)  # that name the chain and the source

    def __post_init__(self) -> None:
        super().__post_init__()
        size = self.bin_size
        if size != "auto" and (isinstance(size, str) or operator.index(size) < 1):
            raise InputError(f"{option.bin_size} must be at least 1, or auto, not {size}")
        if self.skip and self.samples != "configs":
            raise InputError(
                f"each {self.samples} sample holds all configurations: drop {option.skip}"
            )
        if self.samples == "bootstrap" and size not in (1, "auto"):
            raise InputError(
                f"bootstrap samples are no chain, and cannot be binned: drop {option.bin_size}"
            )

    def stretch(self, count: int) -> float:
        """Takes the deviations of `count` samples to those of as many independent bins."""
        return {"configs": 1.0, "jackknife": 1.0 - count, "bootstrap": math.sqrt(count)}[
            self.samples
        ]

    def first_size(self, configs: int) -> int:
        """The bins that are held while the measurements come in."""
        if isinstance(self.bin_size, str):
            return 1 if self.samples == "bootstrap" else power_of_two(configs / _FINE_BINS)
        return self.bin_size

    def require_samples(self) -> None:
        """For input that has errors instead."""
        for name, own in declarations(Sampling, without=["independent"]).items():
            if (value := getattr(self, name)) != own.default and (name, value) != ("bin_size", 1):
                raise InputError(f"{Option(name)} needs a value for each configuration, not errors")


def mean_and_error(bin_means: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """The mean over all configurations, and its standard error. One bin gives NaN errors."""
    mean, scatter = np.zeros((2, bin_means.shape[1]))
    # Row by row: no temporary of the bins' size, and no BLAS to change the order of the sums.
    for row, count in zip(bin_means, counts, strict=True):
        mean += count * row
    mean /= counts.sum()
    for row, count in zip(bin_means, counts, strict=True):
        scatter += count * (row - mean) ** 2
    if len(counts) < 2:
        return mean, np.full_like(mean, np.nan)
    return mean, np.sqrt(scatter / ((len(counts) - 1) * counts.sum()))


def resampled_bins(
    function: Callable[[int, float], Floats], counts: Ints, bootstrap: bool = False
) -> Floats:
    """Each bin's deviation, such that resampling the bins gives a function of the samples.

    `function(i, s)` is its value where each argument is its mean + s·(bin i − its mean).
    """
    shrink = -counts / (counts.sum() - counts)
    if bootstrap:
        shrink = np.full(len(counts), len(counts) ** -0.5)
    samples = np.array([function(i, scale) for i, scale in enumerate(shrink)])
    weight = counts / shrink
    samples -= sum(w * sample for w, sample in zip(weight, samples, strict=True)) / weight.sum()
    samples /= shrink[:, None]
    return samples


@dataclass(frozen=True, eq=False)
class Chain:
    """The Markov chains behind measured bins."""

    config_ids: Ints  # chain after chain, each in its order
    bin_size: int
    autocorrelation: Autocorrelation | None
    index: Ints  # the chain of each configuration
    names: tuple[str, ...] = ("",)

    @property
    def bin_starts(self) -> Ints:
        """The position of each bin's first configuration."""
        return np.flatnonzero(np.diff(bin_numbers(self.index, self.bin_size), prepend=-1))

    @property
    def safe_bin_size(self) -> int:
        """A longer one if the bins are too short for the chain's memory, and the chain allows."""
        time, size = self.autocorrelation, self.bin_size
        if not time or size >= time.bin_size:
            return size
        return size * max(time.best_bin_size(len(self.config_ids)) // size, 1)

    @property
    def missed_variance(self) -> float:
        """The true variance over that of the bins, if these are too short for the memory."""
        time = self.autocorrelation
        if not time or self.bin_size >= time.bin_size:
            return 1.0
        return time.variance_over_that_of_bins(self.bin_size)


@dataclass(frozen=True, eq=False)
class Binned:
    means: Floats  # (bin, column)
    counts: Ints
    chain: Chain
    notes: list[str]
    warnings: list[Diagnostic]


class ChainBinner:
    """Sums measurements into bins. Only a dozen probes of each observable keep their history."""

    def __init__(self, order: Order, points: list[np.ndarray], sampling: Sampling) -> None:
        """A measurement holds the orbits `points` of each observable, end to end."""
        self.order, self.sampling = order, sampling
        count = len(order.ids)
        self._size = sampling.first_size(count)
        self._bin = bin_numbers(order.chain, self._size)
        if count > 1 and not self._bin[-1]:
            raise InputError(
                f"a bin size of {self._size} puts all {count} configurations in one bin, "
                "and errors need at least two: lower it"
            )
        if sampling.samples != "configs" and len(order.names) > 1:
            raise InputError(
                f"{sampling.samples} samples of several chains cannot be joined: ingest one set"
            )
        starts = np.cumsum([0, *map(len, points)])
        self._sums = np.zeros((self._bin[-1] + 1, starts[-1]))
        probes = [start + g for start, n in zip(starts, points, strict=False) for g in _probes(n)]
        self._probes, self._groups = np.concatenate(probes), np.cumsum(list(map(len, probes)))[:-1]
        self._history = np.zeros((count, len(self._probes)))
        sources = len(order.source_names)
        self._by_source = None
        if 1 < sources <= MOST_GROUPS:
            self._by_source = np.full((sources, *self._history.shape), np.nan)
        self._weights = np.full(count, np.nan)
        self._prints = np.zeros(count, dtype=np.uint64)

    def add(self, measurement: int, averages: Floats, weight: float = 1.0) -> None:
        if (position := self.order.position[measurement]) < 0:
            return
        if self._weights[position] != weight and not math.isnan(self._weights[position]):
            raise InputError(f"configuration {self.order.label(position)} has more than one weight")
        self._weights[position] = weight
        part = averages / self.order.sources[position]
        self._sums[self._bin[position]] += part * weight
        self._history[position] += part[self._probes]
        if self._by_source is not None:
            self._by_source[self.order.source[measurement], position] = averages[self._probes]
        self._prints[position] ^= np.uint64(zlib.crc32(part.data) << 32 | zlib.adler32(part.data))

    def finish(self, monitor: Monitor | None = None) -> Binned:
        order, weights, kind = self.order, self._weights, self.sampling.samples
        reweighted = bool((weights != 1).any())
        if reweighted and kind != "configs":
            raise InputError(f"{kind} samples cannot be reweighted: drop {option.weights}")
        if not weights.sum() > 0:
            raise InputError("the weights must have a positive sum")
        raw = np.nan_to_num(self._history)
        history = (raw - weights @ raw / weights.sum()) * weights[:, None] if reweighted else raw
        times = (integrated_time(order.split(g)) for g in np.split(history, self._groups, axis=1))
        time = max(filter(None, times), key=lambda time: time.tau, default=None)
        warnings = self._out_of_equilibrium(raw, monitor)
        # The step between two ensembles would pass for a long memory.
        is_chain = kind != "bootstrap" and all(w.cause is not Cause.MIXTURE for w in warnings)
        if kind == "jackknife" and (overlap := resampled.overlap(self._sums, self._size)):
            warnings, is_chain = [overlap], False
        time = time if is_chain else None

        notes, sums, size = self._notes(reweighted), self._sums, self._size
        if self.sampling.bin_size == "auto":
            size = max(time.best_bin_size(len(weights)) if time else 1, size)
            notes += [f"{option.bin_size('auto')} chose {size}"] * (kind != "bootstrap")
        bins = bin_numbers(order.chain, size)
        if size != self._size:
            sums = np.add.reduceat(sums, self._bin[np.flatnonzero(np.diff(bins, prepend=-1))])
        counts = np.bincount(bins)
        if reweighted:
            sums = _reweighted(sums, np.bincount(bins, weights).astype(float), counts)
        else:
            sums /= counts[:, None]
        if kind != "configs":
            mean = mean_and_error(sums, counts)[0]
            sums -= mean
            sums *= self.sampling.stretch(len(weights))
            sums += mean

        if kind != "bootstrap":  # whose draws may well be equal
            warnings += chain_checks.identical(order, self._prints)
        warnings += chain_checks.uneven(weights)
        if is_chain:
            warnings += chain_checks.correlated_chains(order, raw)
        return Binned(
            sums, counts, Chain(order.ids, size, time, order.chain, order.names), notes, warnings
        )

    def _out_of_equilibrium(self, history: Floats, monitor: Monitor | None) -> list[Diagnostic]:
        """A mixture, or else a drift, which a mixture would imitate. A monitor sees more sharply
        than the probes do."""
        order, sampling, found = self.order, self.sampling, []
        if monitor:
            found = [finding] if (finding := monitor.finding()) else []
        elif not sampling.one_ensemble:
            found = unlike_groups(order, history, self._by_source, sampling.columns)
        if found or sampling.samples == "bootstrap":
            return found
        if not (count := drift.longest_transient(order, np.split(history, self._groups, axis=1))):
            return []
        evidence = f"the first {count} configurations or so drift, as if they were not thermalised"
        cure = sampling.against_drift or Cure(
            "Leave them out with {}", option.skip(sampling.skip + count)
        )
        return [Diagnostic(Cause.DRIFT, evidence, cure)]

    def _notes(self, reweighted: bool) -> list[str]:
        order, notes = self.order, []
        if order.sources.max() > 1:
            notes.append(
                f"{order.sources.sum()} sources are averaged on {len(order.ids)} configurations"
            )
        if self.sampling.skip:
            notes.append(f"the first {self.sampling.skip} configurations of each chain are skipped")
        if reweighted:
            effective = chain_checks.effective_count(self._weights)
            notes.append(f"reweighted, which leaves the worth of {effective:.0f} configurations")
        return notes


def _probes(n: np.ndarray) -> list[Ints]:
    """Groups of orbits. Slow modes sit at low momentum, so the probes crowd there."""
    ranks = np.geomspace(1, len(n), _PROBE_GROUPS * _PROBES_PER_GROUP).round().astype(int)
    return np.array_split(
        np.argsort((n**2).sum(axis=1), kind="stable")[np.unique(ranks) - 1], _PROBE_GROUPS
    )


def _reweighted(sums: Floats, weights: Floats, counts: Ints) -> Floats:
    """Bins whose plain mean and jackknife are those of Σwy/Σw."""
    mean, others = sums.sum(axis=0) / weights.sum(), weights.sum() - weights
    if len(counts) < 2:
        return mean[None]
    if not (others > 0).all():
        raise InputError("one bin carries all the weight, so there are no errors")
    bins = (sums - np.outer(weights, mean)) * ((counts.sum() - counts) / counts / others)[:, None]
    return bins + (mean - counts @ bins / counts.sum())
