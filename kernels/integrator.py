"""The life of a point: its start, its steps, the edges that it lands on, and its end."""

from __future__ import annotations

import dataclasses
import math

from ..models.expression import Expr
from .codegen.dynamics import Dynamics, Point, all_finite, copy
from .codegen.translate import Translator
from .events.switches import Switches
from .events.trigger import Gates, Trigger
from .events.watch import Origin, Watch
from .methods import Tableau
from .methods.explicit import Explicit
from .methods.rosenbrock import Rosenbrock
from .methods.step import PROBE_BUDGET, Step, Stepper
from .problem import DIRECTION, HEADER, MAX_STEPS, T_END, T_OPEN, T_START, Problem
from .simd import (
    Block,
    Cell,
    Index,
    Lanes,
    Mask,
    Subroutine,
    lift,
    local_cell,
    loop,
    muladd,
    recorded,
    recorded_cell,
    scratch,
    smaller,
    when,
    where,
)
from .status import Status
from .stepsize.adaptive import AdaptivePace
from .stepsize.fixed import FixedPace

_FOR_A_GATE, _TO_STOP = 1, 2


class Integrator:
    """An *edge* is a time that a step must end on: a switch, the window's start, or the end."""

    def __init__(self, problem: Problem, status: Cell, inputs: Block) -> None:
        self.problem, self.status = problem, status
        self.translate = Translator(problem.inputs, inputs)
        self.setting = self.translate.real
        self.switches = Switches(self.translate, problem.states)
        self.dynamics = Dynamics(problem, self.translate, self.switches.freeze(problem.rates))
        method = problem.method
        self.is_explicit = isinstance(method, Tableau)
        self.stepper: Stepper = (
            Explicit(method, self.dynamics)
            if isinstance(method, Tableau)
            else Rosenbrock(method, self.dynamics)
        )
        self.watches: dict[Expr, Watch] = {}
        self.t, self.edge, self.steps = (recorded_cell() for _ in range(3))
        self._stop = Trigger(self, problem.stop) if problem.stop else None
        self.stop_watches = list(self.watches.values())  # these count outside the window too
        self.gates = Gates(self)
        self.observers = [dataclasses.replace(observer) for observer in problem.observers]
        for observer in self.observers:
            observer.attach(self)
        # Why the present step is being taken again, if it is.
        self._cut = recorded_cell() if self._stop or self.gates else None
        self._windowed = any(observer.needs_window for observer in self.observers)
        self._open = recorded_cell() if self._windowed else None
        self.y = inputs.part(0, self.dynamics.n)  # the start is overwritten
        self._f = recorded(self.dynamics.width)
        self.pace = AdaptivePace(self) if problem.adaptive else FixedPace(self)
        self._restart = Subroutine("restart", self._emit_restart)
        self._probe = Subroutine("probe", self._emit_probe)
        self._due, self._probe_times = scratch(1).cell(0), scratch(2)
        self._probed = scratch(self.dynamics.n), scratch(self.dynamics.width)

    def watch(self, expression: Expr) -> Watch:
        [expression] = self.switches.freeze([expression])
        if expression not in self.watches:
            self.watches[expression] = Watch(expression, self.dynamics, self.probe)
        return self.watches[expression]

    @property
    def here(self) -> Point:
        return Point(self.t.value, self.y, self._f)

    @property
    def in_window(self) -> Mask:
        return self._open.is_set if self._open else Mask(True)

    @property
    def sees_steps(self) -> bool:
        """Whether anything looks at single steps."""
        return self._windowed or self._stop is not None

    def is_reached(self, time: Lanes, t: Lanes) -> Mask:
        return (t - time) * self.setting(DIRECTION) >= 0

    def probe(self, origin: Origin, fraction: Lanes) -> Point:
        """The solution inside a step. It holds until the next probe."""
        return self.probe_at(origin, muladd(fraction, origin.h, origin.t))

    def probe_at(self, origin: Origin, t: Lanes) -> Point:
        self._probe_times.assign([origin.t, t])
        self._probe(origin.y)
        return Point(t, *self._probed)

    def _emit_probe(self, y: Block) -> None:
        t0, t1 = self._probe_times[0], self._probe_times[1]
        start = Point(t0, y, self._probed[1])
        if self.is_explicit:
            self.dynamics.rates(t0, y, start.f, {} if self.dynamics.cost < 50 else None)
        end = self.stepper.attempt(start, t1 - t0, t1, PROBE_BUDGET).end
        copy(end.y, self._probed[0])
        copy(end.f, self._probed[1])

    def fail(self, mask: Mask, status: int) -> None:
        self.status.update(mask & self.status.value.equals(0), status)

    def cut_short(self, mask: Mask) -> None:
        """End these runs with the present step, because an observer has seen enough."""
        self.fail(mask, Status.STOPPED)

    def prepare(self) -> None:
        t_start, t_end = self.setting(T_START), self.setting(T_END)
        self.t.set(t_start)
        self.fail(~(t_end - t_start).isfinite(), Status.INVALID)
        self.fail(~all_finite(self.y, self.y.size), Status.DIVERGED)
        for observer in self.observers:
            observer.prepare()
        self._due.set(self.status.value.equals(0))
        self._restart()
        self.pace.begin()
        self.fail(t_start.equals(t_end), Status.OK)
        self.fail(~all_finite(self._f, self.y.size), Status.DIVERGED)

    def _emit_restart(self) -> None:
        """Begin a stretch between two edges, in the lanes that are due."""
        mask, t, limit = self._due.is_set, self.t.value, self.setting(T_END)
        if self.switches:
            for observer in self.observers:
                observer.pause(mask)
        opening = mask & ~self.in_window & self.is_reached(self.setting(T_OPEN), t)
        if self._open:
            self._open.update(opening, 1)
            limit = where(self.in_window, limit, self.setting(T_OPEN))
        self.edge.update(mask, self.switches.update(mask, t, limit, self.setting(DIRECTION)))
        if self.gates:
            self._refresh_rates(mask)
            self.gates.update(self.here, mask)
        for observer in self.observers:
            observer.open(opening)
        self._refresh_rates(mask)
        for watch in self.watches.values():
            watch.restart(self.here, mask)
        for observer in self.observers:
            observer.resume(mask & self.in_window)
        if self._stop:
            self.fail(mask & self._stop.holds(self.here), Status.STOPPED)
        self.pace.restart(mask)

    def _refresh_rates(self, mask: Mask) -> None:
        fresh = self._probed[1]
        self.dynamics.rates(self.t.value, self.y, fresh)
        copy(fresh, self._f, mask)

    def advance(self) -> Index:
        rounds = self.pace.rush()
        landed = local_cell(0)
        # Few enough rounds that a request to cancel is soon seen.
        work = self.dynamics.n ** (1 if self.is_explicit else 3)
        with loop(self.pace.patience(max(1, 2000 // work))) as stepping:
            rounds.add(1)
            step, accepted, landing = self.pace.attempt()
            accepted = self._cut_inside(step, accepted)
            for observer in self.observers:
                observer.observe(step, accepted & self.in_window)
            self.commit(step, accepted)
            spent = self.steps.value >= self.setting(MAX_STEPS)
            if any(observer.ends_runs for observer in self.observers):
                spent = spent | self.status.is_set
            landed.set(accepted & landing)
            stepping.leave_if_any((accepted & landing) | spent | self.pace.in_trouble())
        self._arrive(landed.is_set)
        self.pace.judge()
        self.fail(self.steps.value >= self.setting(MAX_STEPS), Status.MAX_STEPS)
        return rounds.value

    def _cut_inside(self, step: Step, accepted: Mask) -> Mask:
        """Where a gate changes or the stop turns true, put an edge and take the step again."""
        if not self._cut:
            return accepted
        whole = accepted & ~self._cut.is_set
        stop = self._stop.first(step, whole) if self._stop else lift(math.inf)
        fraction = smaller(self.gates.first(step, whole & self.in_window), stop)
        found = fraction < math.inf
        with when(found):
            time = where(fraction < 1, muladd(fraction, step.h, step.start.t), step.end.t)
            self.edge.update(found, time)
            self._cut.update(found, where(fraction < stop, _FOR_A_GATE, _TO_STOP))
            self.pace.retake(found, step)
        return accepted & ~found

    def give_up(self, mask: Mask, status: int) -> None:
        """A model is often undefined just beyond its stop, as sqrt(x) is for x <= 0."""
        if self._stop:
            self.fail(mask & self._stop.all_but_holds(self.here), Status.STOPPED)
        self.fail(mask, status)

    def commit(self, step: Step, accepted: Mask) -> None:
        self.t.update(accepted, step.end.t)
        self.steps.update(accepted, self.steps.value + 1)
        copy(step.end.y, self.y, accepted)
        copy(step.end.f, self._f, accepted)
        for watch in self.watches.values():
            watch.commit(accepted)
        self.pace.commit(accepted)

    def _arrive(self, landed: Mask) -> None:
        if self._cut:
            self.fail(landed & self._cut.value.equals(_TO_STOP), Status.STOPPED)
            self._cut.update(landed, 0)
        at_end = landed & self.t.value.equals(self.setting(T_END))
        if self.switches or self._windowed:
            due = landed & self.status.value.equals(0) & ~(at_end & self.in_window)
            with when(due):
                self._due.set(due)
                self._restart()
        self.fail(at_end, Status.OK)

    def finish(self, results: Block) -> None:
        status = self.status.value
        ended = status.equals(Status.OK) | status.equals(Status.STOPPED)
        status = where(ended & ~all_finite(self.y, self.y.size), Status.DIVERGED, status)
        results.assign([status, self.steps.value, self.t.value])
        offset = HEADER
        for observer in self.observers:
            observer.results(results.part(offset, observer.size))
            offset += observer.size
