"""The expression graph.

Equal expressions are one object, so common sub-expressions are shared by construction. Terms stay
in the order and grouping in which they were written: a symmetric model keeps its symmetry to the
last bit only then, and a computer algebra system would sort them.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary


class Expr:
    """One immutable node. Build it with `number`, `symbol`, `call`, `apply` or arithmetic.

    `op` is "number" (see `value`), "symbol" (see `name`), a key of `operators.OPERATORS`,
    "index" (a vector and a whole number), "call" (a reduction, a table or `sensitivity`, under
    `name`), or "table": the numbers in `table`, which no fingerprint includes.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "table", "value")
    op: str
    args: tuple[Expr, ...]
    name: str
    value: float
    table: Any  # a `lookup.Lookup`, or None

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __repr__(self) -> str:
        if not self.args:
            return self.name or repr(self.value)
        return f"<{self.name or self.op} of {', '.join(sorted(symbols([self])))}>"


_nodes: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()
_nodes_lock = threading.Lock()


def _node(
    op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0, table: Any = None
) -> Expr:
    key = (op, args, name, value.hex(), table)
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Expr()
            node.op, node.args, node.name, node.value = op, args, name, value
            node.table = table
    return node


def number(value: float) -> Expr:
    return _node("number", value=float(value))


def symbol(name: str) -> Expr:
    return _node("symbol", name=name)


def table_leaf(name: str, table: Any) -> Expr:
    return _node("table", name=name, table=table)


def call(name: str, *args: Expr) -> Expr:
    return _node("call", args, name)


def apply(op: str, *args: Expr | float) -> Expr:
    """Apply an operator or function. Nothing is simplified, except that -(2) is the number -2."""
    nodes = tuple(arg if isinstance(arg, Expr) else number(arg) for arg in args)
    if op == "neg" and nodes[0].op == "number":
        return number(-nodes[0].value)
    return _node(op, nodes)


def with_args(node: Expr, args: Iterable[Expr]) -> Expr:
    """Return the same operation on other arguments."""
    args = tuple(args)
    return node if args == node.args else _node(node.op, args, node.name)


ZERO, ONE = number(0), number(1)
TIME = symbol("t")


def walk(roots: Iterable[Expr], stop: Container[Expr] = ()) -> list[Expr]:
    """List each node once, arguments first, without looking inside the nodes in `stop`.

    It does not recurse, because a sum of a thousand terms is a thousand nodes deep.
    """
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in stop:
                stack.extend((arg, False) for arg in reversed(node.args))
    return order


def symbols(roots: Iterable[Expr]) -> set[str]:
    return {node.name for node in walk(roots) if node.op == "symbol"}


def dependents(roots: Iterable[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """Return `sources` and the nodes under `roots` that depend on any of them."""
    found = set(sources)
    for node in walk(roots):
        if any(arg in found for arg in node.args):
            found.add(node)
    return found


def rewrite(
    roots: Iterable[Expr], rule: Callable[[Expr], Expr], stop: Collection[Expr] = ()
) -> list[Expr]:
    """Rebuild from the leaves up; `rule` sees each node with its arguments already rewritten.
    The nodes in `stop` stay as they are."""
    roots = list(roots)
    new = {node: node for node in stop}
    for node in walk(roots, stop=stop):
        if node not in new:
            new[node] = rule(with_args(node, (new[arg] for arg in node.args)))
    return [new[root] for root in roots]


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace nodes, all at once and the outermost first."""
    roots = list(roots)
    new = dict(replacements)
    for node in walk(roots, stop=replacements):
        if node not in new:
            new[node] = with_args(node, (new[arg] for arg in node.args))
    return [new[root] for root in roots]


def fingerprint(roots: Iterable[Expr]) -> str:
    """Return a hash of the graph that is the same in every process."""
    roots = list(roots)
    place = {node: i for i, node in enumerate(walk(roots))}
    rows = [(n.op, n.name, n.value.hex(), [place[arg] for arg in n.args]) for n in place]
    return hashlib.sha256(repr((rows, [place[root] for root in roots])).encode()).hexdigest()
