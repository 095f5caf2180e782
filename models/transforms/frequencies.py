"""A frequency is a state x whose rate has both x and a gap such as 1 - x/K as factors.

It can come as near to its ceiling K as to zero, and then return. There a double keeps few digits
of the gap. As the share u/(u + w) of two populations, it keeps them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..graph.calculus import derivative, is_affine
from ..graph.expression import ONE, TIME, ZERO, Expr, substitute, symbol, symbols, walk
from .logarithms import factored


class Frequency(NamedTuple):
    """Its rate is x (1 - x/ceiling) selection."""

    ceiling: Expr
    selection: Expr


def _gaps(rates: Sequence[Expr], variables: set[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """The sums that are linear in one variable, and have no other. Each comes with that one."""
    inside: dict[Expr, set[Expr]] = {}
    for node in walk(rates):
        found = {node} & variables or set().union(*(inside[arg] for arg in node.args))
        inside[node] = found if len(found) < 2 else variables
        if len(found) == 1 and node.op in ("add", "sub") and is_affine(node, found):
            yield node, next(iter(found))


def frequencies(rates: Mapping[str, Expr]) -> dict[str, Frequency]:
    """Those that can turn back: their selection changes with time, or with another state."""
    names, found = {TIME.name, *rates}, dict[str, Frequency]()
    for gap, x in _gaps(list(rates.values()), set(map(symbol, names))):
        rest = factored(rates[x.name], gap) if x.name in rates else None
        if (per_head := rest and factored(rest, x)) and symbols([per_head]) & names - {x.name}:
            [at_zero], [slope] = substitute([gap], {x: ZERO}), derivative([gap], {x: ONE})
            found[x.name] = Frequency(-at_zero / slope, at_zero * per_head)
    return found
