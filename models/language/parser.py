"""Text to expression graph, by precedence climbing. Precedence and grouping are Python's."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial, reduce
from numbers import Real
from typing import NoReturn

import numpy as np

from ..errors import InputError
from ..graph.expression import TIME, Expr, apply, call, number, symbol, walk
from ..graph.formulas import FORMULAS
from ..graph.numeric import evaluate
from ..graph.operators import COMPARE, FUNCTIONS, NOT, OPERATORS, POWER, PRECEDENCE, SIGN
from ..input_limits import MAX_EXPRESSION_LENGTH, MAX_NAME_BYTES, MAX_NESTING
from .names import shorten
from .pasted import plain, raised_decimal_point, raised_letter
from .printing import to_text

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*)"
    r"|(?P<sign>\*\*|//|&&|\|\||[<>=!]=|\S)"
)
_BINARY = {op.sign.strip(): name for name, op in OPERATORS.items() if op.sign and op.arity == 2}
_BINARY |= {"**": "pow", ">": "lt", ">=": "le"}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "true": 1.0, "false": 0.0}
_ADVICE = {
    "=": "compare with ==; the left side of an equation is the key, outside the quotes",
    "'": "a derivative cannot appear here; give each first derivative a state of its own",
    ",": "write decimals with a point, as in 0.5",
    "%": "write mod(a, b)",
    "//": "write floor(a / b)",
    "|": "write or, or abs(x)",
    "||": "write or",
    "&": "write and",
    "&&": "write and",
    "!": "write not",
    "~": "write not",
    "√": "write sqrt(x)",
    "#": "a comment goes outside the quotes",
    ".": "write functions without a prefix, as in exp(x), and products with a plain *",
    "[": "group with round brackets",
    "{": "group with round brackets",
    "if": "write where(condition, a, b)",
    "?": "write where(condition, a, b)",
}
_OTHER_SPELLINGS = {
    "ln": "log(x)",
    "log2": "log(x)/log(2)",
    "pow": "x^y",
    "arcsin": "asin(x)",
    "arccos": "acos(x)",
    "arctan": "atan(x)",
    "arctan2": "atan2(y, x)",
    "minimum": "min(a, b)",
    "maximum": "max(a, b)",
    "sgn": "sign(x)",
    "heaviside": "(x > 0)",
    "if": "where(condition, a, b)",
}


# These are written out in terms of the operators. `round` takes a half to the even side.
_SHORTHANDS: dict[str, tuple[int, Callable[..., Expr]]] = {
    "pulse": (2, lambda a, b: apply("and", apply("le", a, TIME), apply("lt", TIME, b))),
    "ceil": (1, FORMULAS["ceil"]),
    "round": (1, FORMULAS["rint"]),
}
ARITIES = FUNCTIONS | {name: arity for name, (arity, _) in _SHORTHANDS.items()}


def is_function(name: str) -> bool:
    """Whether a call of this name has a meaning, or an error, of its own."""
    return name in ARITIES or name in _OTHER_SPELLINGS or name == "sensitivity"


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(m.lastgroup, m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.position = 0
        self.computes_constants = False  # most text does not, and is spared a second pass

    @property
    def next(self) -> str:
        return self.tokens[self.position][1]

    def accept(self, token: str) -> bool:
        found = self.next == token
        self.position += found
        return found

    def fail(self, problem: str) -> NoReturn:
        start = max(0, self.tokens[self.position][2] - 30)
        excerpt = ("..." if start else "") + shorten(self.text[start:])
        raise InputError(f'in "{excerpt}", {problem}')

    def unexpected(self, wanted: str) -> NoReturn:
        kind, token, _ = self.tokens[self.position]
        if kind == "end":
            self.fail(f"{wanted} is missing at the end")
        advice = f": {_ADVICE[token]}" if token in _ADVICE else f" where {wanted} should be"
        self.fail(f"{token!r} was not expected{advice}")

    def close(self, bracket: str) -> None:
        """Take the bracket, or the end of the text, that must follow a complete expression."""
        if self.accept(bracket):
            return
        kind, token, _ = self.tokens[self.position]
        if (kind in ("name", "number") or token == "(") and token not in _ADVICE:
            kind_before, before, start = self.tokens[self.position - 1]
            written = self.text[start:] if kind_before == "number" else ""
            if imaginary := re.match(r"[\d._]+([eE][-+]?\d+)?[jJ]\b|1i\b", written):
                self.fail(f"{imaginary[0]} is complex, which is not supported: use two real parts")
            if power := re.match(r"([\d.]+)[dD]([-+]?\d+)", written):
                self.fail(f"write {power[0]} as {power[1]}e{power[2]}, or as a product with *")
            self.fail(f"an operator is missing before {token}: did you mean {before}*{token}?")
        self.unexpected(f"a closing {bracket}" if bracket else "an operator")

    def expression(self, weakest: int, depth: int) -> Expr:
        """Parse as far as operators bind at least as tightly as `weakest`."""
        if depth > MAX_NESTING:
            self.fail(f"the nesting is deeper than the limit of {MAX_NESTING} levels")
        left = self.operand(weakest, depth)
        compared: Expr | None = None  # the b of a < b, in case < c follows
        while (op := _BINARY.get(self.next)) and (level := PRECEDENCE[op]) >= weakest:
            swapped = self.next[0] == ">"
            self.position += 1
            right = self.expression(SIGN if level == POWER else level + 1, depth + (level == POWER))
            self.computes_constants |= left.op == right.op == "number"
            if level == COMPARE:
                pair = (compared or left, right)
                test = apply(op, *(pair[::-1] if swapped else pair))
                left, compared = apply("and", left, test) if compared else test, right
            else:
                left = apply(op, left, right)
        return left

    def operand(self, weakest: int, depth: int) -> Expr:
        if self.accept("-"):
            return apply("neg", self.expression(SIGN, depth + 1))
        if self.accept("+"):
            return self.expression(SIGN, depth + 1)
        if weakest <= NOT and self.accept("not"):
            self.computes_constants = True
            return apply("not", self.expression(NOT, depth + 1))
        kind, token, _ = self.tokens[self.position]
        if kind == "number":
            if math.isinf(float(token)):
                self.fail(f"{shorten(token)} is too large for a 64-bit float")
            self.position += 1
            return number(float(token))
        if self.accept("("):
            node = self.expression(0, depth + 1)
            self.close(")")
        elif token.isidentifier() and token not in ("and", "or", "not"):
            if len(token) > MAX_NAME_BYTES:
                self.fail(f"a name is longer than the limit of {MAX_NAME_BYTES} bytes")
            self.position += 1
            if token in _CONSTANTS:
                return number(_CONSTANTS[token])
            node = self.function(token, depth) if self.accept("(") else symbol(token)
        else:
            self.unexpected("a number or a name")
        return self.indexed(node) if self.accept("[") else node

    def indexed(self, vector: Expr) -> Expr:
        sign = -1 if self.accept("-") else 1
        if not re.fullmatch("[0-9]{1,9}", digits := self.next):
            self.fail("an index must be a whole number, as in v[0]; group with round brackets")
        self.position += 1
        self.close("]")
        return apply("index", vector, sign * int(digits))

    def function(self, name: str, depth: int) -> Expr:
        args: list[Expr] = []
        while self.next != ")":
            args.append(self.expression(0, depth + 1))
            if not self.accept(","):
                break
        self.close(")")
        if name in _OTHER_SPELLINGS:
            self.fail(f"{name} is not a function: did you mean {_OTHER_SPELLINGS[name]}?")
        wanted = ARITIES.get(name)
        if wanted is None or (name in ("min", "max") and len(args) == 1):
            return call(name, *args)
        if name in ("min", "max") and len(args) > 2:
            return reduce(partial(apply, name), args)
        if len(args) != wanted:
            self.fail(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(args)}")
        self.computes_constants |= all(arg.op == "number" for arg in args)
        return _SHORTHANDS[name][1](*args) if name in _SHORTHANDS else apply(name, *args)


def check_constants(roots: Iterable[Expr]) -> None:
    """Refuse a constant part that is infinite, such as 9^9^9^9 or 1/0."""
    constants: dict[Expr, None] = {}
    for node in walk(roots):
        if node.op not in ("symbol", "call", "index") and all(a in constants for a in node.args):
            constants[node] = None
    computed = [node for node in constants if node.args]
    for node, value in zip(computed, evaluate(computed, {}), strict=True):
        if np.isinf(value):
            numbers = apply(node.op, *map(float, evaluate(node.args, {})))
            raise InputError(f"the constant {to_text(numbers)} is infinite or too large")


def parse(text: str | float) -> Expr:
    """Parse an expression. Calls of anything but the built-in functions are not checked."""
    if not isinstance(text, str):
        return number(finite_number(text))
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"the expression is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters"
        )
    if unclear := raised_decimal_point(text):
        raise InputError(
            f"{unclear} is ambiguous: write {unclear.replace('·', '.')} "
            f"or {unclear.replace('·', '*')}"
        )
    if raised := raised_letter(text):
        raise InputError(f"{raised} is a raised letter: write a power with ^")
    parser = _Parser(plain(text))
    if not parser.text:
        raise InputError("the expression is empty")
    root = parser.expression(0, 0)
    parser.close("")
    if parser.computes_constants:
        check_constants([root])
    return root


def finite_number(value: object) -> float:
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise InputError(f"expected a number or an expression, not {shorten(repr(value))}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError("the number is too large for a 64-bit float") from None
    if not math.isfinite(result):
        raise InputError(f"{result} is not a finite number")
    return result
