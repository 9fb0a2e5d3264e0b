"""What a kernel is written with: arrays, cells of vectors, and loops."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from h4mpi.simd.lanes import DOUBLE, HALF, INT32, INT64, SINGLE, Fused, Lanes
from h4mpi.simd.threads import MOST_PIECES

_SHORTEST_PIECE = 8  # iterations; a piece's sums cost about as much as one
_CACHE_LINE = 64
COUNTER_BYTES = _CACHE_LINE  # so that threads do not contend for a line
_BYTES = {HALF: 2, SINGLE: 4}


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
    """Vectors in memory, at equal steps."""

    def __init__(self, pointer: Lanes, kind: ir.VectorType, length: int, step: int = 1) -> None:
        self.pointer = pointer.new(pointer.builder.bitcast(pointer.value, kind.as_pointer()))
        self.kind, self.length, self._step = kind, length, step

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Lanes]:
        return (self[i] for i in range(self.length))

    def _address(self, index: int | Lanes) -> ir.Value:
        index = index * self._step
        offset = index.value if isinstance(index, Lanes) else INT64(index)
        return self.pointer.builder.gep(self.pointer.value, [offset], inbounds=True)

    def __getitem__(self, index: Any) -> Any:
        return self.pointer.new(self.pointer.builder.load(self._address(index), align=4))

    def numbers(self) -> "Cell":
        """The same memory, lane by lane."""
        return Cell(self.pointer, self.kind.element, self.length * self.kind.count)

    def part(self, start: int | Lanes, length: int, step: int = 1) -> "Cell":
        return Cell(self.pointer.new(self._address(start)), self.kind, length, step)

    def shifted(self, numbers: int) -> "Cell":
        """The vectors that start this many numbers later."""
        return Cell(self.pointer.new(self.numbers()._address(numbers)), self.kind, self.length)

    def where(self, condition: Lanes, otherwise: "Cell") -> "Cell":
        """Chosen by arithmetic, since LLVM would repeat a choice of pointers for each vector."""
        builder = self.pointer.builder
        own, other = (
            condition.new(builder.ptrtoint(c.pointer.value, INT64)) for c in (self, otherwise)
        )
        address = other + (own - other) * condition.to(INT64)
        pointer = builder.inttoptr(address.value, self.pointer.kind)
        return Cell(address.new(pointer), self.kind, self.length)

    def prefetch(self, level: int = 1) -> None:
        """Ask for it to be brought into the cache. It is harmless beyond the end of an array."""
        builder, byte = self.pointer.builder, ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [byte, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        start = builder.bitcast(self.pointer.value, byte)
        size = self.length * self.kind.count * _BYTES.get(self.kind.element, 8)
        for offset in range(0, size, _CACHE_LINE):
            address = builder.gep(start, [INT64(offset)])
            builder.call(function, [address, INT32(0), INT32(4 - level), INT32(1)])  # to read data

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

    def __init__(self, thread: Lanes, threads: Lanes, counters: Lanes) -> None:
        """`counters` is the address of `COUNTER_BYTES` zeros for each thread."""
        self.builder, self._lanes = thread.builder, type(thread)
        self.thread, self._threads = thread, threads
        self._counters: Lanes | None = counters

    def constant(self, kind: ir.Type, value: Any) -> Lanes:
        return self._lanes(self.builder, ir.Constant(kind, None)).like(value)

    def range(self, stop: Lanes | int, start: Lanes | None = None) -> Iterator[Lanes]:
        """A loop of the kernel. Its body is emitted once, so it carries values only in a `Cell`."""
        end = self.constant(INT64, stop).value
        with cgutils.for_range(
            self.builder, end, start=None if start is None else start.value
        ) as loop:
            yield self._lanes(self.builder, loop.index)

    def share(self, count: Lanes) -> Iterator[Lanes]:
        """This thread's part of a loop whose iterations are independent."""
        first, last = self._bounds(count, self.thread)
        return self.range(last, first)

    def _bounds(self, count: Lanes, thread: Lanes) -> tuple[Lanes, Lanes]:
        return count * thread // self._threads, count * (thread + 1) // self._threads

    def _share_and_help(self, count: Lanes) -> Iterator[Lanes]:
        """As `share`, but a thread that has finished goes on with what the others have left.

        Cores differ in speed, by as much as twice when one shares its hardware with another job.
        """
        counters, self._counters = self._counters, None
        assert counters is not None, "the counters serve one loop of a kernel"
        for turn in self.range(self._threads):
            owner = (self.thread + turn) % self._threads
            first, last = self._bounds(count, owner)
            address = counters + owner * COUNTER_BYTES
            counter = self.builder.inttoptr(address.value, INT64.as_pointer())
            with cgutils.for_range(self.builder, (last - first).value) as loop:
                taken = first.new(self.builder.atomic_rmw("add", counter, INT64(1), "monotonic"))
                with self.when(first + taken + 1 > last):
                    loop.do_break()
                yield first + taken

    def summing(self, count: Lanes, out: Array, kind: ir.Type) -> Iterator[tuple[Lanes, Cell]]:
        """A shared loop, with a cell of sums that are vectors of as many lanes as `kind`.

        Each piece of the loop leaves its totals in its row of `out`, which is from `partial_sums`.
        A kernel can run only one such loop, and only once.
        """
        pieces, length = out.shape[0], out.cell[0]
        sums = self.scratch(ir.VectorType(DOUBLE, kind.count), length)
        for piece in self._share_and_help(pieces):
            for k in self.range(length):
                sums[k] = self.constant(sums.kind, 0.0)
            for index in self.range(count * (piece + 1) // pieces, count * piece // pieces):
                yield index, sums
            for k in self.range(length):
                out[piece][k] = sums[k].lane_sum().pick([0])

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
        """Lane i of the target becomes lane i xor `mask` of the source.

        LLVM sends a variable permutation through the stack, so each bit takes a fixed one.
        """
        for bit in (2**b for b in range(source.kind.count.bit_length() - 1)):
            crossed = (mask & bit).differs(0)
            with self.when(crossed):
                for index in self.range(len(source)):
                    target[index] = source[index].exchanged(bit)
            source = target.where(crossed, source)


def partial_sums(count: int, length: int = 1) -> np.ndarray:
    """[piece, sum, 1], for `Code.summing` over `count` iterations."""
    return np.empty((min(-(-count // _SHORTEST_PIECE), MOST_PIECES), length, 1))
