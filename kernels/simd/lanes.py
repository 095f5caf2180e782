"""The vector of doubles, one per parameter point, and its mask."""

from __future__ import annotations

import math

from llvmlite import ir

from .emitter import DOUBLE, I1, I64, emitter


class Mask:
    """One truth value per lane."""

    def __init__(self, value: ir.Value | bool) -> None:
        self.ir: ir.Value = emitter().splat(int(value), I1) if isinstance(value, bool) else value

    def __and__(self, other: Mask) -> Mask:
        return Mask(emitter().builder.and_(self.ir, other.ir))

    def __or__(self, other: Mask) -> Mask:
        return Mask(emitter().builder.or_(self.ir, other.ir))

    def __xor__(self, other: Mask) -> Mask:
        return Mask(emitter().builder.xor(self.ir, other.ir))

    def __invert__(self) -> Mask:
        return self ^ Mask(True)

    def __bool__(self) -> bool:
        raise TypeError("a mask has no value while compiling: use `when` or `where`")

    def any(self) -> ir.Value:
        bits = ir.IntType(emitter().width)
        builder = emitter().builder
        return builder.icmp_unsigned("!=", builder.bitcast(self.ir, bits), bits(0))


class Lanes:
    """An LLVM `<W x double>`. Arithmetic is IEEE, with no fast-math flags.

    A product that is added to something becomes one multiply-add. That is decided here and not by
    LLVM, so that an expression gives the same bits wherever it is emitted. Two products are never
    fused: `k*x - k*y` must be exactly zero where x equals y.
    """

    def __init__(self, value: ir.Value, factors: tuple[Lanes, Lanes] | None = None) -> None:
        self.ir, self._factors = value, factors

    def __add__(self, other: Real) -> Lanes:
        other = lift(other)
        if self._factors and not other._factors:
            return muladd(*self._factors, other)
        if other._factors and not self._factors:
            return muladd(*other._factors, self)
        return Lanes(emitter().builder.fadd(self.ir, other.ir))

    def __sub__(self, other: Real) -> Lanes:
        other = lift(other)
        if bool(self._factors) != bool(other._factors):
            return self + -other
        return Lanes(emitter().builder.fsub(self.ir, other.ir))

    def __mul__(self, other: Real) -> Lanes:
        other = lift(other)
        return Lanes(emitter().builder.fmul(self.ir, other.ir), (self, other))

    def __truediv__(self, other: Real) -> Lanes:
        return Lanes(emitter().builder.fdiv(self.ir, lift(other).ir))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Lanes:
        return lift(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return lift(other) / self

    def __neg__(self) -> Lanes:
        if self._factors:
            return -self._factors[0].rounded() * self._factors[1]
        return Lanes(emitter().builder.fneg(self.ir))

    def __abs__(self) -> Lanes:
        return _intrinsic("fabs", self)

    def _compare(self, op: str, other: Real) -> Mask:
        return Mask(emitter().builder.fcmp_ordered(op, self.ir, lift(other).ir))

    def __lt__(self, other: Real) -> Mask:
        return self._compare("<", other)

    def __le__(self, other: Real) -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: Real) -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: Real) -> Mask:
        return self._compare(">=", other)

    def equals(self, other: Real) -> Mask:
        return self._compare("==", other)

    def isnan(self) -> Mask:
        return ~self.equals(self)

    def isfinite(self) -> Mask:
        return abs(self) < math.inf

    def rounded(self) -> Lanes:
        """The same value, never fused into a later sum."""
        return Lanes(self.ir)

    def sqrt(self) -> Lanes:
        return _intrinsic("sqrt", self)

    def floor(self) -> Lanes:
        return _intrinsic("floor", self)

    def copysign(self, source: Lanes) -> Lanes:
        return _intrinsic("copysign", self, source)

    def least_whole(self) -> Index:
        """The whole part of the smallest lane."""
        out = emitter()
        name = f"llvm.vector.reduce.fmin.v{out.width}f64"
        return Index(out.builder.fptosi(out.intrinsic(name, DOUBLE, [self.ir]), I64))

    def bits(self) -> Bits:
        return Bits(emitter().builder.bitcast(self.ir, emitter().integers))


Real = Lanes | float


class Bits:
    """The bit patterns of a `Lanes`, as 64-bit integers."""

    def __init__(self, value: ir.Value) -> None:
        self.ir = value

    def _apply(self, op: str, other: Bits | int) -> Bits:
        operand = other.ir if isinstance(other, Bits) else emitter().splat(other, I64)
        return Bits(getattr(emitter().builder, op)(self.ir, operand))

    def __add__(self, other: Bits | int) -> Bits:
        return self._apply("add", other)

    def __and__(self, other: Bits | int) -> Bits:
        return self._apply("and_", other)

    def __or__(self, other: Bits | int) -> Bits:
        return self._apply("or_", other)

    def __xor__(self, other: Bits | int) -> Bits:
        return self._apply("xor", other)

    def __lshift__(self, count: int) -> Bits:
        return self._apply("shl", count)

    def __rshift__(self, count: int) -> Bits:
        return self._apply("lshr", count)

    def nonzero(self) -> Mask:
        return Mask(emitter().builder.icmp_unsigned("!=", self.ir, emitter().splat(0, I64)))

    def as_real(self) -> Lanes:
        """The double with this bit pattern."""
        return Lanes(emitter().builder.bitcast(self.ir, emitter().reals))

    def to_real(self) -> Lanes:
        """The value of an integer below 2^52. Before AVX-512 no instruction converts them."""
        return (self | 0x4330000000000000).as_real() - 2.0**52


class Index:
    """An integer that is the same in all lanes, and known only at run time."""

    def __init__(self, value: ir.Value | Index | int) -> None:
        if isinstance(value, Index):
            value = value.ir
        self.ir: ir.Value = I64(value) if isinstance(value, int) else value

    def __add__(self, other: Index | int) -> Index:
        return Index(emitter().builder.add(self.ir, Index(other).ir))

    def __mul__(self, other: Index | int) -> Index:
        return Index(emitter().builder.mul(self.ir, Index(other).ir))

    __radd__, __rmul__ = __add__, __mul__


def lift(value: Real) -> Lanes:
    return value if isinstance(value, Lanes) else Lanes(emitter().splat(float(value)))


def _intrinsic(name: str, *args: Real) -> Lanes:
    out = emitter()
    return Lanes(
        out.intrinsic(f"llvm.{name}.v{out.width}f64", out.reals, [lift(a).ir for a in args])
    )


def muladd(a: Real, b: Real, c: Real) -> Lanes:
    """a*b + c, fused where the CPU can."""
    return _intrinsic("fmuladd", a, b, c)


def fma(a: Real, b: Real, c: Real) -> Lanes:
    """a*b + c with one rounding, for algorithms that depend on it."""
    return _intrinsic("fma", a, b, c)


def where(mask: Mask, a: Real, b: Real) -> Lanes:
    return Lanes(emitter().builder.select(mask.ir, lift(a).ir, lift(b).ir))


def larger(a: Real, b: Real) -> Lanes:
    """The maximum in one instruction: b if either is NaN."""
    return where(lift(a) > b, a, b)


def smaller(a: Real, b: Real) -> Lanes:
    """The minimum in one instruction: b if either is NaN."""
    return where(lift(a) < b, a, b)


def two_sum(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """The rounded sum, and its error."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
