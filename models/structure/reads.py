"""What a sweep's results take from the states, which decides how small a value still counts."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from ..graph.expression import TIME, ZERO, Expr, dependents, walk


@dataclass(frozen=True)
class Reads:
    """Expressions of the solver's variables."""

    at_instants: tuple[Expr, ...] = ()  # as `final` and `min` read theirs
    in_bulk: tuple[Expr, ...] = ()  # as `max` and `mean` do, to which small values add nothing
    # Terms whose every digit counts however small they are: at any time, and at the end.
    critical: tuple[Expr, ...] = ()
    critical_at_end: tuple[Expr, ...] = ()


def thresholds(roots: Iterable[Expr], states: Iterable[Expr]) -> list[Expr]:
    """The differences that the roots compare. Zero is no threshold, as it has no size."""
    roots = list(roots)
    varying = dependents(roots, states)
    tests = (node for node in walk(roots) if node.op in ("lt", "le") and node in varying)
    return [test.args[0] - test.args[1] for test in tests if ZERO not in test.args]


def critical_terms(roots: Iterable[Expr], states: Iterable[Expr]) -> list[Expr]:
    """The thresholds, and what the roots magnify: divisors, and what is under a logarithm."""
    roots, states = list(roots), list(states)
    varying, magnified = dependents(roots, states), []
    for node in walk(roots):
        if node.op in ("log", "log10", "div"):
            magnified.append(node.args[-1])
        elif node.op == "pow" and node.args[1].value < 0:
            magnified.append(node.args[0])
    return thresholds(roots, states) + [term for term in magnified if term in varying]


def sources_of_late_tallies(
    reads: Reads, rates: Mapping[Expr, Expr], emptied: Collection[Expr]
) -> list[Expr]:
    """The further states that count however small they are. A tally may add up nothing but their
    smallest values, if it has a factor in t, or an event empties it."""
    followed, found = set(walk(reads.at_instants)), list[Expr]()
    for x in filter(rates.__contains__, walk([*reads.at_instants, *reads.in_bulk])):
        inputs = [node for node in walk([rates[x]]) if node in rates or node is TIME]
        if x not in inputs and (TIME in inputs or x in emptied):
            found += [node for node in inputs if node in rates and node not in followed]
    return list(dict.fromkeys(found))
