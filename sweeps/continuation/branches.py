"""The branches of equilibria along one parameter, and their bifurcations.

A bifurcation is where the real part of an eigenvalue changes its sign. So a neutral saddle, at
which two real eigenvalues merely add up to zero, is none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from ..analyses.search import Equilibria
from .conditions import Branch
from .curves import OUTSIDE, Covered, Curve, Segment, followed, within, zero_of
from .family import Family

_SAME = 1e-6  # in the coordinates, two places that are one
_BESIDE = 1e-3  # in the coordinates, how far from a branch point the curve is well defined
_HUB = 0.1  # the same, at worst, where a symmetry makes many branches meet
_DIP = 1e-7  # of its neighbours, how far a real part must dip over zero to count
_JUMP = 1e-4  # of its size at the ends of a step: a real part that is no smaller has jumped


@dataclass
class Event:
    """A place of the family, and what happens there."""

    kind: str
    z: np.ndarray
    absent: np.ndarray
    omega: float = np.nan
    is_corner: bool = False
    steepness: float = (
        0  # of the eigenvalue at a branch point, which is clearest where that is large
    )


@dataclass
class Line:
    """All that lies on one line of parameters."""

    events: list[Event] = field(default_factory=list)
    # Each branch's places in order, and whether it is stable between each and the next.
    branches: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    doubts: set[str] = field(default_factory=set)


def _real_part(branch: Branch, mode: int, z: np.ndarray) -> float:
    return float(branch.spectra(z[None])[0, mode].real)


def _least(branch: Branch, z: np.ndarray) -> float:
    """The least eigenvalue's modulus, with the sign of the determinant."""
    [values] = branch.spectra(z[None])
    return float(abs(values).min() * (-1) ** np.sum(values.real > 0))


def _on_step(branch: Branch, segment: Segment, mode: int, sign: float, s: float) -> float:
    return sign * _real_part(branch, mode, segment.at(s))


def _dips(curve: Curve, branch: Branch, parts: np.ndarray) -> Iterator[tuple[int, float]]:
    """Steps and shares at which a real part has crossed zero, only to come back at once."""
    from scipy.optimize import minimize_scalar

    before, here, after = parts[:-2], parts[1:-1], parts[2:]
    is_least = (
        (before / here > 1) & (after / here >= 1) & (np.maximum(before / here, after / here) > 1.2)
    )
    for i, mode in np.argwhere(is_least & (here != 0)):
        for k in (i, i + 1):
            segment, sign = curve.segments[k], np.sign(here[i, mode])
            least = minimize_scalar(
                partial(_on_step, branch, segment, mode, sign),
                bounds=(0, 1),
                options={"xatol": 1e-4},
            )
            if least.fun < -_DIP * abs(parts[k : k + 2, mode]).max():
                yield k, least.x


def _of_real_eigenvalue(
    branch: Branch, segment: Segment, s: float, eigenvalue: Callable[[np.ndarray], float]
) -> Event:
    """The branch turns back at a fold. At a branch point Newton's method is ill-conditioned, so
    that is found again, on a cubic through points beside it."""
    nodes = np.array([-2, -1, 1, 2])
    reach = _BESIDE / max(segment.length, 20 * _BESIDE)
    places = np.array([segment.at(s + reach * node) for node in nodes])
    cubic = np.polynomial.polynomial.polyfit(nodes, places - places[1], 3)
    slope, curvature = cubic[1:3, -1]
    if abs(slope) < 0.02 * abs(curvature) or abs(slope) < 1e-14:
        return Event("fold", branch.whole(segment.at(s)), branch.absent)

    def place(x: float) -> np.ndarray:
        return places[1] + np.polynomial.polynomial.polyval(x, cubic)

    z = place(zero_of(lambda x: eigenvalue(place(x)), -0.5, 0.5))
    steepness = abs(eigenvalue(places[2]) - eigenvalue(places[1])) / (reach * segment.length)
    return Event("branch", branch.whole(z), branch.absent, steepness=steepness)


def _events(
    branch: Branch, segment: Segment, shares: list[float], parts: np.ndarray
) -> Iterator[tuple[float, Event]]:
    """Those between shares of a step, at which these are the real parts."""
    if segment.corner is not None:
        if segment.start.tangent[-1] * segment.end.tangent[-1] < 0:
            z = branch.whole(segment.corner)
            yield 0.0, Event("fold", z, branch.absent, is_corner=True)
        return
    for (low, high), ends in zip(pairwise(shares), pairwise(parts), strict=True):
        modes: list[int] = np.flatnonzero((ends[0] > 0) != (ends[1] > 0)).tolist()
        has_odd_change = len(modes) % 2 == 1
        while modes:
            mode = modes.pop(0)
            s = zero_of(partial(_on_step, branch, segment, mode, 1), low, high)
            z = segment.at(s)
            value, size = branch.spectra(z[None])[0, mode], max(abs(end[mode]) for end in ends)
            if not abs(value.real) <= _JUMP * size:
                has_odd_change = False
                turns = segment.start.tangent[-1] * segment.end.tangent[-1] < 0 and not value.imag
                kind = "fold" if turns else ""
                yield s, Event(kind, branch.whole(z), branch.absent, is_corner=True)
            elif abs(value.imag) > _JUMP * size:
                modes = [other for other in modes if other != mode + 1]
                yield s, Event("hopf", branch.whole(z), branch.absent, abs(value.imag))
            else:
                has_odd_change = False
                yield s, _of_real_eigenvalue(branch, segment, s, partial(_real_part, branch, mode))
        if has_odd_change:  # a real eigenvalue has gone one way, and a complex pair the other
            s = zero_of(lambda s: _least(branch, segment.at(s)), low, high)
            yield s, _of_real_eigenvalue(branch, segment, s, partial(_least, branch))


