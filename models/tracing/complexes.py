"""NumPy's functions of complex numbers, in terms of real and imaginary parts."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Parts = tuple[Any, Any]  # each is a traced real value
_MOST_MULTIPLIED = 32


def _multiply(a: Parts, b: Parts) -> Parts:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _squared_size(a: Parts) -> Any:
    return a[0] ** 2 + a[1] ** 2


def _divide(a: Parts, b: Parts) -> Parts:
    if _constant(b[1]) == 0:
        return a[0] / b[0], a[1] / b[0]
    real, imaginary = _multiply(a, (b[0], -b[1]))
    return real / _squared_size(b), imaginary / _squared_size(b)


def _exp(a: Parts) -> Parts:
    return np.exp(a[0]) * np.cos(a[1]), np.exp(a[0]) * np.sin(a[1])


def _log(a: Parts) -> Parts:
    return 0.5 * np.log(_squared_size(a)), np.arctan2(a[1], a[0])


def _constant(value: Any) -> float | None:
    return value.node.value if value.node.op == "number" else None


def _power(a: Parts, b: Parts) -> Parts:
    count, one = _constant(b[0]) if _constant(b[1]) == 0 else None, (0 * a[0] + 1, 0 * a[0])
    if count is None or not count.is_integer() or abs(count) > _MOST_MULTIPLIED:
        return _exp(_multiply(b, _log(a)))
    product = reduce(_multiply, [a] * int(abs(count)), one)
    return _divide(one, product) if count < 0 else product


def _sinh(a: Parts) -> Parts:
    return np.sinh(a[0]) * np.cos(a[1]), np.cosh(a[0]) * np.sin(a[1])


def _cosh(a: Parts) -> Parts:
    return np.cosh(a[0]) * np.cos(a[1]), np.sinh(a[0]) * np.sin(a[1])


# Each gives the parts of the result, or one real value.
COMPLEX_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda a, b: (a[0] - b[0], a[1] - b[1]),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "square": lambda a: _multiply(a, a),
    "sqrt": lambda a: _exp((0.5 * _log(a)[0], 0.5 * _log(a)[1])),
    "negative": lambda a: (-a[0], -a[1]),
    "positive": lambda a: a,
    "conjugate": lambda a: (a[0], -a[1]),
    "real": lambda a: a[0],
    "imag": lambda a: a[1],
    "absolute": lambda a: np.sqrt(_squared_size(a)),
    "exp": _exp,
    "log": _log,
    "sin": lambda a: _sinh((a[1], a[0]))[::-1],
    "cos": lambda a: _cosh((-a[1], a[0])),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda a: _divide(_sinh(a), _cosh(a)),
    "where": lambda c, a, b: (np.where(c[0], a[0], b[0]), np.where(c[0], a[1], b[1])),
}
