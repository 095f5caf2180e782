"""Instructions that only AVX-512 has."""

from collections.abc import Sequence

from .emitter import emitter
from .ir import DOUBLE, I8, I32, I64, Value, constant, constants
from .lanes import Lanes, fma, where

_EVERY_LANE = constant(I8, -1)


def has_tables() -> bool:
    """AVX-512 looks up 16 values in one instruction, and has others for 2^n and the exponent."""
    return emitter().target.has_avx512 and emitter().width % 8 == 0


def looked_up(table: Sequence[float], low_bits: Lanes) -> Lanes:
    low, high = constants(DOUBLE, table[:8]), constants(DOUBLE, table[8:])
    return _joined(
        [
            emitter().intrinsic("llvm.x86.avx512.vpermi2var.pd.512", low.kind, [low, j, high])
            for j in emitter().registers(low_bits.bits().ir, I64)
        ]
    )


def instruction(name: str, args: Sequence[Lanes], *options: int) -> Lanes:
    """An AVX-512 instruction, in every lane and with the current rounding."""
    name, given = f"llvm.x86.avx512.mask.{name}.pd.512", [constant(I32, x) for x in options]
    return _joined(
        [
            emitter().intrinsic(
                name, parts[0].kind, [*parts, *given, parts[0], _EVERY_LANE, constant(I32, 4)]
            )
            for parts in zip(*(emitter().registers(arg.ir) for arg in args), strict=True)
        ]
    )


def _joined(parts: list[Value]) -> Lanes:
    return Lanes(emitter().joined(parts))


def quick_quotient(a: Lanes, b: Lanes) -> Lanes:
    """a/b by Newton's method from 14 bits, at three times the divider's throughput. It is within
    0.7 ulps, and exact whenever the quotient is."""
    if not has_tables():
        return a / b
    name = "llvm.x86.avx512.rcp14.pd.512"
    rough = _joined(
        [emitter().intrinsic(name, x.kind, [x, x, _EVERY_LANE]) for x in emitter().registers(b.ir)]
    )
    inverse = fma(fma(-b, rough, 1), rough, rough)
    first = (a * inverse).rounded()
    quotient = fma(fma(-b, first, a), inverse, first)
    return where(quotient.isnan(), a * rough, quotient)  # at zero and at infinity
