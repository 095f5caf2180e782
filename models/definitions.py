"""Named sub-expressions: put them in order, and write them out."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from .errors import InputError
from .expression import Expr, substitute, walk
from .names import shorten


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
