"""Keeping steps short enough that a cubic shows where a watched expression peaks or crosses."""

import math

from ...models.graph.expression import apply
from ..events.watch import Watch
from ..methods.step import Step
from ..run import Run
from ..settings import ATOL, RTOL, SPAN, T_START
from ..simd import Lanes, Mask, larger, local_cell, muladd, smaller, when, where
from ..simd.exponential import rough_exp2, rough_log2

# The values are our own, set by the tests of extrema and events against closed forms.
# The cubic may miss by this share of the expression's variation over the step.
_SHARE = 1e-2
# Where the method is exact, as for a polynomial, nothing else keeps the steps short.
_EXACT_BELOW, _SHARE_IF_EXACT = 1e-12, 1e-4  # the first is a squared error
# The slopes of stiff states are rough, and a peak's error is the square of theirs.
_SHARE_IF_ROUGH = 0.2 * apply("sqrt", RTOL)
_TIGHT_TOLERANCE = 1e-7  # one below this already resolves what is linear in the states
_NEGLIGIBLE = 1e-3  # a roughness that sets no limit on the next step
# The roughness grows with the cube of the step. The other two are in log2 of the step size.
_EXPONENT, _SAFETY, _MOST_SHRINKING = 3, -0.3, -2
# A jump is never resolved, only narrowed down to this share of the time elapsed or of a part of
# the span, and to no less than some ulps of t.
_NARROWEST, _PART_OF_SPAN, _ULPS = 1e-11, 1e-6, 1e-14


def resolution(run: Run, step: Step, length: Lanes, error: Lanes) -> tuple[Mask, Lanes]:
    """Whether the step resolves what is watched, and about the longest step that would."""
    exact, smooth = error < _EXACT_BELOW, run.stepper.slopes_are_rates
    share = where(exact, _SHARE_IF_EXACT, _SHARE)
    if not smooth:
        share = smaller(share, run.setting(_SHARE_IF_ROUGH))
    worst, longest = local_cell(_NEGLIGIBLE), local_cell(math.inf)

    def check(watches: list[Watch], mask: Mask) -> None:
        for watch in watches:
            counts = mask if watch.before_the_window else mask & run.in_window
            worst.set(larger(where(counts, watch.roughness(step, share), 0), worst.value))
        if watches:
            change = muladd(rough_log2(worst.value), -1 / _EXPONENT, _SAFETY)
            factor = rough_exp2(larger(change, _MOST_SHRINKING))
            longest.update(worst.value > _NEGLIGIBLE, length * factor)

    short = smooth and not run.stepper.chooses_steps  # a series of high order takes long steps
    linear = [watch for watch in run.watches if watch.is_affine and short]
    check([watch for watch in run.watches if watch not in linear], Mask(True))
    loose = (run.setting(RTOL) > _TIGHT_TOLERANCE) | (run.setting(ATOL) > _TIGHT_TOLERANCE)
    with when(exact | loose):
        check(linear, exact | loose)
    elapsed = larger(abs(step.end.t - run.setting(T_START)), _PART_OF_SPAN * abs(run.setting(SPAN)))
    shortest = larger(_NARROWEST * elapsed, _ULPS * abs(step.end.t))
    return (worst.value <= 1) | (length <= 2 * shortest), larger(longest.value, shortest)
