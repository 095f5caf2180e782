"""Pseudo-arclength continuation of a curve that equations define, and places on it.

See Allgower and Georg, Introduction to Numerical Continuation Methods. Coordinates are scaled so
that a change of 1 is large.
"""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

_LONGEST = 0.06  # step
_SHORTEST = 1e-11  # step: the curve has a corner here, or ends
_PAST_CORNER = 1e-9  # how far ahead the equations of the other side are read
_SHARPEST = 0.12  # radians that the tangent may turn in a step
_ITERATIONS = 10
_CONVERGED = 1e-12  # a correction
_NOISY = 1e-8  # a correction that has stopped falling
_MOST_STEPS = 20_000  # in one direction
_STALLED = 300, 0.3  # so many steps that together are shorter than this
_NARROWEST = 3e-6  # gap between two curves that is told from their crossing
_AT_END = 1e-3  # of a range, where the equations often cease to be regular
_ON_CURVE = 2e-3  # of a step, how far a point of the curve may be from its cubic
OUTSIDE = 1e-9  # how far beyond an end of a range still counts as within


class Equations(Protocol):
    """There is one fewer than there are coordinates, or more if they are consistent."""

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian, with rows of comparable size."""

    def moved(self, z: np.ndarray) -> Equations:
        """The same equations, for use near this new point of the curve."""

    def margin(self, z: np.ndarray) -> float:
        """Negative where the curve has left its range."""

    def escapes(self, z: np.ndarray, tangent: np.ndarray) -> bool:
        """Whether the curve is on its way to infinity."""

    def difference(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a - b, without the whole turns of angles."""


class Point(NamedTuple):
    z: np.ndarray
    tangent: np.ndarray
    equations: Equations
    orientation: float = 0  # of the tangent; 0 where it is not known


def corrected(
    equations: Equations, z: np.ndarray, normal: np.ndarray, step: float = 1
) -> np.ndarray | None:
    """The point of the curve in the plane through z, by Newton's method.

    Beside a corner the iteration may go to and fro, by less than the `step` that led there.
    """
    previous, noise = np.inf, min(_NOISY, 1e-4 * step)
    for _ in range(_ITERATIONS):
        residuals, matrix = equations.linearised(z)
        if not (np.isfinite(matrix).all() and np.isfinite(residuals).all()):
            return None
        bordered, wanted = np.vstack([matrix, normal]), np.append(residuals, 0)
        change = np.linalg.lstsq(bordered, wanted, rcond=1e-14)[0]
        size, z = abs(change).max(), z - change
        if (
            size <= _CONVERGED
            or size <= 1e-3 * previous <= 0.1 * noise
            or previous <= size <= noise
        ):
            return z if abs(residuals).max() <= 100 * _NOISY else None
        if size > min(previous, 1):
            return None
        previous = size
    return None


