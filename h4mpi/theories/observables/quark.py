"""The quark propagator and its five RI′-MOM vertices, at several masses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from h4mpi._diagnostic import Cause, Diagnostic
from h4mpi._errors import InputError
from h4mpi._report import Row, some_of
from h4mpi._types import Floats, Ints, Steps
from h4mpi.ensemble.action import Action
from h4mpi.ensemble.bins import mean_and_error, resampled_bins
from h4mpi.simd import threads, without_collection
from h4mpi.theories.base import Flags, State
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.observables.base import Gauge, GaugeObservable, Options, Space
from h4mpi.theories.quarks.kappas import Hopping
from h4mpi.theories.quarks.vertices import INDICES, NAMES, Window, amputated, moments

if TYPE_CHECKING:
    from h4mpi.theories.gauge.configuration import Configuration

_P2_MAX = 3 * math.pi**2 / 4  # the window of an analysis
_SITE_BYTES, _MODE_BYTES = 2300, 1800  # the solver's fields; and a propagator with its moments
_CHUNK = 256  # momenta, whose contractions stay in the cache
_EXCEPTIONAL = 2.0  # times the median of Σ|D⁻¹|²


class Quark(GaugeObservable):
    """For each mass, a measurement holds the moments of each orbit, and then Σ|D⁻¹|²."""

    name, gauge, costly = "quark", Gauge.LANDAU_IN_SINGLE, True
    options = ("kappa", "csw", "kappa_critical", "quark_p2_max")
    even_in_a = False
    smaller = "lower --quark-p2-max"

    def __init__(self, theory: GaugeTheory, action: Hopping, p2_max: float) -> None:
        super().__init__(theory)
        self.action, self.window = action, Window(theory.lattice.extents, p2_max)
        self.gauge_action: dict[str, float] = {}  # c₁ and the coupling, where they are known

    @classmethod
    def asked_for(cls, theory: GaugeTheory, options: Options) -> Self:
        if theory.colours != 3:
            raise InputError(f"quark is measured for SU(3), not SU({theory.colours})")
        stated = Action.given(options) or Action()
        if stated.steps or stated.projector not in (None, "sine"):
            raise InputError(
                "h4mpi solves only for thin links, and takes zq with the projector sine. Ingest "
                "the vertices of another action"
            )
        kappas, csw, critical, p2_max = (options.get(option) for option in cls.options)
        wilson_beta = theory.beta if options.get("wilson_action") and not stated.c1 else None
        action = Hopping.asked_for(kappas, csw, critical, wilson_beta)
        lowest = (math.pi / theory.lattice.extents[3]) ** 2
        if p2_max is not None and not p2_max >= lowest:
            raise InputError(f"--quark-p2-max {p2_max:g} is below the lowest a²p², {lowest:.4g}")
        c1 = 0.0 if options.get("wilson_action") and stated.c1 is None else stated.c1
        made = cls(theory, action, _P2_MAX if p2_max is None else p2_max)
        made.gauge_action = Action(c1=c1, coupling=stated.coupling).settings()
        return made

    @classmethod
    def restored(cls, theory: GaugeTheory, state: State) -> Self:
        stored = state[cls.name]
        action = Hopping(tuple(stored["kappas"]), stored["csw"], stored["kappa_critical"])
        made = cls(theory, action, stored["p2_max"])
        made.gauge_action = stored.get("gauge_action", {})
        return made

    def state(self) -> State:
        return {
            self.name: {
                **self.action._asdict(),
                "p2_max": self.window.p2_max,
                "gauge_action": self.gauge_action,
            }
        }

    @property
    def flags(self) -> Flags:
        return {
            "--kappa": ",".join(map(str, self.action.kappas)),
            "--csw": self.action.csw,
            "--kappa-critical": self.action.kappa_critical,
            "--quark-p2-max": self.window.p2_max,
        }

    def heading(self) -> list[Row]:
        return [("quarks", str(self.action))]

    @cached_property
    def spaces(self) -> list[Space]:
        geometry, n = self.window.geometry, self.window.n
        return [
            Space(name, geometry, n, 1 if name == "b" else 0, mass)
            for mass in self.action.masses
            for name in NAMES
        ]

    @property
    def _width_of_a_mass(self) -> int:
        return len(self.window.n) * len(INDICES) + 1

    @property
    def width(self) -> int:
        return len(self.action.kappas) * self._width_of_a_mass

    @property
    def points(self) -> Ints:
        of_a_mass = np.vstack([np.repeat(self.window.n, len(INDICES), axis=0), np.zeros(4, int)])
        return np.tile(of_a_mass, (len(self.action.kappas), 1))

    @property
    def working_bytes(self) -> float:
        """A ball of radius p holds p⁴/32π² of the Brillouin zone."""
        share = min(self.window.p2_max**2 / (32 * math.pi**2), 1)
        return (_SITE_BYTES + share * _MODE_BYTES) * self.theory.lattice.volume

    def measure(self, configuration: "Configuration") -> Steps[Floats]:
        with without_collection():
            from h4mpi.theories.quarks.propagator import operator_on, propagator

        operator = cache(partial(operator_on, configuration.layout, configuration.links))

        def at(kappa: float) -> Steps[Floats]:
            found = yield from propagator(operator(self.action.csw), kappa, self.window.modes)
            chunks = [found.matrices[i : i + _CHUNK] for i in range(0, len(found.matrices), _CHUNK)]
            each = np.vstack((yield from threads.stepwise(moments, chunks)))
            return np.append(self.window.average(each), found.square)

        rows = np.full((len(self.action.kappas), self._width_of_a_mass), np.nan)
        for row, kappa in zip(rows, self.action.kappas, strict=True):
            with configuration.surviving(f"it may be exceptional: at κ = {kappa:g} "):
                row[:] = yield from configuration.remembered(f"κ {kappa}", partial(at, kappa))
        return rows.ravel()

    def lost(self, row: Mapping[str, Floats]) -> list[bool]:
        masses = np.split(row[self.name], len(self.action.kappas))
        return [bool(np.isnan(own).all()) for own in masses for _ in NAMES]

    def finish(self, bins: Mapping[str, Floats], counts: Ints) -> Floats:
        """Resampling these bins gives the amputation of the resampled means."""
        masses = np.hsplit(bins[self.name], len(self.action.kappas))
        return np.hstack([self._amputated_bins(own[:, :-1], counts) for own in masses])

    def _amputated_bins(self, bins: Floats, counts: Ints) -> Floats:
        mean, p = mean_and_error(bins, counts)[0], self.window.geometry.momenta(self.window.n)

        def resampled(i: int, scale: float) -> Floats:
            return amputated((mean + scale * (bins[i] - mean)).reshape(len(p), -1), p).ravel()

        if len(counts) == 1:
            return resampled(0, 0)[None]
        return resampled(0, 0) + resampled_bins(resampled, counts)

    def facts(self, indicator: float) -> dict[str, Any]:
        known, beta = dict(self.gauge_action), self.theory.beta
        if "c1" in known and beta and 6 / beta < 5 * indicator:
            known.setdefault("coupling", 6 / beta / indicator)
        return {"action": replace(Action.of(known), csw=self.action.csw, plaquette=indicator)}

    @property
    def watched(self) -> list[int]:
        return list(range(self._width_of_a_mass - 1, self.width, self._width_of_a_mass))

    def outliers(self, history: Floats, sources: Sequence[object]) -> list[Diagnostic]:
        """A mode of D near zero dominates Σ|D⁻¹|², and with it the vertices."""
        # The lower of two middle values lets even two configurations be compared.
        median = np.quantile(history, 0.5, axis=0, method="lower")
        ratios = np.divide(history, median, out=np.zeros_like(history), where=median > 0)
        named = [
            f"{source} ({row.max():.2g} times at κ = {self.action.kappas[row.argmax()]:g})"
            for source, row in zip(sources, ratios, strict=True)
            if row.max() > _EXCEPTIONAL
        ]
        if not named:
            return []
        evidence = (
            f"{len(named)} configuration(s) are exceptional, with a Σ|D⁻¹|² far above the median: "
            f"{some_of(named, '; ')}. They are in the averages, and may dominate their errors"
        )
        return [Diagnostic(Cause.EXCEPTIONAL, evidence, "Use a smaller --kappa")]
