"""Which results are booleans. It matters, as True + True is True in NumPy, and 2 in Python."""

import math

from ..graph.expression import Expr

# By NumPy's names.
TESTS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan"}
TESTS |= {"logical_and", "logical_or", "logical_xor", "logical_not"}
BITWISE = {"bitwise_and", "bitwise_or", "bitwise_xor", "invert"}
KEEP_NUMPY_BOOLEANS = {"add", "multiply", "absolute", "where", "minimum", "maximum", "fmin", "fmax"}

_Bound = tuple[Expr, Expr, bool]  # a lower side, an upper side, and whether they must differ


def are_exclusive(a: Expr, b: Expr) -> bool:
    """Whether two conditions plainly never hold together, so that their sum is their `or`."""
    return all(
        any(_contradict(p, q) or _contradict(q, p) for p in _bounds(x) for q in _bounds(y))
        for x in _operands(a, ("add", "or"))
        for y in _operands(b, ("add", "or"))
    )


def _operands(root: Expr, ops: tuple[str, ...]) -> list[Expr]:
    found, stack = [], [root]
    while stack:
        node = stack.pop()
        if node.op in ops:
            stack += node.args
        else:
            found.append(node)
    return found


def _bounds(condition: Expr) -> list[_Bound]:
    tests = (x for x in _operands(condition, ("and", "mul")) if x.op in ("lt", "le"))
    return [(x.args[0], x.args[1], x.op == "lt") for x in tests]


def _contradict(above: _Bound, below: _Bound) -> bool:
    (low, x, is_open), (y, high, is_also_open) = above, below
    room = high.value - low.value if low.op == high.op == "number" else math.nan
    return x is y and (room < 0 or ((room == 0 or low is high) and (is_open or is_also_open)))
