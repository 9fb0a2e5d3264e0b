"""Smeared Wilson loops: `loop1`, `loop2` and so on, by their extent in time."""

from functools import cached_property
from typing import TYPE_CHECKING, Self

from h4mpi._diagnostic import Diagnostic
from h4mpi._report import Row
from h4mpi._types import Floats, Steps
from h4mpi.ensemble.spacing import optional
from h4mpi.theories.base import Flags, State
from h4mpi.theories.gauge.loop_settings import LoopSettings
from h4mpi.theories.gauge.theory import R0, GaugeTheory
from h4mpi.theories.observables.base import GaugeObservable, Options, Space

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration


class Loops(GaugeObservable):
    name = "loops"

    def __init__(self, theory: GaugeTheory, settings: LoopSettings) -> None:
        super().__init__(theory)
        self.settings = settings

    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        """The smearing follows the spacing. If none is given, it is that of Wilson's action."""
        scale = optional(options.get("spacing")) or theory.spacing
        r0 = R0 / scale.value if scale else None
        return cls(theory, LoopSettings.suited_to(theory.lattice, r0))

    @classmethod
    def restored(cls, theory: GaugeTheory, state: State) -> Self:
        return cls(theory, LoopSettings(**state["loops"]))

    def state(self) -> State:
        return {"loops": self.settings._asdict()}

    @property
    def choices(self) -> Flags:
        return {"loops of": self.settings}

    def adopt(self, stored: State) -> list[Diagnostic]:
        """A run keeps the smearing that it began with, even if it is given a spacing later."""
        self.settings = LoopSettings(**stored["loops"])
        vars(self).pop("spaces", None)
        return []

    @cached_property
    def spaces(self) -> list[Space]:
        space = self.theory.space
        n, lengths = self.settings.separations(space), range(1, self.settings.longest + 1)
        return [Space(f"loop{t}", space, n, 0) for t in lengths]

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        from h4mpi.theories.gauge.loops import loops

        layout, links = configuration.layout, configuration.links
        return (yield from loops(layout, links, self.settings, self.theory.space)).ravel()

    def heading(self) -> list[Row]:
        return [("loops", str(self.settings))]
