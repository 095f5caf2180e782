"""The life of a point: its start, its steps, the edges that it lands on, and its end."""

import math
from collections.abc import Sequence
from functools import reduce

from ...models.transforms.resets import Resets
from ..dynamics.tolerances import NO_SIZE
from ..events.causes import Timer
from ..methods.step import Step
from ..observers import Observer
from ..run import Run
from ..safeguards.rounding import EdgeRounding
from ..settings import (
    DIRECTION,
    HEADER,
    MAX_STEPS,
    OVERESTIMATED,
    STATUS,
    STEPS,
    T_END,
    T_FINAL,
    T_OPEN,
    T_START,
    TOO_DEEP,
    Scale,
)
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Subroutine,
    all_finite,
    larger,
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
from .shifting import Shifting
from .switching import Switching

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
    ) -> None:
        self._run, self._control, self._observers = run, control, observers
        self.translate = run.dynamics.translate
        # Why the present step is being taken again, if it is.
        self._cut = recorded_cell() if run.cuts_steps else None
        self._rounding = EdgeRounding(run) if run.switches else None
        shifting = Shifting(run, resets.shifts)
        self._firing = (
            Firing(run, resets, observers, shifting, control.floors) if resets.each else None
        )
        self._switching = Switching(run, resets, shifting) if run.surfaces else None
        self._at_a_jump = scratch(1).cell(0)
        self._restart, self._due = Subroutine("restart", self._emit_restart), scratch(1).cell(0)

    def prepare(self) -> None:
        run, n = self._run, self._run.dynamics.n
        t_start, t_end = run.setting(T_START), run.setting(T_END)
        run.t.set(t_start)
        run.end(~(t_end - t_start).isfinite(), Status.INVALID)
        run.end(~all_finite(run.here.y, n), Status.DIVERGED)
        run.prepare()
        for observer in self._observers:
            observer.prepare()
        if self._firing:
            self._firing.prepare()
        self._due.set(run.status.value.equals(0))
        self._at_a_jump.set(0)
        self._restart()
        self._control.begin()
        run.end(t_start.equals(t_end), Status.OK)
        run.end(~all_finite(run.here.f, n), Status.DIVERGED)

    def _emit_restart(self) -> None:
        """Begin a stretch between two edges, in the lanes that are due."""
        run = self._run
        mask, t, limit = self._due.is_set, run.t.value, run.setting(T_END)
        if run.switches or run.surfaces:
            for observer in self._observers:
                observer.pause(mask)
        for delay in run.variables.values():
            delay.update(mask, 0)
        if self._switching:
            with when(crossing := mask & self._at_a_jump.is_set):
                self._switching.cross(crossing)
        run.leave_the_cut(mask)
        opening = mask & ~run.in_window & run.is_reached(run.setting(T_OPEN), t)
        run.open_window(opening if run.has_window else mask)
        if run.has_window:
            limit = where(run.in_window, limit, run.setting(T_OPEN))
        run.edge.update(mask, run.switches.update(mask, t, limit, run.setting(DIRECTION)))
        if self._rounding:
            self._rounding.mend(mask)
        if run.surfaces:
            run.refresh(mask)
        for observer in self._observers:
            observer.open(opening)
        self._resume(mask)
        if self._firing:
            self._fire(self._firing, mask & ~t.equals(run.setting(T_END)))
        self._control.restart(mask)

    def _resume(self, mask: Mask) -> None:
        run = self._run
        run.refresh(mask)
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
            self._resume(fired)
            run.dynamics.tolerances.see(run.here.y, fired)
            self._control.after_events(fired)

    def advance(self) -> Index:
        run, control = self._run, self._control
        rounds, most = control.lead_in(max(1, _WORK_PER_CALL // run.stepper.cost))
        landed, at_a_jump = local_cell(0), local_cell(0)
        with loop(most) as stepping:
            rounds.add(1)
            step, sound, accepted, landing = control.attempt(self._integrals)
            for comparison in run.watches.comparisons:
                comparison.follow(step, sound)
            accepted = self._cut_inside(step, accepted)
            for condition in run.conditions:
                run.end(lost := condition.follow(step, accepted), Status.PILED_UP)
                accepted = accepted & ~lost
            for observer in self._observers:
                observer.observe(step, accepted & run.in_window)
            at_a_jump.set(run.commit(step, accepted))
            control.commit(step, accepted)
            spent = (run.steps.value >= run.setting(MAX_STEPS)) | run.status.is_set
            landed.set(accepted & landing)
            stepping.leave_if_any(landed.is_set | at_a_jump.is_set | spent | control.in_trouble())
        control.look_back()
        self._arrive(landed.is_set, at_a_jump.is_set)
        control.judge()
        if self._firing and run.conditions:
            self._restart_where(control.at_an_event(), Mask(False))
        run.end(run.steps.value >= run.setting(MAX_STEPS), Status.MAX_STEPS)
        return rounds.value

    def _integrals(self, step: Step, sound: Mask) -> list[tuple[int, Lanes]]:
        return [
            (place, where(self._run.in_window, tolerance, math.inf))
            for observer in self._observers
            for place, tolerance in observer.integrals(step, sound & self._run.in_window)
        ]

    def _cut_inside(self, step: Step, accepted: Mask) -> Mask:
        """Where an event or the stop turns, put an edge and step again."""
        if not self._cut:
            return accepted
        run, whole = self._run, accepted & ~self._cut.is_set
        stop = run.stop.first(step, whole) if run.stop else lift(math.inf)
        turns = [condition.trigger.first(step, whole) for condition in run.conditions]
        fraction = reduce(smaller, turns, stop)
        found = fraction < math.inf
        with when(found):
            for condition, turn in zip(run.conditions, turns, strict=True):
                condition.held.update(found & (turn <= fraction), 0)  # it was false on the way
            self._cut.update(found, where(fraction < stop, _TO_GO_ON, _TO_STOP))
            run.cut(found, step, fraction)
            self._control.retake(found)
        return accepted & ~found

    def _arrive(self, landed: Mask, at_a_jump: Mask) -> None:
        run = self._run
        if self._cut:
            stops = landed & self._cut.value.equals(_TO_STOP)
            if run.stop and run.stepper.chooses_steps:  # a new series may fall just short of it
                stops = stops & run.stop.holds(run.here)
            run.end(stops, Status.STOPPED)
            self._cut.update(landed | at_a_jump, 0)
        at_end = landed & run.t.value.equals(run.setting(T_END))
        if run.switches or run.surfaces or run.has_window or self._firing:
            self._restart_where((landed | at_a_jump) & ~(at_end & run.in_window), at_a_jump)
        run.end(at_end, Status.OK)

    def _restart_where(self, mask: Mask, at_a_jump: Mask) -> None:
        with when(due := mask & self._run.status.value.equals(0)):
            if self._firing:
                self._firing.arrive(due)
            self._due.set(due)
            self._at_a_jump.set(at_a_jump)
            self._restart()

    def finish(self, results: Block) -> None:
        run, status = self._run, self._run.status.value
        ended = reduce(Mask.__or__, map(status.equals, COMPUTED))
        status = where(ended & ~all_finite(run.here.y, run.dynamics.n), Status.DIVERGED, status)
        if self._rounding:
            status = where(ended & self._rounding.has_spoilt(), Status.STEP_TOO_SMALL, status)
        self._control.finish(ended)
        floors, tolerances = self._control.floors, run.dynamics.tolerances
        results[STATUS], results[STEPS], results[T_FINAL] = status, run.steps.value, run.t.value
        results[TOO_DEEP] = floors.too_deep.value if floors else 0
        results[OVERESTIMATED] = floors.overestimated.value if floors else 0
        for i, scale in tolerances.states():  # of a logarithm, its last value
            y = run.here.y[i]
            peak = larger(abs(y), tolerances.peaks[i])
            results[i + HEADER] = y if scale is Scale.LOGARITHM else where(peak > NO_SIZE, peak, 0)
        offset = HEADER + run.dynamics.n
        for observer in self._observers:
            observer.results(results.part(offset, observer.size))
            offset += observer.size
