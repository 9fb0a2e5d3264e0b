"""All observables on one gauge configuration. Each gauge is fixed once, for all that need it."""

from collections.abc import Sequence

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.theories.gauge.configuration import Configuration
from h4mpi.theories.gauge.faddeev_popov import OnASaddle
from h4mpi.theories.observables.base import Gauge, Observable

_MOST_SADDLES = 50  # ends the search on an exact zero mode, where the ghost is infinite


def measure(observables: Sequence[Observable], configuration: Configuration) -> Steps[Floats]:
    """Their numbers, end to end. Where a fixing or a solver fails they are NaN, and the
    configuration notes the failure."""
    configuration.wanted_modes = {k: v for o in observables for k, v in o.wanted_modes.items()}
    gauges = {observable.gauge for observable in observables}
    found: dict[Observable, Floats] = {}

    def measure_in(gauge: Gauge, on_a_saddle: bool = False) -> Steps[None]:
        for observable in (own for own in observables if own.gauge == gauge):
            with configuration.surviving(unless=() if on_a_saddle else OnASaddle):
                found[observable] = yield from observable.measure(configuration)

    def in_landau_gauge() -> Steps[None]:
        """Only the ghost shows that the fixing has ended on a saddle. Then it goes on."""
        unstable = None
        for saddles in range(_MOST_SADDLES + 1):
            yield from configuration.fix_to_landau(unstable)
            unstable = None  # the solvers need its memory
            yield from measure_in(Gauge.LANDAU)
            if Gauge.LANDAU_IN_SINGLE not in gauges:
                return
            configuration.round_to_single()
            try:
                return (yield from measure_in(Gauge.LANDAU_IN_SINGLE, saddles == _MOST_SADDLES))
            except OnASaddle as saddle:
                unstable = saddle.direction

    yield from measure_in(Gauge.UNFIXED)
    if Gauge.COULOMB in gauges:
        with configuration.surviving():
            yield from configuration.fix_to_coulomb()
            yield from measure_in(Gauge.COULOMB)
    if gauges & {Gauge.LANDAU, Gauge.LANDAU_IN_SINGLE}:
        with configuration.surviving():
            yield from in_landau_gauge()
    rows = (found[own] if own in found else np.full(own.width, np.nan) for own in observables)
    return np.concatenate([np.empty(0), *rows])
