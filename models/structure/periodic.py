"""States and times that enter the rates only periodically."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ..graph.calculus import derivative, is_affine, jacobian
from ..graph.expression import ONE, TIME, Expr, apply, dependents, number, substitute, walk
from ..graph.numeric import evaluate
from .forcing import time_terms

_MOST_MULTIPLES = 200


def phase(node: Expr) -> Expr | None:
    """The argument of a periodic function, in periods."""
    if node.op in ("sin", "cos", "tan"):
        return node.args[0] / number(np.pi if node.op == "tan" else 2 * np.pi)
    return node.args[0] / node.args[1] if node.op == "mod" else None


def _frequencies(roots: Sequence[Expr], x: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """Periods per unit of x, of each function that x enters through; none if it enters bare."""
    reached, found = dependents(roots, [x]), {}
    for node in filter(reached.__contains__, walk(roots)):
        if (turns := phase(node)) and is_affine(turns, [x]):
            [found[node]] = derivative([turns], {x: ONE})
    slopes = list(found.values())
    if x in walk(roots, stop=found) or dependents(slopes, variables).intersection(slopes):
        return []
    return list(dict.fromkeys(slopes))


def turn_of(roots: Sequence[Expr], states: Sequence[Expr]) -> dict[Expr, Expr]:
    """For each state that is the phase of a periodic function, the shortest such period."""
    variables, frequencies = [TIME, *states], dict[Expr, dict[Expr, None]]()
    phases = [turns for node in walk(roots) if (turns := phase(node))]
    for slopes in jacobian([turns for turns in phases if is_affine(turns, variables)], states):
        for i, slope in slopes.items():
            if slope not in dependents([slope], variables):
                size = apply("abs", slope)  # infinite in a branch that is switched off
                size = apply("where", apply("lt", size, np.inf), size, 0)
                frequencies.setdefault(states[i], {})[size] = None
    return {x: 1 / reduce(partial(apply, "max"), each) for x, each in frequencies.items()}


class Angles:
    """The states that are angles. The roots repeat when such a state gains its *turn*."""

    def __init__(
        self, roots: Sequence[Expr], states: Sequence[Expr], candidates: Sequence[Expr]
    ) -> None:
        variables = [TIME, *states]
        inside = set(walk(node for node in walk(roots) if phase(node)))
        found = {x: _frequencies(roots, x, variables) for x in candidates if x in inside}
        self.frequencies = {x: slopes for x, slopes in found.items() if slopes}

    def __contains__(self, x: Expr) -> bool:
        return x in self.frequencies

    def __bool__(self) -> bool:
        return bool(self.frequencies)

    def inputs(self) -> set[Expr]:
        slopes = [slope for each in self.frequencies.values() for slope in each]
        return {node for node in walk(slopes) if node.op == "symbol"}

    def turn(self, x: Expr, known: Mapping[Expr, Any]) -> np.ndarray:
        """The least common period. It is infinite where there is none, or x is no angle."""
        if x not in self:
            return np.array(np.inf)
        return common_period(
            abs(np.array(np.broadcast_arrays(*evaluate(self.frequencies[x], known))))
        )


def common_period(frequencies: np.ndarray) -> np.ndarray:
    """The least one of the frequencies along the first axis, or infinity. Zeros do not count."""
    lowest = np.where(frequencies > 0, frequencies, np.inf).min(axis=0)
    turn = np.full(lowest.shape, np.inf)
    for multiple in range(_MOST_MULTIPLES, 0, -1) if len(frequencies) > 1 else [1]:
        periods = frequencies * (multiple / lowest)
        whole = (abs(periods - np.round(periods)) < 1e-12 * multiple).all(axis=0)
        turn = np.where(whole & np.isfinite(lowest), multiple / lowest, turn)
    return turn


def wrapped(change: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """What is left of a change without its whole turns."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(turn), change - turn * np.round(change / turn), change)


class Forcing:
    """The periodic functions of t alone in the rates."""

    def __init__(self, rates: Sequence[Expr], states: Sequence[Expr]) -> None:
        terms = time_terms(rates, states)
        self._phases = {n: p for n in terms if (p := n.args[0] if n.op == "floor" else phase(n))}
        periodic, whole = dependents(terms, self._phases), set(terms)
        outer = [*rates, *(arg for n in walk(rates) if n not in whole for arg in n.args)]
        self.terms = [node for node in dict.fromkeys(outer) if node in whole and node in periodic]

    def jumps_in_phase(self, known: Mapping[Expr, Any], before: Any, after: Any) -> bool:
        """Whether, at any point, it is in another phase at one time than at the other."""
        for node, turns in self._phases.items():
            start, end = (evaluate([turns], {**known, TIME: t})[0] for t in (before, after))
            off = abs(wrapped(end - start, np.array(1.0)))
            if node.op in ("sin", "cos") and self._is_even_in(node, known, before, after):
                off = np.minimum(off, 0.5 - off)
            if (off > 1e-3).any():
                return True
        return False

    def _is_even_in(self, node: Expr, known: Mapping[Expr, Any], before: Any, after: Any) -> bool:
        """As sin(t)^2 is, which repeats after half a turn."""
        flipped = substitute(self.terms, {node: -node})
        at = {**known, TIME: before + (after - before) * 0.3183}
        pairs = zip(evaluate(self.terms, at), evaluate(flipped, at), strict=True)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
