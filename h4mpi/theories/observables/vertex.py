"""The three-gluon vertex at every triple of momenta up to `--vertex-n2`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Floats, Ints, Steps
from h4mpi.geometry import Momenta, Pairs
from h4mpi.theories.base import Flags, State
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.gauge.triples import Triples
from h4mpi.theories.observables.amputation import Amputated
from h4mpi.theories.observables.base import Options, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration

_DEFAULT_N2 = 16
_MOST_SECONDS = 120  # for one configuration on one core; the list of triples grows with it


class Vertex(Amputated):
    name, options, smaller = "vertex", ("vertex_n2",), "lower --vertex-n2"

    def __init__(self, theory: GaugeTheory, n2: int) -> None:
        super().__init__(theory)
        self.triples = Triples(theory.lattice, n2)

    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        n2 = options.get("vertex_n2")
        if n2 is not None and not 1 <= n2 <= 10**6:
            raise InputError(f"--vertex-n2 must be from 1 to 10⁶, not {n2}")
        return cls(theory, n2 or _DEFAULT_N2)

    @classmethod
    def restored(cls, theory: GaugeTheory, state: State) -> Self:
        return cls(theory, state["vertex_n2"])

    def state(self) -> State:
        return {"vertex_n2": self.triples.n2}

    @property
    def flags(self) -> Flags:
        return {"--vertex-n2": self.triples.n2}

    @property
    def spaces(self) -> list[Space]:
        return [Space(self.name, Pairs(self.theory.lattice), self.triples.n, 0)]

    @property
    def lasting_bytes(self) -> float:
        return self.triples.cost().bytes

    def check_cost(self, bytes_for_each_number: float) -> None:
        cost = self.triples.cost()
        if cost.seconds > _MOST_SECONDS:
            raise InputError(
                f"--vertex-n2 {self.triples.n2} needs an estimated {cost.seconds:,.0f} s on one "
                f"core for each configuration, and {cost.orbits * bytes_for_each_number / 1e9:,.1f}"
                f" GB for its {cost.orbits:,.0f} orbits. The limit is {_MOST_SECONDS} s: lower it, "
                "since the cost grows as its fourth power"
            )

    def preparing(self) -> Steps[None]:
        yield from self.triples.listing()
        if not len(self.triples.n):
            raise InputError(
                f"--vertex-n2 {self.triples.n2} holds no triple of momenta that is not collinear: "
                "raise it"
            )

    @property
    def window_flag(self) -> str:
        return f"--vertex-n2 {self.triples.n2}"

    @property
    def wanted_modes(self) -> Mapping[str, Any]:
        return {"legs": self.triples.legs}

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        from h4mpi.theories.gauge.vertex import vertex_numerator

        modes = yield from configuration.spectrum()
        return (yield from vertex_numerator(self.triples, modes.legs))

    def legs(self) -> Ints:
        known, momenta = self.theory.momenta.n, Momenta(self.theory.lattice)
        orbit = momenta.group(np.vstack([known, self.triples.legs]))[1][len(known) :]
        return orbit[self.triples.leg_numbers]
