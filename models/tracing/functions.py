"""NumPy functions that would otherwise branch on a traced value or turn it into a float."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .series import interp, row
from .values import (
    HANDLED_FUNCTIONS,
    TracedArray,
    Untraceable,
    as_numbers,
    elementwise,
    fillable,
    floats,
    holds_traced,
    is_boolean,
    is_complex,
    objects,
    traced,
)


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise Untraceable("where with one argument")
    return elementwise("where", condition, *choices)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, bounds in [("maximum", (a_min, min)), ("minimum", (a_max, max))]:
        for bound in bounds:
            a = a if bound is None else elementwise(name, a, bound)
    return a


def _solve(a: Any, b: Any) -> Any:
    """Gaussian elimination. Each point picks its own pivots, by swapping rows with where()."""
    size = len(a)
    if not holds_traced(a):
        return np.linalg.inv(np.asarray(a, dtype=float)) @ traced(objects(b))
    rows = list(traced(np.column_stack([objects(a), objects(b)])))
    for k in range(size):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            rows[k], rows[i] = _where(swap, rows[i], rows[k]), _where(swap, rows[k], rows[i])
        for i in range(k + 1, size):
            rows[i] = rows[i] - rows[k] * (rows[i][k] / rows[k][k])
    solution: dict[int, Any] = {}
    for k in reversed(range(size)):
        known = sum(solution[j] * rows[k][j] for j in range(k + 1, size))
        solution[k] = (rows[k][size:] - known) / rows[k][k]
    return traced(objects([solution[k] for k in range(size)]).reshape(np.shape(b)))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = traced(objects(x))
    if ord is not None and (axis is None and np.ndim(x) > 1 or ord not in (1, 2, np.inf)):
        raise Untraceable(f"norm with ord={ord}")
    if ord in (1, np.inf):
        return (np.sum if ord == 1 else np.max)(abs(x), axis=axis, keepdims=keepdims)
    squares = abs(x) ** 2 if any(map(is_complex, objects(x).flat)) else x * x
    return np.sqrt(np.sum(squares, axis=axis, keepdims=keepdims))


def _diff(a: Any, n: int = 1, axis: int = -1, *more: Any, **ends: Any) -> Any:
    """Of booleans, it tells where they change."""
    change = np.diff._implementation(a, n, axis, *more, **ends)  # type: ignore[attr-defined]
    is_of_booleans = all(
        is_boolean(x) for each in (a, *more, *ends.values()) for x in objects(each).flat
    )
    return traced(change) % 2 != 0 if is_of_booleans else traced(change)


def _like(fill: float | None) -> Callable[..., Any]:
    def make(a: Any, *args: Any, shape: Any = None, **options: Any) -> Any:
        value = fill if fill is not None else args[0] if args else options["fill_value"]
        dtype = next(iter(args[fill is None :]), options.get("dtype"))
        if dtype is bool or (dtype is None and all(map(is_boolean, objects(a).flat))):
            value = bool(value)
        return np.full(objects(a).shape if shape is None else shape, value, object).view(
            TracedArray
        )

    return make


_REPLACED: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.diff: _diff,
    np.count_nonzero: lambda a, *args, **options: np.sum(a != 0, *args, **options),
    np.interp: interp,
    "row": row,  # of an array, by a traced index
    np.angle: lambda z: np.arctan2(elementwise("imag", z), elementwise("real", z)),
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.linalg.norm: _norm,
    np.zeros_like: _like(0.0),
    np.empty_like: _like(0.0),
    np.ones_like: _like(1.0),
    np.full_like: _like(None),
}
HANDLED_FUNCTIONS.update(_REPLACED)


def listed_array(value: Any) -> Any:
    """NumPy hands a call over for a traced array, but not for a list of traced values."""
    if not (isinstance(value, list | tuple) and holds_traced(value)):
        return value
    if any(isinstance(item, np.ndarray) for item in value):
        return value
    array = objects(value)
    return traced(array) if all(np.ndim(item) == 0 for item in array.flat) else value


def _creator(original: Callable[..., Any]) -> Callable[..., Any]:
    """np.zeros(3) must give an array that can take traced values."""

    def create(*args: Any, **options: Any) -> Any:
        if original is np.full and holds_traced([args, list(options.values())]):
            return traced(original(*args[:2], **{**options, "dtype": object}))
        return fillable((np.zeros if original is np.empty else original)(*args, **options))

    return create


def _converter(original: Callable[..., Any]) -> Callable[..., Any]:
    """np.array(..., dtype=float) must let traced values through."""

    def convert(value: Any, *args: Any, **options: Any) -> Any:
        dtype = args[0] if args else options.get("dtype")
        if holds_traced(value) and (dtype is None or np.dtype(dtype).kind in "fcO"):
            array = original(value, **{**options, "dtype": object})
            truths = [*map(is_boolean, array.flat)]
            if any(truths) and not (all(truths) and dtype in (None, object)):
                array = objects(as_numbers(array))
            return array.view(TracedArray)
        if holds_traced(value):
            return traced(objects(value)).astype(dtype)
        if (
            isinstance(value, TracedArray)
            and original is not np.array
            and dtype in (None, float, complex)
        ):
            return value
        array = original(floats(value), *args, **options)
        return fillable(array) if original is np.array else array

    return convert


# These take no array through which NumPy could hand the call over, so they are replaced by name.
BY_NAME: dict[str, Callable[..., Any]] = {
    **{name: _creator(getattr(np, name)) for name in ("zeros", "empty", "ones", "full")},
    **{name: _creator(getattr(np, name)) for name in ("eye", "identity")},
    **{name: _converter(getattr(np, name)) for name in ("array", "asarray", "asanyarray")},
}
