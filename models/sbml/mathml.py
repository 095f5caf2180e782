"""From the library's trees of MathML to expression graphs."""

import math
import warnings
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

from ..errors import InputError
from ..graph.expression import ONE, TIME, ZERO, Expr, apply, call, number, substitute, symbol
from ..graph.formulas import FORMULAS
from ..graph.operators import CONDITIONS
from .document import described, library

FACTORIAL = "factorial"  # the name of a table
_PARTS = ("kineticLaw", "trigger", "delay", "stoichiometryMath")  # of what has an id
RATE_OF = "rateOf"  # a call that the importer replaces


def _chain(op: str, empty: Expr) -> Callable[..., Expr]:
    return lambda *args: reduce(partial(apply, op), args) if args else empty


def _relation(op: str, swapped: bool = False) -> Callable[..., Expr]:
    def relate(*args: Expr) -> Expr:
        tests = (apply(op, *(pair[::-1] if swapped else pair)) for pair in pairwise(args))
        return _chain("and", ONE)(*tests)

    return relate


def _truth(x: Expr) -> Expr:
    return x if x.op in CONDITIONS else apply("not", apply("not", x))


def _xor(a: Expr, b: Expr) -> Expr:
    return apply("or", apply("and", a, apply("not", b)), apply("and", b, apply("not", a)))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = apply("where", condition, value, result)
    return result


def _quotient(a: Expr, b: Expr) -> Expr:
    return apply("sign", a / b) * apply("floor", apply("abs", a / b))


def _root(*args: Expr) -> Expr:
    degree, x = args if len(args) == 2 else (number(2), *args)
    return apply("sqrt", x) if degree is number(2) else x ** (1 / degree)


def _log(*args: Expr) -> Expr:
    base, x = args if len(args) == 2 else (number(10), *args)
    return apply("log10", x) if base is number(10) else apply("log", x) / apply("log", base)


def _factorial(x: Expr) -> Expr:
    whole = apply("and", apply("eq", apply("max", apply("floor", x), 0), x), apply("le", x, 170))
    return apply("where", whole, call(FACTORIAL, x), math.nan)


def _same(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply(name, x)


_PLAIN = ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_DERIVED = ("ceiling", "sec", "csc", "cot", "sech", "coth", "arcsinh", "arccosh", "arctanh")
# By the library's name for the type of a node.
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "PLUS": _chain("add", ZERO),
    "TIMES": _chain("mul", ONE),
    "MINUS": lambda a, b=None: -a if b is None else a - b,
    "DIVIDE": lambda a, b: a / b,
    **dict.fromkeys(["POWER", "FUNCTION_POWER"], lambda a, b: a**b),
    "CONSTANT_E": lambda: apply("exp", 1),
    "CONSTANT_PI": lambda: number(math.pi),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: number(6.02214179e23),  # as SBML fixes it
    "LOGICAL_AND": lambda *args: _truth(_chain("and", ONE)(*args)),
    "LOGICAL_OR": lambda *args: _truth(_chain("or", ZERO)(*args)),
    "LOGICAL_XOR": lambda *args: _truth(reduce(_xor, args)) if args else ZERO,
    "LOGICAL_NOT": _same("not"),
    "LOGICAL_IMPLIES": lambda a, b: apply("or", apply("not", a), b),
    "RELATIONAL_EQ": _relation("eq"),
    "RELATIONAL_NEQ": _relation("ne"),
    "RELATIONAL_LT": _relation("lt"),
    "RELATIONAL_LEQ": _relation("le"),
    "RELATIONAL_GT": _relation("lt", swapped=True),
    "RELATIONAL_GEQ": _relation("le", swapped=True),
    **{f"FUNCTION_{name.upper()}": _same(name) for name in _PLAIN},
    **{f"FUNCTION_{name.upper()}": FORMULAS[name] for name in _DERIVED},
    **{f"FUNCTION_ARC{name.upper()}": _same("a" + name) for name in ("sin", "cos", "tan")},
    "FUNCTION_CSCH": lambda x: 1 / apply("sinh", x),
    "FUNCTION_ARCSEC": lambda x: apply("acos", 1 / x),
    "FUNCTION_ARCCSC": lambda x: apply("asin", 1 / x),
    "FUNCTION_ARCCOT": lambda x: apply("atan", 1 / x),
    "FUNCTION_ARCSECH": lambda x: FORMULAS["acosh"](1 / x),
    "FUNCTION_ARCCSCH": lambda x: FORMULAS["asinh"](1 / x),
    "FUNCTION_ARCCOTH": lambda x: FORMULAS["atanh"](1 / x),
    "FUNCTION_LN": _same("log"),
    "FUNCTION_LOG": _log,
    "FUNCTION_ROOT": _root,
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_MIN": _chain("min", number(math.nan)),
    "FUNCTION_MAX": _chain("max", number(math.nan)),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: a - b * _quotient(a, b),
    "FUNCTION_RATE_OF": lambda x: call(RATE_OF, x),
}


