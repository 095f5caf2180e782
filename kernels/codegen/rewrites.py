"""Cheaper forms of a right-hand side. Each changes a value by a rounding error at most."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from ...models.graph.expression import ONE, ZERO, Expr, apply, dependents, number, rewrite, walk
from ...models.graph.numeric import evaluate
from ...models.graph.operators import OPERATORS, is_plain_exponent, own_cost

_HUGE = 2.0**1000
# In instructions: what a quotient keeps the divider busy for, and a state's part in a stage.
_DIVIDER_BUSY, _STAGE = 24, 7
_FACTORS = frozenset(["mul", "div", "neg"])
_INDIFFERENT = frozenset(["exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "erf"])


def fold_numbers(roots: Iterable[Expr]) -> list[Expr]:
    def fold(node: Expr) -> Expr:
        if node.op in OPERATORS and all(arg.op == "number" for arg in node.args):
            return number(evaluate([node], {})[0])
        return node

    return rewrite(roots, fold)


def cheapen(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    for cheaper in (_share_angles, _share_phases, _quick_powers, _share_reciprocals):
        roots = cheaper(roots, variables)
    return _spare_the_divider(fold_numbers(roots), variables)


def _spare_the_divider(roots: list[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """The divider works beside all else, and is free until it has the most to do. All quotients
    then go one way, since symmetric terms must round alike."""
    varying = dependents(roots, variables)
    quotients = sum(node.op == "div" for node in varying)
    if quotients * _DIVIDER_BUSY < sum(map(own_cost, varying)) + _STAGE * len(variables):
        return roots
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        op = "quick_div" if node.op == "div" and node in varying else node.op
        new[node] = apply(op, *(new[arg] for arg in node.args)) if node.args else node
    return [new[root] for root in roots]


def _quick_powers(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """exp(y log(x)) errs as if y had been rounded. K^n goes the way of x^n, to which it must be
    equal at x = K."""
    varying = dependents(roots, variables)
    exponents = {node.args[1] for node in varying if node.op == "pow"} - varying

    def quick(node: Expr) -> Expr:
        if node.op != "pow" or node.args[1] not in exponents or is_plain_exponent(node.args[1]):
            return node
        base, exponent = node.args
        finite = apply("max", apply("min", exponent, _HUGE), -_HUGE)
        return apply("quick_power", base, finite, number(-1) ** finite)

    return rewrite(roots, quick)


def _share_phases(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Get sin(u - v) and cos(u - v) from those of u and v, where the pairs outnumber those."""
    varying = dependents(roots, variables)
    angles = {node.args[0] for node in varying if node.op in ("sin", "cos")}
    pairs = {u for u in angles if u.op == "sub" and varying.issuperset(u.args)}
    if len(pairs) <= 1.3 * len({u for pair in pairs for u in pair.args} - angles):
        return list(roots)

    def expand(node: Expr) -> Expr:
        if node.op not in ("sin", "cos") or node.args[0] not in pairs:
            return node
        sin_u, cos_u, sin_v, cos_v = (
            apply(f, x) for x in node.args[0].args for f in ("sin", "cos")
        )
        return sin_u * cos_v - cos_u * sin_v if node.op == "sin" else cos_u * cos_v + sin_u * sin_v

    return rewrite(roots, expand)


def _exact_quotients(roots: Sequence[Expr]) -> set[Expr]:
    """The nodes in which a last bit can decide something: x/K - 1 must be zero at x = K.

    It cannot in a mere factor of a rate, nor inside a function for which 1 is no special value.
    """
    found: set[Expr] = set()
    for node in reversed(walk(roots)):
        if node.op not in _INDIFFERENT and (node in found or node.op not in _FACTORS):
            found.update(node.args)
    return found


def _share_reciprocals(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Multiply by 1/d where d is constant, or divides more than once.

    Where it matters, 1/d has two parts, and the product is exact whenever the quotient is.
    """
    varying, exact = dependents(roots, variables), _exact_quotients(roots)
    uses = Counter(node.args[1] for node in varying if node.op == "div")
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        divisor = node.args[1] if node.op == "div" and node in varying else None
        if node.op == "sub" and (term := _beside_one(node, varying)):
            x, d = (new[arg] for arg in term.args)
            d = apply("max", apply("min", d, _HUGE), -_HUGE)  # an infinite K must still give 1
            new[node] = (x - d if term is node.args[0] else d - x) * (1 / d)
        elif not divisor or (divisor in varying and (uses[divisor] == 1 or _is_share(node, exact))):
            new[node] = apply(node.op, *args) if args else node
        elif args[0] is ONE:
            new[node] = 1 / args[1]
        elif node in exact and divisor not in varying and not _is_power_of_two(divisor):
            parts = (apply(f"reciprocal_{part}", args[1]) for part in ("high", "low"))
            new[node] = apply("quotient", args[0], *parts)
        else:
            new[node] = args[0] * (1 / args[1])
    return [new[root] for root in roots]


def _beside_one(node: Expr, varying: set[Expr]) -> Expr | None:
    """The x/K of 1 - x/K or x/K - 1, if K is constant. (K - x)/K is then exact and cheap."""
    for one, term in (node.args, node.args[::-1]):
        if one is ONE and term.op == "div" and term in varying and term.args[1] not in varying:
            return term
    return None


def _is_share(node: Expr, exact: set[Expr]) -> bool:
    """As x/(x + y) is. A product over the same divisor is hardly ever 1 by design."""
    return node in exact and node.args[0].op != "mul" and node.args[0] is not ONE


def _is_power_of_two(node: Expr) -> bool:
    return node.op == "number" and abs(math.frexp(node.value)[0]) == 0.5


def _share_angles(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Get sin(u + c) and cos(u + c) from those of u, where u occurs with several constants c."""
    varying = dependents(roots, variables)

    def split(angle: Expr) -> tuple[Expr, Expr]:
        if angle.op in ("add", "sub") and angle.args[1] not in varying:
            return angle.args[0], angle.args[1] if angle.op == "add" else -angle.args[1]
        if angle.op == "add" and angle.args[0] not in varying:
            return angle.args[1], angle.args[0]
        return angle, ZERO

    angles = {node.args[0] for node in varying if node.op in ("sin", "cos")}
    shifts = Counter(split(angle)[0] for angle in angles)
    pairs = [u for u in shifts if u.op == "sub" and varying.issuperset(u.args)]
    if len(pairs) > 2 * len({x for u in pairs for x in u.args}):
        shifts.update(pairs)  # `_share_phases` will make these cheap

    def rotate(node: Expr) -> Expr:
        if node.op not in ("sin", "cos") or node not in varying:
            return node
        u, c = split(node.args[0])
        if c is ZERO or shifts[u] < 2:
            return node
        sin_u, cos_u, sin_c, cos_c = (apply(op, x) for x in (u, c) for op in ("sin", "cos"))
        return sin_u * cos_c + cos_u * sin_c if node.op == "sin" else cos_u * cos_c - sin_u * sin_c

    return rewrite(roots, rotate)
