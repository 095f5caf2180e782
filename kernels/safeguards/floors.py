"""Testing, against what the run then does, the assumption that a state's smallest values are
of no account.

Far below its size, a state may err by much of itself. Where it does, that error is kept as the
state's *blur*, until the state has outgrown it. The assumption has failed in three cases:

- a blurred state has multiplied, and its error with it;
- a critical term, such as a logarithm or a threshold, is as small as the blur;
- a result rests on a state that never outgrew its blur, because its size was guessed too large.

The first two set `too_deep`, and the third `overestimated`. The point then runs again.
"""

import math
from collections.abc import Callable, Sequence

from ...models.graph.algebra import magnitude
from ...models.graph.expression import TIME, Expr, apply, walk
from ...models.structure.reads import Reads
from ..codegen.rewrites import fold_numbers
from ..dynamics.dynamics import Point, call_at
from ..dynamics.tolerances import FLOOR_SHARE, NO_SIZE
from ..methods.step import Step
from ..run import Run
from ..settings import IS_DEEP, RTOL, SPAN, T_END
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Pool,
    Subroutine,
    larger,
    local,
    local_cell,
    loop,
    muladd,
    recorded,
    recorded_cell,
    scratch,
    smaller,
    span,
    when,
    where,
)
from ..status import Status
from .sizes import SizeEstimator, respond
from .stalls import resolution_of_t
from .underflow import Underflow

_LOW = 1e-4  # below this share of its size, a state can err by over `_BLURRED` of itself
_BLURRED = RTOL * (FLOOR_SHARE / _LOW)
_MARGIN = 10  # a blur begins so far below both, so that a mere swing neither makes nor ends one
# A state that a result reads has its size follow it down, and in a deep run every state has. The
# size stays within a factor of three of this multiple of its value.
_MULTIPLE = apply("where", IS_DEEP, 1 / FLOOR_SHARE, 1 / _LOW)
_FOLLOWING, _GATE = _MULTIPLE / 3, 1 / (3 * _MULTIPLE)
DEEPEST = 1e-90
_LOWEST_SIZE = apply("where", IS_DEEP, DEEPEST, 1e-32)  # as a share of the peak
_LEAST_FOLLOWED = 1e20 * NO_SIZE  # whatever its peak, a state has sunk before it counts as zero
_LEVELLED = 0.1  # a state that gains less than this share in a step needs its guess no longer
_FED = 0.5  # of its rate must come from states that are not blurred
_THINNED = 1e-3  # stands for zero in that test, as zero may give 0/0
_LEAP = 1 / 16  # of the run


