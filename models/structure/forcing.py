"""Terms that depend on t alone, and whether they break between two times."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from ..graph.calculus import bounds
from ..graph.expression import TIME, ZERO, Expr, apply, dependents, walk
from ..graph.intervals import holds_zero


def time_terms(roots: Sequence[Expr], states: Iterable[Expr]) -> list[Expr]:
    """The nodes that depend on t and on no state, arguments first."""
    timed = dependents(roots, [TIME]) - dependents(roots, states)
    return [node for node in walk(roots) if node in timed]


def _any(conditions: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: b if a is ZERO else apply("or", a, b), conditions, ZERO)


def _denominators(terms: Sequence[Expr]) -> Iterator[tuple[Expr, Expr | None]]:
    """What gives a pole where it is zero, and on which condition if not always."""
    timed = set(terms)
    for node in terms:
        if node.op == "div" and node.args[1] in timed:
            yield node.args[1], None
        elif node.op == "tan":
            yield apply("cos", *node.args), None
        elif node.op == "pow" and node.args[1] not in timed:
            base, exponent = node.args
            if exponent.op != "number" or exponent.value < 0:
                yield base, apply("lt", exponent, 0)


def _provided(condition: Expr | None, test: Expr) -> Expr:
    return apply("and", condition, test) if condition else test


def may_break(root: Expr, low: Expr, high: Expr) -> Expr:
    """The condition that `root` may have a pole or a branch cut between two times."""
    terms = time_terms([root], [])
    tests = [_provided(c, holds_zero(bounds(u, TIME, low, high))) for u, c in _denominators(terms)]
    for y, x in (node.args for node in terms if node.op == "atan2"):
        below, above = bounds(y, TIME, low, high)
        crosses = apply("and", apply("lt", below, 0), apply("le", 0, above))
        tests.append(apply("and", crosses, apply("le", bounds(x, TIME, low, high)[0], 0)))
    return _any(tests)
