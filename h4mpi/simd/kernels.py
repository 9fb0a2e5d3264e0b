"""Python functions over `Lanes`, run once to emit their instructions and compiled by numba.

Nothing is cached on disk: that races on shared file systems.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from h4mpi.simd import without_collection
from h4mpi.simd.lanes import INT32, INT64, Fused, Lanes

_CACHE_LINE = 64


def aligned_zeros(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """No vector of this array straddles two cache lines."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class _InMemory(Fused):
    """A vector that is read again at each use, as an operand of the instruction.

    Left to itself, LLVM reads a matrix once, runs out of registers, and stores it again.
    """

    def __init__(self, builder: ir.IRBuilder, address: ir.Value, negated: bool = False) -> None:
        self.builder, self._address, self._negated = builder, address, negated

    @property
    def value(self) -> ir.Value:  # type: ignore[override]
        loaded = self.builder.load(self._address, align=4)
        loaded.__class__ = _VolatileLoad
        return self.builder.fneg(loaded) if self._negated else loaded

    @property
    def kind(self) -> ir.Type:
        return self._address.type.pointee

    def new(self, value: ir.Value) -> Any:
        return Fused(self.builder, value)

    def __neg__(self) -> "_InMemory":
        return _InMemory(self.builder, self._address, not self._negated)


class _VolatileLoad(ir.LoadInstr):
    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("load", "load volatile", 1)


class Cell(Sequence[Lanes]):
    """Consecutive vectors in memory."""

    def __init__(self, pointer: Lanes, kind: ir.VectorType, length: int) -> None:
        self.pointer = pointer.new(pointer.builder.bitcast(pointer.value, kind.as_pointer()))
        self.kind, self.length = kind, length

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Lanes]:
        return (self[i] for i in range(self.length))

    def _address(self, index: int | Lanes) -> ir.Value:
        offset = index.value if isinstance(index, Lanes) else INT64(index)
        return self.pointer.builder.gep(self.pointer.value, [offset], inbounds=True)

    def __getitem__(self, index: Any) -> Any:
        return self.pointer.new(self.pointer.builder.load(self._address(index), align=4))

    def numbers(self) -> "Cell":
        """The same memory, lane by lane."""
        return Cell(self.pointer, self.kind.element, self.length * self.kind.count)

    def in_place(self) -> list[Lanes]:
        """The vectors, each to be read whenever it is used."""
        return [_InMemory(self.pointer.builder, self._address(i)) for i in range(self.length)]

    def __setitem__(self, index: int | Lanes, vector: Lanes) -> None:
        self.pointer.builder.store(vector.value, self._address(index), align=4)

    def store(self, vectors: Sequence[Lanes]) -> None:
        for index, vector in enumerate(vectors):
            self[index] = vector

    def add(self, vectors: Sequence[Lanes], sign: int = 1) -> None:
        for index, vector in enumerate(vectors):
            self[index] = self[index] + vector if sign > 0 else self[index] - vector


class Array:
    """A C-ordered array inside a kernel.

    An array of int32 is a table, and gives numbers. Any other gives cells: of one number if it has
    one axis, and otherwise of its last two axes, vectors and lanes, whose lengths are compiled in.
    """

    def __init__(self, data: Lanes, shape: list[Lanes], cell: tuple[int, ...]) -> None:
        self._data, self.shape, self.cell = data, shape, cell

    def __getitem__(self, index: Any) -> Any:
        builder, offset = self._data.builder, self.shape[0].like(0)
        for length, i in zip(
            self.shape, index if isinstance(index, tuple) else [index], strict=False
        ):
            offset = offset * length + i
        offset = offset * int(np.prod(self.cell))
        pointer = builder.gep(self._data.value, [offset.value], inbounds=True)
        if self._data.kind.pointee == INT32:
            return offset.new(builder.load(pointer)).to(INT64)
        return Cell(offset.new(pointer), self.kind, self.cell[0] if self.cell else 1)

    @property
    def kind(self) -> ir.VectorType:
        number = self._data.kind.pointee
        return ir.VectorType(number, self.cell[1]) if self.cell else number


