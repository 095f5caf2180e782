"""Expressions that are followed inside the steps, and the search for their peaks and roots.

Value and slope at the two ends of a step give a cubic. It tells where to look, and a *probe*
then gives the truth there: the step taken again, from its start to that place. So what is found
is as accurate as the method itself, for every tableau, and costs nothing in other steps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...models.graph.calculus import is_affine
from ...models.graph.expression import TIME, Expr, dependents, walk
from ...models.graph.operators import JUMPS, KINKS
from ..dynamics.dynamics import Dynamics, Point
from ..methods.step import Origin, Step, Stepper
from ..simd import (
    Cell,
    Lanes,
    Mask,
    Real,
    larger,
    lift,
    local,
    local_cell,
    loop,
    muladd,
    recorded_cell,
    smaller,
    where,
)

_MOST_PROBES, _BLURRED = 80, 1e-8
_ROUNDING = 1e-12  # of a step's average: all the error that x - 1 has while x is tiny


class Knot(NamedTuple):
    """A place as a fraction of the step, the value there, and its slope per whole step."""

    x: Lanes
    value: Lanes
    slope: Lanes

    def times(self, sign: Real) -> Knot:
        return Knot(self.x, (self.value * sign).rounded(), (self.slope * sign).rounded())


def either(mask: Mask, a: Knot, b: Knot) -> Knot:
    return Knot(*(where(mask, x, y) for x, y in zip(a, b, strict=True)))


class _KnotCell:
    def __init__(self, knot: Knot) -> None:
        self._block = local(3)
        self._block.assign(knot)

    @property
    def value(self) -> Knot:
        return Knot(*(self._block[i] for i in range(3)))

    def update(self, mask: Mask, knot: Knot) -> None:
        self._block.assign(either(mask, knot, self.value))


def reach(a: Knot, b: Knot) -> Lanes:
    """A generous bound on the values inside a step, where they exceed those at the ends."""
    return larger(muladd(0.5, a.slope, a.value), muladd(-0.5, b.slope, b.value))


def cubic_peak(a: Knot, b: Knot) -> tuple[Lanes, Mask]:
    """The maximum of the Hermite cubic, and whether it lies between the knots."""
    length = b.x - a.x
    mean = (b.value - a.value) / length
    # The slope is a.slope + 2 p u + q u^2 for u from 0 to 1.
    p, q = 3 * mean - (2 * a.slope + b.slope), 3 * ((a.slope + b.slope) - 2 * mean)
    root = (p * p - q * a.slope).sqrt()
    u = where(p < 0, a.slope / (root - p), -(p + root) / q)
    inside, bracketed = (u > 0) & (u <= 1), (a.slope > 0) & (b.slope <= 0)
    return muladd(where(inside, u, 0.5), length, a.x), inside | bracketed


def _quintic_peak(a: Knot, middle: Knot, b: Knot) -> tuple[Lanes, Lanes, Mask]:
    """Near `middle`, the Hermite quintic is value + slope x + q x^2 + r x^3. Return the distance
    to its peak, the gain there, and whether it has one."""
    ends = []
    for knot in (a, b):
        inverse = 1 / (knot.x - middle.x)
        q = (((knot.value - middle.value) * inverse - middle.slope) * inverse).rounded()
        ends.append((q, (((knot.slope - middle.slope) * inverse - 2 * q) * inverse).rounded()))
    (qa, ra), (qb, rb) = ends
    length, x = b.x - a.x, middle.x - a.x
    mean = (qb - qa) / length
    second, third = (mean - ra) / length, ((ra + rb) - 2 * mean) / (length * length)
    q = qa + x * (ra + x * (second + third * (x - length)))
    r = ra + x * (2 * second + third * (3 * x - 2 * length))
    shift = -0.5 * middle.slope / q
    shift = shift - 1.5 * r * shift * shift / q
    near = (q < 0) & (abs(shift) < 0.05 * length)
    return shift, shift * (middle.slope + shift * (q + shift * r)), near


class Watch:
    """One expression whose value and slope are known at the ends of every step."""

    def __init__(self, expression: Expr, dynamics: Dynamics, stepper: Stepper) -> None:
        self.expression, self._dynamics, self._stepper = expression, dynamics, stepper
        self.before_the_window = False  # whether the steps must resolve it there too
        self.place = dynamics.integrand(expression)
        [self._slope], [self._rounding] = (
            dynamics.slopes([expression]),
            dynamics.rounding([expression]),
        )
        self.is_affine = is_affine(expression, dynamics.variables)
        varying = dependents([expression], dynamics.variables)
        self._has_kinks = not self.is_affine and any(node.op in JUMPS | KINKS for node in varying)
        self._stored_slope = None if self.is_affine else recorded_cell()
        self._noise, self._depends_on_time = dynamics.noise(expression), TIME in walk([expression])

    def value(self, point: Point) -> Lanes:
        return point.f[self.place]

    def noise(self, point: Point) -> Lanes:
        """How far the value moves if every state is off by its tolerance."""
        return self._dynamics.at(point, [self._noise])[0]

    def rounding(self, point: Point) -> Lanes:
        return self._dynamics.at(point, [self._rounding])[0]

    def rate(self, point: Point) -> Lanes:
        return self._dynamics.at(point, [self._slope])[0]

    def restart(self, point: Point, mask: Mask) -> None:
        if self._stored_slope:
            self._stored_slope.update(mask, self.rate(point))

    def follow(self, step: Step) -> None:
        """Evaluate at the ends of a trial step."""
        before = self._stored_slope.value if self._stored_slope else self.rate(step.start)
        after = self.rate(step.end)
        a = Knot(lift(0), self.value(step.start), (step.h * before).rounded())
        b = Knot(lift(1), self.value(step.end), (step.h * after).rounded())
        self.ends, self.end_noise, self._end_rate = (a, b), self.noise(step.end), after

    def commit(self, accepted: Mask) -> None:
        if self._stored_slope:
            self._stored_slope.update(accepted, self._end_rate)

    def roughness(self, step: Step, share: Lanes) -> Lanes:
        """By how much the cubic misses the step's own integral, in units of what is allowed: the
        noise, and this share of the variation. Above 1, the cubic could hide a peak."""
        a, b = self.ends
        cubic = muladd(a.slope - b.slope, 1 / 12, 0.5 * (a.value + b.value))
        variation = (abs(a.slope) + abs(b.slope)) + abs(b.value - a.value)
        allowed = muladd(10, self.end_noise, muladd(_ROUNDING, abs(cubic), share * variation))
        if self._depends_on_time:  # or a step that is short for a late t could never grow
            allowed = muladd(10, self.rounding(step.end), allowed)
        return abs(step.average(self.place) - cubic) / allowed

    def _knot(self, origin: Origin, x: Lanes, point: Point) -> Knot:
        return Knot(x, self.value(point), (origin.h * self.rate(point)).rounded())

    def peak(
        self, origin: Origin, a: Knot, b: Knot, noise: Lanes | Cell, mask: Mask, sign: Real = 1
    ) -> Knot:
        """Find the maximum of sign * expression, given knots of that. Its value is -inf in the
        lanes that have none. A cell for the noise is lowered to that at each probe."""
        left, right = _KnotCell(a), _KnotCell(b)
        best = _KnotCell(Knot(lift(0), lift(-float("inf")), lift(0)))
        x, exists = cubic_peak(a, b)
        guess, searching = local_cell(x), local_cell(mask & exists)
        bisect = local_cell(-3)
        with loop(_MOST_PROBES) as search:
            search.leave_if_none(searching.is_set)
            a, b, active = left.value, right.value, searching.is_set
            margin = 1e-3 * (b.x - a.x)
            x = smaller(larger(guess.value, a.x + margin), b.x - margin)
            point = self._stepper.probe(origin, x * origin.h)
            knot = self._knot(origin, x, point).times(sign)
            if isinstance(noise, Cell):
                noise.update(active, smaller(self.noise(point), noise.value))
            level = noise.value if isinstance(noise, Cell) else noise
            shift, gain, near = _quintic_peak(a, knot, b)
            near = near & (x + shift >= a.x) & (x + shift <= b.x)
            shift, gain = where(near, shift, 0), where(near, gain, 0)
            # No polynomial can tell how much is still to gain at a kink, or in noise.
            settled = abs(knot.slope) * (b.x - a.x) <= 0.1 * level
            if not self._has_kinks:
                is_small = gain <= (1000 if self.is_affine else 0.01) * level
                settled = (near & is_small) | (~near & settled & (bisect.value > -2))
            # Only a linear expression is extrapolated: min(x^2) must not come out negative.
            top = where(settled, knot.value + gain, knot.value) if self.is_affine else knot.value
            found = Knot(where(settled, x + shift, x), top, lift(0))
            best.update(active & (top >= best.value.value), found)
            left.update(knot.slope > 0, knot)
            right.update(~(knot.slope > 0), knot)
            a, b = left.value, right.value
            following, exists = cubic_peak(a, b)
            # At a kink interpolation is slow, so every other later probe halves the bracket.
            following = where(near, x + shift, following)
            guess.set(where(bisect.is_set, 0.5 * (a.x + b.x), following))
            bisect.set(where(bisect.is_set, 0, bisect.value + 1))
            searching.set(active & ~settled & exists & (b.x - a.x > 1e-13))
        return best.value

    def root(
        self,
        origin: Origin,
        a: Knot,
        b: Knot,
        mask: Mask,
        is_past: Callable[[Lanes], Mask],
        precision: Lanes,
    ) -> Lanes:
        """Find the place between a and b where `is_past(value)` begins to hold.

        It is Newton's method inside a bracket. The place returned is just past the root.
        """
        before, past, searching = local_cell(a.x), local_cell(b.x), local_cell(mask)
        guess = local_cell(a.x + (b.x - a.x) * (a.value / (a.value - b.value)))
        last_shift, blur = local_cell(2), local_cell(1e-20)
        with loop(_MOST_PROBES) as search:
            search.leave_if_none(searching.is_set)
            low, high, active = before.value, past.value, searching.is_set
            x = where((guess.value > low) & (guess.value < high), guess.value, 0.5 * (low + high))
            knot = self._knot(origin, x, self._stepper.probe(origin, x * origin.h))
            crossed = is_past(knot.value)
            past.update(active & crossed, x)
            before.update(active & ~crossed, x)
            shift = -knot.value / knot.slope
            rounding = 4e-16 * abs(origin.t / origin.h) if self._depends_on_time else lift(0)
            close = muladd(precision, x, rounding + blur.value)
            converging = abs(shift) < 0.5 * last_shift.value
            # Tiny shifts that no longer shrink are rounding in the value, and set the precision.
            blurred = ~converging & (abs(shift) < _BLURRED * x)
            blur.update(blurred, muladd(4, abs(shift), 4 * blur.value))
            blur.update(~crossed & shift.equals(0), 2 * close)  # a plateau of rounded values
            close, converging = close + blur.value, converging | blurred
            guess.set(where(converging, (x + shift) + 0.25 * close, -1))
            last_shift.set(where(converging, abs(shift) + close, 2))
            done = (crossed & (abs(shift) <= close)) | (past.value - before.value <= close)
            searching.set(active & ~done)
        return past.value
