"""Correlators of Wilson lines in Coulomb gauge: `line1`, `line2` and so on, by their length."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.geometry.arrays import OrbitAverager
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class Lines(GaugeObservable):
    name, gauge = "lines", Gauge.COULOMB

    @property
    def lengths(self) -> range:
        time = self.theory.lattice.extents[3]
        return range(1, min(time, max(8, time // 4)) + 1)

    @cached_property
    def _positions(self) -> OrbitAverager:
        return OrbitAverager(self.theory.space)

    @property
    def spaces(self) -> list[Space]:
        return [Space(f"line{t}", self.theory.space, self._positions.n, 0) for t in self.lengths]

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        from h4mpi.theories.gauge.lines import lines, time_links

        assert configuration.fixed
        correlators = yield from lines((yield from time_links(configuration.fixed)), self.lengths)
        return np.concatenate([self._positions(correlator) for correlator in correlators])