def _survey(curve: Curve, branch: Branch, line: Line) -> None:
    """Add a curve's events and its places to the line."""
    nodes = np.array([curve.segments[0].start.z, *(x.end.z for x in curve.segments)])
    parts, dips, places = branch.spectra(nodes).real, dict[int, list[float]](), list[np.ndarray]()
    for k, s in _dips(curve, branch, parts):
        dips.setdefault(k, []).append(s)
    for k, segment in enumerate(curve.segments):
        shares, own = [0.0, *sorted(dips.get(k, [])), 1.0], parts[k : k + 2]
        if k in dips:
            own = branch.spectra(np.array(list(map(segment.at, shares)))).real
        low, high = within(segment) if k in (0, len(curve.segments) - 1) else (0.0, 1.0)
        stops = {s: branch.whole(segment.at(s)) for s in ([high] if places else [low, high])}
        for s, event in _events(branch, segment, shares, own):
            if branch.family.margin(event.z, branch.absent) >= -OUTSIDE:
                line.events += [event] if event.kind else []
                stops[s] = event.z
        places += (stops[s] for s in sorted(stops))
    path = np.array(places)
    # One of two neighbours may be a bifurcation, where the growth rate is zero.
    growth = branch.family.spectra(path, branch.absent).real.max(axis=1, initial=-np.inf)
    line.branches.append((path, growth[1:] + growth[:-1] < 0))


def _distinct(family: Family, events: list[Event]) -> list[Event]:
    """A branch point lies on both its branches, and the curved one of a pitchfork turns there."""
    kept, places = list[Event](), np.array([event.z for event in events])
    kinds, is_kept = np.array([event.kind for event in events]), np.zeros(len(events), dtype=bool)
    ranks = [(event.kind, -event.absent.sum(), -event.steepness) for event in events]
    for i in sorted(range(len(events)), key=ranks.__getitem__):
        apart, kind = abs(family.difference(places, places[i])), kinds[i]
        # The flatter that turn, the further from it rounding can change an eigenvalue's sign.
        is_level = apart[:, family.n :].max(axis=1) < OUTSIDE
        of_hub = np.where(is_level, _HUB / 5, 2 * _BESIDE if kind == "fold" else 100 * _SAME)
        is_near = apart.max(axis=1) < np.where(kinds == "branch", of_hub, _SAME)
        if not (is_kept & is_near & ((kinds == "hopf") == (kind == "hopf"))).any():
            kept.append(events[i])
            is_kept[i] = True
    return sorted(kept, key=lambda event: tuple(np.round(np.roll(event.z, -family.n), 8)))


def survey(family: Family, along: int, where: np.ndarray, found: Equilibria) -> Line:
    """Follow all branches through the equilibria that were `found` at some points of a line,
    whose coordinates are `where`, as (point, interval)."""
    roots, line, curves = found.roots, Line(), defaultdict[bytes, Covered](Covered)
    seeds = np.hstack([family.coordinates(roots.x), where[roots.owners]])
    free, loose_ends = [*range(family.n), family.n + along], list[np.ndarray]()
    is_inside = ((family.ends[0] <= where) & (where <= family.ends[1])).all(axis=1)
    is_usable = ~roots.is_singular & (is_inside & ~family.is_degenerate(found))[roots.owners]
    # From the middle outward: at its ends an axis often has special values.
    order = np.argsort(abs(seeds[:, free[-1]] - 0.47 * np.ptp(where[:, along])), kind="stable")
    for z in seeds[order[is_usable[order]]]:
        if z[free] not in (on_face := curves[family.absent_at(z).tobytes()]):
            branch = Branch(family, z, along)
            on_face.add(curve := followed(branch, z[free]))
            if curve.segments:
                _survey(curve, branch, line)
            loose_ends += map(branch.whole, curve.loose_ends)
    line.events = _distinct(family, line.events)
    hubs = [event.z for event in line.events if event.kind == "branch"]
    if any(all(abs(family.difference(z, hub)).max() > _HUB for hub in hubs) for z in loose_ends):
        line.doubts.add("a branch could not be followed to its end, as at a jump of a rate")
    if found.has_line.mean() > 0.5:
        line.doubts.add("the equilibria are not isolated, and such were not followed")
    u, passing = where[:, along], np.zeros(len(where))
    for path, _ in line.branches:
        own = path[:, free[-1], None]
        passing += ((own[1:] > u) != (own[:-1] > u)).sum(axis=0)
    ends = [path[i, free[-1]] for path, _ in line.branches for i in (0, -1)]
    special = np.array([*ends, *(event.z[free[-1]] for event in line.events)])
    is_plain = ~(abs(u[:, None] - special) < _SAME).any(axis=1) & is_inside
    is_plain &= ~family.is_degenerate(found)
    if (passing > np.bincount(roots.owners, minlength=len(u)))[is_plain].any():
        line.doubts.add(
            "a branch passes through equilibria that the search had missed, so some counts of the "
            "result are too low"
        )
    return line
