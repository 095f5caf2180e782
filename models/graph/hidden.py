"""Symbols that the engine makes for its own use, and that no user can write."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .expression import Expr, symbol


@dataclass(frozen=True)
class Hidden:
    """A family of them with one role, such as the start of each state.

    Whoever uses a member in an expression, and whoever gives it a value, share this object.
    """

    role: str

    def __call__(self, owner: Expr | str | int) -> Expr:
        return symbol(self.name(owner))

    def name(self, owner: Expr | str | int) -> str:
        return f"{owner.name if isinstance(owner, Expr) else owner}#{self.role}"

    def given(self, owners: Iterable[Expr | str | int], values: Iterable[Any]) -> dict[str, Any]:
        """The inputs of a kernel that give each owner's member its value."""
        return dict(zip(map(self.name, owners), values, strict=True))
