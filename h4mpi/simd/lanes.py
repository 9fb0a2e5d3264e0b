"""SIMD vectors for numba intrinsics.

LLVM's loop vectoriser does not reliably find the 32×32→64-bit multiplies that Philox is made of,
so the kernel spells its vectors out. LLVM lowers them to whatever the processor has.
"""

from typing import Any

from llvmlite import ir

LANES = 32  # several registers' worth, to hide the latency of the multiplies
INTEGERS = ir.VectorType(ir.IntType(64), LANES)
REALS = ir.VectorType(ir.DoubleType(), LANES)


def _operator(integer: str | None, real: str | None = None) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        kind = self.value.type
        name = real if kind == REALS else integer
        if not isinstance(other, Lanes):
            other = Lanes(self.builder, ir.Constant(kind, [other] * LANES))
        return Lanes(self.builder, getattr(self.builder, str(name))(self.value, other.value))

    return apply


class Lanes:
    """`LANES` unsigned 64-bit integers or doubles. Operators emit the instruction."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    __add__ = _operator("add", "fadd")
    __sub__ = _operator("sub", "fsub")
    __mul__ = _operator("mul", "fmul")
    __truediv__ = _operator(None, "fdiv")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __rshift__ = _operator("lshr")

    @classmethod
    def filled(cls, builder: ir.IRBuilder, scalar: ir.Value) -> "Lanes":
        """One value in every lane."""
        blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
        first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return cls(builder, builder.shuffle_vector(first, blank, everywhere))

    @classmethod
    def load(cls, builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type) -> "Lanes":
        return cls(builder, builder.load(builder.bitcast(pointer, kind.as_pointer()), align=8))

    def store(self, pointer: ir.Value) -> None:
        target = self.builder.bitcast(pointer, self.value.type.as_pointer())
        self.builder.store(self.value, target, align=8)

    def view(self, kind: ir.Type) -> "Lanes":
        """The same bits as another type."""
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def real(self) -> "Lanes":
        return Lanes(self.builder, self.builder.uitofp(self.value, REALS))

    def is_zero(self) -> ir.Value:
        """A condition for each lane, of doubles."""
        return self.builder.fcmp_ordered("==", self.value, ir.Constant(REALS, None))

    def where(self, condition: ir.Value, otherwise: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.select(condition, self.value, otherwise.value))
