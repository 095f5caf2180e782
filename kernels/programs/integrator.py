"""The life of a point: its start, its steps, the edges that it lands on, and its end."""

import math
from collections.abc import Sequence
from functools import reduce

from ...models.transforms.resets import Resets
from ..events.causes import Timer
from ..methods.step import Step
from ..observers import Observer
from ..run import Run
from ..safeguards.depth import DepthCheck
from ..safeguards.rounding import EdgeRounding
from ..settings import DIRECTION, HEADER, MAX_STEPS, T_END, T_OPEN, T_START
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Subroutine,
    all_finite,
    lift,
    local_cell,
    loop,
    recorded_cell,
    scratch,
    smaller,
    when,
    where,
)
from ..status import COMPUTED, Status
from ..stepsize.base import StepControl
from .firing import Firing

_TO_GO_ON, _TO_STOP = 1, 2
# Between two looks at the flag that cancels a run, in units of `Stepper.cost`.
_WORK_PER_CALL = 2000


class Integrator:
    """The phases of an integration kernel. It calls the step control and the observers."""

    def __init__(
        self,
        run: Run,
        control: StepControl,
        observers: Sequence[Observer],
        resets: Resets,
        depth: DepthCheck | None,
    ) -> None:
        self._run, self._control, self._observers = run, control, observers
        self._depth = depth
        self.translate = run.dynamics.translate
        # Why the present step is being taken again, if it is.
        self._cut = recorded_cell() if run.cuts_steps else None
        self._rounding = EdgeRounding(run) if run.switches else None
        self._firing = Firing(run, resets, observers, depth) if resets.each else None
        self._restart, self._due = Subroutine("restart", self._emit_restart), scratch(1).cell(0)

    def prepare(self) -> None:
        run, n = self._run, self._run.dynamics.n
        t_start, t_end = run.setting(T_START), run.setting(T_END)
        run.t.set(t_start)
        run.end(~(t_end - t_start).isfinite(), Status.INVALID)
        run.end(~all_finite(run.here.y, n), Status.DIVERGED)
        run.dynamics.tolerances.begin(run.here.y)
        for observer in self._observers:
            observer.prepare()
        if self._firing:
            self._firing.prepare()
        self._due.set(run.status.value.equals(0))
        self._restart()
        self._control.begin()
        run.end(t_start.equals(t_end), Status.OK)
        run.end(~all_finite(run.here.f, n), Status.DIVERGED)

    def _emit_restart(self) -> None:
        """Begin a stretch between two edges, in the lanes that are due."""
        run = self._run
        mask, t, limit = self._due.is_set, run.t.value, run.setting(T_END)
        if run.switches:
            for observer in self._observers:
                observer.pause(mask)
        opening = mask & ~run.in_window & run.is_reached(run.setting(T_OPEN), t)
        if run.window:
            run.window.update(opening, 1)
            limit = where(run.in_window, limit, run.setting(T_OPEN))
        run.edge.update(mask, run.switches.update(mask, t, limit, run.setting(DIRECTION)))
        if self._rounding:
            self._rounding.mend(mask)
        self._update_indicators(mask)
        for observer in self._observers:
            observer.open(opening)
        self._resume(mask)
        if self._firing:
            self._fire(self._firing, mask & ~t.equals(run.setting(T_END)))
        self._control.restart(mask)

    def _update_indicators(self, mask: Mask) -> None:
        if self._run.indicators:
            self._run.refresh_rates(mask)
            self._run.indicators.update(self._run.here, mask)

    def _resume(self, mask: Mask) -> None:
        run = self._run
        run.refresh_rates(mask)
        for watch in run.watches:
            watch.restart(run.here, mask)
        for observer in self._observers:
            observer.resume(mask & run.in_window)
        if run.stop:
            run.end(mask & run.stop.holds(run.here), Status.STOPPED)

    def _fire(self, firing: Firing, mask: Mask) -> None:
        run, fired = self._run, firing.fire(mask)
        for cause in run.causes:
            if isinstance(cause, Timer):
                run.edge.update(mask, cause.sooner(run.edge.value))
        with when(fired):
            for observer in self._observers:
                observer.after_events(fired)
            self._update_indicators(fired)
            self._resume(fired)
            run.dynamics.tolerances.see(run.here.y, fired)
            self._control.after_events(fired)

    def advance(self) -> Index:
        run, control = self._run, self._control
        rounds, most = control.lead_in(max(1, _WORK_PER_CALL // run.stepper.cost))
        landed = local_cell(0)
        with loop(most) as stepping:
            rounds.add(1)
            step, accepted, landing = control.attempt(self._integrals)
            accepted = self._cut_inside(step, accepted)
            for condition in run.conditions:
                run.end(lost := condition.follow(step, accepted), Status.PILED_UP)
                accepted = accepted & ~lost
            for observer in self._observers:
                observer.observe(step, accepted & run.in_window)
            if self._depth:
                self._depth.step(step, accepted)
            run.commit(step, accepted)
            control.commit(accepted)
            spent = (run.steps.value >= run.setting(MAX_STEPS)) | run.status.is_set
            landed.set(accepted & landing)
            stepping.leave_if_any((accepted & landing) | spent | control.in_trouble())
        self._arrive(landed.is_set)
        control.judge()
        if self._firing and run.conditions:
            self._restart_where(control.at_an_event())
        run.end(run.steps.value >= run.setting(MAX_STEPS), Status.MAX_STEPS)
        return rounds.value

    def _integrals(self, step: Step, sound: Mask) -> list[tuple[int, Lanes]]:
        return [
            (place, where(self._run.in_window, tolerance, math.inf))
            for observer in self._observers
            for place, tolerance in observer.integrals(step, sound & self._run.in_window)
        ]

    def _cut_inside(self, step: Step, accepted: Mask) -> Mask:
        """Where an indicator, an event or the stop turns, put an edge and step again."""
        if not self._cut:
            return accepted
        run, whole = self._run, accepted & ~self._cut.is_set
        stop = run.stop.first(step, whole) if run.stop else lift(math.inf)
        fraction = smaller(run.indicators.first(step, whole & run.in_window), stop)
        turns = [condition.trigger.first(step, whole) for condition in run.conditions]
        fraction = reduce(smaller, turns, fraction)
        found = fraction < math.inf
        with when(found):
            for condition, turn in zip(run.conditions, turns, strict=True):
                condition.held.update(found & (turn <= fraction), 0)  # it was false on the way
            self._cut.update(found, where(fraction < stop, _TO_GO_ON, _TO_STOP))
            self._control.retake(found, run.cut(found, step, fraction))
        return accepted & ~found

    def _arrive(self, landed: Mask) -> None:
        run = self._run
        if self._cut:
            run.end(landed & self._cut.value.equals(_TO_STOP), Status.STOPPED)
            self._cut.update(landed, 0)
        at_end = landed & run.t.value.equals(run.setting(T_END))
        if run.switches or run.window or self._firing:
            self._restart_where(landed & ~(at_end & run.in_window))
        run.end(at_end, Status.OK)

    def _restart_where(self, mask: Mask) -> None:
        with when(due := mask & self._run.status.value.equals(0)):
            if self._firing:
                self._firing.arrive(due)
            self._due.set(due)
            self._restart()

    def finish(self, results: Block) -> None:
        run, status = self._run, self._run.status.value
        ended = reduce(Mask.__or__, map(status.equals, COMPUTED))
        status = where(ended & ~all_finite(run.here.y, run.dynamics.n), Status.DIVERGED, status)
        if self._rounding:
            status = where(ended & self._rounding.has_spoilt(), Status.STEP_TOO_SMALL, status)
        if self._depth:
            self._depth.look(run.here, ended)
        too_deep = self._depth.matters.value if self._depth else 0
        results.assign([status, run.steps.value, run.t.value, too_deep])
        offset = HEADER
        for observer in self._observers:
            observer.results(results.part(offset, observer.size))
            offset += observer.size
