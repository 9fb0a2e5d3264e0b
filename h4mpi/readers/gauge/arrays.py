"""`read_links`: a gauge configuration as an array, for the user's own code."""

import os

import numpy as np

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import finish
from h4mpi.geometry import Lattice, LatticeLike
from h4mpi.readers.gauge import read
from h4mpi.theories.gauge.theory import GaugeTheory
from h4mpi.theories.user.declaration import require_gauge


def read_links(
    path: str | os.PathLike, gauge: str | None = None, *, lattice: LatticeLike | None = None
) -> np.ndarray:
    """The links of any file that `h4mpi measure` reads, as [x, y, z, t, μ, row, column].

    They are in double precision, and μ runs over x, y, z and t. `gauge` may be "landau" or
    "coulomb". `lattice` is for a file that states none.
    """
    require_gauge(gauge)
    wanted = () if lattice is None else Lattice.parse(lattice).extents
    try:
        found = read(os.fspath(path), wanted)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if wanted and found.header.extents != wanted:
        raise InputError(
            f"{path} holds {found.header.lattice}, but {option.lattice} is {Lattice(wanted)}"
        )
    if gauge is None:
        return np.ascontiguousarray(found.links.transpose(3, 2, 1, 0, 4, 5, 6), complex)
    GaugeTheory(found.header.colours, Lattice(found.header.extents))  # refuses odd extents
    return _fixed(found.links, gauge, path)


def _fixed(links: np.ndarray, gauge: str, path: object) -> np.ndarray:
    from h4mpi.theories.gauge.configuration import Configuration
    from h4mpi.theories.gauge.faddeev_popov import NotConverged
    from h4mpi.theories.gauge.layout import layout_of

    layout = layout_of(links.shape[:4])
    field = Configuration(layout, layout.pack(links))
    try:
        finish(field.fix_to_landau() if gauge == "landau" else field.fix_to_coulomb())
    except NotConverged as cause:
        raise InputError(f"{path}: {cause}") from None
    return field.as_array()
