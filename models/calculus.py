"""Exact derivatives, and bounds, on the expression graph.

Derivatives are taken forward, node by node, so they share the model's sub-expressions and keep its
grouping of terms.
"""

from collections.abc import Iterable, Mapping, Sequence

from .expression import ONE, ZERO, Expr, dependents, walk
from .intervals import Bounds
from .operators import JUMPS, OPERATORS


def _differentiate(order: Iterable[Expr], seeds: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    changes = dict(seeds)
    for node in order:
        if node not in seeds and node.op in OPERATORS and any(a in changes for a in node.args):
            rule = OPERATORS[node.op].derivative
            change = rule(node, *node.args, *(changes.get(arg, ZERO) for arg in node.args))
            if change is not ZERO:
                changes[node] = change
    return changes


def derivative(roots: Sequence[Expr], seeds: Mapping[Expr, Expr]) -> list[Expr]:
    """The change of each root when each node in `seeds` changes at the given rate."""
    changes = _differentiate(walk(roots, stop=seeds), seeds)
    return [changes.get(root, ZERO) for root in roots]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[list[Expr]]:
    order = walk(roots)
    present = set(order)
    columns = [_differentiate(order, {v: ONE}) if v in present else {} for v in variables]
    return [[column.get(root, ZERO) for column in columns] for root in roots]


def is_affine(root: Expr, variables: Iterable[Expr]) -> bool:
    varying = dependents([root], variables)
    for node in varying:
        linear = (
            node.op in ("symbol", "add", "sub", "neg")
            or (node.op == "mul" and not all(arg in varying for arg in node.args))
            or (node.op in ("div", "where") and node.args[node.op == "div"] not in varying)
        )
        if not linear:
            return False
    return True


def jumps(roots: Sequence[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """The discontinuous operations that depend on `sources`."""
    return {node for node in dependents(roots, sources) if node.op in JUMPS}


def bounds(root: Expr, variable: Expr, low: Expr, high: Expr) -> Bounds:
    """Enclose `root` for low <= variable <= high, up to rounding. NaN means no bound."""
    varying = dependents([root], [variable])
    known = {variable: (low, high)}
    for node in walk([root]):
        if node in varying and node.args:
            args = [known.get(arg, (arg, arg)) for arg in node.args]
            known[node] = OPERATORS[node.op].bounds(node.op, *args)
    return known.get(root, (root, root))
