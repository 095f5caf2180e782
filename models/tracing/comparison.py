"""Check a traced model against the function that it came from."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..graph.algebra import magnitude
from ..graph.calculus import rounding
from ..graph.expression import TIME, Expr, apply, dependents, symbol, walk
from ..graph.numeric import evaluate
from ..graph.operators import CONDITIONS
from ..language.names import shorten
from ..transforms.system import System
from .sides import Point, Sides

_TIMES = np.array([0.0, 0.37, 1.9, 7.3, 41.0, 230.0, 0.11, 3.1])
_TOLERANCE = 1e-9
_ROUNDING = 100 * 2.0**-52

# The rates at a point. With the flag, t and the parameters are NumPy's numbers and not Python's.
Original = Callable[[Point, bool], np.ndarray]


def scattered_points(
    system: System, values: Mapping[str, float], knots: Sequence[float]
) -> list[Point]:
    """The start, and then scattered times, states and parameter values.

    Some of the times lie among the `knots` of a table, outside which the function may be undefined.
    """
    random, times = np.random.default_rng(0), _TIMES.copy()
    if knots:
        times[-3:] = random.uniform(knots[0], knots[-1], 3)

    def scattered(centre: float) -> np.ndarray:
        values = (centre or 0.5) * random.uniform(0.6, 1.5, len(_TIMES))
        values[0] = centre
        return values

    known = {symbol(name): scattered(value) for name, value in values.items()}
    starts = evaluate(system.starts.values(), known)
    states = np.array([scattered(float(np.ravel(start)[0])) for start in starts])
    signed = [state not in system.positive for state in system.states]
    states[signed, -2:] *= random.choice([-1, 1], (sum(signed), 2))
    known |= {TIME: times, **dict(zip(map(symbol, system.states), states, strict=True))}
    return [{x: float(column[i]) for x, column in known.items()} for i in range(len(times))]


def _at(roots: Sequence[Expr], points: Sequence[Point]) -> np.ndarray:
    known = {x: np.array([point[x] for point in points]) for x in points[0]}
    return np.array([np.broadcast_to(value, len(points)) for value in evaluate(roots, known)]).T


def _adds_truths_of_scalars(system: System) -> bool:
    roots = list(system.rates.values())
    of_states = dependents(roots, map(symbol, system.states))
    sums = (node for node in walk(roots) if node.op == "add" and node not in of_states)
    return any(all(arg.op in CONDITIONS for arg in node.args) for node in sums)


def compare(system: System, scattered: Sequence[Point], original: Original) -> None:
    """Compare at these points, and on both sides of each comparison."""
    roots, states = list(system.rates.values()), list(map(symbol, system.states))
    compared, failure = 0, "its values are not finite"
    with np.errstate(all="ignore"):
        sides = Sides(roots, states, list(map(symbol, system.positive)))
        points = [*scattered, *sides.points(scattered)]
        rates, scales = _at(roots, points), _at(list(map(magnitude, roots)), points)
        may_be_ambiguous = _adds_truths_of_scalars(system)

        def difference(i: int, by_numpy: bool) -> str | None:
            """What differs at a point; None if the function has no value there."""
            nonlocal compared, failure
            try:
                expected = original(points[i], by_numpy)
            except Exception as error:  # a point may be outside the function's domain
                failure = f"it raised {type(error).__name__}: {error}"
                return None
            compared += bool(np.isfinite(expected).any())
            allowed = _TOLERANCE * (np.nan_to_num(scales[i]) + abs(expected))
            for j in np.flatnonzero(np.isfinite(expected) & ~(abs(rates[i] - expected) <= allowed)):
                # Beside a comparison there is often a 0/0, which magnifies rounding.
                noise = rounding([roots[j]], {x: apply("abs", x) for x in points[i]})
                if not abs(rates[i, j] - expected[j]) <= _ROUNDING * _at(noise, [points[i]])[0, 0]:
                    used = [x for x in walk([roots[j]]) if x.op == "symbol" and x is not TIME]
                    place = ", ".join(f"{x.name} = {points[i][x]:g}" for x in [TIME, *used])
                    return (
                        f"at {shorten(place, 100)} the rate of {system.states[j]} is "
                        f"{rates[i, j]:.10g}, but the function gives {expected[j]:.10g}"
                    )
            return ""

        for i in range(len(points)):
            found = difference(i, False)
            if found == "" and not may_be_ambiguous:
                continue
            other = difference(i, True)
            if found == "" and other:
                may_be_ambiguous = False
                warnings.warn(
                    "the function adds comparisons of t or of parameters, and the model counts "
                    "them. But where those are NumPy's numbers, as t is in solve_ivp, True + True "
                    f"is True: {other}. Write 1*(a) + 1*(b), or (a) | (b)",
                    stacklevel=4,
                )
            elif other or (found and other is None):
                raise InputError(
                    f"the traced model differs from the function: {found or other}. Does it "
                    "catch errors, test the type of its arguments, or keep values between calls?"
                )
    if not compared:
        raise InputError(f"the function could not be checked with plain numbers: {failure}")
