"""Evaluate expressions with NumPy: constants, arithmetic on observables, and rules."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .expression import CONDITIONS, Expr, walk


def truth(value: Any) -> Any:
    """A number is true unless it is 0 or NaN."""
    return np.abs(value) > 0


_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in "exp log sqrt sin cos tan sinh cosh tanh".split()},  # noqa: SIM905
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "isnan", "mod")},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "neg": np.negative,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": lambda a, b: truth(a) & truth(b),
    "or": lambda a, b: truth(a) | truth(b),
    "not": lambda a: ~truth(a),
    "where": lambda c, a, b: np.where(truth(c), a, b),
    "index": lambda vector, i: vector[..., [int(i)]],
}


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
            elif node.op == "number":
                values[node] = np.float64(node.value)
            else:
                result = _NUMPY[node.op](*(values[arg] for arg in node.args))
                values[node] = result.astype(np.float64) if node.op in CONDITIONS else result
    return [values[root] for root in roots]