def tangent_at(equations: Equations, z: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A unit tangent, and its orientation, which only a branch point reverses."""
    matrix = equations.linearised(z)[1]
    if not np.isfinite(matrix).all():
        return None
    tangent = np.linalg.svd(matrix)[2][-1]
    is_square = len(matrix) + 1 == z.size
    return tangent, np.linalg.slogdet(np.vstack([matrix, tangent]))[0] if is_square else 0


@dataclass
class Segment:
    """One step. Places on it go by their share s of the chord."""

    start: Point
    end: Point
    corner: np.ndarray | None = None  # where it is, if the step goes round one

    @property
    def is_corner(self) -> bool:
        return self.corner is not None

    @cached_property
    def chord(self) -> np.ndarray:
        return self.end.z - self.start.z

    @cached_property
    def length(self) -> float:
        return float(np.linalg.norm(self.chord))

    @cached_property
    def _bends(self) -> list[np.ndarray]:
        tangents = () if self.is_corner else (self.start.tangent, self.end.tangent)
        bends = [t * (self.length**2 / (t @ self.chord)) - self.chord for t in tangents]
        return bends or [0 * self.chord] * 2

    def cubic(self, s: float) -> np.ndarray:
        first, last = self._bends
        return self.start.z + s * self.chord + s * (1 - s) * ((1 - s) * first - s * last)

    def at(self, s: float) -> np.ndarray:
        """Beside a branch point, where Newton's method may fail, the cubic has to do."""
        if s in (0, 1):
            return (self.end if s else self.start).z
        z = (
            None
            if self.is_corner
            else corrected(self.start.equations, self.cubic(s), self.chord / self.length)
        )
        return self.cubic(s) if z is None else z

    def share_of(self, z: np.ndarray) -> float | None:
        """Where z lies on this step, if it does."""
        offset = self.start.equations.difference(z, self.start.z)
        s, slack = offset @ self.chord / self.length**2, _ON_CURVE * self.length + 1e-7
        if not -1e-6 <= s <= 1 + 1e-6:
            return None
        return float(s) if abs(self.cubic(s) - self.start.z - offset).max() <= slack else None


def zero_of(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function turns from above zero to not, or back. It may jump, or be 0 for a while."""
    from scipy.optimize import brentq

    def signed(s: float) -> float:
        value = function(s)
        return value if value > 0 else min(value, -1e-300) if value <= 0 else -1e-300

    with contextlib.suppress(ValueError):  # rounding has put the change at an end
        return float(brentq(signed, low, high, xtol=1e-13, maxiter=100, disp=False))
    return low if abs(signed(low)) < abs(signed(high)) else high


def _ordinary_step(here: Point, length: float) -> Point | None:
    guess = here.z + length * here.tangent
    z = corrected(here.equations, guess, here.tangent, length)
    if z is None or np.linalg.norm(z - guess) > _SHARPEST * length + _CONVERGED / 10:
        return None
    equations = here.equations.moved(z)
    if not (found := tangent_at(equations, z)):
        return None
    cosine = found[0] @ here.tangent
    there = Point(z, np.sign(cosine) * found[0], equations, np.sign(cosine) * found[1])
    is_reversed = here.orientation * there.orientation < 0
    if abs(cosine) <= np.cos(_SHARPEST) or (is_reversed and _has_leapt(Segment(here, there))):
        return None
    return there


def _has_leapt(segment: Segment) -> bool:
    """The orientation reverses where another curve crosses, but also in a leap between two curves
    that nearly do. As bisection closes in, those bend away from the step, or stay apart."""
    if segment.length < 10 * _PAST_CORNER:  # between the arms of a sharp corner
        return True
    equations, direction = segment.start.equations, segment.chord / segment.length
    low, high, places = 0.0, 1.0, [segment.start.z, segment.end.z]
    while (high - low) * segment.length > _NARROWEST:
        s = (low + high) / 2
        z = corrected(equations, segment.cubic(s), direction)
        found = None if z is None else tangent_at(equations, z)
        if z is None or not found or abs(cosine := found[0] @ direction) < np.cos(2 * _SHARPEST):
            return True
        is_past = bool(cosine * found[1] * segment.start.orientation <= 0)
        (low, high), places[is_past] = (low, s) if is_past else (s, high), z
        if np.linalg.norm(places[1] - places[0]) > 1.1 * (high - low) * segment.length:
            return True
    return False


def _round_the_corner(here: Point) -> Point | None:
    """At a kink of the equations the curve may turn by any angle, but keeps its orientation."""
    back, ahead = (here.z + side * _PAST_CORNER * here.tangent for side in (-1, 1))
    before, after = tangent_at(here.equations, back), tangent_at(here.equations, ahead)
    if not (before and after and before[1] * after[1]):
        return None
    tangent = after[0] * after[1] * before[1] * np.sign(before[0] @ here.tangent)
    guess = here.z + 10 * _PAST_CORNER * tangent
    z = corrected(here.equations, guess, tangent, _PAST_CORNER)
    if z is None or abs(z - guess).max() > 5 * _PAST_CORNER:
        return None
    return Point(z, tangent, here.equations.moved(z), here.orientation)


def _steps(here: Point) -> Iterator[Segment]:
    length, since_corner = _LONGEST / 4, np.inf
    recent = deque([np.inf], _STALLED[0])
    for _ in range(_MOST_STEPS):
        if there := _ordinary_step(here, length):
            yield Segment(here, there)
            recent.append(length)
            if sum(recent) < _STALLED[1]:
                return
            since_corner += length
            turned = np.arccos(min(there.tangent @ here.tangent, 1))
            here, length = there, min(length * min(0.7 * _SHARPEST / (turned + 1e-9), 2), _LONGEST)
        elif length > _SHORTEST:
            length /= 3
        elif since_corner > 1e3 * _PAST_CORNER and (there := _round_the_corner(here)):
            yield Segment(here, there, here.z)
            here, length, since_corner = there, _LONGEST / 100, 0
        else:
            return


@dataclass
class Curve:
    """Steps in order. The first and the last may reach beyond the range."""

    segments: list[Segment]
    loose_ends: list[np.ndarray] = field(default_factory=list)  # where it was lost within range


class Covered:
    """The curves that have been followed, so that none is followed twice."""

    def __init__(self) -> None:
        self._segments, self._starts = list[Segment](), np.zeros((0, 0))

    def add(self, curve: Curve) -> None:
        if curve.segments:
            self._segments += curve.segments
            new = np.array([segment.start.z for segment in curve.segments])
            self._starts = np.vstack([self._starts.reshape(-1, new.shape[1]), new])

    def __contains__(self, z: np.ndarray) -> bool:
        if not self._segments:
            return False
        rows = np.flatnonzero(abs(self._starts[:, -1] - z[-1]) <= 2 * _LONGEST)  # a parameter
        apart = abs(self._segments[0].start.equations.difference(self._starts[rows], z)).max(axis=1)
        near = rows[np.argsort(apart)[: np.sum(apart <= 2 * _LONGEST)]]
        return any(self._segments[i].share_of(z) is not None for i in near)


def followed(equations: Equations, z: np.ndarray) -> Curve:
    """The curve through z, in both directions."""
    if not (found := tangent_at(equations, z)):
        return Curve([], loose_ends=[z])
    halves, loose_ends = [], []
    for direction in (1, -1):
        half = list[Segment]()
        for segment in _steps(Point(z, direction * found[0], equations, direction * found[1])):
            s = segment.share_of(z) if len(half) > 2 else None
            if s is not None and segment.end.tangent @ found[0] * direction > 0.5:
                closing = segment.start.z + equations.difference(z, segment.start.z)
                last = Point(closing, direction * found[0], segment.end.equations)
                return Curve([*half, *[Segment(segment.start, last)] * (s > 1e-6)])
            half.append(segment)
            end, tangent, there, _ = segment.end
            if not there.margin(end) >= -OUTSIDE or there.escapes(end, tangent):
                break
        else:
            last = half[-1].end if half else Point(z, found[0], equations)
            if last.equations.margin(last.z) > _AT_END:
                loose_ends.append(last.z)
        halves.append(half)

    def reverse(point: Point) -> Point:
        return point._replace(tangent=-point.tangent)

    back = [Segment(reverse(x.end), reverse(x.start), x.corner) for x in halves[1][::-1]]
    return Curve([*back, *halves[0]], loose_ends=loose_ends)


def within(segment: Segment) -> tuple[float, float]:
    """The shares between which a step is in range."""

    def margin(s: float) -> float:
        return segment.start.equations.margin(segment.at(s)) + OUTSIDE / 1000

    is_in = [margin(s) >= -OUTSIDE for s in (0, 1)]
    edge = 0.0 if all(is_in) else zero_of(margin, 0, 1)
    return 0.0 if is_in[0] else edge, 1.0 if is_in[1] else edge
