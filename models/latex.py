"""Expression graph to LaTeX."""

import re

from .expression import Expr
from .printing import (
    ATOM,
    PRECEDENCE,
    PRODUCT,
    SIGN,
    Pieces,
    number_text,
    operand_levels,
    precedence,
    write,
)

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_SIGNS = {
    "or": r" \vee ",
    "and": r" \wedge ",
    "add": " + ",
    "sub": " - ",
    "lt": " < ",
    "le": r" \leq ",
    "eq": " = ",
    "ne": r" \neq ",
}
_NAMED = {
    **{name: "\\" + name for name in ("exp", "log", "sin", "cos", "tan", "min", "max")},
    **{name: "\\" + name for name in ("sinh", "cosh", "tanh")},
    **{name: r"\arc" + name[1:] for name in ("asin", "acos", "atan")},
}
_ENCLOSED = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor "),
}


def _word(text: str) -> str:
    if _GREEK.fullmatch(text):
        return rf"{{\{text}}}"
    return (
        text if len(text) == 1 or text.isdigit() else r"\mathrm{" + text.replace("_", r"\_") + "}"
    )


def name_latex(name: str) -> str:
    """alpha_12 and R1 get subscripts."""
    parts = re.fullmatch(r"([^_]+?)(?:_(.+)|([0-9]+[^\W_]*))", name)
    if not parts:
        return r"\_" if name == "_" else _word(name)
    subscripts = (parts[2] or parts[3]).split("_")
    return f"{_word(parts[1])}_{{{','.join(map(_word, subscripts))}}}"


def _number(value: float) -> str:
    text = number_text(value)
    digits, _, exponent = text.partition("e")
    if exponent:
        return rf"{digits} \cdot 10^{{{int(exponent)}}}"
    return r"\pi " if text == "pi" else text


def _bracketed(node: Expr, level: int) -> Pieces:
    own = precedence(node)
    if node.op == "number" and "e" in number_text(node.value):
        own = PRODUCT
    return [node] if own >= level else [r"\left(", node, r"\right)"]


def _starts_with_number(node: Expr) -> bool:
    while node.op in ("pow", "mul"):
        node = node.args[0]
    return node.op in ("number", "div")


def _pieces(node: Expr) -> Pieces:
    op, args = node.op, node.args
    if op == "number":
        return [_number(node.value)]
    if op == "symbol":
        return [name_latex(node.name)]
    if op == "div":
        return [r"\frac{", args[0], "}{", args[1], "}"]
    if op == "pow":
        return ["{", *_bracketed(args[0], ATOM), "}^{", args[1], "}"]
    if op == "mul":
        right = _bracketed(args[1], ATOM if precedence(args[1]) == SIGN else PRODUCT)
        sign = r" \cdot " if len(right) == 1 and _starts_with_number(args[1]) else r" \, "
        return [*_bracketed(args[0], PRODUCT), sign, *right]
    if op in _SIGNS:
        left, right_level = operand_levels(op)
        return [*_bracketed(args[0], left), _SIGNS[op], *_bracketed(args[1], right_level)]
    if op in ("neg", "not"):
        return ["-" if op == "neg" else r"\neg ", *_bracketed(args[0], PRECEDENCE[op])]
    if op in _ENCLOSED:
        return [_ENCLOSED[op][0], args[0], _ENCLOSED[op][1]]
    if op == "where":
        otherwise: Pieces = [r" \\ ", args[2], r" & \text{otherwise}\end{cases}"]
        return [r"\begin{cases}", args[1], r" & \text{if } ", args[0], *otherwise]
    if op == "index":
        return [args[0], "[", args[1], "]"]
    name = _NAMED.get(op) or r"\operatorname{" + (node.name or op).replace("_", r"\_") + "}"
    separated = [piece for arg in args for piece in (", ", arg)]
    return [name, r"\left(", *separated[1:], r"\right)"]


def to_latex(root: Expr) -> str:
    return write(root, _pieces)
