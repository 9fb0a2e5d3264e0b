"""The compiled inner loop: −ln of a product of uniforms, for `LANES` orbits at once.

It uses IEEE arithmetic alone, with no fast-math and no library logarithm, so its integers do not
depend on the instruction set. Nothing is cached on disk: that races on shared file systems.
"""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from h4mpi.simd.lanes import INTEGERS, LANES, REALS, Lanes
from h4mpi.simd.philox import AMPLITUDES, mode_words
from h4mpi.theories.free.model import FIXED_POINT


def _bits(number: float) -> int:
    return struct.unpack("<Q", struct.pack("<d", number))[0]


def _log(x: Lanes) -> Lanes:
    """ln(2^e·m) = e ln 2 + 2 artanh((m − 1)/(m + 1)), with √½ ≤ m < √2. Good to 10⁻¹⁵."""
    shifted = x.view(INTEGERS) + (_bits(1.0) - _bits(math.sqrt(0.5)))
    exponent = ((shifted >> 52) | _bits(2.0**52)).view(REALS) - (2.0**52 + 1023)
    m = ((shifted & (2**52 - 1)) + _bits(math.sqrt(0.5))).view(REALS)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    series = s2 * (2 / 17)
    for k in range(15, 1, -2):
        series = (series + 2 / k) * s2
    return exponent * math.log(2) + s * (series + 2.0)


def _product_of_uniforms(
    builder: ir.IRBuilder, draw: Callable[[ir.Value], tuple[Lanes, ...]], modes: ir.Value
) -> Lanes:
    """At most 192 uniforms go into it, so it underflows with a probability below 10⁻¹⁰⁰."""
    integer = modes.type
    one, half = (Lanes.filled(builder, ir.DoubleType()(number)) for number in (1.0, 0.5))
    slot = cgutils.alloca_once_value(builder, one.value)

    def product() -> Lanes:
        return Lanes.load(builder, slot, REALS)

    # Words are multiplied in pairs while they are integers, which halves the conversions.
    whole = builder.lshr(modes, integer(2))
    with cgutils.for_range(builder, whole) as loop:
        a, b, c, d = draw(loop.index)
        (product() * 2.0**-128 * ((b * d).real() * (a * c).real())).store(slot)

    # A slower loop takes the last one to three modes, or all of them again after a word of 0.
    zeros = builder.bitcast(product().is_zero(), ir.IntType(LANES))
    again = builder.icmp_unsigned("!=", zeros, zeros.type(0))
    one.where(again, product()).store(slot)
    start = builder.select(again, integer(0), whole)
    stop = builder.lshr(builder.add(modes, integer(3)), integer(2))
    with cgutils.for_range(builder, stop, start=start) as loop:
        left = builder.sub(modes, builder.shl(loop.index, integer(2)))
        for k, word in enumerate(draw(loop.index)):
            number = word.real()
            u = half.where(number.is_zero(), number) * 2.0**-32
            (product() * u.where(builder.icmp_unsigned(">", left, integer(k)), one)).store(slot)
    return product()


@intrinsic
def _mean_exponential(
    _: Any, seed: Any, index: Any, orbits: Any, group: Any, modes: Any, out: Any
) -> Any:
    """out[lane] = −ln(Π u)/modes in fixed point, over the modes of orbits[group, lane]."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        seed, index, orbits, group, modes, out = arguments

        def data(array: ir.Value, position: int) -> ir.Value:
            return context.make_array(signature.args[position])(context, builder, array).data

        start = builder.gep(data(orbits, 2), [builder.mul(group, group.type(LANES))])
        orbit = Lanes.load(builder, start, INTEGERS)
        key, config = Lanes.filled(builder, seed), Lanes.filled(builder, index)

        def draw(block: ir.Value) -> tuple[Lanes, ...]:
            return mode_words(key, config, orbit, Lanes.filled(builder, block), AMPLITUDES)

        real = ir.DoubleType()
        scale = builder.fdiv(real(-FIXED_POINT), builder.sitofp(modes, real))
        mean = _log(_product_of_uniforms(builder, draw, modes)) * Lanes.filled(builder, scale)
        ((mean + 2.0**52).view(INTEGERS) - _bits(2.0**52)).store(data(out, 5))  # round to nearest
        return context.get_dummy_value()

    return types.void(seed, index, orbits, group, modes, out), emit


# The loop allocates nothing, and leaving numba's allocator out shortens the compilation.
@njit(nogil=True, _nrt=False)  # type: ignore[call-overload]
def add_complex_modes(
    seed: np.uint64,
    indices: np.ndarray,
    orbits: np.ndarray,
    modes: np.ndarray,
    scratch: np.ndarray,
    row: np.ndarray,
) -> None:
    """Add value/Δ_L of the configurations `indices` to row[orbits]. Padding lanes are negative."""
    for group in range(modes.shape[0]):
        for k in range(indices.shape[0]):
            _mean_exponential(seed, indices[k], orbits, group, modes[group], scratch)  # type: ignore[call-arg]
            for lane in range(LANES):
                orbit = orbits[group, lane]
                if orbit >= 0:
                    row[orbit] += scratch[lane]
