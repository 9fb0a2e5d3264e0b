"""All that is measured on one configuration."""

import numpy as np

from h4mpi._types import Floats, Steps
from h4mpi.theories.gauge.faddeev_popov import NotConverged, OnASaddle
from h4mpi.theories.gauge.fixing import to_landau
from h4mpi.theories.gauge.ghost import ghost
from h4mpi.theories.gauge.gluon import spectrum
from h4mpi.theories.gauge.layout import Field, Layout
from h4mpi.theories.gauge.lines import coulomb_time_links, lines
from h4mpi.theories.gauge.loops import loops
from h4mpi.theories.gauge.run import Measurement
from h4mpi.theories.gauge.setup import Setup
from h4mpi.theories.gauge.transformed import Transformed
from h4mpi.theories.gauge.vertex import vertex_numerator

_MOST_SADDLES = 50  # ends the search on an exact zero mode, where the ghost is infinite


def measure(setup: Setup, layout: Layout, links: Field, plaquette: float) -> Steps[Measurement]:
    """The links are let go before the ghost, which needs their memory."""
    wanted, found = setup.observables, {}
    try:
        if setup.loops:
            found["loops"] = (yield from loops(layout, links, setup.loops, setup.space)).ravel()
        if "lines" in wanted:
            correlators = yield from lines(
                (yield from coulomb_time_links(layout, links)), setup.line_lengths
            )
            found["lines"] = np.concatenate([setup.positions(own) for own in correlators])
        unstable, saddles = None, 0
        while any(name in wanted and name not in found for name in ("gluon", "ghost")):
            fixed = yield from to_landau(layout, links, unstable)
            if "gluon" in wanted:
                found |= yield from _on_the_modes(setup, fixed)
            if "ghost" in wanted:
                links = fixed.links()
                del fixed, unstable
                try:
                    found["ghost"] = setup.momenta((yield from ghost(layout, links)))[1:]
                except OnASaddle as saddle:  # only the ghost shows that the fixing must go on
                    unstable, saddles = saddle.direction, saddles + 1
                    if saddles > _MOST_SADDLES:
                        raise
    except NotConverged as cause:
        return Measurement.failed(setup, plaquette, str(cause))
    return Measurement(plaquette, np.concatenate([np.empty(0), *(found[name] for name in wanted)]))


def _on_the_modes(setup: Setup, fixed: Transformed) -> Steps[dict[str, Floats]]:
    """The gluon, and the numerators of the vertices."""
    soft, triples = "soft" in setup.observables, setup.triples
    modes = yield from spectrum(fixed, soft, triples.legs if triples else None)
    found = {"gluon": setup.momenta(modes.propagator()) / setup.coupling2}
    if soft:
        found["soft"] = setup.momenta(modes.soft_numerator())[setup.soft_orbits]
    if triples:
        found["vertex"] = yield from vertex_numerator(triples, modes.legs)
    return found
