"""Rows of many configurations, in any order, sorted through temporary files.

Memory holds one block of whole configurations at a time, so it does not grow with the input.
"""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np

from h4mpi._errors import InputError
from h4mpi._types import Ints
from h4mpi.geometry import Geometry
from h4mpi.readers.rows import Rows

BLOCK = 2**17  # rows
_RECORD = np.dtype(
    [("config", "i8"), ("point", "i8"), ("value", "f8"), ("file", "u4"), ("line", "u4")]
)


class Spool:
    def __init__(self, geometry: Geometry, cleanup: ExitStack) -> None:
        self._offset = geometry.periods // 2 + 1
        self._shape = tuple((2 * self._offset).tolist())
        if math.prod(self._shape) >= 2**63:
            raise InputError(
                f"pairs on {geometry.lattice} are past the limit of 233⁴ for data with samples"
            )
        self._cleanup = cleanup
        self._file = self._temporary()
        self._counts: dict[int, int] = {}
        self._ordered, self._last = True, -math.inf

    def add(self, rows: Rows, configs: Ints) -> None:
        records = np.empty(len(configs), _RECORD)
        records["config"], records["value"] = configs, rows.values
        records["point"] = np.ravel_multi_index(tuple((rows.points + self._offset).T), self._shape)
        records["file"], records["line"] = rows.file, rows.lines
        self._file.write(records.data)
        self._ordered &= bool(self._last <= configs[0] and (np.diff(configs) >= 0).all())
        self._last = configs[-1]
        ids, counts = np.unique(configs, return_counts=True)
        for config, count in zip(ids.tolist(), counts.tolist(), strict=True):
            self._counts[config] = self._counts.get(config, 0) + count

    @property
    def config_ids(self) -> Ints:
        return np.array(sorted(self._counts))

    def points(self, keys: Ints) -> Ints:
        return np.column_stack(np.unravel_index(keys, self._shape)) - self._offset

    def blocks(self) -> Iterator[np.ndarray]:
        """Records of whole configurations. Ids ascend from block to block."""
        ids = self.config_ids
        counts = np.array([self._counts[config] for config in ids.tolist()])
        block = np.unique((np.cumsum(counts) - counts) // BLOCK, return_inverse=True)[1]
        sizes = np.bincount(block, counts).astype(np.int64)
        file = self._file if self._ordered else self._scattered(ids, block, sizes)
        file.seek(0)
        for size in sizes:
            yield np.frombuffer(file.read(size * _RECORD.itemsize), _RECORD)

    def _scattered(self, ids: Ints, block: Ints, sizes: Ints) -> IO[bytes]:
        """A counting sort by block, into a second file."""
        file, position = self._temporary(), (np.cumsum(sizes) - sizes) * _RECORD.itemsize
        self._file.seek(0)
        while data := self._file.read(4 * BLOCK * _RECORD.itemsize):
            records = np.frombuffer(data, _RECORD)
            destination = block[np.searchsorted(ids, records["config"])]
            order = np.argsort(destination, kind="stable")
            present, starts = np.unique(destination[order], return_index=True)
            for number, part in zip(present, np.split(records[order], starts[1:]), strict=True):
                file.seek(position[number])
                position[number] += file.write(part.data)
        return file

    def _temporary(self) -> IO[bytes]:
        return self._cleanup.enter_context(tempfile.TemporaryFile(prefix="h4mpi-"))
