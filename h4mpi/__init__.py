"""Remove hypercubic artifacts from lattice Green functions, after arXiv:0705.3523.

The names in `__all__` are the public interface; submodules are internal. They load on first use,
so that a command can start quickly and set its thread count before NumPy does.
"""

import importlib
from typing import TYPE_CHECKING, Any

from h4mpi._errors import InputError
from h4mpi._version import __version__

if TYPE_CHECKING:
    from h4mpi.ensemble import Ensemble
    from h4mpi.ensemble.chiral import chiral_limit
    from h4mpi.ensemble.derived import combine
    from h4mpi.extrapolation.continuum_limit import continuum_limit
    from h4mpi.extrapolation.extrapolate import extrapolate
    from h4mpi.extrapolation.result.extrapolation import Extrapolation
    from h4mpi.extrapolation.z_factors import z_factors
    from h4mpi.geometry.coulomb import lattice_coulomb
    from h4mpi.readers.gauge.arrays import read_links
    from h4mpi.store.files import load, observables, save
    from h4mpi.theories.free.field import free_field
    from h4mpi.theories.quarks.artifact import one_loop_artifact
    from h4mpi.theories.quarks.matrices import amputate
    from h4mpi.theories.user.declaration import observable

__all__ = [
    "Ensemble",
    "Extrapolation",
    "InputError",
    "__version__",
    "amputate",
    "chiral_limit",
    "combine",
    "continuum_limit",
    "extrapolate",
    "free_field",
    "lattice_coulomb",
    "load",
    "observable",
    "observables",
    "one_loop_artifact",
    "read_links",
    "save",
    "z_factors",
]

_HOMES = {
    "Ensemble": "ensemble",
    "Extrapolation": "extrapolation.result.extrapolation",
    "amputate": "theories.quarks.matrices",
    "chiral_limit": "ensemble.chiral",
    "combine": "ensemble.derived",
    "continuum_limit": "extrapolation.continuum_limit",
    "extrapolate": "extrapolation.extrapolate",
    "free_field": "theories.free.field",
    "lattice_coulomb": "geometry.coulomb",
    "load": "store.files",
    "observable": "theories.user.declaration",
    "observables": "store.files",
    "one_loop_artifact": "theories.quarks.artifact",
    "read_links": "readers.gauge.arrays",
    "save": "store.files",
    "z_factors": "extrapolation.z_factors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'h4mpi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"h4mpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