@cache
def _type_names() -> dict[int, str]:
    return {v: k.removeprefix("AST_") for k, v in vars(library()).items() if k.startswith("AST_")}


class Mathematics:
    """A reader of a model's formulas. It writes out the model's own functions."""

    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        self._model, self._names = model, names
        self._functions: dict[str, tuple[list[Expr], Expr] | None] = {}

    def __call__(self, element: Any, local: Mapping[str, str] | None = None) -> Expr:
        """That of an element with a <math>. `local` gives names to ids that hide the model's."""
        try:
            return self._graph(element.getMath(), local or {})
        except InputError as error:
            owner = element.getParentSBMLObject() if element.getElementName() in _PARTS else element
            raise InputError(f"{described(owner)}: {error}") from None

    def _graph(self, tree: Any, local: Mapping[str, str]) -> Expr:
        """Without recursion, as the library makes a deep tree of a long sum."""
        values: list[Expr] = []
        stack = [(tree, False)]
        while stack:
            node, is_ready = stack.pop()
            count = node.getNumChildren()
            if is_ready:
                first = len(values) - count
                values[first:] = [self._node(node, values[first:], local)]
            else:
                stack += [
                    (node, True),
                    *((node.getChild(i), False) for i in reversed(range(count))),
                ]
        return values[0]

    def _node(self, node: Any, args: list[Expr], local: Mapping[str, str]) -> Expr:
        kind, name = _type_names().get(node.getType(), "UNKNOWN"), node.getName()
        if kind == "REAL_E" and math.isfinite(node.getMantissa()):
            return number(
                float(Decimal(repr(node.getMantissa())).scaleb(min(node.getExponent(), 999)))
            )
        if node.isNumber():
            return number(node.getValue())
        if kind == "NAME":
            if name not in local and name not in self._names:
                raise InputError(f"nothing in the model has the id {name}")
            return symbol(local.get(name) or self._names[name])
        if kind == "FUNCTION":
            return self._applied(name, args)
        if kind not in _OPERATIONS:
            raise InputError(
                "delays are not supported" if "DELAY" in kind else f"{name} is not supported"
            )
        try:
            return _OPERATIONS[kind](*args)
        except (TypeError, ValueError):
            raise InputError(f"{name or kind.lower()} cannot take {len(args)} arguments") from None

    def _applied(self, name: str, args: list[Expr]) -> Expr:
        if name not in self._functions:
            definition = self._model.getFunctionDefinition(name)
            if definition is None or definition.getBody() is None:
                raise InputError(f"the function {name} is not defined")
            annotation = definition.getAnnotationString() or ""
            if "wiki/Derivative" in annotation and len(args) == 1:  # rateOf, before level 3 had it
                return call(RATE_OF, *args)
            if "annotations/distribution" in annotation:
                warnings.warn(
                    f"{name} is meant to be random; its plain formula is taken", stacklevel=1
                )
            count, self._functions[name] = definition.getNumArguments(), None
            local = {definition.getArgument(i).getName(): f"#{name}#{i}" for i in range(count)}
            body = self._graph(definition.getBody(), local)
            self._functions[name] = list(map(symbol, local.values())), body
        if (function := self._functions[name]) is None:
            raise InputError(f"the function {name} calls itself")
        if len(args) != len(function[0]):
            raise InputError(f"{name} takes {len(function[0])} arguments, not {len(args)}")
        return substitute([function[1]], dict(zip(function[0], args, strict=True)))[0]
