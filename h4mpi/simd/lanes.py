"""SIMD vectors for numba intrinsics.

LLVM's loop vectoriser finds neither the 32×32→64-bit multiplies of Philox nor the parallelism of
SU(N) algebra, so the kernels spell their vectors out. LLVM lowers them to what the processor has.
"""

import math
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, Self

from llvmlite import binding, ir
from numba import config
from numba.core import cgutils

INT32, INT64, SINGLE, DOUBLE = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
HALF = ir.IntType(16)  # the bits of a half-precision number, which is only stored and converted


@cache
def _features() -> list[str]:
    """Of the processor that numba compiles for."""
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return features.split(",")


def register_bits() -> int:
    """The width of a vector register."""
    return 512 if "+avx512f" in _features() else 256 if "+avx" in _features() else 128


def converts_half_precision() -> bool:
    return "+f16c" in _features() and "+avx" in _features()


def vectors_of(element: ir.Type, like: ir.VectorType) -> ir.VectorType:
    return ir.VectorType(element, like.count)


def _operator(integer: str | None, real: str | None = None, reflected: bool = False) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = (self.value, self.like(other).value)[:: -1 if reflected else 1]
        if self.is_real:
            return self.new(getattr(self.builder, str(real))(*operands, flags=self.flags))
        return self.new(getattr(self.builder, str(integer))(*operands))

    return apply


def _comparison(sign: str) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        compare = self.builder.fcmp_ordered if self.is_real else self.builder.icmp_unsigned
        return self.new(compare(sign, self.value, self.like(other).value))

    return apply


class Lanes:
    """A vector, or one number, of unsigned integers or reals. Operators emit the instruction."""

    flags: ClassVar[tuple[str, ...]] = ()  # none: the same bits on every instruction set

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    __add__ = __radd__ = _operator("add", "fadd")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", reflected=True)
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __truediv__, __rtruediv__ = _operator(None, "fdiv"), _operator(None, "fdiv", reflected=True)
    __floordiv__ = _operator("udiv")
    __mod__ = _operator("urem")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __rshift__ = _operator("lshr")
    __lt__, __gt__ = _comparison("<"), _comparison(">")
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Self:
        return self.new(self.builder.fneg(self.value, flags=self.flags))

    def __bool__(self) -> bool:
        raise TypeError("the value is known only when the kernel runs")

    @property
    def kind(self) -> ir.Type:
        return self.value.type

    @property
    def count(self) -> int:
        return getattr(self.kind, "count", 0)

    @property
    def element(self) -> ir.Type:
        return getattr(self.kind, "element", self.kind)

    @property
    def is_real(self) -> bool:
        return not isinstance(self.element, ir.IntType)

    def new(self, value: ir.Value) -> Self:
        return type(self)(self.builder, value)

    def held(self) -> Self:
        """In a register."""
        return self.new(self.value)

    def like(self, other: Any) -> Self:
        """A Python number, a list of one for each lane, or a single value, in this shape."""
        if isinstance(other, Lanes):
            return other if other.count == self.count else other.spread(self.count)  # type: ignore[return-value]
        if self.count and not isinstance(other, list):
            other = [other] * self.count
        return self.new(ir.Constant(self.kind, other))

    def spread(self, count: int) -> Self:
        """A single value in every lane."""
        blank = ir.Constant(ir.VectorType(self.kind, count), ir.Undefined)
        return self.new(self.builder.insert_element(blank, self.value, INT32(0))).pick([0] * count)

    def pick(self, lanes: Sequence[int]) -> Self:
        mask = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
        return self.new(self.builder.shuffle_vector(self.value, self.value, mask))

    def exchanged(self, bit: int) -> Self:
        """Lane i becomes lane i xor `bit`."""
        return self.pick([i ^ bit for i in range(self.count)])

    def lane_sum(self) -> Self:
        """The sum of all lanes, in every lane."""
        total = self
        for bit in range(self.count.bit_length() - 1):
            total = total + total.exchanged(2**bit)
        return total

    def with_high_half(self, number: int) -> Self:
        """64-bit lanes whose upper 32 bits are those of `number`. It is one instruction."""
        builder, count = self.builder, 2 * self.count
        halves = ir.VectorType(INT32, count)
        low, high = (builder.bitcast(x.value, halves) for x in (self, self.like(number)))
        mask = ir.Constant(halves, [i + i % 2 * count for i in range(count)])
        return self.new(builder.bitcast(builder.shuffle_vector(low, high, mask), self.kind))

    def _of(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.count) if self.count else element

    def view(self, element: ir.Type) -> Self:
        """The same bits as another type."""
        return self.new(self.builder.bitcast(self.value, self._of(element)))

    def to(self, element: ir.Type) -> Self:
        """The same number as another type. An integer that becomes real counts as signed."""
        if element == self.element:
            return self
        if self.element == HALF:
            single = self.builder.fpext(self.view(ir.HalfType()).value, self._of(SINGLE))
            return self.new(single).to(element)
        if element == HALF:
            half = self.builder.fptrunc(self.to(SINGLE).value, self._of(ir.HalfType()))
            return self.new(half).view(HALF)
        if self.is_real:
            convert = self.builder.fpext if element == DOUBLE else self.builder.fptrunc
        elif not isinstance(element, ir.IntType):
            convert = self.builder.sitofp
        else:
            convert = (
                self.builder.zext if element.width > self.element.width else self.builder.trunc
            )
        return self.new(convert(self.value, self._of(element)))

    def _intrinsic(self, name: str, *operands: "Lanes") -> Self:
        lanes = f"v{self.count}" if self.count else ""
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(self.kind, [self.kind] * len(operands)),
            f"llvm.{name}.{lanes}{self.element.intrinsic_name}",
        )
        return self.new(self.builder.call(function, [operand.value for operand in operands]))

    def sqrt(self) -> Self:
        return self._intrinsic("sqrt", self)

    def plus_product(self, a: "Lanes", b: "Lanes") -> Self:
        """self + a·b, rounded once if the processor can, and alike in every kernel."""
        return self._intrinsic("fmuladd", a, b, self)

    def where(self, condition: "Lanes", otherwise: Any) -> Self:
        return self.new(
            self.builder.select(condition.value, self.value, self.like(otherwise).value)
        )

    def any(self) -> Self:
        """Of conditions."""
        return self.new(self.builder.bitcast(self.value, ir.IntType(self.count))).differs(0)


