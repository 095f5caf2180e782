"""Curves of bifurcations in the plane of two parameters, and their special points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from .branches import Event
from .conditions import Bifurcating, Corner, Crossing, Fold, Hopf, Invasion
from .curves import (
    OUTSIDE,
    Covered,
    Curve,
    Segment,
    corrected,
    followed,
    tangent_at,
    within,
    zero_of,
)
from .family import Family

_SAME = 1e-5  # in the coordinates, two special points that are one
_POLE = 1e-2  # of its size at the ends of a step: a test that is no smaller has no zero there
_ASIDE = 3e-3  # in the coordinates, from a Bogdanov-Takens point to a first Hopf point
_SHORT_OF_END = 1e-3  # of its last step, a Hopf curve stops before its frequency is zero


def _equations(family: Family, event: Event) -> Bifurcating:
    known = family, event.z, event.absent
    if event.kind == "hopf":
        return Hopf(*known, event.omega)
    if event.kind == "fold":
        return Corner(*known) if event.is_corner else Fold(*known)
    here = family.local(event.z[None], event.absent)
    growth = abs(here.jacobians[0].diagonal()) / np.maximum(here.diagonals[0], 1e-300)
    growth = np.where(event.absent, growth, np.inf)
    return Invasion(*known, int(growth.argmin())) if growth.min() < 1e-6 else Crossing(*known)


def _special_points(segment: Segment, low: float, high: float) -> Iterator[tuple[float, str]]:
    equations = cast(Bifurcating, segment.start.equations)
    first, last = (equations.tests(segment.at(s)) for s in (low, high))
    for name in first:
        if first[name] * last[name] < 0 or (first[name] != 0 and last[name] == 0):

            def test(s: float, name: str = name) -> float:
                return equations.tests(segment.at(s))[name] * np.sign(first[name])

            s = zero_of(test, low, high)
            # On a pole itself, as where a Hopf curve touches a fold, rounding gives any value.
            beside = max(abs(test(s + side * _POLE**2 * (high - low))) for side in (-1, 1))
            if beside <= _POLE * max(abs(first[name]), abs(last[name])):
                yield s, name


def _rows(curve: Curve) -> Iterator[Event]:
    """The curve's points in order, with the special ones among them."""
    for k, segment in enumerate(curve.segments):
        equations = cast(Bifurcating, segment.start.equations)
        low, high = within(segment) if k in (0, len(curve.segments) - 1) else (0.0, 1.0)
        kinds = dict.fromkeys([high] if k else [low, high], equations.kind)
        for s, inward in ((low, 1), (high, -1)) if isinstance(equations, Hopf) else ():
            if s not in (0, 1) and abs(cast(Hopf, equations).square(segment.at(s))) < 1e-8:
                kinds[s] = "bogdanov_takens"
                kinds[s + inward * _SHORT_OF_END * (high - low)] = "hopf"
        inside = [s for s, kind in kinds.items() if kind == equations.kind] + [0.0] * bool(k)
        if isinstance(equations, Hopf) and "bogdanov_takens" in kinds.values():
            special = _special_points(segment, min(inside), max(inside))
        else:
            special = _special_points(segment, 0, 1)
        kinds |= {s: name for s, name in special if low <= s <= high}
        for s in sorted(kinds):
            z = segment.at(s)
            z = np.where(np.append(equations.absent, [False, False]), 0, z)
            is_hopf = isinstance(equations, Hopf) and kinds[s] != "bogdanov_takens"
            omega = cast(Hopf, equations).omega(z) if is_hopf else np.nan
            yield Event(kinds[s], z, equations.absent, omega)


@dataclass
class Plane:
    """The curves that pass through some bifurcations."""

    family: Family
    curves: list[list[Event]] = field(default_factory=list)
    doubts: set[str] = field(default_factory=set)
    _followed: dict[str, Covered] = field(default_factory=lambda: defaultdict(Covered))

    def follow(self, event: Event) -> None:
        """Add the curve through a bifurcation, unless it is there."""
        if event.z in self._followed[event.kind]:
            return
        equations = _equations(self.family, event)
        found = tangent_at(equations, event.z)
        z = corrected(equations, event.z, found[0]) if found else None
        is_lost = z is None or abs(z - event.z).max() > _SAME
        curve = Curve([]) if z is None or is_lost else followed(equations, z)
        self._followed[event.kind].add(curve)
        if curve.loose_ends or not curve.segments:
            self.doubts.add(f"a {event.kind} curve could not be followed to its end")
        rows = list(_rows(curve)) if curve.segments else [event]
        if np.ptp([row.z for row in rows], axis=0).max() > OUTSIDE or not curve.segments:
            self.curves.append(rows)

    def complete(self) -> None:
        """A fold curve and a Hopf curve meet at each Bogdanov-Takens point. Add the other one."""
        for curve in self.curves:  # which grows meanwhile
            for row in (row for row in curve if row.kind == "bogdanov_takens"):
                if row.z not in self._followed["branch"]:
                    self.follow(Event("fold", row.z, row.absent))
                hopf = Hopf(self.family, row.z, row.absent, 0)
                if found := tangent_at(hopf, row.z):
                    for step in (-_ASIDE, _ASIDE):
                        z = corrected(hopf, row.z + step * found[0], found[0])
                        if z is not None and hopf.omega(z) > 0 <= self.family.margin(z, row.absent):
                            self.follow(Event("hopf", z, row.absent, hopf.omega(z)))

    def named_once(self) -> list[list[Event]]:
        """The curves by kind. A special point that two share stays on the first."""
        order, seen = ["fold", "branch", "hopf"], list[Event]()

        def rank(curve: list[Event]) -> int:
            return min((order.index(row.kind) for row in curve if row.kind in order), default=0)

        def is_new(row: Event) -> bool:
            if row.kind in order:
                return True
            others = (other.z for other in seen if other.kind == row.kind)
            is_seen = any(abs(self.family.difference(row.z, z)).max() < _SAME for z in others)
            seen.append(row)
            return not is_seen

        return [list(filter(is_new, curve)) for curve in sorted(self.curves, key=rank)]

    def unexplained(self, edges: np.ndarray) -> np.ndarray:
        """Those of the edges, as (edge, end, parameter), that no curve comes near."""
        middles, reach = edges.mean(axis=1), abs(edges[:, 1] - edges[:, 0]).max(axis=1)
        left = np.ones(len(edges), dtype=bool)
        for curve in self.curves:
            path = np.array([row.z[-2:] for row in curve])
            for start, chord in zip(path, np.diff(path, axis=0), strict=False):
                share = np.clip((middles - start) @ chord / (chord @ chord + 1e-300), 0, 1)
                apart = np.linalg.norm(middles - start - share[:, None] * chord, axis=1)
                left &= apart > 0.6 * reach + 0.05 * np.linalg.norm(chord)
        return edges[left]
