"""An expression graph as text tables whose size grows with the graph, not with its paths."""

from collections import Counter
from collections.abc import Container, Mapping
from itertools import count
from typing import TypeVar

from ..graph.expression import Expr, symbol, walk, with_args
from ..graph.operators import PRECEDENCE
from .printing import to_text

Key = TypeVar("Key")
# A sub-expression gets a name well before the parser's limits on nesting and length.
_DEEPEST, _LARGEST, _SMALLEST_SHARED = 30, 800, 4


def flatten(
    rates: Mapping[Key, Expr], taken: Container[str], name_shared: bool = True
) -> tuple[dict[str, str], dict[Key, str]]:
    """Return the definitions and the equations. Definitions are called _1, _2 and so on."""
    nodes = walk(rates.values())
    uses = Counter([*rates.values(), *(arg for node in nodes for arg in node.args)])
    fresh = (name for i in count(1) if (name := f"_{i}") not in taken)
    define: dict[str, str] = {}
    short: dict[Expr, Expr] = {}
    size: dict[Expr, int] = {}
    depth: dict[Expr, int] = {}
    for node in nodes:
        short[node] = with_args(node, (short[arg] for arg in node.args))
        size[node] = 1 + sum(size[arg] for arg in node.args)
        nesting = [depth[arg] + 1 for arg in node.args]
        if node.op in ("add", "sub") and PRECEDENCE.get(node.args[0].op) == PRECEDENCE["add"]:
            nesting[0] -= 1  # a + b + c has no brackets
        depth[node] = max(nesting, default=0)
        shared = name_shared and uses[node] > 1 and size[node] >= _SMALLEST_SHARED
        if shared or depth[node] > _DEEPEST or size[node] > _LARGEST:
            name = next(fresh)
            define[name] = to_text(short[node])
            short[node], size[node], depth[node] = symbol(name), 1, 0
    return define, {state: to_text(short[root]) for state, root in rates.items()}
