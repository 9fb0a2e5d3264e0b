"""What jackknife and bootstrap samples show of the configurations that they were drawn from."""

import math

import numpy as np
from numpy.polynomial.polynomial import polypow

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._types import Floats

_MOST_COLUMNS = 500  # of the orbits; more add nothing to a rank or to a correlation
_GAP = 0.02  # between two singular values; what is not linear in the configurations lies below it
_MOST_WITH_EQUAL_DRAWS = 16  # configurations; two draws of more are equal once in 10⁸
_FEWEST_SAMPLES = 12
_CLEAR = 4  # σ


def configurations_behind(samples: Floats) -> int | None:
    """Of bootstrap samples (sample, orbit), if they show it.

    Those of N configurations span N − 1 directions, which takes more orbits than that to see.
    Failing that, the fewer the configurations, the more often two draws are equal.
    """
    scaled = _standardised(samples)
    strength = np.linalg.svd(scaled, compute_uv=False)[: len(samples) - 1]
    gaps = 1 + np.flatnonzero(strength[1:] < _GAP * strength[:-1])
    # Noise that all orbits share can stand this far above the rest, in its first few modes.
    ends = [rank for rank in gaps if rank > 2]
    if ends:
        return int(ends[0]) + 1
    repeats = np.unique(samples, axis=0, return_counts=True)[1]
    if not (equal := (repeats * (repeats - 1)).sum()):
        return None
    seen = equal / (len(samples) * (len(samples) - 1))
    counts = range(2, _MOST_WITH_EQUAL_DRAWS)
    return min(counts, key=lambda count: abs(math.log(_chance_of_equal_draws(count) / seen)))


def _chance_of_equal_draws(count: int) -> float:
    """The sum of the squares of the multinomial probabilities."""
    series = [math.factorial(k) ** -2.0 for k in range(count + 1)]
    return float(polypow(series, count)[count]) * (math.factorial(count) / count**count) ** 2


def overlap(samples: Floats, held_together: int) -> Diagnostic | None:
    """Jackknife samples that each leave out w configurations, and start only one apart.

    The step from one to the next is then x_i − x_(i+w), so steps that lie w apart have the
    correlation −½, and neighbours have none. Proper samples have it at 1, and memory weakens it.
    """
    if held_together > 1 or len(samples) < _FEWEST_SAMPLES:
        return None
    steps = _standardised(np.diff(samples, axis=0))
    series, strength, _ = np.linalg.svd(steps, full_matrices=False)
    series = series[:, strength > 1e-3 * strength.max(initial=0)][:, : len(steps) // 2]
    if not series.size:
        return None
    lags = range(1, len(steps) // 3)
    rho = np.array([(series[lag:] * series[:-lag]).sum() / series.shape[1] for lag in lags])
    width = lags[int(rho.argmin())]
    if width == 1 or rho[0] < -0.2 or rho.min() > -max(0.3, _CLEAR / math.sqrt(series.size)):
        return None
    return Diagnostic(
        Cause.OVERLAPPING_SAMPLES,
        f"the jackknife samples overlap: each leaves out {width} configurations, and shares "
        f"{width - 1} of them with the next, so their errors would be wrong",
        f"Keep one sample in {width}",
    )


def _standardised(samples: Floats) -> Floats:
    usable = np.flatnonzero(np.isfinite(samples).all(axis=0) & (np.ptp(samples, axis=0) > 0))
    some = samples[:, usable[:: len(usable) // _MOST_COLUMNS + 1]]
    return (some - some.mean(axis=0)) / some.std(axis=0)
