"""Ending the steps on every switch at a value of a state.

A step that has passed one is refused, and a cubic through its ends tells how long the next try
should be. So the tries of a lane close in on the switch while the other lanes go on with theirs,
and every method locates it with its own accuracy.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from ...models.graph.calculus import is_affine
from ...models.graph.expression import TIME, Expr, apply, dependents
from ...models.graph.operators import CONDITIONS, KINKS
from ...models.transforms.sides import Sides, Switch, side_by_side
from ..codegen.rewrites import fold_numbers
from ..dynamics.dynamics import Dynamics, Point
from ..methods.step import Step
from ..settings import IN_WINDOW
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Pool,
    Subroutine,
    larger,
    lift,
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
from .crossing import NOISE_BAND, is_crossed
from .sliding import Sliding
from .watch import Knot, cubic_peak

# A step may end beyond a switch by this share of what the gap changes in a whole step.
_PAST_A_JUMP, _PAST_A_KINK = 1e-14, 1e-5
_CUBIC_ERROR = 0.1  # in the middle of a step, as a share of the gap's variation
_FASTEST_INSIDE = 1.5  # times its speed at the faster end of the step
_LEAST_PROGRESS = 0.1  # of a step, towards a turn: a cubic can put that far too early
_NEWTON_ROUNDS = 6
# A gap that leaps across, as at a pole, defeats Newton's method. After so many tries the stretch is
# halved; after so many the next step that crosses is taken; and after so many the search is over.
_HALVING_FROM, _GOOD_ENOUGH_FROM, _MOST_TRIES = 6, 45, 55


class _Values(NamedTuple):
    """One entry for each switch; see `Switch`."""

    gap: Block
    speed: Block
    actual: Block
    low: Block
    high: Block


def _cubic(a: Knot, b: Knot, x: Lanes) -> tuple[Lanes, Lanes]:
    """The value and the slope of the Hermite cubic over a whole step."""
    change = b.value - a.value
    square, cube = 3 * change - (2 * a.slope + b.slope), (a.slope + b.slope) - 2 * change
    return a.value + x * (a.slope + x * (square + x * cube)), a.slope + x * (
        2 * square + x * (3 * cube)
    )


def _furthest_turn(a: Knot, b: Knot) -> Lanes:
    """How far out a gap can have turned back, if it was never much faster than at an end."""
    way = _FASTEST_INSIDE * larger(abs(a.slope), abs(b.slope))
    return 0.5 * (a.value + b.value + way.copysign(a.slope))


def _where_it_falls_to(level: Lanes, a: Knot, b: Knot) -> Lanes:
    straight = (a.value - level) / (a.value - b.value)
    x = local_cell(where(a.slope > 0, 1, straight))
    with loop(_NEWTON_ROUNDS):
        value, slope = _cubic(a, b, x.value)
        x.set(x.value - (value - level) / slope)
    return where((x.value > 0) & (x.value < 1), x.value, straight)


class Surfaces:
    """The sides that each lane is on, and its search for the next switch.

    `aim` is the longest step that the lane should try next.
    """

    def __init__(self, sides: Sides, sliding: Sliding | None) -> None:
        self._sides, self._sliding = sides, sliding
        self._evaluate = Subroutine("gaps", self._emit_evaluate)
        self._bound = Subroutine("gap_noise", self._emit_bound)

    def __bool__(self) -> bool:
        return bool(self._sides.switches)

    def freeze(self, roots: Sequence[Expr]) -> list[Expr]:
        frozen = self._sides.freeze(roots)
        if not self._sliding:
            return frozen
        pairs = zip(
            roots,
            self._sliding.on_the_surface(frozen, self._sides),
            self._sliding.mixed(frozen),
            strict=True,
        )
        return [literal if root.op in CONDITIONS else mixed for root, literal, mixed in pairs]

    def pins(self, test: Expr) -> Mask:
        """Where the last try has ended on a jump at which the two sides of a comparison are equal,
        or slides along one. Their difference is then 0, whatever rounding has left of it."""
        pinned = Mask(False)
        for k, switch in enumerate(self.switches if self else ()):
            if switch.is_jump and set(switch.actual.args) == set(side_by_side(test).args):
                pinned = pinned | (self._was_near & (abs(self.arrivals[k]) > 0))
                pinned = pinned | self._sliding.holds(k) if self._sliding else pinned
        return pinned

    def open_the_window(self) -> None:
        """The switches that are frozen from now on matter only inside the window."""
        self._always = len(self._sides.switches)

    def attach(self, dynamics: Dynamics) -> None:
        """Call this when all expressions are frozen."""
        self._dynamics, self.switches = dynamics, self._sides.switches
        self.count = count = len(self.switches)
        self.sides, self._gaps, self.speeds = (recorded(count) for _ in range(3))
        for k, switch in enumerate(self.switches):
            dynamics.translate.declare(switch.side, self.sides.cell(k))
        # For a crossing that is known to be ahead: its direction, times how closely to land on it.
        self._targets = recorded(count)
        self.arrivals = scratch(count)  # the direction of each jump that the last step has ended on
        self._bracket, self._tries, self._has_moved, self.aim = (recorded_cell() for _ in range(4))
        self._time, self._results, self._noise = scratch(1), scratch(5 * count), scratch(2 * count)
        self._at = _Values(*(self._results.part(j * count, count) for j in range(5)))

    @cached_property
    def strides(self) -> Pool:
        """Zero for a kink, whose side simply follows its gap."""
        return Pool(switch.stride * switch.is_jump for switch in self.switches)

    @cached_property
    def _past_a_kink(self) -> float:
        """The gap of a jump may reach zero at a kink and stay there, so that the kink times it."""
        gaps = [switch.gap for switch in self.switches if switch.is_jump]
        varying = dependents(gaps, self._dynamics.variables)
        return _PAST_A_JUMP if any(node.op in KINKS for node in varying) else _PAST_A_KINK

    @cached_property
    def _are_bent(self) -> list[bool]:
        """A gap that is not linear in the states can turn far more sharply than they do."""
        return [not is_affine(switch.gap, self._dynamics.variables) for switch in self.switches]

    def _is_bent(self, k: Index | int) -> Mask:
        return Pool(self._are_bent)[k] > 0

    def each(self) -> Iterator[Index | int]:
        return span(0, self.count, unroll=0)

    def _gap_of(self, k: int, switch: Switch) -> Expr:
        return switch.gap if k < self._always else apply("where", IN_WINDOW, switch.gap, math.nan)

    def _emit_evaluate(self, y: Block, f: Block) -> None:
        dynamics, switches = self._dynamics, self.switches
        roots = [self._gap_of(k, switch) for k, switch in enumerate(switches)]
        roots += dynamics.slopes([switch.gap for switch in switches])
        roots += [
            getattr(switch, name) for name in ("actual", "low", "high") for switch in switches
        ]
        cells = {x: y.cell(i) for i, x in enumerate(dynamics.states)} | {TIME: self._time.cell(0)}
        cells |= {x: f.cell(i) for i, x in enumerate(dynamics.rate_symbols)}
        dynamics.translate.into(fold_numbers(roots), self._results, cells)

    def _emit_bound(self, time: Block, y: Block) -> None:
        dynamics, gaps = self._dynamics, [switch.gap for switch in self.switches]
        roots = [dynamics.noise(gap, with_errors=True) for gap in gaps] + dynamics.rounding(gaps)
        dynamics.evaluate_into(fold_numbers(roots), time, y, self._noise)

    def _look_at(self, point: Point) -> None:
        self._time[0] = point.t
        self._evaluate(point.y, point.f)

    def noise_of(self, k: Index | int) -> Lanes:
        """That of a gap, at the end of a step that was near some switch."""
        return self._noise[k]

    def prepare(self) -> None:
        for k in self.each():
            self._gaps[k] = math.nan

    def settle(self, here: Point, mask: Mask) -> None:
        """Where something has made a gap jump, take the side that it is on now."""
        with loop(self.count + 1) as nesting:
            self._look_at(here)
            changed = local_cell(0)
            for k in self.each():
                gap, actual = self._at.gap[k], self._at.actual[k]
                jumped = mask & ~gap.equals(self._gaps[k])
                changed.update(jumped & (abs(actual - self.sides[k]) > 0), 1)
                self.sides.update(k, jumped, actual)
                self._gaps.update(k, jumped, gap)
                if self._sliding:
                    self._sliding.settle(k, jumped & ~gap.isnan(), actual)
            if self._sliding:
                changed.update(self._sliding.leave_if_due(mask), 1)
            nesting.leave_if_none(changed.is_set)
        self._forget(mask)

    def restart(self, here: Point, mask: Mask) -> None:
        """The rates here are fresh."""
        self._look_at(here)
        for k in self.each():
            self.speeds.update(k, mask, self._at.speed[k])

    def _forget(self, mask: Mask) -> None:
        self.aim.update(mask, math.inf)
        self._tries.update(mask, 0)
        self._has_moved.update(mask, 0)
        for k in self.each():
            self._targets.update(k, mask, 0)

    @property
    def is_closing_in(self) -> Mask:
        return self.aim.value < math.inf

    def _knots(self, k: Index | int, h: Lanes) -> tuple[Knot, Knot]:
        a = Knot(lift(0), self._gaps[k], (h * self.speeds[k]).rounded())
        return a, Knot(lift(1), self._at.gap[k], (h * self._at.speed[k]).rounded())

    def _is_on_a_limit(self, k: Index | int) -> Mask:
        """Exactly, and on one that belongs to the other side, as 0 does for x > 0."""
        at = self._at
        is_on = at.gap[k].equals(at.low[k]) | at.gap[k].equals(at.high[k])
        return is_on & ~at.actual[k].equals(self.sides[k])

    def _is_near(self, k: Index | int, h: Lanes) -> Mask:
        a, b = self._knots(k, h)
        inside = muladd(0.5, a.slope, a.value), muladd(-0.5, b.slope, b.value)
        lowest, highest = smaller(smaller(*inside), b.value), larger(larger(*inside), b.value)
        if any(self._are_bent):
            turns, turn = self._is_bent(k) & (a.slope * b.slope < 0), _furthest_turn(a, b)
            lowest = where(turns, smaller(turn, lowest), lowest)
            highest = where(turns, larger(turn, highest), highest)
        near = (lowest < self._at.low[k]) | (highest > self._at.high[k]) | self._is_on_a_limit(k)
        return near & ~self._sliding.holds(k) if self._sliding else near

    def passed_in(self, step: Step) -> Mask:
        """Where a step has gone beyond a switch, or may have, and must be tried shorter."""
        self._look_at(step.end)
        near = local_cell(self.is_closing_in)
        for k in span(0, self.count):
            near.update(self._is_near(k, step.h), 1)
        self._fraction, self._newton = local_cell(math.inf), local_cell(math.inf)
        self._has_landed, self._has_target = local_cell(0), local_cell(0)
        self._was_near, self._is_unaimed = near.is_set, abs(step.h) < 0.99 * self.aim.value
        with when(self._was_near):
            self._bound(self._time, step.end.y)
            for k in self.each():
                self.arrivals[k] = 0
                mask = self._was_near & (self._is_near(k, step.h) | (abs(self._targets[k]) > 0))
                with when(mask):
                    for sign, limit in ((1, self._at.high[k]), (-1, self._at.low[k])):
                        a, b = (
                            Knot(x, sign * (limit - value), (-sign * slope).rounded())
                            for x, value, slope in self._knots(k, step.h)
                        )
                        self._examine(k, sign, a, b, mask & limit.isfinite())
            passed, length = self._fraction.value < 1, abs(step.h)
            # Something else may keep the steps short, and that is no fault of the search.
            is_a_try = passed | ~self._is_unaimed
            self._bracket.update(passed, length)
            halves = self._tries.value >= _HALVING_FROM
            self.aim.update(passed, where(halves, 0.5, self._fraction.value) * length)
            self._tries.update(is_a_try, self._tries.value + 1)
        return self._fraction.value < 1

    def _examine(self, k: Index | int, sign: int, a: Knot, b: Knot, mask: Mask) -> None:
        """The knots are of the room that the gap has left in one direction."""
        noise, rounding = self._noise[k], self._noise[k + self.count]
        rounding = where(rounding.isfinite(), rounding, 0)
        known = sign * self._targets[k] > 0
        is_beyond = (b.value < 0) | (b.value.equals(0) & self._is_on_a_limit(k))
        crossed = mask & is_beyond & (known | is_crossed(a, b, noise, rounding))
        share = where(self.strides[k] > 0, _PAST_A_JUMP, self._past_a_kink)
        change = larger(abs(a.value - b.value), abs(a.slope))
        width = smaller(self._at.high[k] - self._at.low[k], change)
        fresh = muladd(share, width, muladd(2, rounding, 1e-300))
        # The first try may have been far longer than the steps that are taken, and far off.
        is_typical = (crossed & ~self._has_moved.is_set) | (mask & self._is_unaimed)
        is_finer = known & is_typical & (2 * fresh < abs(self._targets[k]))
        self._targets.update(k, (crossed & ~known) | is_finer, sign * fresh)
        # The rounding was that at the end of the first try, and may be larger here.
        self._targets.update(
            k, mask & known & (rounding > abs(self._targets[k])), 2 * sign * rounding
        )
        close = abs(self._targets[k])
        landed = crossed & ((b.value >= -2 * close) | (self._tries.value >= _GOOD_ENOUGH_FROM))
        # A gap that has crept across inside the band of noise has no place left to land on.
        landed = landed | (crossed & known & (a.value < 0))
        self.arrivals.update(k, landed & (self.strides[k] > 0), sign)
        self._has_landed.update(landed, 1)
        self._has_target.update(known, 1)
        crossing = larger(_where_it_falls_to(-close, a, b), _PAST_A_JUMP)
        crossing = where(a.value < 0, _PAST_A_JUMP, smaller(crossing, 1 - _PAST_A_JUMP))
        self._fraction.update(crossed & ~landed, smaller(crossing, self._fraction.value))
        onward = (b.value + close) / -b.slope
        self._newton.update(known & (onward > 0), smaller(onward, self._newton.value))
        self._look_for_a_dip(k, a, b, muladd(NOISE_BAND, noise, rounding), mask)

    def _look_for_a_dip(self, k: Index | int, a: Knot, b: Knot, band: Lanes, mask: Mask) -> None:
        """The gap may have crossed and come back. A step that ends at the turn will tell."""
        turn, has_turn = cubic_peak(a.times(-1), b.times(-1))
        variation, middle = abs(a.slope) + abs(b.slope), 4 * turn * (1 - turn)
        lowest = _cubic(a, b, turn)[0] - _CUBIC_ERROR * variation * middle * middle
        # A gap with a sharp tip, such as a distance, turns where its two tangents meet.
        tip, tries = (b.value - b.slope - a.value) / (a.slope - b.slope), self._tries.value
        tip = where(abs(tip - 0.5) < 0.5 - _PAST_A_KINK, tip, 0.5)
        has_tip = self._is_bent(k) & (a.slope < 0) & (b.slope > 0)
        # On a parabola they meet in mid-step wherever its turn is, so both guesses are tried.
        is_odd = tries > 2 * (0.5 * tries).floor()
        turn = larger(where(has_tip & (is_odd | ~has_turn), tip, turn), _LEAST_PROGRESS)
        lowest = where(has_tip, smaller(_furthest_turn(a, b), lowest), lowest)
        dips = mask & (has_turn | has_tip) & (lowest < smaller(smaller(a.value, b.value), 0) - band)
        dips = dips & (tries < where(self._is_bent(k), _GOOD_ENOUGH_FROM, _HALVING_FROM))
        self._fraction.update(dips, smaller(turn, self._fraction.value))

    def commit(self, step: Step, accepted: Mask) -> Mask:
        """Return the lanes that have come to a jump; `arrivals` says to which."""
        for k in span(0, self.count):
            self._gaps.update(k, accepted, self._at.gap[k])
            self.speeds.update(k, accepted, self._at.speed[k])
            has_no_limit = self._at.low[k].equals(-math.inf) & self._at.high[k].equals(math.inf)
            is_free = self.strides[k].equals(0) | has_no_limit
            self.sides.update(k, accepted & is_free, self._at.actual[k])
        arrived = local_cell(0)
        with when(searching := accepted & self._was_near):
            length, tries = abs(step.h), self._tries.value
            bracket = self._bracket.value - length
            self._bracket.update(searching, bracket)
            aim = where(
                tries < _HALVING_FROM, smaller(self._newton.value * length, bracket), 0.5 * bracket
            )
            aim = where(tries < _GOOD_ENOUGH_FROM, aim, 2 * length)
            over = (
                self._has_landed.is_set
                | ~(aim > 0)
                | (tries >= _MOST_TRIES)
                | ~self._has_target.is_set
            )
            self.aim.update(searching, aim)
            self._has_moved.update(searching, 1)
            self._forget(searching & over)
            for k in self.each():
                arrived.update(searching & (abs(self.arrivals[k]) > 0), 1)
        return arrived.is_set
