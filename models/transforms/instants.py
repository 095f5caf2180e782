"""Expressions that are read at one instant, whose time has been rounded."""

from collections.abc import Iterable

from ..graph.algebra import magnitude
from ..graph.expression import TIME, Expr, apply, dependents, walk, with_args
from .resets import COINCIDENT


def _snapped(node: Expr) -> Expr:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "floor" | "piece":
            return with_args(node, (a + COINCIDENT * magnitude(a), *node.args[1:]))
        case "mod":
            return a - b * _snapped(apply("floor", a / b))
        case "lt" | "le" | "eq" | "ne":
            distance = apply("abs", a - b)
            coincide = apply("lt", distance, COINCIDENT * magnitude(a - b))
            return apply("where", coincide, node.op in ("le", "eq"), node)
    return node


def at_an_instant(roots: Iterable[Expr], moving: Iterable[Expr]) -> list[Expr]:
    """Take a time that only rounding keeps from a jump in t for the time of that jump, so that
    3*0.3 is the knot 0.9. `moving` are the states that change between events."""
    roots = list(roots)
    timed = dependents(roots, [TIME]) - dependents(roots, moving)
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        new[node] = with_args(node, (new[arg] for arg in node.args))
        if node in timed and node.args:
            new[node] = _snapped(new[node])
    return [new[root] for root in roots]
