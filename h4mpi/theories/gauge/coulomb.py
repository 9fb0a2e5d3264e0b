"""Coulomb gauge, which is the Landau gauge of each time slice."""

import numpy as np

from h4mpi._types import Steps
from h4mpi.theories.gauge.fixing import to_landau
from h4mpi.theories.gauge.layout import Field, Layout, layout_of
from h4mpi.theories.gauge.transformed import Transformed


def to_coulomb(layout: Layout, links: Field) -> Steps[Transformed]:
    """A transformation that depends on time alone is left free."""
    rows, space = layout.rows(links), layout_of(layout.shape[1:])
    colours = rows.shape[-1]
    g = np.empty((*layout.shape, 1, colours - 1, colours), complex)
    for t, time_slice in enumerate(rows):
        fixed = yield from to_landau(space, space.pack(time_slice[..., :3, :, :]))
        g[t] = space.rows(fixed.g)
    return Transformed(layout, links, layout.pack(g))
