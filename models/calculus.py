"""Exact derivatives on the expression graph.

They are taken forward, node by node, so they share the model's sub-expressions and keep its
grouping of terms.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce

from .expression import COMPARISONS, ONE, ZERO, Expr, apply, dependents, number, walk

JUMPS = COMPARISONS | {"floor", "sign", "mod"}


def plus(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else a if b is ZERO else a + b


def minus(a: Expr, b: Expr) -> Expr:
    return a if b is ZERO else -b if a is ZERO else a - b


def times(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ZERO:
        return ZERO
    return b if a is ONE else a if b is ONE else a * b


def over(a: Expr, b: Expr) -> Expr:
    return a if a is ZERO or b is ONE else a / b


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(plus, terms, ZERO)


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a is b else apply("where", condition, a, b)


def one_power_less(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "number":
        return base ** (exponent - 1)
    return {1: ONE, 2: base}.get(exponent.value) or base ** number(exponent.value - 1)  # type: ignore[call-overload]


# The derivative of f(u), given f(u) and u.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda f, u: f,
    "log": lambda f, u: 1 / u,
    "sqrt": lambda f, u: 0.5 / f,
    "sin": lambda f, u: apply("cos", u),
    "cos": lambda f, u: -apply("sin", u),
    "tan": lambda f, u: 1 + f**2,
    "sinh": lambda f, u: apply("cosh", u),
    "cosh": lambda f, u: apply("sinh", u),
    "tanh": lambda f, u: 1 - f**2,
    "asin": lambda f, u: 1 / apply("sqrt", 1 - u**2),
    "acos": lambda f, u: -1 / apply("sqrt", 1 - u**2),
    "atan": lambda f, u: 1 / (1 + u**2),
    "abs": lambda f, u: apply("sign", u),
}


def _chain_rule(node: Expr, changes: Sequence[Expr]) -> Expr:
    op, a, b, da, db = node.op, node.args[0], node.args[-1], changes[0], changes[-1]
    if op in _SLOPES:
        return times(_SLOPES[op](node, a), da)
    match op:
        case "neg":
            return -da
        case "add":
            return plus(da, db)
        case "sub":
            return minus(da, db)
        case "mul":
            return plus(times(da, b), times(a, db))
        case "div":
            return over(minus(da, times(node, db)), b)
        case "pow":
            change = ZERO if b is ZERO else times(times(b, one_power_less(a, b)), da)
            by_exponent = choose(apply("eq", node, 0), ZERO, node * apply("log", a))
            return plus(change, times(by_exponent, db))
        case "atan2":
            return minus(times(b, da), times(a, db)) / (a**2 + b**2)
        case "mod":
            return minus(da, times(apply("floor", a / b), db))
        case "min":
            return choose(apply("le", a, b), da, db)
        case "max":
            return choose(apply("le", b, a), da, db)
        case "where":
            return choose(a, changes[1], db)
    return ZERO  # piecewise constant


def _differentiate(order: Iterable[Expr], seeds: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    changes = dict(seeds)
    for node in order:
        if node not in seeds and any(arg in changes for arg in node.args):
            change = _chain_rule(node, [changes.get(arg, ZERO) for arg in node.args])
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
