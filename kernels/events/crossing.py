"""Telling a level that is crossed from one that is only approached."""

from ..simd import Lanes, Mask
from .watch import Knot

NOISE_BAND = 10  # times the noise: how far the jitter of a solution at rest may reach


def is_crossed(a: Knot, b: Knot, noise: Lanes, rounding: Lanes) -> Mask:
    """For a value that has ended a step below zero, whether that is more than noise.

    It is if the value is below the band of noise; or if it falls so evenly that it will get there,
    as a clock does; if it sets off from rest on the level itself; or if nothing at all
    brings it back, as when a tank has run dry.
    """
    band, fall = NOISE_BAND * noise, a.value - b.value
    bend = abs(a.slope + fall) + abs(b.slope + fall)
    sets_off = (
        (abs(a.value) <= rounding) & (a.slope <= rounding) & (b.slope <= -fall) & (a.slope >= -fall)
    )
    stays = (b.value < 0) & b.slope.equals(0)
    return (
        (b.value < -band) | stays | ((fall > rounding) & ((fall * fall > band * bend) | sets_off))
    )
