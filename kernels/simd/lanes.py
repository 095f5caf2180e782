"""The vector of doubles, one per parameter point, and its mask."""

from __future__ import annotations

import math
from functools import partial, reduce

from .emitter import emitter
from .ir import DOUBLE, FLOAT, I1, I32, I64, Value, constant, vector


class Mask:
    """One truth value per lane: a bit or, where the emitter has wide masks, 64 equal ones."""

    def __init__(self, value: Value | bool) -> None:
        out = emitter()
        if isinstance(value, bool):
            value = out.splat(-value, I1)
        if out.has_wide_masks and value.kind == out.masks:
            value = out.code.cast("sext", value, out.integers)
        self.ir: Value = value

    @property
    def bits(self) -> Value:
        """One for each lane."""
        out = emitter()
        if self.ir.kind == out.masks:
            return self.ir
        return out.code.pure(out.masks, f"icmp slt {self.ir}, zeroinitializer")

    def __and__(self, other: Mask) -> Mask:
        return Mask(emitter().code.binary("and", self.ir, other.ir))

    def __or__(self, other: Mask) -> Mask:
        return Mask(emitter().code.binary("or", self.ir, other.ir))

    def __xor__(self, other: Mask) -> Mask:
        return Mask(emitter().code.binary("xor", self.ir, other.ir))

    def __invert__(self) -> Mask:
        return self ^ Mask(True)

    def __bool__(self) -> bool:
        raise TypeError("a mask has no value while compiling: use `when` or `where`")

    def any(self) -> Value:
        out = emitter()
        if out.has_wide_masks:
            either = reduce(partial(out.code.binary, "or"), out.registers(self.ir, I64))
            signs = out.code.cast("bitcast", either, vector(DOUBLE, 4))
            bits = out.intrinsic("llvm.x86.avx.movmsk.pd.256", I32, [signs])
        else:
            bits = out.code.cast("bitcast", self.ir, f"i{out.width}")
        return out.code.pure(I1, f"icmp ne {bits}, 0")


