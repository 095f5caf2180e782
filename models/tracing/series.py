"""Interpolation in a traced function, which becomes a table of [data]."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..graph.expression import Expr, call, rewrite
from .values import Traced, Untraceable, elementwise, floats, holds_traced, node_of, objects, traced

# What cannot be a table is written out, row by row, up to this length.
_LONGEST_WRITTEN_OUT, _MOST_PARAMETERS = 1000, 200
_tables: ContextVar[dict[str, dict[str, Any]]] = ContextVar("tables")


@contextmanager
def collected_tables() -> Iterator[dict[str, dict[str, Any]]]:
    token = _tables.set({})
    try:
        yield _tables.get()
    finally:
        _tables.reset(token)


def _looked_up(u: Any, x: Any, y: Any, **options: Any) -> Any:
    tables = _tables.get()
    entry = {"x": np.asarray(x, float).tolist(), "y": np.asarray(y, float).tolist(), **options}
    name = next((k for k, known in tables.items() if known == entry), f"table{len(tables) + 1}")
    tables[name] = entry
    return traced(np.frompyfunc(lambda value: Traced(call(name, node_of(value))), 1, 1)(objects(u)))


def _outside(u: Any, x: Any, inside: Any, below: Any, above: Any) -> Any:
    if above is not None:
        inside = elementwise("where", u > x[-1], above, inside)
    return inside if below is None else elementwise("where", u < x[0], below, inside)


def _written_out(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    result = elementwise("where", x <= xp[-1], fp[-1], fp[-1] if right is None else right)
    for i in reversed(range(len(xp) - 1)):
        if holds_traced(xp) or xp[i] != xp[i + 1]:
            slope = (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i])
            result = elementwise("where", x < xp[i + 1], fp[i] + slope * (x - xp[i]), result)
    return elementwise("where", x < xp[0], fp[0] if left is None else left, result)


def without_tables(roots: Mapping[str, Expr], data: Mapping[str, Mapping[str, Any]]) -> list[Expr]:
    """With each call of a table written out, as a store of format 1 has np.interp."""

    def rule(node: Expr) -> Expr:
        if node.op != "call" or node.name not in data:
            return node
        return node_of(_written_out(Traced(node.args[0]), *(data[node.name][k] for k in "xy")))

    return rewrite(roots.values(), rule)


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """np.interp."""
    if holds_traced([xp, fp]):
        _refuse_if_long(xp, fp)
        if period is not None:
            raise Untraceable("interp with a period, of values that vary")
        return _written_out(x, xp, fp, left, right)
    xp, fp = (np.asarray(floats(column), float) for column in (xp, fp))
    if not holds_traced([x, left, right, period]):
        return np.interp(floats(x), xp, fp, left, right, period)
    if period is not None:
        period = abs(float(period))
        xp, first = np.unique(xp % period, return_index=True)
        return _looked_up(x, xp, fp[first], period=period)
    if len(xp) <= _LONGEST_WRITTEN_OUT and not ((np.diff(xp) > 0).all() and np.isfinite(fp).all()):
        return _written_out(x, xp, fp, left, right)
    return _outside(x, xp, _looked_up(x, xp, fp), left, right)


def row(rows: list[Any], index: Any) -> Any:
    """`rows[index]`. Where that would raise an error, this is NaN."""
    table, count = objects(rows), len(rows)
    place = elementwise("where", index < 0, index + count, index)
    knots = np.arange(count)

    def item(column: np.ndarray) -> Any:
        if not holds_traced(column):
            return _looked_up(place, knots, column, interpolation="previous")
        _refuse_if_long(column)
        value = column[-1]
        for i in reversed(range(count - 1)):
            value = elementwise("where", place < i + 1, column[i], value)
        return value

    columns = table.reshape(count, -1).T
    items = [_outside(place, knots, item(column), np.nan, np.nan) for column in columns]
    return traced(objects(items).reshape(table.shape[1:]))


def _refuse_if_long(*columns: Any) -> None:
    if len(columns[0]) > _MOST_PARAMETERS:
        nodes = (item.node for each in columns for item in each if isinstance(item, Traced))
        raise Untraceable("table", call("interp", *nodes))


def interp1d(self: Any, u: Any) -> Any:
    """A call of SciPy's interp1d. Where that would raise an error, this is NaN."""
    x, y = self.x, self.y
    kind = (
        {0: "previous", 1: "linear"}.get(self._spline.k) if self._kind == "spline" else self._kind
    )
    if kind not in ("linear", "previous") or y.ndim > 1:
        raise Untraceable("interpolator")
    ends: Any = (np.nan, np.nan) if self.bounds_error else self.fill_value
    if isinstance(ends, str) and kind == "linear":
        ends = [y[i] + (y[j] - y[i]) / (x[j] - x[i]) * (u - x[i]) for i, j in ((0, 1), (-1, -2))]
    elif isinstance(ends, str):
        ends = None, None
    elif not isinstance(ends, tuple):
        ends = ends, ends
    return _outside(u, x, _looked_up(u, x, y, interpolation=kind), *ends)


def pchip(self: Any, u: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """A call of SciPy's PchipInterpolator."""
    from scipy.interpolate import PchipInterpolator, PPoly

    x, extrapolate = self.x, self.extrapolate if extrapolate is None else extrapolate
    y = PPoly(self.c, x)(x)
    # Its derivatives and integrals are of this class too.
    if nu or y.ndim > 1 or len(self.c) != 4 or not np.allclose(PchipInterpolator(x, y).c, self.c):
        raise Untraceable("interpolator")
    ends: Any = np.nan, np.nan
    if extrapolate:
        ends = [
            sum(c * (u - x[start]) ** k for k, c in enumerate(self.c[::-1, i]))
            for i, start in ((0, 0), (-1, -2))
        ]
    return _outside(u, x, _looked_up(u, x, y, interpolation="cubic"), *ends)
