"""How a lattice lies in vectors, as in Grid (arXiv:1512.03487). Nothing above it knows of lanes.

Each lane holds one sublattice, made by halving the slowest axes. Neighbours then share a lane,
except across a sublattice's edge, where the lanes trade places.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from h4mpi.simd.kernels import Array, Cell, Code, aligned_zeros
from h4mpi.simd.lanes import Lanes, register_bits

Field = np.ndarray  # [block, μ, component, lane]; a field on sites has one μ
_LANE_BITS = 4  # an address is 16·block + the lanes' exchange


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

    @cached_property
    def hops(self) -> np.ndarray:
        """[block, forward or back, μ]: the address of the neighbour."""
        own = np.arange(math.prod(self.blocks), dtype=np.int32).reshape(self.blocks) << _LANE_BITS
        table = np.empty((own.size, 2, own.ndim), dtype=np.int32)
        for mu, axis in enumerate(reversed(range(own.ndim))):
            for side, (shift, edge) in enumerate(((-1, -1), (1, 0))):
                there = np.roll(own, shift, axis)
                there.swapaxes(0, axis)[edge] |= self.lane_bit(axis)
                table[:, side, mu] = there.ravel()
        return table

    def zeros(self, components: int, dtype: Any = np.float32, directions: int = 1) -> Field:
        return aligned_zeros((self.volume // self.lanes, directions, components, self.lanes), dtype)

    def identity(self, colours: int, dtype: Any = np.float32, directions: int = 1) -> Field:
        field = self.zeros(2 * colours**2, dtype, directions)
        field[:, :, :: 2 * colours + 2] = 1
        return field

    def _by_site(self, field: Field) -> np.ndarray:
        """A view with the axes: half of t, rest of t, …, half of x, rest of x, μ, component."""
        d = len(self.shape)
        split = field.reshape(*self.blocks, *field.shape[1:3], *self.parts)
        return split.transpose(*(i for axis in range(d) for i in (d + 2 + axis, axis)), d, d + 1)

    def pack(self, array: np.ndarray, dtype: Any) -> Field:
        """From [site…, μ, row, column] of complex numbers, or [site…, μ, component] of reals."""
        if array.dtype.kind == "c":
            array = np.ascontiguousarray(array).view(array.real.dtype)
        array = array.reshape(self.volume, array.shape[len(self.shape)], -1)
        field = self.zeros(array.shape[2], dtype, array.shape[1])
        view = self._by_site(field)
        view[...] = array.reshape(view.shape)
        return field

    def unpack(self, field: Field) -> np.ndarray:
        """To [site…, μ, component]."""
        return np.ascontiguousarray(self._by_site(field)).reshape(*self.shape, *field.shape[1:3])

    def matrices(self, field: Field) -> np.ndarray:
        """To [site…, μ, row, column]."""
        numbers = self.unpack(field).view(np.result_type(field.dtype, np.complex64))
        return numbers.reshape(*numbers.shape[:-1], colours_of(field), -1)


def colours_of(matrices: Field) -> int:
    return math.isqrt(matrices.shape[2] // 2)


def converted(field: Field, dtype: Any) -> Field:
    copy = aligned_zeros(field.shape, dtype)
    copy[...] = field
    return copy


class Site:
    """Inside a kernel: one site of every sublattice."""

    def __init__(
        self, code: Code, hops: Array, block: Lanes, exchange: Lanes | None = None
    ) -> None:
        self._code, self._hops, self.block, self._exchange = code, hops, block, exchange

    @classmethod
    def all(cls, code: Code, hops: Array) -> Iterator["Site"]:
        return (cls(code, hops, block) for block in code.range(hops.shape[0]))

    def directions(self) -> Iterator[Lanes]:
        return self._code.range(self._hops.shape[2])

    def __add__(self, mu: Lanes) -> "Site":
        return self._hop(0, mu)

    def __sub__(self, mu: Lanes) -> "Site":
        return self._hop(1, mu)

    def _hop(self, side: int, mu: Lanes) -> "Site":
        address = self._hops[self.block, side, mu]
        exchange = address & (2**_LANE_BITS - 1)
        if self._exchange is not None:
            exchange = exchange ^ self._exchange
        return Site(self._code, self._hops, address >> _LANE_BITS, exchange)

    def of(self, field: Array, mu: Lanes | int = 0) -> Cell:
        """The field here. Away from the loop's own site it is for reading only."""
        cell = field[self.block, mu]
        if self._exchange is None:
            return cell
        copy, crossed = self._code.scratch(cell.kind, len(cell)), self._exchange.differs(0)
        with self._code.when(crossed, likely=False):
            self._code.exchange_lanes(cell, copy, self._exchange)
        return Cell(copy.pointer.where(crossed, cell.pointer), cell.kind, len(cell))

    @contextmanager
    def changing(self, field: Array, mu: Lanes | int = 0) -> Iterator[Cell]:
        """The field here, for writing too."""
        cell = self.of(field, mu)
        yield cell
        if self._exchange is not None:
            with self._code.when(self._exchange.differs(0), likely=False):
                self._code.exchange_lanes(cell, field[self.block, mu], self._exchange)