class Lanes:
    """An LLVM `<W x double>`. Arithmetic is IEEE, with no fast-math flags.

    A product that is added to something becomes one multiply-add. That is decided here and not by
    LLVM, so that an expression gives the same bits wherever it is emitted. Two products are never
    fused: `k*x - k*y` must be exactly zero where x equals y.
    """

    def __init__(self, value: Value, factors: tuple[Lanes, Lanes] | None = None) -> None:
        self.ir, self._factors = value, factors

    def __add__(self, other: Real) -> Lanes:
        other = lift(other)
        if self._factors and not other._factors:
            return muladd(*self._factors, other)
        if other._factors and not self._factors:
            return muladd(*other._factors, self)
        return Lanes(emitter().code.binary("fadd", self.ir, other.ir))

    def __sub__(self, other: Real) -> Lanes:
        other = lift(other)
        if bool(self._factors) != bool(other._factors):
            return self + -other
        return Lanes(emitter().code.binary("fsub", self.ir, other.ir))

    def __mul__(self, other: Real) -> Lanes:
        other = lift(other)
        return Lanes(emitter().code.binary("fmul", self.ir, other.ir), (self, other))

    def __truediv__(self, other: Real) -> Lanes:
        return Lanes(emitter().code.binary("fdiv", self.ir, lift(other).ir))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Lanes:
        return lift(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return lift(other) / self

    def __neg__(self) -> Lanes:
        if self._factors:
            return -self._factors[0].rounded() * self._factors[1]
        return Lanes(emitter().code.pure(self.ir.kind, f"fneg {self.ir}"))

    def __abs__(self) -> Lanes:
        return _intrinsic("fabs", self)

    def _compare(self, op: str, other: Real) -> Mask:
        out = emitter()
        return Mask(out.code.pure(out.masks, f"fcmp {op} {self.ir}, {lift(other).ir.name}"))

    def __lt__(self, other: Real) -> Mask:
        return self._compare("olt", other)

    def __le__(self, other: Real) -> Mask:
        return self._compare("ole", other)

    def __gt__(self, other: Real) -> Mask:
        return self._compare("ogt", other)

    def __ge__(self, other: Real) -> Mask:
        return self._compare("oge", other)

    def equals(self, other: Real) -> Mask:
        return self._compare("oeq", other)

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
        return Index(out.code.cast("fptosi", out.intrinsic(name, DOUBLE, [self.ir]), I64))

    def whole(self) -> Index:
        """A whole number that is the same in every lane."""
        code = emitter().code
        return Index(code.cast("fptosi", code.extract(DOUBLE, self.ir, 0), I64))

    def narrowed(self) -> Lanes:
        """A double as a float32."""
        return Lanes(emitter().code.cast("fptrunc", self.ir, vector(FLOAT, emitter().width)))

    def widened(self) -> Lanes:
        return Lanes(emitter().code.cast("fpext", self.ir, vector(DOUBLE, emitter().width)))

    def bits(self) -> Bits:
        return Bits(emitter().code.cast("bitcast", self.ir, emitter().integers))


Real = Lanes | float


class Bits:
    """The bit patterns of a `Lanes`, as 64-bit integers."""

    def __init__(self, value: Value) -> None:
        self.ir = value

    def _apply(self, op: str, other: Bits | int) -> Bits:
        operand = other.ir if isinstance(other, Bits) else emitter().splat(other, I64)
        return Bits(emitter().code.binary(op, self.ir, operand))

    def __add__(self, other: Bits | int) -> Bits:
        return self._apply("add", other)

    def __and__(self, other: Bits | int) -> Bits:
        return self._apply("and", other)

    def __or__(self, other: Bits | int) -> Bits:
        return self._apply("or", other)

    def __xor__(self, other: Bits | int) -> Bits:
        return self._apply("xor", other)

    def __lshift__(self, count: int) -> Bits:
        return self._apply("shl", count)

    def __rshift__(self, count: int) -> Bits:
        return self._apply("lshr", count)

    def nonzero(self) -> Mask:
        return Mask(emitter().code.pure(emitter().masks, f"icmp ne {self.ir}, zeroinitializer"))

    def as_real(self) -> Lanes:
        """The double with this bit pattern."""
        return Lanes(emitter().code.cast("bitcast", self.ir, emitter().reals))

    def to_real(self) -> Lanes:
        """The value of an integer below 2^52. Before AVX-512 no instruction converts them."""
        return (self | 0x4330000000000000).as_real() - 2.0**52


class Index:
    """An integer that is the same in all lanes, and known only at run time."""

    def __init__(self, value: Value | Index | int) -> None:
        if isinstance(value, Index):
            value = value.ir
        self.ir: Value = constant(I64, value) if isinstance(value, int) else value

    def __add__(self, other: Index | int) -> Index:
        return Index(emitter().code.binary("add", self.ir, Index(other).ir))

    def __mul__(self, other: Index | int) -> Index:
        return Index(emitter().code.binary("mul", self.ir, Index(other).ir))

    __radd__, __rmul__ = __add__, __mul__


def lift(value: Real) -> Lanes:
    if isinstance(value, Lanes):
        return value
    return Lanes(emitter().splat(float(value), emitter().real))


def _intrinsic(name: str, *args: Real) -> Lanes:
    out = emitter()
    name = f"llvm.{name}.v{out.width}f{64 if out.real == DOUBLE else 32}"
    return Lanes(out.intrinsic(name, out.reals, [lift(a).ir for a in args]))


def muladd(a: Real, b: Real, c: Real) -> Lanes:
    """a*b + c, fused where the CPU can."""
    return _intrinsic("fmuladd", a, b, c)


def fma(a: Real, b: Real, c: Real) -> Lanes:
    """a*b + c with one rounding, for algorithms that depend on it."""
    return _intrinsic("fma", a, b, c)


def where(mask: Mask, a: Real, b: Real) -> Lanes:
    out = emitter()
    if not out.has_wide_masks:
        return Lanes(out.code.select(mask.ir, lift(a).ir, lift(b).ir))
    if (a_ir := lift(a).ir) == (zero := lift(0).ir):
        return (lift(b).bits() & Bits((~mask).ir)).as_real()
    if (b_ir := lift(b).ir) == zero:
        return (lift(a).bits() & Bits(mask.ir)).as_real()
    return _in_registers("llvm.x86.avx.blendv.pd.256", b_ir, a_ir, Bits(mask.ir).as_real().ir)


def _in_registers(name: str, *args: Value) -> Lanes:
    out = emitter()
    parts = zip(*map(out.registers, args), strict=True)
    return Lanes(out.joined([out.intrinsic(name, each[0].kind, each) for each in parts]))


def _pick(name: str, comparison: str, a: Real, b: Real) -> Lanes:
    out, first, second = emitter(), lift(a).ir, lift(b).ir
    if out.has_wide_masks:
        return _in_registers(f"llvm.x86.avx.{name}.pd.256", first, second)
    holds = out.code.pure(out.masks, f"fcmp {comparison} {first}, {second.name}")
    return Lanes(out.code.select(holds, first, second))


def larger(a: Real, b: Real) -> Lanes:
    """The maximum in one instruction: b if either is NaN."""
    return _pick("max", "ogt", a, b)


def smaller(a: Real, b: Real) -> Lanes:
    """The minimum in one instruction: b if either is NaN."""
    return _pick("min", "olt", a, b)


def two_sum(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """The rounded sum, and its error."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
