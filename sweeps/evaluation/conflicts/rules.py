"""Rules of [classify] that earlier ones leave no point for."""

import math
from collections.abc import Iterator

import numpy as np

from ....models.graph.expression import Expr, walk
from ....models.graph.numeric import evaluate
from ....models.graph.operators import COMPARISONS, truth
from .settings import Settings

_MOST_CASES = 2**16
_LOGIC = ("and", "or", "not")


def _levels(rules: list[Expr]) -> dict[Expr, set[float]]:
    """What the rules test, and the numbers that they compare each with."""
    levels: dict[Expr, set[float]] = {}
    tests = {node for node in walk(rules) if node.op not in _LOGIC}
    for node in (node for node in walk(rules, stop=tests) if node in tests and node.op != "number"):
        numbers = [arg for arg in node.args if arg.op == "number"]
        if node.op in COMPARISONS and len(numbers) == 1:
            levels.setdefault(node.args[node.args[0] is numbers[0]], set()).add(numbers[0].value)
        else:
            levels.setdefault(node, set()).add(0)
    return levels


def rules_never_met(settings: Settings) -> Iterator[str]:
    """Each tested quantity is tried at and beside each of its levels, as if it were free."""
    rules = settings.observables.rules
    cases = {
        node: [np.nan, *np.nextafter([*each], -np.inf), *each, *np.nextafter([*each], np.inf)]
        for node, each in _levels(rules).items()
    }
    if len(rules) < 2 or math.prod(map(len, cases.values())) > _MOST_CASES:
        return
    holds = map(truth, evaluate(rules, dict(zip(cases, np.ix_(*cases.values()), strict=True))))
    taken = np.False_
    for name, here in zip(settings.sweep.classify, holds, strict=True):
        if here.any() and not (here & ~taken).any():
            yield (
                f"[classify] {name} can name no point, because the first true rule does, and an "
                "earlier one holds wherever this does: move it up"
            )
        taken = taken | here
