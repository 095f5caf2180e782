"""Jumps of the rates that are located and then taken, as events are.

Each becomes a variable, its *side*, which is constant during the steps. An event that the user
never sees changes it where the jump's argument crosses over.
"""

from collections.abc import Collection, Iterable

from ..graph.expression import ZERO, Expr, apply, symbol, walk, with_args
from ..graph.lookup import limits
from .resets import OWN

_AT_ZERO = 1e-300  # decides the side of a difference that is exactly zero


class Sides:
    """The variables for some discontinuous nodes. The tables list inner ones first."""

    def __init__(self, jumps: Collection[Expr]) -> None:
        # The derivative of mod(a, b) has floor(a/b) in it.
        quotients = (node.args[0] / node.args[1] for node in jumps if node.op == "mod")
        self._jumps = {*jumps, *(apply("floor", quotient) for quotient in quotients)}
        self.variables: dict[Expr, Expr] = {}  # of each node, whose arguments are frozen

    def freeze(self, roots: Iterable[Expr]) -> list[Expr]:
        roots = list(roots)
        new: dict[Expr, Expr] = {}
        for node in walk(roots) if self._jumps else ():
            plain = with_args(node, (new[arg] for arg in node.args))
            new[node] = self._frozen(plain) if node in self._jumps else plain
        return [new.get(root, root) for root in roots]

    def _frozen(self, node: Expr) -> Expr:
        a, b = node.args[0], node.args[-1]
        if node.op == "mod":
            return a - b * self._frozen(apply("floor", a / b))
        if node.op == "sign":
            return self._frozen(apply("lt", ZERO, a)) - self._frozen(apply("lt", a, ZERO))
        return self.variables.setdefault(node, symbol(f"{OWN}side{len(self.variables)}"))

    def crossing(self, node: Expr) -> tuple[Expr, Expr]:
        """The condition on which a side no longer holds, and the next side."""
        side, a, b = self.variables[node], node.args[0], node.args[-1]
        if node.op in ("floor", "piece"):
            low, high = limits(node, side)
            return apply("or", apply("lt", a, low), apply("le", high, a)), node
        leaves_at_zero = side if node.op == "lt" else 1 - side
        return apply("lt", -_AT_ZERO * leaves_at_zero, (2 * side - 1) * (a - b)), 1 - side
