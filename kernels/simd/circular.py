"""The circular functions and their inverses on lanes, with no call into libm.

The polynomials are Chebyshev fits (`mpmath.chebyfit`) of the functions named beside them.
"""

import math
from array import array
from fractions import Fraction
from functools import cache

from .emitter import emitter
from .exponential import ROUNDER, polynomial
from .flow import Subroutine, when
from .ir import DOUBLE, I64
from .lanes import Bits, Index, Lanes, fma, larger, muladd, smaller, two_sum, where
from .memory import Block, element_of, local, local_cell

_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_HUGE_ANGLE = 2.0**40
_LOWEST_EXPONENT = 1023 + 40

# fmt: off
# (sin(r)/r - 1) / r^2 and (cos(r) - 1 + r^2/2) / r^4 in r^2, for |r| <= pi/4
_SIN = (-0.16666666666666666, 0.008333333333330936, -0.00019841269836740527,
        2.7557316093196066e-06, -2.5051129895962807e-08, 1.5917988944318716e-10)
_COS = (0.041666666666666664, -0.0013888888888887389, 2.48015872987544e-05,
        -2.7557317265876615e-07, 2.087614504910828e-09, -1.138254462340429e-11)
# (atan(a)/a - 1) / a^2 in a^2, for |a| <= 1
_ATAN = (-0.3333333333333333, 0.1999999999999753, -0.14285714285384132, 0.11111111093490827,
         -0.09090908590891934, 0.07692298971033217, -0.06666564699289104, 0.05881506877793656,
         -0.052579733342841106, 0.04737749579527779, -0.04260356632601652, 0.03749486812535247,
         -0.031277189066996385, 0.023696731580048622, -0.015535152475414177, 0.008368931178450162,
         -0.0034958859739163094, 0.0010496035084968515, -0.00019996189377901382,
         1.806195461861215e-05)
# fmt: on


def sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    """Both at once; whichever is not used is dropped from the code."""
    shifted = fma(x, 2 / math.pi, ROUNDER)
    n, r = shifted - ROUNDER, x
    for part in _HALF_PI:  # Cody and Waite's reduction
        r = fma(n, -part, r)
    quadrant, rest = local_cell(shifted), local_cell(r)
    huge = abs(x) >= _HUGE_ANGLE
    with when(huge):
        exchange = local(2)
        exchange[0] = x
        _reduce_huge(exchange)
        quadrant.update(huge, exchange[0])
        rest.update(huge, exchange[1])
    r, turns = rest.value, quadrant.value.bits()
    z = r * r
    sine = muladd(r * z, polynomial(z, _SIN), r)
    cosine = muladd(z, muladd(z, polynomial(z, _COS), -0.5), 1)
    swap = (turns & 1).nonzero()

    def signed(value: Lanes, quarter_turns: Bits) -> Lanes:
        return (value.bits() ^ ((quarter_turns << 62) & -(2**63))).as_real()

    return signed(where(swap, cosine, sine), turns), signed(where(swap, sine, cosine), turns + 1)


@cache
def _quarter_turn_table() -> list[float]:
    """For each binary exponent, the quarter turns in one last place, mod 4, as three doubles."""
    one = 1 << 1300

    def arccot(n: int) -> int:
        return sum((-1) ** k * (one // n ** (2 * k + 1) // (2 * k + 1)) for k in range(290))

    two_over_pi = 2 * one * one // (16 * arccot(5) - 4 * arccot(239))  # Machin's formula
    table = []
    for exponent in range(_LOWEST_EXPONENT, 2048):
        rest = (two_over_pi << exponent >> (1075 + 1100)) % (4 << 200)
        for _ in range(3):
            table.append(float(Fraction(rest, 1 << 200)))
            rest -= int(float(rest))
    return table


def _nearest(x: Lanes) -> Lanes:
    return (x + ROUNDER) - ROUNDER


def _payne_hanek(exchange: Block) -> None:
    """Replace an angle of any size by its quadrant, in the low bits, and the rest."""
    out, x = emitter(), exchange[0]
    table = out.module.data(array("d", _quarter_turn_table()).tobytes())
    size = larger(abs(x), _HUGE_ANGLE)
    rows = (size.bits() >> 52) + -_LOWEST_EXPONENT
    parts = [out.splat(0, DOUBLE)] * 3
    for lane in range(out.width):
        row = Index(out.code.extract(I64, rows.ir, lane)) * 3
        for k in range(3):
            parts[k] = out.code.insert(parts[k], element_of(table, DOUBLE, row + k), lane)
    first, second, third = map(Lanes, parts)
    whole = ((size.bits() & (2**52 - 1)) | 0x4330000000000000).as_real().copysign(x)
    high, middle = (whole * first).rounded(), (whole * second).rounded()
    turns, tail = two_sum(high - 4 * (0.25 * high).floor(), fma(whole, first, -high))
    turns, more = two_sum(turns, middle)
    n = _nearest(turns)
    fraction = ((turns - n) + (tail + more)) + fma(whole, third, fma(whole, second, -middle))
    exchange[0] = n + ROUNDER
    exchange[1] = where(x.isfinite(), fma(fraction, _HALF_PI[0], fraction * _HALF_PI[1]), math.nan)


_reduce_huge = Subroutine("reduce_huge_angle", _payne_hanek)


def tan(x: Lanes) -> Lanes:
    sine, cosine = sincos(x)
    return sine / cosine


def atan2(y: Lanes, x: Lanes) -> Lanes:
    low, high = smaller(abs(x), abs(y)), larger(abs(x), abs(y))
    a = where(high.equals(0), 0, where(low.equals(high), 1, low / high))
    z = a * a
    angle = muladd(a * z, polynomial(z, _ATAN), a)
    angle = where(abs(y) > abs(x), _HALF_PI[0] - (angle - _HALF_PI[1]), angle)
    leftward = (x.bits() >> 63).nonzero()
    angle = where(leftward, 2 * _HALF_PI[0] - (angle - 2 * _HALF_PI[1]), angle)
    return where(x.isnan() | y.isnan(), math.nan, angle.copysign(y))


def asin(x: Lanes) -> Lanes:
    return atan2(x, fma(-x, x, 1).sqrt())


def acos(x: Lanes) -> Lanes:
    return atan2(fma(-x, x, 1).sqrt(), x)
