"""Rewriting for states that are integrated as logarithms.

The aim throughout is that nothing is lost where such a state underflows to zero.
"""

import math
from collections.abc import Iterable, Mapping

from ..graph.algebra import choose, one_power_less, over, times
from ..graph.expression import ONE, ZERO, Expr, apply, dependents, rewrite, substitute, walk
from ..graph.operators import COMPARISONS

_LOG_OF_ZERO = -1e300  # finite, so that differences from it stay numbers


def per_capita(rate: Expr, x: Expr) -> Expr:
    """Return rate/x, with x cancelled from every term that has it as a factor."""
    return _divide(rate, x)[0]


def factored(value: Expr, x: Expr) -> Expr | None:
    """value/x for x above zero, if every term has x as a factor; else None."""
    quotient, is_exact = _divide(value, x)
    return quotient if is_exact else None


def is_population(rate: Expr, x: Expr) -> bool:
    """Whether x changes, and is a factor of its own rate. It then keeps its sign."""
    return rate is not ZERO and factored(rate, x) is not None


def log_of_multiple(value: Expr, x: Expr) -> Expr | None:
    """The logarithm of a value that has x as a factor; None if it has not."""
    quotient, is_exact = _divide(value, x)
    return apply("log", x) + apply("log", quotient) if is_exact else None


def _divide(rate: Expr, x: Expr) -> tuple[Expr, bool]:
    quotients = {x: ONE, ZERO: ZERO}
    inexact: set[Expr] = set()  # quotients in which some term is still divided by x

    def divided(node: Expr) -> Expr:
        # A supply that is switched off adds nothing, even where x has underflowed.
        return quotients.get(node) or node / choose(apply("eq", node, 0), ONE, x)

    for node in walk([rate]):
        args = node.args[1:] if node.op == "where" else node.args
        if not any(arg in quotients for arg in args):
            continue
        a, b = args[0], args[-1]
        if node.op in ("add", "sub", "neg", "min", "max", "abs"):
            quotients[node] = apply(node.op, *map(divided, args))
        elif node.op == "where":
            quotients[node] = choose(node.args[0], divided(a), divided(b))
        elif node.op == "mul":
            if a in quotients and (a not in inexact or b not in quotients):
                quotients[node], args = times(quotients[a], b), (a,)
            else:
                quotients[node], args = times(a, quotients[b]), (b,)
        elif node.op == "div" and a in quotients:
            quotients[node], args = over(quotients[a], b), (a,)
        elif (
            node.op == "pow" and a in quotients and (a is x or (b.op == "number" and b.value >= 1))
        ):
            quotients[node], args = times(quotients[a], one_power_less(a, b)), (a,)
        else:
            continue
        if any(arg in inexact or arg not in quotients for arg in args):
            inexact.add(node)
    return divided(rate), rate in quotients and rate not in inexact


def in_logarithms(roots: Iterable[Expr], logarithms: Mapping[Expr, Expr]) -> list[Expr]:
    """Write each state x as exp(logarithms[x]), and undo the exp wherever that is possible."""
    roots = substitute(roots, {x: apply("exp", log) for x, log in logarithms.items()})
    known = {apply("exp", log): log for log in logarithms.values()}  # positive node -> its log
    partly: dict[Expr, Expr] = {}  # the same for a product with factors of unknown sign

    def log_of(node: Expr) -> Expr:
        return known.get(node) or partly.get(node) or apply("log", node)

    def exp_of(log: Expr) -> Expr:
        known[apply("exp", log)] = log
        return apply("exp", log)

    def rule(node: Expr) -> Expr:
        if not any(arg in known or arg in partly for arg in node.args):
            return node
        op, a, b = node.op, node.args[0], node.args[-1]
        if op == "log":
            return log_of(a)
        if op == "log10":
            return log_of(a) / math.log(10)
        if op == "div" and a in known and b in known:
            return exp_of(known[a] - known[b])
        if op in ("mul", "div"):
            if a in known and b in known:
                known[node] = known[a] + known[b]
            elif a in known or b in known:
                partly[node] = apply("add" if op == "mul" else "sub", log_of(a), log_of(b))
        elif op == "sqrt" and a in known:
            return exp_of(0.5 * known[a])
        elif op == "pow" and a in known:
            if b.op != "number" or not (b.value > 0 and b.value.is_integer()):
                return exp_of(b * known[a])
            known[node] = b * known[a]
        elif op in COMPARISONS and all(
            arg in known or not dependents([arg], logarithms.values()) & {arg} for arg in (a, b)
        ):
            return apply(op, *(known.get(arg) or _log_of_bound(arg) for arg in (a, b)))
        return node

    return rewrite(roots, rule)


def _log_of_bound(bound: Expr) -> Expr:
    return apply("where", apply("le", bound, 0), _LOG_OF_ZERO, apply("log", bound))
