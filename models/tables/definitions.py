"""Named sub-expressions: put them in order, and write them out."""

from collections.abc import Container, Mapping
from graphlib import CycleError, TopologicalSorter

from ..errors import InputError
from ..graph.expression import Expr, rewrite, substitute, symbol, walk
from ..graph.lookup import Lookup
from ..language.names import shorten


def start_name(state: str) -> str:
    """The definition that `initial(state)` stands for. No name of the user's has brackets."""
    return f"initial({state})"


def resolved(root: Expr, lookups: Mapping[str, Lookup], states: Container[str]) -> Expr:
    """Replace the calls that the model itself gives a meaning: its tables, and `initial`."""

    def rule(node: Expr) -> Expr:
        if node.op != "call" or not (node.name in lookups or node.name == "initial"):
            return node
        if len(node.args) != 1:
            raise InputError(f"{node.name} takes 1 argument, not {len(node.args)}")
        if node.name in lookups:
            return lookups[node.name](*node.args)
        if node.args[0].op != "symbol" or node.args[0].name not in states:
            raise InputError("initial() takes the name of a state")
        return symbol(start_name(node.args[0].name))

    return rewrite([root], rule)[0] if any(node.op == "call" for node in walk([root])) else root


def inline(root: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """Replace the names of `definitions`, which are themselves written out already."""
    if not definitions:
        return root
    used = {
        node: definitions[node.name]
        for node in walk([root])
        if node.op == "symbol" and node.name in definitions
    }
    return substitute([root], used)[0] if used else root


def written_out(definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return each definition free of the others, which may come in any order."""
    needs = {
        name: [n.name for n in walk([root]) if n.op == "symbol" and n.name in definitions]
        for name, root in definitions.items()
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"[define] {circle[0]}: the definition is circular: {shorten(' -> '.join(circle), 200)}"
        ) from None
    done: dict[str, Expr] = {}
    for name in order:
        done[name] = inline(definitions[name], done)
    return done
