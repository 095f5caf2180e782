"""Functions of NumPy and SymPy in terms of its operators.

A few, such as expm1, are operators too. They stay here because a traced model's text is part of a
store's description, and must not change.
"""

import math
from collections.abc import Callable

from .expression import Expr, apply


def _exp(x: Expr) -> Expr:
    return apply("exp", x)


def _expm1(x: Expr) -> Expr:
    small = apply("lt", apply("abs", x), 1)
    return apply("where", small, 2 * _exp(x / 2) * apply("sinh", x / 2), _exp(x) - 1)


def _log1p(x: Expr) -> Expr:
    # The second term puts back what rounding took from 1 + x.
    u = 1 + x
    return apply("log", u) + (x - (u - 1)) / u


def _asinh(x: Expr) -> Expr:
    def of_positive(a: Expr) -> Expr:
        return _log1p(a + a * a / (1 + apply("sqrt", 1 + a * a)))

    return apply("where", apply("lt", x, 0), -of_positive(-x), of_positive(x))


def _heaviside(x: Expr, at_zero: Expr) -> Expr:
    return apply("where", apply("lt", x, 0), 0, apply("where", apply("lt", 0, x), 1, at_zero))


def _ceil(x: Expr) -> Expr:
    return -apply("floor", -x)


def _logaddexp(a: Expr, b: Expr) -> Expr:
    return apply("max", a, b) + _log1p(_exp(-apply("abs", a - b)))


FORMULAS: dict[str, Callable[..., Expr]] = {
    **dict.fromkeys(["asinh", "arcsinh"], _asinh),
    **dict.fromkeys(["acosh", "arccosh"], lambda x: _asinh(apply("sqrt", (x - 1) * (x + 1)))),
    **dict.fromkeys(["atanh", "arctanh"], lambda x: (_log1p(x) - _log1p(-x)) / 2),
    **dict.fromkeys(["ceil", "ceiling"], _ceil),
    **dict.fromkeys(["heaviside", "Heaviside"], _heaviside),
    **dict.fromkeys(["deg2rad", "radians"], lambda x: x * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda x: x * (180 / math.pi)),
    "cbrt": lambda x: apply("sign", x) * apply("abs", x) ** (1 / 3),
    "cot": lambda x: 1 / apply("tan", x),
    "coth": lambda x: 1 / apply("tanh", x),
    "csc": lambda x: 1 / apply("sin", x),
    "exp2": lambda x: apply("pow", 2, x),
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "expm1": _expm1,
    "floor_divide": lambda a, b: apply("floor", a / b),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "log10": lambda x: apply("log", x) / math.log(10),
    "log1p": _log1p,
    "log2": lambda x: apply("log", x) / math.log(2),
    "logaddexp": _logaddexp,
    "reciprocal": lambda x: 1 / x,
    "rint": lambda x: apply("floor", (x + 0.5) / 2) - apply("floor", (0.5 - x) / 2),
    "sec": lambda x: 1 / apply("cos", x),
    "sech": lambda x: 1 / apply("cosh", x),
    "square": lambda x: x**2,
}
