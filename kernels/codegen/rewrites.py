"""Cheaper forms of a right-hand side. Each changes a value by a rounding error at most."""

from collections import Counter
from collections.abc import Iterable, Sequence

from ...models.expression import ZERO, Expr, apply, dependents, number, rewrite, walk
from ...models.numeric import evaluate


def fold_numbers(roots: Iterable[Expr]) -> list[Expr]:
    def fold(node: Expr) -> Expr:
        if node.args and all(arg.op == "number" for arg in node.args):
            return number(evaluate([node], {})[0])
        return node

    return rewrite(roots, fold)


def cheapen(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    return fold_numbers(_share_reciprocals(_share_angles(roots, variables), variables))


def _share_reciprocals(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Multiply by 1/d where d is constant, or divides more than once."""
    varying = dependents(roots, variables)
    uses = Counter(node.args[1] for node in varying if node.op == "div")
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        divisor = node.args[1] if node.op == "div" and node in varying else None
        if divisor and (divisor not in varying or uses[divisor] > 1):
            new[node] = 1 / args[1] if args[0] is number(1) else args[0] * (1 / args[1])
        else:
            new[node] = apply(node.op, *args) if args else node
    return [new[root] for root in roots]


def _share_angles(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Get sin(u + c) and cos(u + c) from those of u, where u occurs with several constants c."""
    varying = dependents(roots, variables)

    def split(angle: Expr) -> tuple[Expr, Expr]:
        if angle.op in ("add", "sub") and angle.args[1] not in varying:
            return angle.args[0], angle.args[1] if angle.op == "add" else -angle.args[1]
        if angle.op == "add" and angle.args[0] not in varying:
            return angle.args[1], angle.args[0]
        return angle, ZERO

    angles = {node.args[0] for node in varying if node.op in ("sin", "cos")}
    shifts = Counter(split(angle)[0] for angle in angles)

    def rotate(node: Expr) -> Expr:
        if node.op not in ("sin", "cos") or node not in varying:
            return node
        u, c = split(node.args[0])
        if c is ZERO or shifts[u] < 2:
            return node
        sin_u, cos_u, sin_c, cos_c = (apply(op, x) for x in (u, c) for op in ("sin", "cos"))
        return sin_u * cos_c + cos_u * sin_c if node.op == "sin" else cos_u * cos_c - sin_u * sin_c

    return rewrite(roots, rotate)
