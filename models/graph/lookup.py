"""Tables of numbers as piecewise polynomials, in the form that both NumPy and the kernels read.

Two operators reach into a table. `piece(u, table)` is the place of the row that holds at u, and
jumps as `floor` does. `entry(place, table)` is the number at a place. Everything else is ordinary
arithmetic, so derivatives and series need no rules of their own, and no code depends on the numbers
or on how many there are.
"""

import hashlib
from typing import Any

import numpy as np

from .expression import Expr, apply, table_leaf

INTERPOLATIONS = ("linear", "previous", "cubic")

# The array begins with these. Its range is cut into equal buckets, which tell where to search.
LAST_PLACE, FIRST_KNOT, BUCKETS_PER_UNIT, LAST_BUCKET, BUCKETS, _PERIOD, _START = range(7)
FIRST_ROW = 8
# A row holds the x from which it is valid, the origin of its polynomial, and the coefficients.
_ORIGIN, _COEFFICIENTS = 1, 2
FAR = 1e300  # the ends of the outer rows; finite, so that distances to them are numbers


class Lookup:
    """Polynomials, lowest power first, of which one gives way to the next at each knot."""

    def __init__(
        self,
        name: str,
        knots: np.ndarray,
        origins: np.ndarray,
        coefficients: np.ndarray,
        period: float | None = None,
    ) -> None:
        self.degree, self._knots, self._period = len(coefficients) - 1, knots, period
        self.stride = _COEFFICIENTS + len(coefficients)
        rows = np.column_stack([np.append(-FAR, knots), origins, *coefficients])
        first, count = knots[0] if len(knots) else 0.0, max(len(knots), 1)
        with np.errstate(all="ignore"):
            per_unit = min(count / (knots.max(initial=first) - first), FAR)
            buckets = np.clip(np.floor((knots - first) * per_unit), 0, count - 1)
        below = np.searchsorted(buckets, np.arange(count + 1))  # the knots in earlier buckets
        header = np.zeros(FIRST_ROW)
        self.numbers = np.concatenate([header, rows.ravel(), [FAR], below])
        self.numbers[: _START + 1] = (
            *(len(self.numbers) - 1, first, per_unit, count - 1),
            *(len(self.numbers) - len(below), period or 0, origins[0]),
        )
        self._digest = hashlib.sha256(self.numbers.data).digest()
        self._name = f"#table#{name}#{self.degree}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @property
    def leaf(self) -> Expr:
        return table_leaf(self._name, self)

    def piece(self, u: Any) -> Any:
        place = FIRST_ROW + self.stride * np.searchsorted(self._knots, u, side="right")
        return np.where(np.isnan(u), np.nan, place)

    def entry(self, place: Any) -> Any:
        found = self.numbers.take(np.nan_to_num(place).astype(np.int64), mode="clip")
        return np.where(np.isnan(place), np.nan, found)

    def __call__(self, u: Expr) -> Expr:
        """The value at u."""
        leaf = self.leaf
        if self._period:
            start, period = (apply("entry", place, leaf) for place in (_START, _PERIOD))
            u = u - period * apply("floor", (u - start) / period)
        row = apply("piece", u, leaf)
        origin, *terms = (apply("entry", row + k, leaf) for k in range(_ORIGIN, self.stride))
        value = terms.pop()
        for term in reversed(terms):
            value = term + (u - origin) * value
        return value


def limits(step: Expr, value: Expr) -> tuple[Expr, Expr]:
    """For a `floor` or a `piece`, between which arguments it has this value."""
    if step.op == "floor":
        return value, value + 1
    leaf = step.args[1]
    return apply("entry", value, leaf), apply("entry", value + leaf.table.stride, leaf)


def interpolant(
    name: str, x: np.ndarray, y: np.ndarray, interpolation: str, period: float | None
) -> Lookup:
    """Without a period, the end values hold outside x."""
    if period and not _spans(x, period):
        x, y = np.append(x, x[0] + period), np.append(y, y[0])
    if interpolation == "previous":
        inner = y[None, :-1]
    elif interpolation == "linear":
        inner = np.array([y[:-1], np.diff(y) / np.diff(x)])
    else:
        inner = _shape_preserving(x, y, period)
    if period:
        return Lookup(name, x[1:-1], x[:-1], inner, period)
    coefficients = np.pad(inner, ((0, 0), (1, 1)))
    coefficients[0, [0, -1]] = y[[0, -1]]
    return Lookup(name, x, np.append(x[0], x), coefficients)


def _spans(x: np.ndarray, period: float) -> bool:
    return bool(x[-1] - x[0] >= period * (1 - 1e-14))


def _shape_preserving(x: np.ndarray, y: np.ndarray, period: float | None) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    if len(x) < 2:
        return np.zeros((4, 0))
    if not period or y[0] != y[-1]:
        return PchipInterpolator(x, y).c[::-1]
    x, y = np.r_[x[-2] - period, x, x[1] + period], np.r_[y[-2], y, y[1]]
    return PchipInterpolator(x, y).c[::-1, 1:-1]
