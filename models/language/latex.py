"""Expression graph to LaTeX."""

import re

from ..graph.expression import Expr
from ..graph.operators import ATOM, OPERATORS, PRECEDENCE, PRODUCT, SIGN
from .printing import Pieces, number_text, operand_levels, precedence, write

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)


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
    spelling = OPERATORS[op].latex if op in OPERATORS else ""
    if isinstance(spelling, tuple):
        return [spelling[0], args[0], spelling[1]]
    if op in PRECEDENCE and len(args) == 2:
        left, right_level = operand_levels(op)
        return [*_bracketed(args[0], left), spelling, *_bracketed(args[1], right_level)]
    if op in PRECEDENCE:
        return [spelling, *_bracketed(args[0], PRECEDENCE[op])]
    if op == "where":
        otherwise: Pieces = [r" \\ ", args[2], r" & \text{otherwise}\end{cases}"]
        return [r"\begin{cases}", args[1], r" & \text{if } ", args[0], *otherwise]
    if op == "index":
        return [args[0], "[", args[1], "]"]
    name = spelling or r"\operatorname{" + (node.name or op).replace("_", r"\_") + "}"
    separated = [piece for arg in args for piece in (", ", arg)]
    return [name, r"\left(", *separated[1:], r"\right)"]


def to_latex(root: Expr) -> str:
    return write(root, _pieces)
