"""Keeping steps short enough that a cubic shows where a watched expression peaks or crosses."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ...models.expression import apply
from ..events.watch import Watch
from ..methods.step import Step
from ..problem import ATOL, RTOL, SPAN
from ..simd import (
    Lanes,
    Mask,
    larger,
    local_cell,
    muladd,
    smaller,
    when,
    where,
)
from ..simd.exponential import rough_exp2, rough_log2

if TYPE_CHECKING:
    from ..integrator import Integrator


def resolution(run: Integrator, step: Step, length: Lanes, error: Lanes) -> tuple[Mask, Lanes]:
    """Whether the step resolves what is watched, and about the longest step that would."""
    # Where the method is exact, as for a polynomial, nothing else keeps the steps short.
    exact = error < 1e-12
    share = where(exact, 1e-4, 1e-2)
    if not run.is_explicit:
        # The slopes of stiff states are rough, and a peak's error is the square of theirs.
        share = smaller(share, run.setting(0.2 * apply("sqrt", RTOL)))
    worst, longest = local_cell(1e-3), local_cell(math.inf)

    def check(watches: list[Watch], mask: Mask) -> None:
        for watch in watches:
            counts = mask if watch in run.stop_watches else mask & run.in_window
            worst.set(larger(where(counts, watch.roughness(step, share), 0), worst.value))
        if watches:
            change = larger(muladd(rough_log2(worst.value), -1 / 3, -0.3), -2)
            longest.update(worst.value > 1e-3, length * rough_exp2(change))

    linear = [watch for watch in run.watches.values() if watch.is_affine and run.is_explicit]
    check([watch for watch in run.watches.values() if watch not in linear], Mask(True))
    # A tight tolerance already resolves what is linear in the states.
    doubtful = exact | (run.setting(RTOL) > 1e-7) | (run.setting(ATOL) > 1e-7)
    with when(doubtful):
        check(linear, doubtful)
    # A jump is never resolved, only narrowed down.
    shortest = 1e-11 * larger(abs(step.end.t), 1e-6 * abs(run.setting(SPAN)))
    return (worst.value <= 1) | (length <= 2 * shortest), larger(longest.value, shortest)
