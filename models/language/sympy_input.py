"""SymPy expressions to expression graphs."""

import math
from functools import reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import InputError
from ..graph.expression import ONE, Expr, apply, number, symbol
from ..graph.formulas import FORMULAS
from ..graph.operators import FUNCTIONS
from .names import checked_name, shorten

_CHAINED = {sp.Min: "min", sp.Max: "max", sp.And: "and", sp.Or: "or"}
_RELATIONS = {"<": "lt", ">": "lt", "<=": "le", ">=": "le", "==": "eq", "!=": "ne"}
_RENAMED = {"Abs": "abs", "Mod": "mod", "Not": "not"}


def sympy_name(key: Any) -> str:
    """Return the name in x, x(t) or the derivative of x(t)."""
    if isinstance(key, sp.Derivative):
        if [(str(v), n) for v, n in key.variable_count] != [("t", 1)]:
            raise InputError(
                f"{key}: only first derivatives by t can be used; give each its own state"
            )
        key = key.expr
    if isinstance(key, AppliedUndef) and [str(arg) for arg in key.args] != ["t"]:
        raise InputError(f"{key}: a state can be a function of t alone, without a delay")
    if not isinstance(key, sp.Symbol | AppliedUndef):
        raise InputError(f"{shorten(str(key))}: expected a symbol, or a function of t")
    return key.name.translate(str.maketrans("", "", "\\{}"))  # \beta_{1} is beta_1


def equation_table(equations: Any) -> dict[Any, Any]:
    """Turn a list of Eq(x(t).diff(t), rate) into a table."""
    table = {}
    for equation in equations:
        if not (isinstance(equation, sp.Eq) and isinstance(equation.lhs, sp.Derivative)):
            raise InputError(f"[equations]: expected Eq(x(t).diff(t), ...), not {equation}")
        if equation.lhs in table:
            raise InputError(f"[equations]: there are two equations for {equation.lhs}")
        table[equation.lhs] = equation.rhs
    return table


def _sum(expression: Any) -> Expr:
    first, *others = expression.as_ordered_terms()
    total = from_sympy(first)
    for term in others:
        negative = term.as_coeff_Mul()[0].is_negative
        total = total - from_sympy(-term) if negative else total + from_sympy(term)
    return total


def _product(expression: Any) -> Expr:
    coefficient, rest = expression.as_coeff_Mul()
    top, bottom = (coefficient.p, coefficient.q) if coefficient.is_Rational else (coefficient, 1)
    above = [from_sympy(sp.S(abs(top)))] * bool(abs(top) != 1)
    below = [from_sympy(sp.S(bottom))] * (bottom != 1)
    for factor in sp.Mul.make_args(rest):
        if factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
            below.append(from_sympy(factor.base**-factor.exp))
        else:
            above.append(from_sympy(factor))
    above = above or [ONE]
    result = reduce(Expr.__mul__, above[1:], -above[0] if top < 0 else above[0])
    return result / reduce(Expr.__mul__, below) if below else result


def from_sympy(expression: Any) -> Expr:
    e = expression
    if isinstance(e, sp.Symbol | AppliedUndef):
        name = sympy_name(e)
        return symbol(name if name == "t" else checked_name(name, "the symbol"))
    if e is sp.true or e is sp.false:
        return number(bool(e))
    if not isinstance(e, sp.Basic) or getattr(e, "is_Matrix", False):
        raise InputError(f"expected one expression, not {shorten(str(e))}")
    if e.is_Atom and e.is_number:
        if not (e.is_real and math.isfinite(e)):
            raise InputError(f"{e} is not a finite real number")
        return number(float(e))
    if e.is_Add:
        return _sum(e)
    if e.is_Mul or (e.is_Pow and e.exp.is_Number and e.exp.is_negative):
        return _product(e)
    if e.is_Pow:
        base = from_sympy(e.base)
        return apply("sqrt", base) if e.exp == sp.S.Half else base ** from_sympy(e.exp)
    if isinstance(e, sp.Piecewise):
        result = number(math.nan)
        for value, condition in reversed(e.args):
            piece = from_sympy(value)
            always = condition is sp.true
            result = piece if always else apply("where", from_sympy(condition), piece, result)
        return result
    name = _RENAMED.get(type(e).__name__, type(e).__name__)
    if not (e.is_Relational or type(e) in _CHAINED or name in {*FUNCTIONS, *FORMULAS, "not"}):
        raise InputError(f"SymPy's {name} cannot be used in an equation: {shorten(str(e))}")
    args = [from_sympy(arg) for arg in e.args]
    if e.is_Relational:
        return apply(_RELATIONS[e.rel_op], *(args[::-1] if e.rel_op[0] == ">" else args))
    if type(e) in _CHAINED:
        return reduce(lambda a, b: apply(_CHAINED[type(e)], a, b), args)
    return FORMULAS[name](*args) if name in FORMULAS else apply(name, *args)
