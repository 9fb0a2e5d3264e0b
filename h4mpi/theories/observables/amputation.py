"""What the gluon vertices share. With their legs amputated, they are ratios of ensemble means."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from h4mpi._types import Floats, Ints
from h4mpi.ensemble.bins import mean_and_error, resampled_bins
from h4mpi.theories.observables.base import Gauge, GaugeObservable
from h4mpi.theories.observables.gluon import Gluon


class Amputated(GaugeObservable):
    """A measurement holds the numerator."""

    gauge, needs = Gauge.LANDAU, (Gluon.name,)
    without_beta = "a vertex lacks its factor g₀² = 2N/β, so it is not 1 at tree level"

    @abstractmethod
    def legs(self) -> Ints:
        """(orbit, leg): the gluon's orbits. Its first is p = 0."""

    def finish(self, bins: Mapping[str, Floats], counts: Ints) -> Floats:
        """Bins of numerator/(g₀⁴ D(p) D(q) D(r)), in the place of the numerator's.

        Resampling them gives the ratio of the resampled means, so they keep the correlations with
        the propagators.
        """
        numerator = bins[self.name]
        ratio = _ratio_bins(numerator, bins[Gluon.name], self.legs(), counts)
        numerator[...] = ratio / self.theory.coupling2**2
        return numerator


def _ratio_bins(numerator: Floats, gluon: Floats, legs: Ints, counts: Ints) -> Floats:
    top, bottom = (mean_and_error(bins, counts)[0] for bins in (numerator, gluon))

    def ratio(i: int, scale: float) -> Floats:
        propagator = bottom + scale * (gluon[i] - bottom)
        return (top + scale * (numerator[i] - top)) / propagator[legs].prod(axis=1)

    with np.errstate(all="ignore"):  # as on unit links; such orbits are dropped
        return ratio(0, 0) + (resampled_bins(ratio, counts) if len(counts) > 1 else 0)
