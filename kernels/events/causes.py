"""What sets off an event: a condition that turns true, or a time that has come."""

from ...models.graph.expression import TIME, Expr, apply, walk
from ...models.transforms.resets import COINCIDENT, COUNT, SINCE, Schedule
from ..codegen.rewrites import fold_numbers
from ..dynamics.dynamics import Dynamics, Point
from ..methods.step import Step
from ..settings import DIRECTION, RTOL
from ..simd import Lanes, Mask, larger, local_cell, muladd, recorded_cell, when, where
from .trigger import Trigger, Watches

# As a fraction of the step. Each event is late by some of it, and that adds up.
_PRECISION = apply("max", apply("min", 0.01 * RTOL, 1e-11), 1e-15)
_ON_THE_SPOT = 1000  # times the noise
_HALTED = 1e-12  # of the speed of an approach


def slack(t: Lanes) -> Lanes:
    """A time that is nearer than this to t is t."""
    return muladd(COINCIDENT, abs(t), 1e-300)


class Cause:
    """The part that all causes share. `pending` is set from when one occurs until it has fired."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self.pending = dynamics, recorded_cell()

    def look(self, here: Point, mask: Mask) -> Mask:
        """Set `pending` where it occurs at this instant; return where that is new."""
        raise NotImplementedError

    def fire(self, here: Point, mask: Mask) -> None:
        """The event is about to change the states."""
        self.pending.update(mask, 0)


class Timer(Cause):
    """The times of a schedule."""

    def __init__(self, dynamics: Dynamics, schedule: Schedule) -> None:
        super().__init__(dynamics)
        self._schedule, self.count = schedule, recorded_cell()

    def _value(self, root: Expr, since: Lanes | None = None) -> Lanes:
        given = {COUNT: self.count.value} | ({} if since is None else {SINCE: since})
        return self._dynamics.translate.real(fold_numbers([root])[0], given)

    def _slack(self, t: Lanes) -> Lanes:
        return slack(abs(t) + abs(self._value(self._schedule.origin)))

    def begin(self, t: Lanes) -> Mask:
        """Pass over the earlier times. Return where the schedule makes no sense."""
        self.count.set(self._value(self._schedule.earlier, t - self._slack(t)))
        return self._value(self._schedule.time).isnan() | (self._value(DIRECTION) < 0)

    def look(self, here: Point, mask: Mask) -> Mask:
        due = mask & (self._value(self._schedule.time) <= here.t + self._slack(here.t))
        self.pending.update(due, 1)
        return due

    def fire(self, here: Point, mask: Mask) -> None:
        super().fire(here, mask)
        self.count.update(mask, self.count.value + 1)

    def sooner(self, edge: Lanes) -> Lanes:
        """The next time if it comes before this edge, and else the edge."""
        time = self._value(self._schedule.time)
        return where(time < edge - self._slack(edge), time, edge)


class Condition(Cause):
    """A condition. It must have been false before it counts again, however briefly."""

    def __init__(self, watches: Watches, condition: Expr) -> None:
        super().__init__(watches.dynamics)
        self.trigger = Trigger(watches, condition, _PRECISION)
        self.held, self._written = recorded_cell(), condition
        self._approaches = [recorded_cell() for _ in self.trigger.comparisons]  # slopes at a firing

    def look(self, here: Point, mask: Mask) -> Mask:
        holds = self.trigger.holds(here)
        new = mask & holds & ~self.held.is_set
        self.pending.update(new, 1)
        self.held.update(mask, where(holds, 1, 0))
        return new

    def fire(self, here: Point, mask: Mask) -> None:
        super().fire(here, mask)
        direction = self._dynamics.translate.real(DIRECTION)
        for part, approach in zip(self.trigger.comparisons, self._approaches, strict=True):
            # The far side of a narrow band is approached too, but is no wall.
            slope = (part.watch.rate(here) * direction).rounded()
            approach.update(mask, where(part.holds ^ (slope < 0), 0, slope))

    def holds_already(self, point: Point) -> Mask:
        """Whether it has turned true at this very instant, as t >= 5 has at 5, and t > 5 not."""
        if TIME not in walk([self._written]):
            return Mask(False)
        return ~self.held.is_set & self._dynamics.holds(point, self._written)

    def follow(self, step: Step, accepted: Mask) -> Mask:
        """Return where a ball would fall through, as its rebound is too small to be seen."""
        self.held.update(accepted & ~self.trigger.holds_after(step), 0)
        lost = local_cell(0)
        for part, approach in zip(self.trigger.comparisons, self._approaches, strict=True):
            after_firing = accepted & self.held.is_set & (abs(approach.value) > 0)
            with when(after_firing):
                (a, b), before = part.watch.ends, approach.value * abs(step.h)
                near = abs(a.value) <= _ON_THE_SPOT * larger(
                    part.watch.noise(step.start), part.watch.end_noise
                )
                rebounds = near & (a.slope / before < _HALTED)
                # The last and least of the impacts may be found when it is already moving out.
                inward = where(part.holds, -1, 1)
                sinks = b.slope * inward > _HALTED * abs(before)
                lost.update(after_firing & rebounds & sinks, 1)
                approach.update(after_firing & ~rebounds, 0)
        return lost.is_set
