"""Python functions over `Lanes`, run once to emit their instructions and compiled by numba.

Nothing is cached on disk: that races on shared file systems.
"""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from h4mpi.simd import threads, without_collection
from h4mpi.simd.kernels import COUNTER_BYTES, Array, Code
from h4mpi.simd.lanes import DOUBLE, HALF, INT32, INT64, SINGLE, Fused, Lanes

# A compiled kernel takes the address of its packed arguments, a thread, and the number of threads.
_SIGNATURE = types.void(types.int64, types.int64, types.int64)
_ELEMENTS = {"i4": INT32, "i8": INT64, "u8": INT64, "f2": HALF, "f4": SINGLE, "f8": DOUBLE}
_FORMATS = {"i8": "q", "u8": "Q", "f4": "f4x", "f8": "d"}  # of `struct`, in eight bytes each


class _Kind(NamedTuple):
    """What is compiled in of an argument."""

    number: str  # as NumPy abbreviates the type
    axes: int = 0  # 0 for a single number
    cell: tuple[int, ...] = ()


def kernel(body: Callable[..., None], lanes: type[Lanes] = Fused) -> Callable[..., None]:
    """Compile `body(code, *arguments)` when it is first called with arguments of their kinds.

    It receives arrays as `Array` and numbers as `Lanes`. Every thread runs the whole body, so it
    must divide its work with `Code.share` or `Code.summing`.
    """

    @functools.cache
    def compiled(kinds: tuple[_Kind, ...]) -> tuple[Any, struct.Struct]:
        formats = ("q" * (1 + k.axes) if k.axes else _FORMATS[k.number] for k in kinds)
        with without_collection():
            return _compile(body, lanes, kinds), struct.Struct("=" + "".join(formats))

    @functools.wraps(body)
    def call(*arguments: Any) -> None:
        words, kinds = [], []
        for argument in arguments:
            if not isinstance(argument, np.ndarray):
                words.append(argument)
                kinds.append(_kind(np.dtype(type(argument)), ()))
            elif argument.flags.c_contiguous:
                words += (argument.ctypes.data, *argument.shape)
                kinds.append(_kind(argument.dtype, argument.shape))
            else:
                raise ValueError("a kernel needs C-ordered arrays")
        function, layout = compiled(tuple(kinds))
        size = layout.size + threads.count() * COUNTER_BYTES
        packed = ctypes.create_string_buffer(layout.pack(*words), size)
        if threads.count() == 1:
            function.ctypes(ctypes.addressof(packed), 0, 1)
        else:
            _on_threads()(threads.count(), function.address, ctypes.addressof(packed))

    return call


@functools.lru_cache(maxsize=1024)
def _kind(dtype: np.dtype, shape: tuple[int, ...]) -> _Kind:
    number = dtype.str[1:]
    return _Kind(number, len(shape), () if number == "i4" or len(shape) == 1 else shape[-2:])


def _compile(body: Callable[..., None], lanes: type[Lanes], kinds: tuple[_Kind, ...]) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        packed, thread, count = (lanes(builder, value) for value in values)
        arguments, counters = _unpacked(packed, kinds)
        body(Code(thread, count, counters), *arguments)
        return context.get_dummy_value()

    traced: Any = intrinsic(lambda _, packed, thread, count: (_SIGNATURE, emit))
    # A kernel allocates nothing, and leaving numba's allocator out shortens the compilation.
    as_function = numba.cfunc(_SIGNATURE, _nrt=False)  # type: ignore[call-arg]
    return as_function(lambda packed, thread, count: traced(packed, thread, count))


def _unpacked(address: Lanes, kinds: tuple[_Kind, ...]) -> tuple[list[Array | Lanes], Lanes]:
    """The arguments, and the address after them."""
    builder = address.builder

    def read(element: ir.Type) -> Lanes:
        nonlocal address
        value = builder.load(builder.inttoptr(address.value, element.as_pointer()), align=1)
        address = address + 8
        return address.new(value)

    arguments: list[Array | Lanes] = []
    for kind in kinds:
        element = _ELEMENTS[kind.number]
        if kind.axes:
            data = address.new(builder.inttoptr(read(INT64).value, element.as_pointer()))
            arguments.append(Array(data, [read(INT64) for _ in range(kind.axes)], kind.cell))
        else:
            arguments.append(read(element))
    return arguments, address


@functools.cache
def _on_threads() -> Callable[[int, int, int], None]:
    """Runs a kernel once for each thread. If numba's pool has fewer, they take turns."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [INT64] * 3).as_pointer()
        builder.call(builder.inttoptr(values[0], function), values[1:])
        return context.get_dummy_value()

    signature = types.void(*[types.int64] * 4)
    call: Any = intrinsic(lambda _, function, packed, thread, count: (signature, emit))

    def run(count: int, function: int, packed: int) -> None:
        for thread in numba.prange(count):
            call(function, packed, np.int64(thread), count)

    with without_collection():
        return numba.njit(_SIGNATURE, parallel=True, nogil=True)(run)
