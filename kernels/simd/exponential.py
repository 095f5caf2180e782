"""exp, log, pow, erf and their kin on lanes, with no call into libm.

The polynomials are Chebyshev fits (`mpmath.chebyfit`) of the functions named beside them.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from .avx512 import has_tables, instruction, looked_up
from .lanes import Lanes, Real, fma, larger, lift, muladd, smaller, where

_LN2, _LN2_TAIL = 0.6931471805599453, 2.3190468138462996e-17
# The upper 32 bits of ln 2 and the rest, so that a whole multiple of the first is exact.
_LN2_SHORT, _LN2_SHORT_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves that number in the low bits.
ROUNDER = 1.5 * 2.0**52

# fmt: off
# (exp(r) - 1 - r) / r^2 for |r| <= ln(2)/32, and for |r| <= ln(2)/2
_EXP_NARROW = (0.5, 0.16666666665295948, 0.04166666666457438, 0.008333449945785228,
               0.0013889045398822917)
_EXP_WIDE = (0.5000000000000001, 0.16666666666666669, 0.0416666666666238, 0.00833333333332984,
             0.0013888888917375846, 0.00019841269863867344, 2.480152104427419e-05,
             2.755726739413311e-06, 2.762020804486119e-07, 2.510083982963181e-08)
# (2 atanh(s) / s - 2) / s^2 in s^2, for |s| <= 3 - 2 sqrt(2)
_LOG = (0.6666666666666666, 0.4000000000000088, 0.28571428570801954, 0.22222222392089008,
        0.18181795600060793, 0.15386241881938595, 0.13268714792348096, 0.1308723619665962)
# (log(1 + r) - r) / r^2 for -0.04 <= r <= 1/24
_LOG_NARROW = (-0.5, 0.33333333333331033, -0.2500000000005696, 0.2000000001865467,
               -0.1666666646864455, 0.14285673309795813, -0.12500206393627727,
               0.11144521322899277, -0.09945862569426349)
# erf(x) / x in x^2, for |x| <= 1
_ERF = (1.1283791670955126, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777,
        0.0052239776071164225, -0.0008548325975389692, 0.00012055294904839707,
        -1.492473690741966e-05, 1.6447424703317362e-06, -1.6208483801871705e-07,
        1.3720064546777686e-08, -7.795898827002142e-10)
# erfc(x) exp(x^2) in (x - 2.5)/(x + 2.5), for 1 <= x <= 6
_ERF_TAIL = (0.2108063640611436, -0.37173673394897294, 0.2517131932174488, -0.12503305237891782,
             0.03992253907546523, -0.003993701160123029, -0.0026423659518134547,
             0.0008759152875774328, 0.0002283799633257643, -0.00012887483134837842,
             -3.4175718896856294e-05, 1.8596747731144528e-05, 7.499735050763299e-06,
             -2.2328516517555215e-06, -1.587633893127344e-06)
# fmt: on
_SIXTEENTHS = [2 ** (j / 16) for j in range(16)]
# The relative errors of those doubles: their 16th powers are off by 16 times as much.
_SIXTEENTHS_TAIL = [float(1 - Fraction(x) ** 16 / 2**j) / 16 for j, x in enumerate(_SIXTEENTHS)]


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Lowest power first. Long ones run as two Horner chains, which halves the latency."""
    if len(coefficients) > 7:
        square = x * x
        return muladd(_horner(square, coefficients[1::2]), x, _horner(square, coefficients[::2]))
    return _horner(x, coefficients)


