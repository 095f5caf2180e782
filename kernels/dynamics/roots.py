"""Rates that stay defined where a quantity under a root has run out."""

from collections.abc import Sequence

from ...models.graph.algebra import times, total
from ...models.graph.calculus import jacobian
from ...models.graph.expression import Expr, apply, dependents, rewrite, with_args
from ...models.transforms.sides import has_a_domain
from .tolerances import Tolerances


def _is_root(node: Expr) -> bool:
    return node.op in ("sqrt", "pow") and has_a_domain(node)


def has_roots(rates: Sequence[Expr], states: Sequence[Expr]) -> bool:
    varying = dependents(rates, states)
    return any(_is_root(node) and node.args[0] in varying for node in varying)


def with_zero_under_roots(
    rates: Sequence[Expr], states: Sequence[Expr], tolerances: Tolerances
) -> list[Expr]:
    """What is below zero by no more than the states' tolerances counts as zero. A solution that
    really goes on below it still meets NaN."""

    def rule(node: Expr) -> Expr:
        if not _is_root(node):
            return node
        base = node.args[0]
        [slopes] = jacobian([base], states, finite=True)
        noise = total(times(apply("abs", s), tolerances.widest(i)) for i, s in slopes.items())
        is_noise = apply("and", apply("le", base, 0), apply("le", -noise, base))
        return (
            with_args(node, (apply("where", is_noise, 0, base), *node.args[1:])) if slopes else node
        )

    return rewrite(rates, rule)
