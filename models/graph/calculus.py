"""Exact derivatives, and bounds, on the expression graph.

Derivatives are taken forward, node by node, so they share the model's sub-expressions and keep its
grouping of terms.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from .algebra import total
from .expression import ONE, ZERO, Expr, apply, dependents, walk, with_args
from .intervals import Bounds
from .operators import JUMPS, OPERATORS


def _zero_wins(change: Expr, given: Collection[Expr]) -> Expr:
    """Make 0 times infinity 0, in the products and quotients that a rule added to `given`."""
    new = {node: node for node in given}
    for node in walk([change], stop=given):
        if node not in new:
            new[node] = term = with_args(node, (new[arg] for arg in node.args))
            if node.op in ("mul", "div"):
                new[node] = apply("where", apply("isnan", term), 0, term)
    return new[change]


def _overflowing(order: Iterable[Expr]) -> set[Expr]:
    """The nodes that are infinite at moderate arguments, as 1 + exp(x) is."""
    found: set[Expr] = set()
    for node in order:
        operands = node.args[:1] if node.op == "div" else node.args
        if node.op in ("exp", "expm1", "exprel", "sinh", "cosh") or (
            node.op in ("add", "sub", "neg", "mul", "div", "pow") and found.intersection(operands)
        ):
            found.add(node)
    return found


def _is_steep(node: Expr, overflowing: Collection[Expr]) -> bool:
    """Whether the slope of a finite value can be infinite, or a quotient of infinities."""
    if node.op == "pow":
        base, exponent = node.args
        return (
            exponent.op != "number"
            or exponent.value < 1
            and (exponent.value > 0 or base in overflowing)
        )
    return OPERATORS[node.op].is_steep or (node.op == "div" and node.args[1] in overflowing)


def _differentiate(
    order: Iterable[Expr], seeds: Mapping[Expr, Expr], overflowing: Collection[Expr]
) -> tuple[dict[Expr, Expr], set[Expr]]:
    """Return each node's change, and the nodes whose change can be infinite."""
    changes, unbounded = dict(seeds), set[Expr]()
    for node in order:
        if node in seeds or node.op not in OPERATORS or not any(a in changes for a in node.args):
            continue
        inner = [changes.get(arg, ZERO) for arg in node.args]
        change = OPERATORS[node.op].derivative(node, *node.args, *inner)
        if change is ZERO:
            continue
        if _is_steep(node, overflowing) or unbounded.intersection(node.args):
            change = _zero_wins(change, {node, *node.args, *inner})
            unbounded.add(node)
        changes[node] = change
    return changes, unbounded


def derivative(roots: Sequence[Expr], seeds: Mapping[Expr, Expr]) -> list[Expr]:
    """The change of each root when each node in `seeds` changes at the given rate."""
    order = walk(roots, stop=seeds)
    changes, _ = _differentiate(order, seeds, _overflowing(order))
    return [changes.get(root, ZERO) for root in roots]


def jacobian(
    roots: Sequence[Expr], variables: Sequence[Expr], finite: bool = False
) -> list[dict[int, Expr]]:
    """For each root, its slopes by the number of the variable, without those that are zero.

    With `finite`, an infinite slope, such as that of sqrt(x) at 0, counts as none.
    """
    order = walk(roots)
    place, overflowing = {node: i for i, node in enumerate(order)}, _overflowing(order)
    users: dict[Expr, list[Expr]] = {node: [] for node in order}
    for node in order:
        for arg in node.args:
            users[arg].append(node)
    slopes: dict[Expr, dict[int, Expr]] = {root: {} for root in roots}
    for j, variable in enumerate(variables):
        reached, stack = set(), [variable] if variable in place else []
        while stack:
            if (node := stack.pop()) not in reached:
                reached.add(node)
                stack += users[node]
        affected = sorted(reached, key=place.__getitem__)
        changes, unbounded = _differentiate(affected, {variable: ONE}, overflowing)
        for root in (node for node in changes if node in slopes):
            slope = changes[root]
            if finite and root in unbounded:
                slope = apply("where", apply("lt", apply("abs", slope), math.inf), slope, 0)
            slopes[root][j] = slope
    return [slopes[root] for root in roots]


def rounding(roots: Sequence[Expr], errors: Mapping[Expr, Expr]) -> list[Expr]:
    """First-order bounds on the rounding errors of the roots, in units of the machine epsilon,
    given those of the symbols that vary."""
    errors = dict(errors)
    for node in walk(roots):
        inner = [errors.get(arg, ZERO) for arg in node.args]
        if all(error is ZERO for error in inner):
            continue
        rule, zeros = OPERATORS[node.op].derivative, [ZERO] * len(inner)
        if node.op in ("add", "sub", "neg"):
            errors[node] = total(inner)
            continue
        alone = ([*zeros[:i], e, *zeros[i + 1 :]] for i, e in enumerate(inner) if e is not ZERO)
        terms = [term for each in alone if (term := rule(node, *node.args, *each)) is not ZERO]
        own = [node] if terms and node.op not in ("mul", "div") else []
        errors[node] = total(apply("abs", term) for term in terms + own)
    return [errors.get(root, ZERO) for root in roots]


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


def comparisons(condition: Expr) -> list[Expr]:
    """The operands that `and`, `or` and `not` combine."""
    found, stack = [], [condition]
    while stack:
        node = stack.pop()
        if node.op in ("and", "or", "not"):
            stack.extend(node.args)
        elif node not in found:
            found.append(node)
    return found


def bounds(root: Expr, variable: Expr, low: Expr, high: Expr) -> Bounds:
    """Enclose `root` for low <= variable <= high, up to rounding. NaN means no bound."""
    varying = dependents([root], [variable])
    known = {variable: (low, high)}
    for node in walk([root]):
        if node in varying and node.args:
            args = [known.get(arg, (arg, arg)) for arg in node.args]
            known[node] = OPERATORS[node.op].bounds(node.op, *args)
    return known.get(root, (root, root))
