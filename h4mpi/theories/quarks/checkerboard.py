"""How a lattice lies in vectors when even and odd sites are kept apart.

As in `Layout`, the lanes of a block are its translations by half the lattice. Here only those
serve that keep the parity. So two axes whose halves are odd are crossed together, and a lattice
with such axes has at most eight lanes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from h4mpi.simd import threads
from h4mpi.simd.kernels import aligned_zeros
from h4mpi.simd.lanes import register_bits
from h4mpi.theories.gauge.layout import LANE_BITS, Field

_TILE = 4  # blocks along y and z; the neighbours in such a column are still in the cache


class Checkerboard:
    """A field is [parity, block, …, component, lane], with the even sites first."""

    def __init__(self, shape: Sequence[int], lanes: int | None = None) -> None:
        """`shape` is (t, z, y, x), with even extents."""
        self.shape, self.volume = tuple(shape), math.prod(shape)
        moves = _half_translations(shape)[: (lanes or register_bits() // 32).bit_length() - 1]
        self.lanes = 2 ** len(moves)
        self.blocks = self.volume // self.lanes // 2  # of each parity
        origins = _origins(shape, [axes[0] for axes in moves])
        shifts = np.zeros((4, self.lanes), np.int32)
        for bit, axes in enumerate(moves):
            for axis in axes:
                shifts[axis] += (np.arange(self.lanes) >> bit & 1) * (shape[axis] // 2)
        # [parity, block, lane]: the number of each site, in the order of `shape`.
        self.sites = self._numbers(origins[:, :, None] + shifts[:, None]).reshape(2, -1, self.lanes)

        address = np.empty(self.volume, np.int32)
        blocks = np.arange(2 * self.blocks).reshape(2, -1, 1)
        address[self.sites] = blocks << LANE_BITS | np.arange(self.lanes)
        # [block, forward or back, μ]: the address of the neighbour, as `Site` takes it.
        self.hops = np.empty((2 * self.blocks, 2, 4), np.int32)
        for mu, step in enumerate(np.eye(4, dtype=np.int32)[::-1, :, None]):
            self.hops[:, 0, mu] = address[self._numbers(origins + step)]
            self.hops[:, 1, mu] = address[self._numbers(origins - step)]
        # The same for each parity, with the neighbour's block counted within its own.
        self.hops_of = self.hops.reshape(2, -1, 2, 4) % (self.blocks << LANE_BITS)

    def _numbers(self, coordinates: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(coordinates), self.shape, mode="wrap").astype(np.int32)

    def zeros(self, count: int, components: int, dtype: Any = np.float32) -> Field:
        """`count` fields, which lie side by side as directions do."""
        return aligned_zeros((2, self.blocks, count, components, self.lanes), dtype)

    def pack(self, reals: np.ndarray) -> Field:
        """From [t, z, y, x, count, component], in single precision."""
        field, by_site = self.zeros(*reals.shape[4:]), reals.reshape(-1, *reals.shape[4:])

        def copy(blocks: slice) -> None:
            field[:, blocks] = np.moveaxis(by_site[self.sites[:, blocks]], 2, -1)

        threads.each(copy, threads.chunks(self.blocks, self.volume))
        return field

    def unpack(self, component: np.ndarray) -> np.ndarray:
        """From [parity, block, lane] to [t, z, y, x]."""
        array = np.empty(self.volume, component.dtype)
        array[self.sites] = component
        return array.reshape(self.shape)


checkerboard_of = lru_cache(maxsize=1)(Checkerboard)


def _half_translations(shape: Sequence[int]) -> list[tuple[int, ...]]:
    """The axes that each one crosses. No other crosses the first of them."""
    even = [axis for axis, n in enumerate(shape) if n % 4 == 0]
    odd = [axis for axis, n in enumerate(shape) if n % 4]
    return [(axis,) for axis in even] + [(axis, odd[-1]) for axis in odd[:-1]]


def _origins(shape: Sequence[int], halved: Sequence[int]) -> np.ndarray:
    """(axis, block): the site in lane 0."""
    extents = [n // 2 if axis in halved else n for axis, n in enumerate(shape)]
    t, z, y, x = coordinates = np.indices(extents, np.int32).reshape(4, -1)
    parity = coordinates.sum(axis=0) % 2
    return coordinates[:, np.lexsort((x, y, z, t, y // _TILE, z // _TILE, parity))]