class Fused(Lanes):
    """Lets a multiply and an add become one instruction, so bits may depend on the processor."""

    flags = ("contract",)


def bits(number: float, single: bool = False) -> int:
    return int.from_bytes(struct.pack("<f" if single else "<d", number), "little")


def log(x: Lanes) -> Lanes:
    """ln(2^e·m) = e ln 2 + 2 artanh((m − 1)/(m + 1)), with √½ ≤ m < √2. Good to the last bits."""
    single = x.element == SINGLE
    real, integer = (SINGLE, INT32) if single else (DOUBLE, INT64)
    digits, bias, last = (23, 127, 9) if single else (52, 1023, 17)
    lowest = bits(math.sqrt(0.5), single)
    shifted = x.view(integer) + (bits(1.0, single) - lowest)
    exponent = ((shifted >> digits) | bits(2.0**digits, single)).view(real) - (2.0**digits + bias)
    m = ((shifted & (2**digits - 1)) + lowest).view(real)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    series = s2 * (2 / last)
    for k in range(last - 2, 1, -2):
        series = (series + 2 / k) * s2
    return exponent * math.log(2) + s * (series + 2.0)


def on_circle(u: Lanes) -> tuple[Lanes, Lanes]:
    """cos and sin of 2π(u − ½), for u in [0, 1] and single precision, from half the angle."""
    half = (u - 0.5) * math.pi
    sine = cosine = u.like(1.0)
    for k in range(12, 0, -2):
        sine = 1.0 - sine * (half * half) * (1 / (k * (k + 1)))
        cosine = 1.0 - cosine * (half * half) * (1 / (k * (k - 1)))
    sine = sine * half
    return cosine * cosine - sine * sine, 2.0 * sine * cosine
