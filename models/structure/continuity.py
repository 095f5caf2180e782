"""Telling a kink that is written with a comparison from a true jump."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..graph.algebra import magnitude
from ..graph.expression import Expr, apply, substitute, walk
from ..graph.numeric import evaluate

Sample = Mapping[Expr, np.ndarray]  # values of symbols, at `TRIALS` points
TRIALS = 512
_HALVINGS = 130


def _scattered(random: np.random.Generator, typical: np.ndarray | float) -> np.ndarray:
    """Half near the typical value, and half of any size or sign."""
    near = np.where(typical == 0, 1.0, typical) * np.exp(random.normal(0, 1, TRIALS))
    far = near * random.choice([-1, 1], TRIALS) * 10 ** random.uniform(-4, 4, TRIALS)
    return np.where(np.arange(TRIALS) % 2, near, far)


def is_continuous(
    roots: Sequence[Expr], jump: Expr, moving: Sequence[Expr], sample: Sample
) -> bool:
    """Whether the roots have one value on both sides of the place where the node `jump` jumps.

    That place is found on many random lines, along which the `moving` symbols change. Unless some
    line shows that the node matters, it counts as a jump.
    """
    random = np.random.default_rng(0)
    side = apply("floor", jump.args[0] / jump.args[1]) if jump.op == "mod" else jump
    roots = [root for root in roots if jump in walk([root])]
    names = [node for node in walk(roots) if node.op == "symbol"]
    start = {x: sample[x] if x in sample else np.ones(TRIALS) for x in names}
    moving = [x for x in moving if x in start]
    a, b = (start | {x: _scattered(random, start[x]) for x in moving} for _ in range(2))
    ends = a, b

    def value(root: Expr, at: Sample) -> np.ndarray:
        return np.broadcast_to(evaluate([root], at)[0], TRIALS)

    with np.errstate(all="ignore"):
        first = value(side, a)
        crosses = abs(value(side, b) - first) > 0
        for _ in range(_HALVINGS):
            middle = start | {x: 0.5 * (a[x] + b[x]) for x in moving}
            same = value(side, middle) == first
            a = start | {x: np.where(same, middle[x], a[x]) for x in moving}
            b = start | {x: np.where(same, b[x], middle[x]) for x in moving}
        matters = False
        for root in roots:
            size = value(magnitude(root), a) + value(magnitude(root), b)
            change = np.fmin(*(abs(value(root, end) - value(root, a)) for end in ends))
            gap = abs(value(root, a) - value(root, b))
            if (crosses & (gap > 1e-9 * (size + np.nan_to_num(change)))).any():
                return False
            [other] = substitute([root], {jump: 1 - jump})
            matters |= bool(
                (crosses & (abs(value(other, ends[0]) - value(root, ends[0])) > 0)).any()
            )
    return matters
