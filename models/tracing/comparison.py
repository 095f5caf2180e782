"""Check a traced model against the function that it came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..graph.algebra import magnitude
from ..graph.expression import TIME, Expr, symbol
from ..graph.numeric import evaluate
from ..transforms.system import System

_TIMES = np.array([0.0, 0.37, 1.9, 7.3, 41.0, 230.0, 0.11, 3.1])
_TOLERANCE = 1e-9


def _rates_and_scales(system: System, known: Mapping[Expr, Any]) -> tuple[np.ndarray, np.ndarray]:
    roots = list(system.rates.values())
    rates, scales = (
        np.array([np.broadcast_to(value, _TIMES.shape) for value in evaluate(each, known)]).T
        for each in (roots, map(magnitude, roots))
    )
    return rates, scales


def compare(
    system: System,
    values: Mapping[str, float],
    original: Callable[[float, dict[str, float]], Any],
    knots: Sequence[float],
) -> None:
    """Compare at the start, and at scattered times, states and parameter values.

    Some of the times lie among the `knots` of a table, outside which the function may be undefined.
    """
    random, times = np.random.default_rng(0), _TIMES.copy()
    if knots:
        times[-3:] = random.uniform(knots[0], knots[-1], 3)

    def scattered(centre: float) -> np.ndarray:
        values = (centre or 0.5) * random.uniform(0.6, 1.5, len(_TIMES))
        values[0] = centre
        return values

    parameters = {name: scattered(value) for name, value in values.items()}
    known: dict[Expr, Any] = {symbol(name): values for name, values in parameters.items()}
    starts = evaluate(system.starts.values(), known)
    states = np.array([scattered(float(np.ravel(start)[0])) for start in starts])
    signed = [state not in system.positive for state in system.states]
    states[signed, -2:] *= random.choice([-1, 1], (sum(signed), 2))
    known |= {TIME: times, **dict(zip(map(symbol, system.states), states, strict=True))}
    compared, failure = 0, "its values are not finite"
    with np.errstate(all="ignore"):
        rates, scales = _rates_and_scales(system, known)
        for i, t in enumerate(times.tolist()):
            try:
                here = {x.name: column[i] for x, column in known.items()}
                expected = np.array(original(t, here), dtype=complex).real.ravel()
            except Exception as error:  # a scattered point may be outside the function's domain
                failure = f"it raised {type(error).__name__}: {error}"
                continue
            finite = np.isfinite(expected)
            compared += bool(finite.any())
            agrees = abs(rates[i] - expected) <= _TOLERANCE * (
                np.nan_to_num(scales[i]) + abs(expected)
            )
            for j in np.flatnonzero(finite & ~agrees)[:1]:
                raise InputError(
                    f"the traced model differs from the function: at t = {t:g} the rate of "
                    f"{system.states[j]} is {rates[i, j]:.10g}, but the function gives "
                    f"{expected[j]:.10g}. Does it draw random numbers, keep values between calls, "
                    "catch errors or test the type of its arguments?"
                )
    if not compared:
        raise InputError(f"the function could not be checked with plain numbers: {failure}")
