"""Firing the events of an instant, one after the other."""

from collections.abc import Sequence
from functools import partial

from ...models.graph.expression import TIME, Expr, walk
from ...models.transforms.resets import COUNT, Assignment, Reset, Resets
from ..codegen.rewrites import fold_numbers
from ..dynamics.dynamics import Point
from ..events.causes import Cause, Condition, Timer, slack
from ..observers import Observer
from ..run import Run
from ..safeguards.floors import Floors
from ..settings import DIRECTION, SPAN, T_START
from ..simd import (
    Block,
    Mask,
    Subroutine,
    all_finite,
    larger,
    local_cell,
    loop,
    recorded,
    recorded_cell,
    scratch,
    when,
    where,
)
from ..status import Status
from .shifting import Shifting

# Events have piled up if they fire so often in this share of the time elapsed, or of a part of the
# span if that is more.
_CROWD, _SHARE, _PART_OF_SPAN = 1000, 1e-7, 1e-3


class Firing:
    """What the events do once a step has ended on them."""

    def __init__(
        self,
        run: Run,
        resets: Resets,
        observers: Sequence[Observer],
        shifting: Shifting,
        floors: Floors | None,
    ) -> None:
        self._shifting, self._floors = shifting, floors
        # The conditions that the step has reached, and whose states no event has set since.
        self._is_on_its_level = {cause: scratch(1).cell(0) for cause in run.causes if resets.shifts}
        self._run, self._resets, self._observers = run, resets, observers
        self._each = list(zip(resets.each, run.causes, strict=True))
        self._own_delays = [recorded(len(resets.delays)) for _ in resets.each]
        self._rounds, self._since = recorded_cell(), recorded_cell()
        self._mask = scratch(1).cell(0)  # of the subroutines
        self._look = Subroutine("look", self._emit_look)
        self._assign = {
            reset.assignment: Subroutine("assign", partial(self._emit_assign, reset.assignment))
            for reset in resets.each
        }

    def prepare(self) -> None:
        """Find what held just before the start, so that `t >= t_start` turns true."""
        run, here = self._run, self._run.here
        before = Point(here.t - slack(here.t) * run.setting(DIRECTION), here.y, here.f)
        is_first = here.t.equals(run.setting(self._resets.t_start))
        for reset, cause in self._each:
            if isinstance(cause, Timer):
                run.end(cause.begin(here.t), Status.INVALID)
            elif isinstance(cause, Condition) and isinstance(reset.cause, Expr):
                cause.held.set(run.dynamics.holds(before, reset.cause))
                if reset.at_start is not None:
                    held = Mask(False) if reset.at_start else run.dynamics.holds(here, reset.cause)
                    cause.held.update(is_first, where(held, 1, 0))
        self._since.set(here.t)

    def arrive(self, mask: Mask) -> None:
        """Note the conditions that the step itself has made true, before anything else changes."""
        if self._resets.shifts and not self._run.stepper.slopes_are_rates:
            self._run.refresh(mask)
        for (reset, cause), delays in zip(self._each, self._own_delays, strict=True):
            if isinstance(cause, Condition):
                cause.look(self._run.here, mask)
                self._find_delays(reset, cause, delays, mask)
                if self._resets.shifts:
                    self._is_on_its_level[cause].set(mask & cause.pending.is_set)

    def _find_delays(self, reset: Reset, cause: Cause, delays: Block, mask: Mask) -> None:
        given = {COUNT: cause.count.value} if isinstance(cause, Timer) else {}
        for i, value in enumerate(self._run.dynamics.at(self._run.here, reset.delays, given)):
            delays.update(i, mask, value)

    def _emit_look(self) -> None:
        run = self._run
        for (reset, cause), delays in zip(self._each, self._own_delays, strict=True):
            new = cause.look(run.here, self._mask.is_set)
            if isinstance(cause, Timer):
                self._find_delays(reset, cause, delays, new)
                continue
            for i, delay in enumerate(self._resets.delays):
                delays.update(i, new, run.variables[delay].value)
            if self._resets.shifts and isinstance(cause, Condition):
                self._time_again(reset, cause, delays, new)

    def _time_again(self, reset: Reset, cause: Condition, delays: Block, is_new: Mask) -> None:
        """An event that fired first may have changed the speed at which this one is reached, as
        when two coupled neurons spike together."""
        is_on = self._is_on_its_level[cause]
        is_on.update(is_new | ~cause.pending.is_set, 0)
        with when(due := self._mask.is_set & is_on.is_set):
            for i, delay in enumerate(self._run.dynamics.at(self._run.here, reset.delays)):
                delays.update(i, due & delay.isfinite(), delay)

    def _emit_assign(self, assignment: Assignment) -> None:
        run, states, mask = self._run, list(self._run.dynamics.states), self._mask.is_set
        roots = fold_numbers(run.at_an_instant(assignment.values))

        def emit(y: Block, results: Block) -> None:
            cells = {x: y.cell(i) for i, x in enumerate(states)}
            run.dynamics.translate.into(roots, results, cells | {TIME: run.t})

        compute, values = Subroutine("values", emit), scratch(len(roots))
        targets = list(map(states.index, assignment.targets))
        compute(run.here.y, values)
        if self._floors:
            self._floors.jump(mask, targets, compute, values)
        for j, i in enumerate(targets):
            run.here.y.update(i, mask, values[j])

    def fire(self, mask: Mask) -> Mask:
        """Fire all that is due here, and all that this sets off. Return where anything was."""
        run, fired = self._run, local_cell(0)
        self._mask.set(mask)
        self._look()
        with loop(2 * _CROWD) as rounds:
            active, due = mask & ~run.status.is_set, Mask(False)
            for cause in run.causes:
                due = due | (active & cause.pending.is_set)
            rounds.leave_if_none(due)
            fired.update(due, 1)
            run.dynamics.tolerances.see(run.here.y, due)
            for (reset, cause), delays in zip(self._each, self._own_delays, strict=True):
                with when(now := active & cause.pending.is_set):
                    self._fire_one(reset, cause, delays, now)
            self._count(due)
        run.end(fired.is_set & ~all_finite(run.here.y, run.dynamics.n), Status.DIVERGED)
        return fired.is_set

    def _fire_one(self, reset: Reset, cause: Cause, delays: Block, mask: Mask) -> None:
        run = self._run
        for observer in self._observers:
            observer.event(reset.name, mask & run.in_window)
        cause.fire(run.here, mask)
        for i, delay in enumerate(self._resets.delays):
            run.variables[delay].update(mask, delays[i])
        self._mask.set(mask)
        self._shifting.before(mask)
        self._assign[reset.assignment]()
        run.refresh(mask)
        if self._resets.shifts:
            self._shifting.after(mask)
            run.refresh(mask)
            for other, its_cause in self._each:
                reads = walk([other.cause]) if isinstance(other.cause, Expr) else ()
                if not set(reads).isdisjoint(reset.assignment.targets):
                    self._is_on_its_level[its_cause].update(mask, 0)
        self._look()

    def _count(self, mask: Mask) -> None:
        run, t = self._run, self._run.t.value
        self._rounds.update(mask, self._rounds.value + 1)
        full = self._rounds.value >= _CROWD
        elapsed = larger(abs(t - run.setting(T_START)), _PART_OF_SPAN * abs(run.setting(SPAN)))
        run.end(full & (abs(t - self._since.value) <= _SHARE * elapsed), Status.PILED_UP)
        self._rounds.update(full, 0)
        self._since.update(full, t)
