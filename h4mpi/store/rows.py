"""The values of measurements that are stored, and are read again whenever they are needed.

So the memory of a run follows its bins, and not its configurations.
"""

import zlib
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h4mpi._errors import RunError
from h4mpi._hdf5 import opened
from h4mpi._types import Floats
from h4mpi.store.held import HeldFile

VALUES = "run/values"


class StoredValues:
    def __init__(self, path: str, read: Callable[[], Floats], like: ArrayLike) -> None:
        """`read` must always give the numbers that `like` holds now."""
        self._path, self._read = path, read
        self._crc: int = like._crc if isinstance(like, StoredValues) else _crc(like)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if _crc(values := self._read()) != self._crc:
            raise RunError(f"{self._path} has been changed or damaged while this job was using it")
        return values


def _crc(values: ArrayLike) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


class Table:
    """The rows of a file's `VALUES`."""

    def __init__(self, path: str) -> None:
        self.path, self.file = path, HeldFile(path)

    @cached_property
    def step(self) -> int:
        """The rows that HDF5 reads together."""
        with opened(self.path, stream=self.file.open()) as file:
            return (file[VALUES].chunks or (1,))[0]

    def row(self, index: int) -> Floats:
        return _block(self, index // self.step)[index % self.step]

    def values(self, index: int, like: ArrayLike) -> StoredValues:
        """Those after the plaquette."""
        return StoredValues(self.path, lambda: self.row(index)[1:], like)


@lru_cache(maxsize=4)
def _block(table: Table, number: int) -> Floats:
    with opened(table.path, stream=table.file.open()) as file:
        return file[VALUES][number * table.step : (number + 1) * table.step]
