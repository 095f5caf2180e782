"""The points in the lanes: all that step size controls and observers may use of an integration."""

from collections.abc import Sequence
from functools import cached_property

from ..models.graph.expression import TIME, ZERO, Expr
from ..models.transforms.instants import at_an_instant
from ..models.transforms.resets import Resets
from ..models.transforms.sides import Sides
from .codegen.translate import Translator
from .dynamics.dynamics import Dynamics, Point
from .dynamics.roots import with_zero_under_roots
from .dynamics.tolerances import Tolerances
from .events.causes import Cause, Condition, Timer
from .events.crossing import NOISE_BAND
from .events.sliding import Sliding
from .events.surfaces import Surfaces
from .events.switches import Switches
from .events.trigger import Trigger, Watches
from .methods import Method, stepper_for
from .methods.step import STEP_BUDGET, Step
from .settings import DIRECTION, IN_WINDOW, RTOL
from .simd import (
    Block,
    Cell,
    Lanes,
    Mask,
    Subroutine,
    copy,
    local,
    recorded,
    recorded_cell,
    scratch,
    where,
)


class Run:
    """The state of the integration in each lane, and the services that depend on it.

    `dynamics` evaluates expressions, and `stepper` gives the solution inside a step. `watches`,
    `switches` in time, `surfaces` among the states, and the `causes` of events follow expressions
    through the steps. `edge` is the next time that a step must end on: a switch in time, the
    window's start, an event, or the end.

    The time is `t` plus what rounding has left out of it, so a step can have any length.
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
        slides: bool,
        runs_out: bool,
    ) -> None:
        self.variables = {x: translate.declare(x) for x in resets.delays}
        # A jump in time that moves with a sensitivity's parameter is located as one of a state is.
        varied = [shift.parameter for shift in resets.shifts if shift.parameter]
        self.switches = Switches(translate, [*states, *varied])
        self._moving = [x for x, rate in zip(states, rates, strict=True) if rate is not ZERO]
        sides = Sides([TIME, *self._moving], most_stairs=1 / (NOISE_BAND * RTOL))
        rates = sides.freeze(self.switches.freeze(rates))
        if runs_out:
            rates = with_zero_under_roots(rates, states, tolerances)
        self.sliding = Sliding(translate, sides, states, rates, resets.shifts) if slides else None
        self.surfaces = Surfaces(sides, self.sliding)
        self.dynamics = Dynamics(
            translate, states, self.sliding.rates if self.sliding else rates, tolerances
        )
        self.stepper = stepper_for(method, self.dynamics)
        self.watches = Watches(self.dynamics, self.switches, self.surfaces, self.stepper)
        self.stop = Trigger(self.watches, stop) if stop else None
        self.causes: list[Cause] = [
            Condition(self.watches, reset.cause)
            if isinstance(reset.cause, Expr)
            else Timer(self.dynamics, reset.cause)
            for reset in resets.each
        ]
        self.conditions = [cause for cause in self.causes if isinstance(cause, Condition)]
        for watch in self.watches:
            watch.before_the_window = True
        self.surfaces.open_the_window()
        self.status, self._y = status, y
        self.t, self._t_rest, self.edge, self.steps = (recorded_cell() for _ in range(4))
        self._window, self.has_window = translate.declare(IN_WINDOW), has_window
        self._refresh, self._stale = Subroutine("refresh", self._emit_refresh), scratch(1).cell(0)

    def complete(self) -> None:
        """All observers are attached."""
        self._f = recorded(self.dynamics.width)
        if self.surfaces:
            self.surfaces.attach(self.dynamics)
        if self.sliding:
            self.sliding.attach(self.surfaces.sides)

    @property
    def here(self) -> Point:
        return Point(self.t.value, self._y, self._f)

    @property
    def in_window(self) -> Mask:
        return self._window.is_set if self.has_window else Mask(True)

    def open_window(self, mask: Mask) -> None:
        self._window.update(mask, 1)

    def at_an_instant(self, roots: Sequence[Expr]) -> list[Expr]:
        return at_an_instant(roots, self._moving)

    def time_to(self, time: Lanes) -> Lanes:
        return (time - self.t.value) - self._t_rest.value

    def round_the_time(self, mask: Mask) -> None:
        self._t_rest.update(mask, 0)

    def time_after(self, h: Lanes) -> Lanes:
        return self.t.value + (h + self._t_rest.value)

    @property
    def cuts_steps(self) -> bool:
        """Whether anything can put an edge inside a step."""
        return bool(self.stop or self.conditions)

    @cached_property
    def _to_cut(self) -> Cell:
        return recorded_cell()  # the distance to an edge inside a step, which `edge` would round

    def cut(self, mask: Mask, step: Step, fraction: Lanes) -> None:
        """Put the edge inside a step that is to be taken again."""
        h = (fraction * step.h).rounded()
        self.edge.update(mask, where(fraction < 1, self.time_after(h), step.end.t))
        self._to_cut.update(mask, h)

    def leave_the_cut(self, mask: Mask) -> None:
        if self.cuts_steps:
            self._to_cut.update(mask, 0)

    @property
    def is_retaking(self) -> Mask:
        return abs(self._to_cut.value) > 0 if self.cuts_steps else Mask(False)

    @property
    def to_edge(self) -> Lanes:
        ahead = self.time_to(self.edge.value)
        return where(self.is_retaking, self._to_cut.value, ahead) if self.cuts_steps else ahead

    def setting(self, root: Expr) -> Lanes:
        """The value of an expression of the parameters and settings."""
        return self.dynamics.translate.real(root)

    def is_reached(self, time: Lanes, t: Lanes) -> Mask:
        """Whether t is at `time` or beyond it, in the direction of the run."""
        return (t - time) * self.setting(DIRECTION) >= 0

    def prepare(self) -> None:
        self.dynamics.tolerances.begin(self._y)
        if self.surfaces:
            self.surfaces.prepare()
        for comparison in self.watches.comparisons:
            comparison.prepare()

    def attempt(self, h: Lanes, t_end: Lanes) -> Step:
        """Try a step from here. Nothing moves until it is committed."""
        self.dynamics.tolerances.see(self._y)
        step = self.stepper.attempt(self.here, h, t_end, STEP_BUDGET)
        for watch in self.watches:
            watch.follow(step)
        return step

    def commit(self, step: Step, accepted: Mask) -> Mask:
        """Move on. Return the lanes that have come to a jump at a value of a state."""
        at_a_jump = self.surfaces.commit(step, accepted) if self.surfaces else Mask(False)
        rest = (step.h + self._t_rest.value) - (step.end.t - self.t.value)
        self._t_rest.update(accepted, rest)
        self.t.update(accepted, step.end.t)
        if self.cuts_steps:
            self._to_cut.update(accepted & self.is_retaking, self._to_cut.value - step.h)
        self.steps.update(accepted, self.steps.value + 1)
        copy(step.end.y, self._y, accepted)
        copy(step.end.f, self._f, accepted)
        for watch in self.watches:
            watch.commit(accepted)
        closing_in = (
            self.is_retaking | self.surfaces.is_closing_in if self.surfaces else self.is_retaking
        )
        for comparison in self.watches.comparisons:
            comparison.commit(accepted, closing_in)
        return at_a_jump

    def refresh(self, mask: Mask) -> None:
        """Evaluate the sides, the rates and the comparisons here again, as something has jumped."""
        self._stale.set(mask)
        self._refresh()

    def _emit_refresh(self) -> None:
        mask, here, fresh = self._stale.is_set, self.here, local(self.dynamics.width)
        if self.surfaces:
            self.surfaces.settle(here, mask)
        self.dynamics.rates(here.t, here.y, fresh)
        copy(fresh, self._f, mask)
        if self.surfaces:
            self.surfaces.restart(here, mask)
        for comparison in self.watches.comparisons:
            comparison.restart(here, mask)

    def end(self, mask: Mask, status: int) -> None:
        """Give a status to those of these points that have none yet."""
        self.status.update(mask & self.status.value.equals(0), status)
