"""How a lattice lies in vectors, as in Grid (arXiv:1512.03487).

Each lane holds one sublattice, made by halving the slowest axes. Neighbours then share a lane,
except across a sublattice's edge, where the lanes trade places. A block is one site of every
sublattice, and threads share the blocks.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from h4mpi.simd import threads
from h4mpi.simd.kernels import Array, Cell, Code, aligned_zeros
from h4mpi.simd.lanes import Lanes, register_bits
from h4mpi.theories.gauge.algebra import Matrix, shape_of
from h4mpi.theories.gauge.links import Links, completed

# [block, μ, component, lane]. A field on sites has one μ. Matrices of the group may lack their last
# row, which saves a third of the memory.
Field = np.ndarray
_AHEAD = 4  # cells; their work takes about as long as a read from main memory
LANE_BITS = 4  # an address is 16·block + the lanes' exchange


class Layout:
    def __init__(self, shape: Sequence[int], lanes: int | None = None) -> None:
        """`shape` has x last, and even extents. Single precision fills a register by default."""
        self.shape, self.volume = tuple(shape), math.prod(shape)
        self.lanes = min(lanes or register_bits() // 32, 2 ** len(shape))
        self.halved = self.lanes.bit_length() - 1
        self.parts = tuple(2 if axis < self.halved else 1 for axis in range(len(shape)))
        self.blocks = tuple(n // k for n, k in zip(shape, self.parts, strict=True))

    def lane_bit(self, axis: int) -> int:
        """The bit of a lane's number that says which half of the axis it holds; or 0."""
        return self.lanes >> (axis + 1)

    def block_numbers(self) -> np.ndarray:
        return np.arange(math.prod(self.blocks), dtype=np.int32).reshape(self.blocks)

    @cached_property
    def hops(self) -> np.ndarray:
        """[block, forward or back, μ]: the address of the neighbour."""
        own = self.block_numbers() << LANE_BITS
        table = np.empty((own.size, 2, own.ndim), dtype=np.int32)
        for mu, axis in enumerate(reversed(range(own.ndim))):
            for side, (shift, edge) in enumerate(((-1, -1), (1, 0))):
                there = np.roll(own, shift, axis)
                there.swapaxes(0, axis)[edge] |= self.lane_bit(axis)
                table[:, side, mu] = there.ravel()
        return table

    def zeros(self, components: int, dtype: Any = np.float32, directions: int = 1) -> Field:
        return aligned_zeros((self.volume // self.lanes, directions, components, self.lanes), dtype)

    def identity(self, colours: int, rows: int, dtype: Any, directions: int = 1) -> Field:
        field = self.zeros(2 * colours * rows, dtype, directions)

        def fill(blocks: slice) -> None:
            field[blocks, :, :: 2 * colours + 2] = 1

        threads.each(fill, threads.chunks(len(field), self.volume))
        return field

    def _by_site(self, field: Field) -> np.ndarray:
        """A view with the axes: half of t, rest of t, …, half of x, rest of x, μ, component."""
        d = len(self.shape)
        split = field.reshape(-1, *self.blocks[1:], *field.shape[1:3], *self.parts)
        return split.transpose(*(i for axis in range(d) for i in (d + 2 + axis, axis)), d, d + 1)

    def _copy(self, source: np.ndarray, target: np.ndarray) -> None:
        """Between arrays with the axes of `_by_site`."""

        def copy(slab: threads.Slab) -> None:
            target[:, slab[0], :, slab[1]] = source[:, slab[0], :, slab[1]]

        threads.each(copy, threads.slabs(self.blocks[:2], self.volume))

    def pack(self, matrices: Links, dtype: Any = None, rows: int | None = None) -> Field:
        """From [site…, μ, row, column]. By default it keeps the precision, and N − 1 rows."""
        colours = matrices.shape[-1]
        components = 2 * colours * (rows or colours - 1)
        reals = np.ascontiguousarray(matrices).view(matrices.real.dtype)
        field = self.zeros(components, dtype or reals.dtype, matrices.shape[-3])
        view = self._by_site(field)
        self._copy(reals.reshape(*view.shape[:-1], -1)[..., :components], view)
        return field

    def unpack(self, field: Field) -> np.ndarray:
        """To [site…, μ, component]."""
        view = self._by_site(field)
        array = np.empty(view.shape, field.dtype)
        self._copy(view, array)
        return array.reshape(*self.shape, *field.shape[1:3])

    def rows(self, field: Field) -> Links:
        """To [site…, μ, row, column], with the rows that the field holds."""
        numbers = self.unpack(field).view(np.result_type(field.dtype, np.complex64))
        return numbers.reshape(*numbers.shape[:-1], -1, colours_of(field))

    def matrices(self, field: Field) -> Links:
        """With all rows."""
        rows = self.rows(field)
        return rows if rows.shape[-2] == rows.shape[-1] else completed(rows)

    def time_blocks(self, field: Field, t: int) -> Field:
        """The blocks that hold time t. Their other lanes hold t ± T/2."""
        return field.reshape(self.blocks[0], -1, *field.shape[1:])[t % self.blocks[0]]

    def time_slice(self, blocks: Field, t: int) -> Links:
        """[z, y, x, μ, row, column], from `time_blocks`."""
        reals = np.ascontiguousarray(self._by_site(blocks)[t // self.blocks[0], 0])
        numbers = reals.view(np.result_type(reals.dtype, np.complex64))
        return numbers.reshape(*self.shape[1:], blocks.shape[1], -1, colours_of(blocks))


_kept = lru_cache(maxsize=2)(Layout)  # a run has two: the lattice, and a time slice


def layout_of(shape: tuple[int, ...], lanes: int | None = None) -> Layout:
    """With the tables that it has made before."""
    return _kept(shape, lanes)


def colours_of(matrices: Field) -> int:
    return shape_of(matrices.shape[2])[0]


class Site:
    """Inside a kernel: one site of every sublattice."""

    def __init__(
        self, code: Code, hops: Array, block: Lanes, exchange: Lanes | None = None
    ) -> None:
        self._code, self._hops, self.block, self._exchange = code, hops, block, exchange

    @classmethod
    def all(cls, code: Code, hops: Array) -> Iterator["Site"]:
        """In any order, so a kernel may write only to its own site."""
        return (cls(code, hops, block) for block in code.share(hops.shape[0]))

    @classmethod
    def summing(
        cls, code: Code, hops: Array, field: Array, out: Array
    ) -> Iterator[tuple["Site", Cell]]:
        """As `all`, with the sums of `Code.summing`."""
        for block, sums in code.summing(hops.shape[0], out, field.kind):
            yield cls(code, hops, block), sums

    def directions(self) -> Iterator[Lanes]:
        return self._code.range(self._hops.shape[2])

    def neighbours(self) -> Iterator[tuple[Lanes, "Site"]]:
        """A loop over x + μ, which has the number μ, and x − μ, which has 4 + μ."""
        for way in self._code.range(2 * self._hops.shape[2]):
            yield way, self._hop(way >> 2, way & 3)

    def __add__(self, mu: Lanes | int) -> "Site":
        return self._hop(0, mu)

    def __sub__(self, mu: Lanes | int) -> "Site":
        return self._hop(1, mu)

    def _hop(self, side: Lanes | int, mu: Lanes | int) -> "Site":
        address = self._hops[self.block, side, mu]
        exchange = address & (2**LANE_BITS - 1)
        if self._exchange is not None:
            exchange = exchange ^ self._exchange
        return Site(self._code, self._hops, address >> LANE_BITS, exchange)

    def of(self, field: Array, mu: Lanes | int = 0) -> Cell:
        """The field here. Away from the loop's own site it is for reading only."""
        cell = field[self.block, mu]
        if self._exchange is None:
            return cell
        copy, crossed = self._code.scratch(cell.kind, len(cell)), self._exchange.differs(0)
        with self._code.when(crossed, likely=False):
            self._code.exchange_lanes(cell, copy, self._exchange)
        return copy.where(crossed, cell)

    def matrix(self, field: Array, mu: Lanes | int = 0) -> Matrix:
        return Matrix.of(self.of(field, mu))

    def prefetch(self, field: Array, mu: Lanes | int = 0) -> None:
        """Say that the loop will read the field here when it has gone a little further."""
        field[self.block, mu + _AHEAD].prefetch()
