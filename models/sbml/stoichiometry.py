"""Netting what a reaction takes of a species against what it gives back.

In `-decay - turnover + turnover`, the rounding of a fast turnover drowns a slow decay, and the
solver takes that noise for error.
"""

from decimal import Decimal

from ..graph.algebra import minus, plus, times
from ..graph.expression import ONE, ZERO, Expr, number

_SIGNS = {"add": 1, "sub": -1}


def netted(flux: Expr) -> Expr:
    """Join the last two terms of a sum, if they are multiples of the same name."""
    if flux.op not in _SIGNS:
        return flux
    rest, sign, count, rate = _last_term(flux)
    rest, other_sign, other_count, other_rate = _last_term(rest)
    if rate is not other_rate or rate.op != "symbol":
        return flux
    if count.op == other_count.op == "number":
        # As decimals, 0.3 - 0.1 - 0.2 is nothing.
        net = sign * Decimal(repr(count.value)) + other_sign * Decimal(repr(other_count.value))
        sign, count = -1 if float(net) < 0 else 1, number(abs(float(net)))
    elif sign == other_sign:
        count = other_count + count
    else:
        sign, count = other_sign, ZERO if count is other_count else other_count - count
    return (plus if sign > 0 else minus)(rest, times(count, rate))


def _last_term(total: Expr) -> tuple[Expr, int, Expr, Expr]:
    """What comes before it, its sign, its stoichiometry and its rate."""
    if total.op in _SIGNS:
        (rest, term), sign = total.args, _SIGNS[total.op]
    elif total.op == "neg":
        rest, term, sign = ZERO, total.args[0], -1
    else:
        rest, term, sign = ZERO, total, 1
    count, rate = term.args if term.op == "mul" else (ONE, term)
    return rest, sign, count, rate
