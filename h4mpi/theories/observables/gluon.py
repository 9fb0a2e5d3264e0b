"""The gluon propagator in Landau gauge, as the trace over directions."""

from typing import TYPE_CHECKING

from h4mpi._types import Floats, Steps
from h4mpi.geometry import Momenta
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class Gluon(GaugeObservable):
    name, gauge = "gluon", Gauge.LANDAU
    without_beta = "the gluon propagator lacks its factor 1/g₀² = β/2N, so it is g₀²D"

    @property
    def spaces(self) -> list[Space]:
        return [Space(self.name, Momenta(self.theory.lattice), self.theory.momenta.n, -2)]

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        modes = yield from configuration.spectrum()
        return self.theory.momenta(modes.propagator()) / self.theory.coupling2
