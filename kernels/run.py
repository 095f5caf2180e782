"""The points in the lanes: all that step size controls and observers may use of an integration."""

from collections.abc import Sequence
from functools import cached_property

from ..models.graph.expression import Expr
from ..models.transforms.resets import Resets
from .codegen.translate import Translator
from .dynamics.dynamics import Dynamics, Point
from .dynamics.tolerances import Tolerances
from .events.causes import Cause, Condition, Timer
from .events.switches import Switches
from .events.trigger import Indicators, Trigger
from .events.watch import Watches
from .methods import Method, stepper_for
from .methods.step import STEP_BUDGET, Step
from .settings import DIRECTION
from .simd import Block, Cell, Lanes, Mask, copy, local, recorded, recorded_cell, where


class Run:
    """The state of the integration in each lane, and the services that depend on it.

    `dynamics` evaluates expressions, `stepper` gives the solution inside a step, and `watches`,
    `indicators` and `switches` follow expressions through the steps, as do the `causes` of events.
    `edge` is the next time
    that a step must end on: a switch, the window's start, an event, or the end.
    """

    def __init__(
        self,
        translate: Translator,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        tolerances: Tolerances,
        method: Method,
        stop: Expr | None,
        resets: Resets,
        *,
        status: Cell,
        y: Block,
        has_window: bool,
    ) -> None:
        self.variables = {x: translate.declare(x) for x in (*resets.sides.targets, *resets.delays)}
        self.switches = Switches(translate, [*states, *self.variables])
        self.dynamics = Dynamics(translate, states, self.switches.freeze(rates), tolerances)
        self.stepper = stepper_for(method, self.dynamics)
        self.watches = Watches(self.dynamics, self.switches, self.stepper)
        self.indicators = Indicators(self.watches)
        self.stop = Trigger(self.watches, stop) if stop else None
        self.causes: list[Cause] = [
            Condition(self.watches, reset.cause, is_a_side=not reset.name)
            if isinstance(reset.cause, Expr)
            else Timer(self.dynamics, reset.cause)
            for reset in resets.each
        ]
        self.conditions = [cause for cause in self.causes if isinstance(cause, Condition)]
        for watch in self.watches:
            watch.before_the_window = True
        self.status, self._y = status, y
        self.t, self.edge, self.steps = (recorded_cell() for _ in range(3))
        self.window = recorded_cell() if has_window else None

    @cached_property
    def _f(self) -> Block:
        return recorded(self.dynamics.width)  # known once all observers are attached

    @property
    def here(self) -> Point:
        return Point(self.t.value, self._y, self._f)

    @property
    def in_window(self) -> Mask:
        return self.window.is_set if self.window else Mask(True)

    @property
    def cuts_steps(self) -> bool:
        """Whether anything can put an edge inside a step."""
        return bool(self.stop or self.indicators or self.conditions)

    @cached_property
    def _exact_cut(self) -> Cell:
        return recorded_cell()  # the distance to a cut, which the edge would round

    def cut(self, mask: Mask, step: Step, fraction: Lanes) -> Lanes:
        """Put the edge inside a step that is to be taken again. Return the distance to it."""
        h = (fraction * step.h).rounded()
        self.edge.update(mask, where(fraction < 1, step.start.t + h, step.end.t))
        self._exact_cut.update(mask, h)
        return h

    @property
    def is_retaking(self) -> Mask:
        return abs(self._exact_cut.value) > 0 if self.cuts_steps else Mask(False)

    def to_the_cut(self, landing: Mask, h: Lanes) -> Lanes:
        """The length of the next step: h, or where it lands on a fresh cut, the exact distance."""
        if self.cuts_steps:
            h = where(landing & self.is_retaking, self._exact_cut.value, h)
            self._exact_cut.set(0)
        return h

    def setting(self, root: Expr) -> Lanes:
        """The value of an expression of the parameters and settings."""
        return self.dynamics.translate.real(root)

    def is_reached(self, time: Lanes, t: Lanes) -> Mask:
        """Whether t is at `time` or beyond it, in the direction of the run."""
        return (t - time) * self.setting(DIRECTION) >= 0

    def attempt(self, h: Lanes, t_end: Lanes) -> Step:
        """Try a step from here. Nothing moves until it is committed."""
        self.dynamics.tolerances.see(self._y)
        step = self.stepper.attempt(self.here, h, t_end, STEP_BUDGET)
        for watch in self.watches:
            watch.follow(step)
        return step

    def commit(self, step: Step, accepted: Mask) -> None:
        self.dynamics.tolerances.commit(accepted)
        self.t.update(accepted, step.end.t)
        self.steps.update(accepted, self.steps.value + 1)
        copy(step.end.y, self._y, accepted)
        copy(step.end.f, self._f, accepted)
        for watch in self.watches:
            watch.commit(accepted)

    def refresh_rates(self, mask: Mask) -> None:
        """Evaluate the rates here again, after something has jumped."""
        fresh = local(self.dynamics.width)
        self.dynamics.rates(self.t.value, self._y, fresh)
        copy(fresh, self._f, mask)

    def end(self, mask: Mask, status: int) -> None:
        """Give a status to those of these points that have none yet."""
        self.status.update(mask & self.status.value.equals(0), status)
