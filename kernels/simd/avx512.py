"""Instructions that only AVX-512 has."""

from collections.abc import Sequence

from llvmlite import ir

from .emitter import DOUBLE, I32, emitter
from .lanes import Lanes, fma, where


def has_tables() -> bool:
    """AVX-512 looks up 16 values in one instruction, and has others for 2^n and the exponent."""
    return emitter().target.has_avx512 and emitter().width % 8 == 0


def looked_up(table: Sequence[float], low_bits: Lanes) -> Lanes:
    register = ir.VectorType(DOUBLE, 8)
    low, high = register(list(table[:8])), register(list(table[8:]))
    return _joined(
        [
            emitter().intrinsic("llvm.x86.avx512.vpermi2var.pd.512", register, [low, j, high])
            for j in _registers(low_bits.bits().ir)
        ]
    )


def instruction(name: str, args: Sequence[Lanes], *options: int) -> Lanes:
    """An AVX-512 instruction, in every lane and with the current rounding."""
    name, every_lane = f"llvm.x86.avx512.mask.{name}.pd.512", ir.IntType(8)(-1)
    return _joined(
        [
            emitter().intrinsic(
                name, parts[0].type, [*parts, *map(I32, options), parts[0], every_lane, I32(4)]
            )
            for parts in zip(*(_registers(arg.ir) for arg in args), strict=True)
        ]
    )


def _shuffle(a: ir.Value, b: ir.Value, picks: range) -> ir.Value:
    return emitter().builder.shuffle_vector(a, b, ir.VectorType(I32, len(picks))(list(picks)))


def _registers(vector: ir.Value) -> list[ir.Value]:
    return [_shuffle(vector, vector, range(i, i + 8)) for i in range(0, emitter().width, 8)]


def _joined(parts: list[ir.Value]) -> Lanes:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(a, b, range(2 * a.type.count)) for a, b in pairs]
    return Lanes(parts[0])


def quick_quotient(a: Lanes, b: Lanes) -> Lanes:
    """a/b by Newton's method from 14 bits, at three times the divider's throughput. It is within
    0.7 ulps, and exact whenever the quotient is."""
    if not has_tables():
        return a / b
    every_lane, name = ir.IntType(8)(-1), "llvm.x86.avx512.rcp14.pd.512"
    rough = _joined(
        [emitter().intrinsic(name, x.type, [x, x, every_lane]) for x in _registers(b.ir)]
    )
    inverse = fma(fma(-b, rough, 1), rough, rough)
    first = (a * inverse).rounded()
    quotient = fma(fma(-b, first, a), inverse, first)
    return where(quotient.isnan(), a * rough, quotient)  # at zero and at infinity
