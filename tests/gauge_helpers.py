"""h4mpi's own gauge routines, on links as NumPy arrays."""

import numpy as np

from h4mpi._types import finish
from h4mpi.geometry import Lattice
from h4mpi.theories.gauge import fixing, lines
from h4mpi.theories.gauge.configuration import Configuration
from h4mpi.theories.gauge.faddeev_popov import ghost
from h4mpi.theories.gauge.fixing import to_coulomb
from h4mpi.theories.gauge.layout import layout_of
from h4mpi.theories.gauge.theory import SWEEPS, GaugeTheory
from h4mpi.theories.observables import measuring
from h4mpi.theories.setup import Setup


def theory(colours, lattice, beta=6.0):
    return GaugeTheory(colours, Lattice.parse(lattice), beta)


def setup(colours, lattice, beta=6.0, names=("gluon", "ghost", "lines"), vertex_n2=None, **options):
    options |= {"observables": list(names), "vertex_n2": vertex_n2}
    return Setup.of_gauge_theory(theory(colours, lattice, beta), options)


def updated(chain, updates):
    for _ in range(SWEEPS * updates):
        chain.sweep()
    return chain


def links_of(chain):
    return np.array([chain.time_slice(t) for t in range(chain.layout.shape[0])])


def in_landau_gauge(links, lanes=None):
    layout = layout_of(links.shape[:4], lanes)
    return layout.matrices(finish(fixing.to_landau(layout, layout.pack(links))).links(float))


def ghost_of(fixed, lanes=None):
    layout = layout_of(fixed.shape[:4], lanes)
    return finish(ghost(layout, layout.pack(fixed, np.float32)))


def coulomb_time_links(links):
    layout = layout_of(links.shape[:4])
    return finish(lines.time_links(finish(to_coulomb(layout, layout.pack(links)))))


def measured(own, links):
    """The orbit averages, by name."""
    layout = layout_of(links.shape[:4])
    values = finish(measuring.measure(own.observables, Configuration(layout, layout.pack(links))))
    return {name: values[where] for name, where in columns(own).items()}


def spaces(own):
    return [space for observable in own.observables for space in observable.spaces]


def columns(own):
    ends = np.cumsum([len(space.n) for space in spaces(own)])
    return {s.name: slice(end - len(s.n), end) for s, end in zip(spaces(own), ends, strict=True)}


def orbits(own, name):
    return next(space.n for space in spaces(own) if space.name == name)
