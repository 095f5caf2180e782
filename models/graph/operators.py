"""The operators and functions of the expression language, each declared once with its rules.

The parser, the printers, NumPy evaluation, derivatives and bounds all read this table. The code
for the lanes goes under the same name in `kernels/codegen/translate.py`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np

from . import intervals
from .algebra import choose, minus, one_power_less, over, plus, seam, times
from .expression import ZERO, Expr, apply, number, walk

OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(1, 10)  # how tightly each binds


@dataclass(frozen=True)
class Operator:
    """An operation on numbers."""

    arity: int
    numpy: Callable[..., Any]
    # The change of the result, given the node, its arguments, and then the change of each.
    derivative: Callable[..., Expr]
    bounds: Callable[..., intervals.Bounds]
    cost: int = 1  # roughly, in vector instructions
    # The worst that happens to the value, or to its slope, as an argument varies.
    continuity: Literal["smooth", "kink", "jump"] = "smooth"
    is_condition: bool = False  # it counts as 1 or 0 in arithmetic
    is_steep: bool = False  # its slope is infinite somewhere, although its value is finite
    # Whether a slow argument can give a sudden result, anywhere but at a pole: see forcing.py.
    is_sharp: bool = False
    reads_a_table: bool = False  # which is its last argument
    sign: str = ""  # as printed; with none, it is called by name
    precedence: int = ATOM
    latex: str | tuple[str, str] = ""  # a sign, a name, or a pair of brackets


def truth(value: Any) -> Any:
    """A number is true unless it is 0 or NaN."""
    return np.abs(value) > 0


def _constant(*_: Expr) -> Expr:
    return ZERO


def _function(
    numpy: Callable[..., Any],
    slope: Callable[[Expr, Expr], Expr],
    bounds: Callable[..., intervals.Bounds],
    cost: int,
    latex: str | tuple[str, str] = "",
    **traits: Any,
) -> Operator:
    """A function f of one argument u, whose `slope` is given in terms of f(u) and u."""
    return Operator(
        1, numpy, lambda f, u, du: times(slope(f, u), du), bounds, cost, latex=latex, **traits
    )


def _condition(arity: int, numpy: Callable[..., Any], **traits: Any) -> Operator:
    return Operator(arity, numpy, _constant, intervals.unknown, is_condition=True, **traits)


def _comparison(numpy: Callable[..., Any], sign: str, latex: str) -> Operator:
    return _condition(2, numpy, continuity="jump", sign=sign, precedence=COMPARE, latex=latex)


def _power_rule(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    change = ZERO if b is ZERO else times(times(b, one_power_less(a, b)), da)
    by_exponent = choose(apply("eq", f, 0), ZERO, f * apply("log", a))
    return plus(change, times(by_exponent, db))


def _special(name: str) -> Callable[[Any], Any]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)


def _exprel_slope(f: Expr, u: Expr) -> Expr:
    series = 1 / 2 + u * (1 / 3 + u * (1 / 8 + u * (1 / 30 + u / 144)))
    return apply("where", seam(u, number(0.01)), series, (apply("exp", u) - f) / u)


_rising, _falling, _unknown = intervals.rising, intervals.falling, intervals.unknown

# `a > b` and `a >= b` are written as `lt` and `le` with swapped arguments.
# fmt: off
OPERATORS = {
    "neg": Operator(1, np.negative, lambda f, a, da: -da, _falling, 0,
                    sign="-", precedence=SIGN, latex="-"),
    "add": Operator(2, np.add, lambda f, a, b, da, db: plus(da, db), _rising,
                    sign=" + ", precedence=SUM, latex=" + "),
    "sub": Operator(2, np.subtract, lambda f, a, b, da, db: minus(da, db), intervals.difference,
                    sign=" - ", precedence=SUM, latex=" - "),
    "mul": Operator(2, np.multiply, lambda f, a, b, da, db: plus(times(da, b), times(a, db)),
                    intervals.product, sign="*", precedence=PRODUCT),
    "div": Operator(2, np.divide, lambda f, a, b, da, db: over(minus(da, times(f, db)), b),
                    intervals.quotient, 4, sign="/", precedence=PRODUCT),
    "pow": Operator(2, np.power, _power_rule, intervals.power, 45, sign="^", precedence=POWER),

    "lt": _comparison(np.less, " < ", " < "),
    "le": _comparison(np.less_equal, " <= ", r" \leq "),
    "eq": _comparison(np.equal, " == ", " = "),
    "ne": _comparison(np.not_equal, " != ", r" \neq "),
    "and": _condition(2, lambda a, b: truth(a) & truth(b),
                      sign=" and ", precedence=AND, latex=r" \wedge "),
    "or": _condition(2, lambda a, b: truth(a) | truth(b),
                     sign=" or ", precedence=OR, latex=r" \vee "),
    "not": _condition(1, lambda a: ~truth(a), sign="not ", precedence=NOT, latex=r"\neg "),
    "isnan": _condition(1, np.isnan),
    "where": Operator(3, lambda c, a, b: np.where(truth(c), a, b),
                      lambda f, c, a, b, dc, da, db: choose(c, da, db), intervals.choice),

    "exp": _function(np.exp, lambda f, u: f, _rising, 16, r"\exp", is_sharp=True),
    "log": _function(np.log, lambda f, u: 1 / u, _rising, 35, r"\log"),
    "expm1": _function(np.expm1, lambda f, u: apply("exp", u), _rising, 20, is_sharp=True),
    "exprel": _function(_special("exprel"), _exprel_slope, _rising, 24, is_sharp=True),
    "log1p": _function(np.log1p, lambda f, u: 1 / (1 + u), _rising, 40),
    "log10": _function(np.log10, lambda f, u: math.log10(math.e) / u, _rising, 40, r"\log_{10}"),
    "erf": _function(_special("erf"), lambda f, u: 2 / math.sqrt(math.pi) * apply("exp", -u**2),
                     _rising, 50, is_sharp=True),
    "sqrt": _function(np.sqrt, lambda f, u: 0.5 / f, _rising, 4, (r"\sqrt{", "}"),
                      continuity="kink", is_steep=True),
    "sin": _function(np.sin, lambda f, u: apply("cos", u), intervals.wave, 16, r"\sin"),
    "cos": _function(np.cos, lambda f, u: -apply("sin", u), intervals.wave, 16, r"\cos"),
    "tan": _function(np.tan, lambda f, u: 1 + f**2, intervals.tangent, 35, r"\tan"),
    "sinh": _function(np.sinh, lambda f, u: apply("cosh", u), _rising, 35, r"\sinh", is_sharp=True),
    "cosh": _function(np.cosh, lambda f, u: apply("sinh", u), intervals.valley, 35, r"\cosh",
                      is_sharp=True),
    "tanh": _function(np.tanh, lambda f, u: 1 - f**2, _rising, 35, r"\tanh", is_sharp=True),
    "asin": _function(np.arcsin, lambda f, u: 1 / apply("sqrt", 1 - u**2), _rising, 35, r"\arcsin",
                      is_steep=True),
    "acos": _function(np.arccos, lambda f, u: -1 / apply("sqrt", 1 - u**2), _falling, 35,
                      r"\arccos", is_steep=True),
    "atan": _function(np.arctan, lambda f, u: 1 / (1 + u**2), _rising, 35, r"\arctan",
                      is_sharp=True),
    "atan2": Operator(2, np.arctan2,
                      lambda f, a, b, da, db: minus(times(b, da), times(a, db)) / (a**2 + b**2),
                      intervals.angle, 35, "kink", is_steep=True),

    "abs": _function(np.abs, lambda f, u: apply("sign", u), intervals.valley, 1,
                     (r"\left|", r"\right|"), continuity="kink"),
    "min": Operator(2, np.minimum, lambda f, a, b, da, db: choose(apply("le", a, b), da, db),
                    _rising, 1, "kink", latex=r"\min"),
    "max": Operator(2, np.maximum, lambda f, a, b, da, db: choose(apply("le", b, a), da, db),
                    _rising, 1, "kink", latex=r"\max"),
    "sign": Operator(1, np.sign, _constant, _rising, 1, "jump"),
    "floor": Operator(1, np.floor, _constant, _rising, 1, "jump",
                      latex=(r"\left\lfloor ", r"\right\rfloor ")),
    "mod": Operator(2, np.mod, lambda f, a, b, da, db: minus(da, times(apply("floor", a / b), db)),
                    _unknown, 4, "jump"),
    # No text can name these two: see lookup.py.
    "piece": Operator(2, lambda u, table: table.piece(u), _constant, _rising, 12, "jump",
                      reads_a_table=True),
    "entry": Operator(2, lambda place, table: table.entry(place), _constant, _unknown, 4,
                      reads_a_table=True),
}
# fmt: on

FUNCTIONS = {name: op.arity for name, op in OPERATORS.items() if not (op.sign or op.reads_a_table)}
CONDITIONS = frozenset(name for name, op in OPERATORS.items() if op.is_condition)
COMPARISONS = frozenset(name for name, op in OPERATORS.items() if op.precedence == COMPARE)
JUMPS = frozenset(name for name, op in OPERATORS.items() if op.continuity == "jump")
KINKS = frozenset(name for name, op in OPERATORS.items() if op.continuity == "kink")
PRECEDENCE = {name: op.precedence for name, op in OPERATORS.items() if op.sign}


def is_plain_exponent(exponent: Expr) -> bool:
    """Whether a few multiplications, and at most a square root, give such a power."""
    twice = 2 * exponent.value
    return exponent.op == "number" and twice.is_integer() and abs(twice) <= 32


def own_cost(node: Expr) -> int:
    """Roughly how many vector instructions one operation takes."""
    if node.op == "pow" and is_plain_exponent(node.args[1]):
        return 1
    if node.op == "quick_power":
        return OPERATORS["pow"].cost
    return OPERATORS[node.op].cost if node.op in OPERATORS else bool(node.args)


def cost(roots: Iterable[Expr]) -> int:
    return sum(map(own_cost, walk(roots)))
