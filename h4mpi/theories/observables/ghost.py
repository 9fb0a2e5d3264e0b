"""The ghost propagator in Landau gauge. It does not exist at p = 0."""

from typing import TYPE_CHECKING

from h4mpi._types import Floats, Steps
from h4mpi.geometry import Momenta
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class Ghost(GaugeObservable):
    name, gauge = "ghost", Gauge.LANDAU_IN_SINGLE

    @property
    def spaces(self) -> list[Space]:
        return [Space(self.name, Momenta(self.theory.lattice), self.theory.momenta.n[1:], -2)]

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        from h4mpi.theories.gauge.faddeev_popov import ghost

        propagator = yield from ghost(configuration.layout, configuration.links)
        return self.theory.momenta(propagator)[1:]
