"""The terms through which a smooth expression can change within a short stretch.

A narrow feature needs a function that sharpens its argument: exp and its like, a high power, or a
divisor near zero. Sums and products of sines and low powers have none.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..graph.algebra import is_seam
from ..graph.expression import Expr, apply, dependents, walk
from ..graph.operators import OPERATORS

_E_FOLDS = 16  # over so many, the stages of a step still come near any peak
_RADIANS = 1.5  # over so many, a sine has one turning point at most
_RADIANS_IF_SHARP = 0.65  # no step gets from the flat part of its square to the zero
_GENTLE_POWER = 8  # up to this exponent, a peak has tails that the error control sees
_TOWARDS_ZERO = 0.75


class Argument(NamedTuple):
    """In one step it may move by `width`, and by `share` of its distance from zero."""

    node: Expr
    width: float
    share: float


def _is_high(power: Expr) -> bool:
    return power.op != "number" or abs(power.value) > _GENTLE_POWER


def _is_sharp(node: Expr) -> bool:
    if node.op == "pow":
        return _is_high(node.args[1])
    return node.op in OPERATORS and OPERATORS[node.op].is_sharp


def _never_zero(order: Iterable[Expr]) -> set[Expr]:
    found: set[Expr] = set()
    for node in order:
        is_built = node.op in ("add", "mul", "div") and found.issuperset(node.args)
        if is_built or node.op in ("exp", "cosh") or node.value > 0:
            found.add(node)
    return found


def _exponents(node: Expr, varying: set[Expr]) -> Iterator[Expr]:
    if node.op != "pow":
        # The slope of erf falls as exp(-u²), and so much sooner.
        yield node.args[0] * 4 if node.op.startswith("erf") else node.args[0]
    elif node.args[1] in varying:
        yield node.args[1] * apply("log", apply("abs", node.args[0]))
    else:  # near 1, where a high power turns, this is its logarithm
        base, power = node.args
        high = apply("where", apply("lt", _GENTLE_POWER, apply("abs", power)), power, 0)
        yield high * (apply("abs", base) - 1)


def _divisor(node: Expr) -> Expr | None:
    if node.op == "pow" and node.args[1].value < 0:
        return node.args[0]
    return node.args[1] if node.op == "div" else None


def narrow_arguments(
    roots: Sequence[Expr], gaps: Sequence[Expr], moving: Iterable[Expr]
) -> list[Argument]:
    """Those in the roots, and in the gaps of switches and conditions, which no control sees."""
    varying = dependents([*roots, *gaps], moving)
    limits = {node for node in varying if node.op == "where" and is_seam(node.args[0])}
    order = [node for node in walk([*roots, *gaps], stop=limits) if node in varying]
    sharp = [node for node in order if _is_sharp(node)]
    steep, safe = dependents(order, sharp), _never_zero(walk(order))
    exponents = [exponent for node in sharp for exponent in _exponents(node, varying)]
    found = [Argument(exponent, _E_FOLDS, _TOWARDS_ZERO) for exponent in exponents]
    for divisor in map(_divisor, order):
        if divisor in varying and divisor not in safe:
            # A steep one falls by decades without nearing a pole, and only has to keep its sign.
            found.append(Argument(divisor, 0, math.inf if divisor in steep else _TOWARDS_ZERO))
    for terms, radians in ((exponents, _RADIANS_IF_SHARP), (gaps, _RADIANS)):
        waves = (x for x in walk(terms) if x.op in ("sin", "cos", "tan") and x in varying)
        found += [Argument(wave.args[0], radians, 0) for wave in waves]
    return list(dict.fromkeys(found))
