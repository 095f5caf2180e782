"""Keeping steps short enough that no smooth but narrow term in t falls between their stages."""

from ...models.graph.expression import ZERO, Expr, symbol
from ...models.structure.forcing import Stretch
from ..codegen.rewrites import fold_numbers
from ..run import Run
from ..settings import DIRECTION, SPAN
from ..simd import (
    Lanes,
    Mask,
    larger,
    local_cell,
    loop,
    muladd,
    recorded_cell,
    smaller,
    when,
    where,
)
from ..status import Status

_LOW, _HIGH = symbol("#low"), symbol("#high")
_HALVINGS, _AROUND = 80, 16  # a pulse's flank can halt a step some lengths before its peak
# In a pulse shorter than this share of |t|, the rounding of t would show in the fifth digit.
_SHORTEST, _PART_OF_SPAN = 2.0**-37, 1e-9  # near t = 0, a part of the span stands for |t|


class ForcingLimit:
    """A limit on the step, from bounds on the terms that depend on t alone."""

    def __init__(self, run: Run) -> None:
        self._run, dynamics = run, run.dynamics
        self._stretch = Stretch(dynamics.written, dynamics.states, _LOW, _HIGH)
        self._is_coarse = self._stretch.is_coarse()
        self._needed = recorded_cell() if self._is_coarse is not ZERO else None

    def _holds(self, condition: Expr, length: Lanes) -> Mask:
        run, t = self._run, self._run.t.value
        end = muladd(length, run.setting(DIRECTION), t)
        ends = {_LOW: smaller(t, end), _HIGH: larger(t, end)}
        return run.dynamics.translate.real(fold_numbers([condition])[0], ends) > 0

    def restart(self, mask: Mask) -> None:
        """Most forcing is gentle all the way to the next edge, and then costs nothing more."""
        if self._needed:
            whole = abs(self._run.edge.value - self._run.t.value)
            gentle = ~self._holds(self._stretch.is_coarse(in_any_part=True), whole)
            self._needed.update(mask, where(gentle, 0, 1))

    def __call__(self, wanted: Lanes, mask: Mask | None = None) -> Lanes:
        """The wanted length of a step from here, or less in the lanes where that is too coarse."""
        if not self._needed:
            return wanted
        run, limit = self._run, local_cell(wanted)
        needed = self._needed.is_set if mask is None else self._needed.is_set & mask
        with when(needed):
            length = local_cell(smaller(wanted, abs(run.edge.value - run.t.value)))
            shortest = _SHORTEST * larger(abs(run.t.value), _PART_OF_SPAN * abs(run.setting(SPAN)))
            open_, stuck = local_cell(needed), local_cell(0)
            with loop(_HALVINGS) as halving:
                coarse = open_.is_set & self._holds(self._is_coarse, length.value)
                halving.leave_if_none(coarse)
                open_.set(coarse & (length.value > shortest))
                stuck.update(coarse & ~open_.is_set, 1)
                length.update(open_.is_set, 0.5 * length.value)
                limit.update(open_.is_set, length.value)
            with when(stuck.is_set):
                # A pole or a jump is left to the error control, which would never see a pulse.
                limit.update(stuck.is_set, wanted)
                near = self._holds(self._stretch.holds_a_pulse(), _AROUND * length.value)
                run.end(stuck.is_set & near, Status.STEP_TOO_SMALL)
        return limit.value