class Code:
    """The control flow of a kernel."""

    def __init__(self, builder: ir.IRBuilder, lanes: type[Lanes]) -> None:
        self.builder, self._lanes = builder, lanes

    def constant(self, kind: ir.Type, value: Any) -> Lanes:
        return self._lanes(self.builder, ir.Constant(kind, None)).like(value)

    def range(self, stop: Lanes | int, start: Lanes | None = None) -> Iterator[Lanes]:
        """A loop of the kernel. Its body is emitted once, so it carries values only in a `Cell`."""
        end = self.constant(INT64, stop).value
        with cgutils.for_range(
            self.builder, end, start=None if start is None else start.value
        ) as loop:
            yield self._lanes(self.builder, loop.index)

    def repeat(self, unfinished: Callable[[], Lanes], most: int) -> Iterator[Lanes]:
        """A loop that runs at least once."""
        with cgutils.for_range(self.builder, INT64(most)) as loop:
            yield self._lanes(self.builder, loop.index)
            with self.when(unfinished().equals(0)):
                loop.do_break()

    @contextmanager
    def when(self, condition: Lanes, likely: bool | None = None) -> Iterator[None]:
        with self.builder.if_then(condition.value, likely):
            yield

    def scratch(self, kind: ir.VectorType, length: int = 1, fill: float | None = None) -> Cell:
        slot = cgutils.alloca_once(self.builder, ir.ArrayType(kind, length))
        cell = Cell(self._lanes(self.builder, slot), kind, length)
        if fill is not None:
            cell.store([self.constant(kind, fill)] * length)
        return cell

    def exchange_lanes(self, source: Cell, target: Cell, mask: Lanes) -> None:
        """Lane i of the target becomes lane i xor `mask` of the source."""
        builder, count = self.builder, source.kind.count
        lanes = self.constant(ir.VectorType(INT32, count), list(range(count))) ^ mask.to(INT32)
        for index in self.range(len(source)):
            old = new = source[index].value
            for i in range(count):  # LLVM makes one instruction of this
                taken = builder.extract_element(old, builder.extract_element(lanes.value, INT32(i)))
                new = builder.insert_element(new, taken, INT32(i))
            target[index] = mask.new(new)


def kernel(body: Callable[..., None], lanes: type[Lanes] = Fused) -> Callable[..., None]:
    """Compile `body(code, *arguments)` when it is first called with arguments of their kinds.

    It receives arrays as `Array` and numbers as `Lanes`.
    """

    @functools.cache
    def compiled(cells: tuple[tuple[int, ...], ...], kinds: tuple[Any, ...]) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
            arguments: list[Any] = []
            unpacked = cgutils.unpack_tuple(builder, values[0])
            for kind, value, cell in zip(signature.args[0], unpacked, cells, strict=True):
                if isinstance(kind, types.Array):
                    array = context.make_array(kind)(context, builder, value)
                    shape = [lanes(builder, n) for n in cgutils.unpack_tuple(builder, array.shape)]
                    arguments.append(Array(lanes(builder, array.data), shape, cell))
                else:
                    arguments.append(lanes(builder, value))
            body(Code(builder, lanes), *arguments)
            return context.get_dummy_value()

        traced: Any = intrinsic(lambda _, arguments: (types.void(arguments), emit))
        # A kernel allocates nothing, and leaving numba's allocator out shortens the compilation.
        return njit(nogil=True, _nrt=False, no_cfunc_wrapper=True)(  # type: ignore[call-overload]
            lambda *arguments: traced(arguments)
        )

    @functools.wraps(body)
    def call(*arguments: Any) -> None:
        cells, kinds = zip(*map(_described, arguments), strict=True)
        function = compiled(cells, kinds)
        if function.signatures:
            return function(*arguments)
        with without_collection():
            return function(*arguments)

    return call


def _described(argument: Any) -> tuple[tuple[int, ...], Any]:
    if not isinstance(argument, np.ndarray):
        return (), type(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("a kernel needs C-ordered arrays")
    cell = () if argument.dtype == np.int32 or argument.ndim == 1 else argument.shape[-2:]
    return cell, (argument.dtype, argument.ndim)
