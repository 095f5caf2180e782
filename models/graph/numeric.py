"""Evaluate expressions with NumPy: constants, arithmetic on observables, and rules."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .expression import Expr, walk
from .operators import CONDITIONS, OPERATORS


def evaluate(roots: Iterable[Expr], known: Mapping[Expr, Any]) -> list[Any]:
    """Evaluate in float64, given a value for every symbol and call.

    Where vectors take part, give every array a last axis: of length 1 for a scalar per point.
    Indexing keeps that axis, so scalars and vectors always broadcast.
    """
    roots = list(roots)
    values: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots, stop=known):
            if node in known:
                values[node] = np.asarray(known[node], dtype=np.float64)
            elif node.op in ("number", "table"):
                values[node] = np.float64(node.value)
            elif node.op == "index":
                values[node] = values[node.args[0]][..., [int(node.args[1].value)]]
            else:
                result = OPERATORS[node.op].numpy(*(a.table or values[a] for a in node.args))
                values[node] = result.astype(np.float64) if node.op in CONDITIONS else result
    return [values[root] for root in roots]