def _horner(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    total = lift(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = muladd(total, x, coefficient)
    return total


def _reduced(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """x = n ln(2) + r, for n whole or, with tables, in sixteenths. Return n + ROUNDER, n and r."""
    rounder = ROUNDER / 16 if has_tables() else ROUNDER
    shifted = fma(x, 1 / _LN2, rounder)
    n = shifted - rounder
    return shifted, n, fma(n, -_LN2_TAIL, fma(n, -_LN2, x))


def exp(x: Lanes) -> Lanes:
    shifted, n, r = _reduced(smaller(750, larger(-750, x)))  # in this order, NaN passes through
    if has_tables():
        entry = looked_up(_SIXTEENTHS, shifted)
        mantissa = muladd(entry * r, polynomial(r, (1, *_EXP_NARROW)), entry)
        return instruction("scalef", [mantissa, n])
    near_one = muladd(r, muladd(r, polynomial(r, _EXP_WIDE), 1), 1)
    # 2^n as two factors, so that the result overflows and underflows as it should.
    twice_biased = shifted.bits() + 2046
    half = twice_biased >> 1 << 52
    rest = (twice_biased + 1) >> 1 << 52
    return (near_one * half.as_real() * rest.as_real()).rounded()


def _decomposed(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return n and f with x = 2^n (1 + f), and 1 + f within a factor sqrt(2) of one."""
    tiny = x < 2.0**-1022
    root_half = 0x3FE6A09E667F3BCD
    bits = where(tiny, x * 2.0**54, x).bits() + (0x3FF0000000000000 - root_half)
    n = (bits >> 52).to_real() - where(tiny, 1023 + 54, 1023)
    return n, ((bits & (2**52 - 1)) + root_half).as_real() - 1


def _log_or_limit(x: Lanes, value: Lanes) -> Lanes:
    limit = where(x.equals(0), -math.inf, where(x < 0, math.nan, x))
    return where((x > 0) & (x < math.inf), value, limit)


def _log_by_table(x: Lanes) -> Lanes:
    """x = 2^n m with m from 0.75 to 1.5, and m = (1 + r) j/16. It takes no division."""
    m = instruction("getmant", [x], 0b1111)  # NaN for a negative x
    n = instruction("getexp", [x]) - instruction("getexp", [m])
    j = fma(m, 16, ROUNDER)
    inverses = [16 / (i if i >= 12 else i + 16) for i in range(16)]
    r = fma(m, looked_up(inverses, j), -1)
    whole = muladd(n, _LN2, looked_up([-math.log(inverse) for inverse in inverses], j))
    tails = [float(-Decimal(inverse).ln() + Decimal(math.log(inverse))) for inverse in inverses]
    return whole + (r + muladd(r * r, polynomial(r, _LOG_NARROW), looked_up(tails, j)))


def log(x: Lanes) -> Lanes:
    if has_tables():
        return _log_by_table(x)
    n, f = _decomposed(x)
    s = f / (2 + f)
    z = s * s
    small = muladd(s, muladd(z, polynomial(z, _LOG), -f), n * _LN2_SHORT_TAIL)  # 2 s = f - s f
    return _log_or_limit(x, muladd(n, _LN2_SHORT, f + small))


def _log_in_two_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    n, f = _decomposed(x)
    denominator = 2 + f
    s = f / denominator
    s_tail = fma(-s, f - (denominator - 2), fma(-s, denominator, f)) / denominator
    z = (s * s).rounded()
    whole, main = (n * _LN2_SHORT).rounded(), s + s
    first = whole + main
    tail = muladd(s * z, polynomial(z, _LOG), muladd(s_tail, 2 + z + z, n * _LN2_SHORT_TAIL))
    tail = tail + (main - (first - whole))
    high = first + tail
    return _log_or_limit(x, high), tail - (high - first)


def power(x: Lanes, y: Lanes) -> Lanes:
    """x^y with the special cases of C's pow."""
    high, low = _log_in_two_parts(abs(x))
    product = (y * high).rounded()
    correction = muladd(y, low, fma(y, high, -product))
    size = exp(product)
    size = where(abs(product) < 709.78, muladd(size, correction, size), size)
    size = where(y.equals(0) | abs(x).equals(1) & (x.equals(1) | ~y.isnan()), 1, size)
    whole = y.floor().equals(y)
    odd = whole & ~(0.5 * y).floor().equals(0.5 * y)
    return where((x < 0) & x.isfinite() & ~whole, math.nan, where(odd, size.copysign(x), size))


def quick_power(x: Lanes, y: Lanes, if_negative: Lanes) -> Lanes:
    """x^y for a finite y, given (-1)^y. Its error in ulps is about the size of y log(x)."""
    size = exp((y * smaller(1e300, larger(-1e300, log(abs(x))))).rounded())
    return where(x < 0, size * if_negative, size)


def _exp_minus_one(x: Lanes) -> Lanes:
    """For x from 0 to 700."""
    shifted, n, r = _reduced(x)
    if has_tables():
        scale = instruction("scalef", [looked_up(_SIXTEENTHS, shifted), n])
        series = polynomial(r, [1 / math.factorial(k) for k in range(2, 9)])
        small = muladd(r * r, series, looked_up(_SIXTEENTHS_TAIL, shifted))
    else:
        scale = ((shifted.bits() + 1023) << 52).as_real()
        small = (r * r * polynomial(r, _EXP_WIDE)).rounded()
    return muladd(scale, r + small, scale - 1)


def expm1(x: Lanes) -> Lanes:
    grown = _exp_minus_one(smaller(1, abs(x)))
    return where(abs(x) < 1, where(x < 0, -grown / (1 + grown), grown), exp(x) - 1)


def exprel(x: Lanes) -> Lanes:
    return where(abs(x) < 1e-100, 1, where(x.equals(math.inf), x, expm1(x) / x))


def log1p(x: Lanes) -> Lanes:
    u = 1 + x.rounded()
    lost = (x.rounded() - (u - 1)) / u
    return log(u) + where(lost.isfinite(), lost, 0)


def log10(x: Lanes) -> Lanes:
    """It is whole at a power of ten, so that floor(log10(x)) counts digits."""
    value = (log(x) * math.log10(math.e)).rounded()
    whole = (value + 0.5).floor()
    return where(abs(value - whole) <= 4e-16 * abs(whole), whole, value)


def erf(x: Lanes) -> Lanes:
    size = smaller(6, abs(x))
    z = (size * size).rounded()
    tail = exp(-z) * polynomial((size - 2.5) / (size + 2.5), _ERF_TAIL)
    return where(size < 1, size * polynomial(z, _ERF), 1 - tail).copysign(x)


def _half_exp(x: Lanes) -> Lanes:
    """exp(x)/2, which is still finite a little past the overflow of exp."""
    large = x > 700
    value = exp(where(large, 0.5 * x, x))
    return (0.5 * value * where(large, value, 1)).rounded()


def sinh(x: Lanes) -> Lanes:
    z, half = x * x, _half_exp(abs(x))
    series = muladd(x * z, polynomial(z, [1 / math.factorial(k) for k in range(3, 21, 2)]), x)
    return where(z < 1, series, half - 0.25 / half).copysign(x)


def cosh(x: Lanes) -> Lanes:
    half = _half_exp(abs(x))
    return half + 0.25 / half


def tanh(x: Lanes) -> Lanes:
    grown = _exp_minus_one(2 * smaller(20, abs(x)))
    return (grown / (grown + 2)).copysign(x)


def rough_log2(x: Lanes) -> Lanes:
    """Within 0.05 of log2 |x|. NaN and infinity give about 1024, and zero gives -1023."""
    return muladd(((abs(x).bits() >> 12) | 0x4330000000000000).as_real(), 2.0**-40, -5118.957)


def rough_exp2(x: Real) -> Lanes:
    """2^x for step factors: exact at 0, rising, and within 25% from -3 to 4."""
    scale = _LN2 / 4
    root = polynomial(lift(x), (1, scale, scale**2 / 2))
    square = root * root
    return (square * square).rounded()


def rough_share(x: Lanes) -> Lanes:
    """2^x within 0.4%, but at most 1."""
    x = larger(smaller(x, 0), -1000)
    whole = x.floor()
    power = ((whole + (ROUNDER + 1023)).bits() << 52).as_real()
    return (polynomial(x - whole, (1, 0.6565, 0.3435)) * power).rounded()


def rough_inverse(x: Lanes) -> Lanes:
    """1/x within 13%, for a positive x."""
    return ((x.bits() ^ -1) + (2046 << 52)).as_real()
