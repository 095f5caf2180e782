"""Quotients that are 0/0 at one value and have a limit there, such as u/(1 - exp(-u)).

Near that value the quotient is replaced by its series. It would be NaN there, and rounding noise
close by.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from itertools import product

import numpy as np

from ..graph.algebra import magnitude, over, seam, times
from ..graph.calculus import derivative, is_affine
from ..graph.expression import ONE, ZERO, Expr, apply, number, rewrite, substitute, walk, with_args
from ..graph.numeric import evaluate

_CURVED = frozenset(["exp", "log", "sin", "tan", "sinh", "tanh", "expm1", "log1p", "log10", "erf"])
# Three terms serve while the second is below this. They are then good to 1e-13, as is the quotient.
_NEAR = 5e-4
_MOST_FACTORS, _LARGEST_FACTOR = 12, 60  # nodes

Factors = list[tuple[Expr, int]]  # each with the exponent 1 or -1


def factors_of(node: Expr, exponent: int = 1) -> Iterator[tuple[Expr, int]]:
    stack = [(node, exponent)]
    while stack:
        node, exponent = stack.pop()
        if node.op in ("mul", "div"):
            stack += [(node.args[1], -exponent if node.op == "div" else exponent)]
            stack += [(node.args[0], exponent)]
        elif node.op == "neg":
            stack += [(node.args[0], exponent), (-ONE, 1)]
        elif node.op == "pow" and node.args[1] is number(-1):
            stack.append((node.args[0], -exponent))
        else:
            yield node, exponent


def _tried(roots: list[Expr], fixed: Mapping[str, float]) -> np.ndarray:
    """The values at a few random points at which every part of the roots is finite."""
    random, nodes = np.random.default_rng(0), walk(roots)
    known = {x: fixed.get(x.name, random.uniform(0.2, 2, 8)) for x in nodes if x.op == "symbol"}
    values = np.array(np.broadcast_arrays(np.zeros(8), *evaluate([*roots, *nodes], known)))
    return values[1 : 1 + len(roots), np.isfinite(values).all(axis=0)]


def _series(
    line: Expr, curve: Expr, exponent: int, fixed: Mapping[str, float]
) -> tuple[Expr, Expr] | None:
    """For (curve/line)^exponent: the condition of being near their common zero, and the series."""
    inside = set(walk([curve]))
    shared = [x for x in walk([line]) if x.op == "symbol" and x in inside]
    for x in sorted(shared, key=lambda x: x.name in fixed):
        if not is_affine(line, [x]) or is_affine(curve, [x]):
            continue
        [slope] = derivative([line], {x: ONE})
        root = ZERO if line is x else over(-substitute([line], {x: ZERO})[0], slope)
        terms = [curve]
        for _ in range(3):
            terms += derivative(terms[-1:], {x: ONE})
        value, first, second, third = substitute(terms, {x: root})
        at_root, size, steepness = abs(_tried([value, magnitude(value), first], fixed))
        if not (steepness.any() and (at_root <= 1e-13 * np.maximum(size, 1)).all()):
            continue
        a, b, distance = second / (2 * first), third / (6 * first), over(line, slope)
        radius = _NEAR / (apply("abs", a) + apply("sqrt", apply("abs", b)))
        radius = apply("where", apply("isnan", radius), math.inf, radius * apply("abs", slope))
        near = seam(line, radius)
        if exponent > 0:
            return near, over(first + distance * (second / 2 + distance * (third / 6)), slope)
        return near, (slope / first) * (1 + distance * (distance * (a * a - b) - a))
    return None


def _with_limit(node: Expr, fixed: Mapping[str, float]) -> Expr:
    factors: Factors = []
    for factor in factors_of(node):
        factors.append(factor)
        if len(factors) > _MOST_FACTORS:
            return node
    if all(exponent > 0 for _, exponent in factors):
        return node
    sizes = {factor: walk([factor]) for factor, _ in factors}
    small = [f for f in factors if f[0].op != "exp" and len(sizes[f[0]]) <= _LARGEST_FACTOR]
    curves = [f for f in small if any(part.op in _CURVED for part in sizes[f[0]])]
    for curve, line in product(curves, small):
        plain = not any(part.op in ("call", "index") for f in (curve, line) for part in sizes[f[0]])
        if plain and curve[1] != line[1] and (found := _series(line[0], *curve, fixed)):
            factors.remove(curve)
            factors.remove(line)
            rest = reduce(lambda a, f: (times if f[1] > 0 else over)(a, f[0]), factors, ONE)
            return apply("where", found[0], times(rest, found[1]), node)
    return node


def _without_cancellation(node: Expr) -> Expr:
    """1 - exp(-x), as of a grazer's intake, would be all rounding where x is tiny."""
    if node.op == "sub" and ONE in node.args:
        a, b = node.args
        if "exp" in (a.op, b.op):
            return apply("expm1", *a.args) if b is ONE else -apply("expm1", *b.args)
    return node


def with_limits(roots: Iterable[Expr], fixed: Mapping[str, float]) -> list[Expr]:
    """`fixed` are the parameters that have one value: two of them may be equal only by that."""
    roots = list(roots)
    order = walk(roots)
    if not any(node.op in _CURVED for node in order):
        return roots
    new: dict[Expr, Expr] = {}
    curved: set[Expr] = set()
    for node in order:
        new[node] = with_args(node, (new[arg] for arg in node.args))
        if node.op in _CURVED or curved.intersection(node.args):
            curved.add(node)
            if node.op in ("mul", "div"):
                new[node] = _with_limit(new[node], fixed)
    return rewrite([new[root] for root in roots], _without_cancellation)
