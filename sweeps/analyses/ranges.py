"""Where the search for equilibria looks."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.solving.solving import Inputs
from ...models.errors import InputError
from ...models.graph.algebra import magnitude
from ...models.graph.expression import TIME, ZERO, Expr, number, symbol
from ...models.graph.numeric import evaluate
from ...models.language.entries import at
from ..description.sections import ENDLESS
from ..description.solver import fixed_value, of_parameters
from .batch import evaluate_at
from .newton import AtRest

_TRIALS = 2048
_DECADES = 8  # around its size, over which a state is tried
_ROUNDING = 1e-12  # of a rate's terms
_INFINITY = number(math.inf)


def columns(roots: list[Expr], values: Inputs, count: int) -> np.ndarray:
    """Expressions of the values, as (point, root)."""
    return np.column_stack([np.broadcast_to(evaluate_at(root, values), count) for root in roots])


class Ranges:
    """Those of [search]. A state without one is at least zero if the model keeps it so."""

    def __init__(self, rest: AtRest) -> None:
        self._rest, sweep = rest, rest.equations.sweep
        self.given: dict[Expr, tuple[Expr, Expr]] = {}
        for state, ends in sweep.search.items():
            with at(f"[search] {state}"):
                low, high = (
                    number(float(end)) if end in ENDLESS else of_parameters(sweep, end)
                    for end in ends
                )
                if symbol(state) not in rest.states:
                    raise InputError(f"the rate of {state} is 0, so it keeps its initial value")
                width = fixed_value(sweep, high - low)
                if width is not None and not width > 0:
                    raise InputError("the lower end must come first, and lie below the upper one")
                self.given[symbol(state)] = low, high

    def _parameters(self, random: np.random.Generator) -> dict[str, Any]:
        """Points of the sweep, of which half have an axis at an extreme."""
        equations = self._rest.equations
        values: dict[str, Any] = dict(equations.sweep.model.parameters)
        for axis in equations.sweep.axes:
            ends = [i for x in axis.columns.values() for i in (x.argmin(), x.argmax())]
            anywhere = (random.random(_TRIALS) * axis.size).astype(int)
            chosen = np.where(random.random(_TRIALS) < 0.5, random.choice(ends, _TRIALS), anywhere)
            values |= {name: column[chosen] for name, column in axis.columns.items()}
        return values | {TIME.name: evaluate_at(equations.solver.times["t_end"], values)}

    @cached_property
    def _never_negative(self) -> set[Expr]:
        """The most states that start at or above zero, and whose rates are not negative where
        they are zero and the others are in range.

        That is asked of the whole sweep, so that all of a map is about the same range.
        """
        rest, core, random = self._rest, self._rest.equations.core, np.random.default_rng(0)
        shape = _TRIALS, rest.n
        spread = random.uniform(-1, 1, shape) * random.choice([1, 2, _DECADES], (_TRIALS, 1))
        factors = np.where(random.random(shape) < random.random((_TRIALS, 1)) ** 2, 0, 10**spread)
        signs, shares = random.choice([-1, 1], shape), random.random(shape)
        values = self._parameters(random)
        starts = columns(list(core.starts.values()), values, _TRIALS)
        values, starts = rest.inputs(values, starts), starts[:, rest.places]
        tried = rest.balance(values, abs(starts))[0] * factors
        known = {symbol(name): value for name, value in values.items()}
        for i, x in ((i, x) for i, x in enumerate(rest.states) if x in self.given):
            low, high = columns(list(self.given[x]), values, _TRIALS).T
            between = low + (high - low) * shares[:, i]
            known[x] = np.where(
                np.isfinite(between), between, np.clip(signs[:, i] * tried[:, i], low, high)
            )
        free = {x: i for i, x in enumerate(rest.states) if x not in self.given}
        kept = {x for x, i in free.items() if i not in rest.angles and not (starts[:, i] < 0).any()}

        def may_fall(x: Expr) -> bool:
            rate = rest.rates[free[x]]
            net, gross = evaluate([rate, magnitude(rate)], known | {x: 0.0})
            return x.name not in core.positive and bool(np.any(net < -_ROUNDING * gross))

        while True:
            known |= {x: tried[:, i] * (1 if x in kept else signs[:, i]) for x, i in free.items()}
            if not (lost := set(filter(may_fall, kept))):
                return kept
            kept -= lost

    @cached_property
    def ends(self) -> list[tuple[Expr, Expr]]:
        """Of each unknown."""
        with np.errstate(all="ignore"):
            usual = {
                x: ZERO if x in self._never_negative else -_INFINITY for x in self._rest.states
            }
        return [self.given.get(x, (low, _INFINITY)) for x, low in usual.items()]

    def at(self, values: Inputs, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper ends, as (point, unknown)."""
        low, high = (columns(list(side), values, count) for side in zip(*self.ends, strict=True))
        positive = [x.name in self._rest.equations.core.positive for x in self._rest.states]
        return np.where(positive, np.maximum(low, 0), low), high