class Floors:
    """The blur of each state, and the verdicts."""

    def __init__(self, run: Run, estimator: SizeEstimator, reads: Reads) -> None:
        self._run, self._estimator, self._reads = run, estimator, reads
        self._tolerances, n = run.dynamics.tolerances, run.dynamics.n
        self._blur, self._is_open = recorded(n), estimator.needs_watching
        self.too_deep, self.overestimated = recorded_cell(), recorded_cell()
        self._has_sunk = recorded_cell()  # some state is as low as sizes follow it
        # For the subroutines: the states that have just risen, the lanes, and the step's length.
        self._risen, self._mask, self._h = scratch(n), scratch(1).cell(0), scratch(1).cell(0)
        self._underflow = Underflow(run)
        self._weigh = Subroutine("weigh", self._emit_weigh)
        self._test_feeding = Subroutine("feeding", self._emit_test_feeding)
        self._pass_on = Subroutine("pass_on", self._emit_pass_on)

    def _following(self) -> Pool:
        """For each state: 2 if its size always follows it down, 1 if only before the window."""
        always, before = (
            set(walk(roots)) for roots in (self._reads.at_instants, self._reads.in_bulk)
        )
        return Pool(2 if x in always else x in before for x in self._run.dynamics.states)

    def _not_followed(self) -> Lanes:
        """The highest entry of `_following` whose size does not follow its state down now."""
        return where(self._run.setting(IS_DEEP) > 0, -1, where(self._run.in_window, 1, 0))

    def _lowest_size(self, i: Index | int) -> Lanes:
        peak = larger(abs(self._run.here.y[i]), self._tolerances.peaks[i])
        return larger(peak * self._run.setting(_LOWEST_SIZE), smaller(_LOW * peak, _LEAST_FOLLOWED))

    @property
    def longest_implicit_step(self) -> Lanes:
        """An implicit step looks for growth only at its start, and a blurred state does not
        shorten it. So it must not leap over the time in which that state would come back."""
        return where(self._is_open.is_set, self._run.setting(_LEAP * apply("abs", SPAN)), math.inf)

    def note(self, step: Step, accepted: Mask) -> None:
        """Call this when the step has been committed, and `weigh` before the next if `is_due`."""
        tolerances, low, lowest = self._tolerances, self._run.setting(_GATE), local_cell(0)
        for i in tolerances.automatic():
            lowest.set(smaller(muladd(-low, tolerances.sizes[i], abs(step.end.y[i])), lowest.value))
        is_due = accepted & ((lowest.value < -NO_SIZE) | self._is_open.is_set)
        self._h.set(where(is_due, step.h, 0))
        self._is_damped = bool(step.damps_growth)
        if step.damps_growth:
            with when(is_due):
                for i in tolerances.automatic():
                    self._risen[i] = where(step.damps_growth(i), 1, 0)

    @property
    def is_due(self) -> Mask:
        return abs(self._h.value) > 0

    def weigh(self) -> None:
        with when(self.is_due):
            self._mask.set(self.is_due)
            self._weigh()

    def _emit_weigh(self) -> None:
        run, tolerances, here, mask = self._run, self._tolerances, self._run.here, self._mask.is_set
        following, blurred, h = self._following(), run.setting(_BLURRED), self._h.value
        not_followed = self._not_followed()
        is_open, has_risen, has_spread = (local_cell(0) for _ in range(3))
        factor = tolerances.error_factor()
        # A state that runs out in a finite time, as under a root, cannot be followed to the end.
        is_resolved = abs(h) > resolution_of_t(run)
        for i in tolerances.automatic():
            y, change, blur = abs(here.y[i]), (h * here.f[i]).rounded(), self._blur[i]
            size, peak, least = (
                tolerances.sizes[i],
                larger(y, tolerances.peaks[i]),
                self._tolerances.least[i],
            )
            # The end of a step may be near zero while the rest of it is not.
            value, error = y + abs(change), abs(tolerances.errors[i]) * factor
            is_guessed, low = size > larger(peak, least), _LOW * larger(size, peak)
            is_low = value < where(is_guessed, low, low * (1 / _MARGIN))
            grows = mask & is_low & (_MARGIN * error > blurred * larger(value, least))
            blur = where(grows, larger(error, blur), blur)
            lowest = self._lowest_size(i)
            risen = ((y >= low) & (blurred * y >= blur)) | ((size <= lowest) & (y > size))
            if self._is_damped:  # it would never be seen to rise
                risen = risen | (~is_guessed & (self._risen[i] > 0))
            risen = risen & mask & (blur > 0)
            self._blur[i], self._risen[i] = blur, where(risen, 1, 0)
            has_risen.update(risen, 1)
            has_spread.update(grows & is_guessed, 1)
            is_open.update((blur > 0) | (FLOOR_SHARE * size > larger(peak, least)), 1)
            gain = where(here.y[i] < 0, -change, change)
            is_near = (peak >= low) & (gain < _LEVELLED * y)
            down = larger(value * run.setting(_FOLLOWING), lowest)
            sinks = (following[i] > not_followed) & (gain < 0) & is_resolved
            self._has_sunk.update(mask & (down <= lowest) & (peak > NO_SIZE), 1)
            lower = where(is_guessed, where(is_near, peak, size), where(sinks, down, size))
            tolerances.sizes.update(i, mask, smaller(larger(lower, least), size))
        self._is_open.update(mask, is_open.value)
        self.too_deep.update(self._underflow.would_return(mask, h), 1)
        for due, test in ((has_spread, self._pass_on), (has_risen, self._test_feeding)):
            with when(due.is_set):
                self._mask.set(due.value)
                test()
        self._test_critical(self._reads.critical, here, mask & is_open.is_set)

    def _emit_test_feeding(self) -> None:
        """A state that has risen was fed if its rate stays when the blurred ones are taken away.
        One that is fed can feed the next, so those come back one after the other."""
        dynamics, n, t, y = (
            self._run.dynamics,
            self._run.dynamics.n,
            self._run.t.value,
            self._run.here.y,
        )
        thinned, rates, fed = local(n), local(dynamics.width), local(dynamics.width)
        dynamics.rates(t, y, rates)
        for i in span(0, n, unroll=0):
            thinned[i] = where(self._blur[i] > 0, _THINNED * y[i], y[i])
        unfed, multiplies = local_cell(0), local_cell(0)
        with loop(n) as spreading:
            dynamics.rates(t, thinned, fed)
            any_new = local_cell(0)
            unfed.set(0)
            multiplies.set(0)
            for i in self._tolerances.automatic(rarely=True):
                new = ~thinned[i].equals(y[i]) & (abs(fed[i]) > _FED * abs(rates[i]))
                thinned.update(i, new, y[i])
                any_new.update(new, 1)
                is_left, gain = ~thinned[i].equals(y[i]), (rates[i] - fed[i]) * self._h.value
                unfed.update(is_left & (self._risen[i] > 0), 1)
                multiplies.update(is_left & ~(gain / y[i] <= 0), 1)
            spreading.leave_if_none(self._mask.is_set & any_new.is_set & unfed.is_set)
        self.too_deep.update(self._mask.is_set & unfed.is_set & multiplies.is_set, 1)
        for i in self._tolerances.automatic(rarely=True):
            self._blur.update(i, self._risen[i] > 0, 0)

    def _is_guessed(self, i: Index | int) -> Mask:
        tolerances = self._tolerances
        return tolerances.sizes[i] > larger(tolerances.peaks[i], self._tolerances.least[i])

    def _emit_pass_on(self) -> None:
        """The blur that a guess has allowed spreads to the states whose rates it moves."""
        dynamics, n, t, y = (
            self._run.dynamics,
            self._run.dynamics.n,
            self._run.t.value,
            self._run.here.y,
        )
        at, moved, push = Point(t, y, local(dynamics.width)), local(n), local(dynamics.width)
        dynamics.rates(at.t, y, at.f)
        for i in span(0, n, unroll=0):
            moved[i] = y[i] + where(self._is_guessed(i), self._blur[i], 0)
        dynamics.rates(at.t, moved, push)
        for i in span(0, n, unroll=0):
            is_source = (self._blur[i] > 0) & self._is_guessed(i)
            push[i] = where(is_source | ~push[i].isfinite(), 0, push[i] - at.f[i])
        effects, blurred = local(n), self._run.setting(_BLURRED)
        # An error in a speed goes on moving a position until the run ends.
        respond(
            dynamics, at, push, self._run.setting(T_END) - t + self._h.value, effects.__setitem__
        )
        for i in self._tolerances.automatic(rarely=True):
            size = larger(larger(self._tolerances.peaks[i], abs(y[i])), self._tolerances.least[i])
            effect = abs(effects[i])
            self._blur.update(
                i, self._mask.is_set & (effect > larger(blurred * size, self._blur[i])), effect
            )

    def _moves(
        self, terms: Sequence[Expr], t: Lanes, value: Callable[[Index | int], tuple[Lanes, Lanes]]
    ) -> Mask:
        """Whether the size of a term changes by all of itself between two values of each state."""
        dynamics, n = self._run.dynamics, self._run.dynamics.n
        roots = fold_numbers(map(magnitude, terms))
        evaluate = Subroutine("sizes", lambda *blocks: dynamics.evaluate_into(roots, *blocks))
        states, sizes = (local(n), local(n)), (local(len(terms)), local(len(terms)))
        for i in span(0, n, unroll=0):
            states[0][i], states[1][i] = value(i)
        for y, results in zip(states, sizes, strict=True):
            call_at(evaluate, t, y, results)
        moves = local_cell(0)
        for j in span(0, len(terms), unroll=0):
            moves.update((sizes[0][j] > 0) & (abs(sizes[1][j] - sizes[0][j]) > sizes[0][j]), 1)
        return moves.is_set

    def _test_critical(self, terms: Sequence[Expr], at: Point, mask: Mask) -> None:
        def value(i: Index | int) -> tuple[Lanes, Lanes]:
            is_low = (self._blur[i] > 0) & (self._tolerances.sizes[i] > self._tolerances.least[i])
            low = where(is_low, _LOW * FLOOR_SHARE * self._tolerances.sizes[i], 0)
            return at.y[i], at.y[i] + low.copysign(at.y[i])

        if terms:
            with when(mask):
                self.too_deep.update(mask & self._moves(terms, at.t, value), 1)

    def _follow_a_drop(self, mask: Mask, targets: Sequence[int], new: Block) -> None:
        """A size follows its state down in an event too, but not to zero."""
        tolerances, following = self._tolerances, self._following()
        for j, i in enumerate(targets):
            down = larger(abs(new[j]) * self._run.setting(_FOLLOWING), self._lowest_size(i))
            drops = mask & (abs(new[j]) > 0) & (following[i] > self._not_followed())
            tolerances.sizes.update(i, drops, smaller(down, tolerances.sizes[i]))

    def jump(
        self, mask: Mask, targets: Sequence[int], assign: Callable[[Block, Block], None], new: Block
    ) -> None:
        """An event is about to give some states these new values. A dose covers a blur, and a
        birth multiplies it. `assign` computes the values from a state."""
        self._follow_a_drop(mask, targets, new)
        with when(mask := mask & self._is_open.is_set):
            y, n = self._run.here.y, self._run.dynamics.n
            moved, other = scratch(n), scratch(new.size)
            for i in span(0, n, unroll=0):
                moved[i] = y[i] + self._blur[i]
            assign(moved, other)
            for j, i in enumerate(targets):
                blur = abs(other[j] - new[j])
                remains = blur > self._run.setting(_BLURRED) * abs(new[j])
                self.too_deep.update(mask & remains & (blur > 1.01 * self._blur[i]), 1)
                self._blur.update(i, mask, where(remains, blur, 0))

    def finish(self, is_computed: Mask, h: Lanes) -> None:
        run, tolerances, reads = self._run, self._tolerances, self._reads
        self._test_critical(reads.critical_at_end, run.here, is_computed & self._is_open.is_set)
        self.too_deep.update((run.setting(IS_DEEP) > 0) & ~self._has_sunk.is_set, 0)
        with when(self._is_open.is_set):
            self._estimator.measure_rounding(self._is_open.is_set, h)
            per_blurred, spoilt, unproven = run.setting(1 / _BLURRED), local_cell(0), local_cell(0)

            def value(i: Index | int) -> tuple[Lanes, Lanes]:
                peak = larger(
                    larger(tolerances.peaks[i], abs(run.here.y[i])), self._tolerances.least[i]
                )
                needed = self._blur[i] * per_blurred
                unproven.update(needed > peak, 1)
                spoilt.update((needed > peak) & ~self._is_guessed(i), 1)
                return peak, larger(needed, peak)

            has_broken = ~is_computed & ~run.status.value.equals(Status.MAX_STEPS)
            is_read = self._moves([*reads.at_instants, *reads.in_bulk, TIME], run.t.value, value)
            matters = is_read | spoilt.is_set | has_broken
            self.overestimated.set(self._estimator.has_guessed.is_set & unproven.is_set & matters)
