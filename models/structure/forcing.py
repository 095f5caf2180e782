"""Terms that depend on t alone, and what they could hide between two times."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from ..graph.calculus import bounds
from ..graph.expression import TIME, ZERO, Expr, apply, dependents, substitute, walk
from ..graph.intervals import holds_zero
from ..graph.operators import OPERATORS

# Over a stretch, the argument of exp or its like may move by so much, plus a share of its distance
# from zero. The stages of a step, a quarter of it apart at most, then come near any peak.
_WIDEST, _WIDER_WITH_DISTANCE = 16, 0.25
_UNDERFLOW, _NEGLIGIBLE_POWER = 750, 100  # e-folds from 1
_GENTLE_POWER = 8  # up to this exponent, a peak has tails that the error control sees
_DEEPEST_DIP = 0.05  # of a denominator, below its ends


def time_terms(roots: Sequence[Expr], states: Iterable[Expr]) -> list[Expr]:
    """The nodes that depend on t and on no state, arguments first."""
    timed = dependents(roots, [TIME]) - dependents(roots, states)
    return [node for node in walk(roots) if node in timed]


def _any(conditions: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: b if a is ZERO else apply("or", a, b), conditions, ZERO)


def _denominators(terms: Sequence[Expr]) -> Iterator[tuple[Expr, Expr | None]]:
    """What gives a pole where it is zero, and on which condition if not always."""
    timed = set(terms)
    for node in terms:
        if node.op == "div" and node.args[1] in timed:
            yield node.args[1], None
        elif node.op == "tan":
            yield apply("cos", *node.args), None
        elif node.op == "pow" and node.args[1] not in timed:
            base, exponent = node.args
            if exponent.op != "number" or exponent.value < 0:
                yield base, apply("lt", exponent, 0)


def _provided(condition: Expr | None, test: Expr) -> Expr:
    return apply("and", condition, test) if condition else test


def may_break(root: Expr, low: Expr, high: Expr) -> Expr:
    """The condition that `root` may have a pole or a branch cut between two times."""
    terms = time_terms([root], [])
    tests = [_provided(c, holds_zero(bounds(u, TIME, low, high))) for u, c in _denominators(terms)]
    for y, x in (node.args for node in terms if node.op == "atan2"):
        below, above = bounds(y, TIME, low, high)
        crosses = apply("and", apply("lt", below, 0), apply("le", 0, above))
        tests.append(apply("and", crosses, apply("le", bounds(x, TIME, low, high)[0], 0)))
    return _any(tests)


class Stretch:
    """Conditions on the time from `low` to `high`, for the smooth terms in t of some expressions.

    A narrow feature needs a function that sharpens its argument: exp and its like, a high power,
    or a denominator that dips. Sums and products of sines and low powers have none.
    """

    def __init__(
        self, roots: Sequence[Expr], states: Iterable[Expr], low: Expr, high: Expr
    ) -> None:
        self._ends, self._terms = (low, high), time_terms(roots, states)
        # A state over a term in t has that term's poles too.
        timed = set(self._terms)
        self._quotients = [n for n in walk(roots) if n.op == "div" and n.args[1] in timed]

    def _exponents(self) -> Iterator[tuple[Expr, Expr | None, float]]:
        """Each sharp term's exponent, on which condition it counts, and beyond which size not."""
        for node in self._terms:
            if node.op in OPERATORS and OPERATORS[node.op].is_sharp:
                yield node.args[0], None, _UNDERFLOW
            elif node.op == "pow":
                base, power = node.args
                exponent = power * apply("log", apply("abs", base))
                if power in self._terms:
                    yield exponent, None, _UNDERFLOW
                elif power.op != "number" or abs(power.value) > _GENTLE_POWER:
                    high = apply("lt", _GENTLE_POWER, apply("abs", power))
                    yield exponent, high, _NEGLIGIBLE_POWER

    def _at_ends(self, root: Expr) -> list[Expr]:
        return [substitute([root], {TIME: end})[0] for end in self._ends]

    def is_coarse(self, in_any_part: bool = False) -> Expr:
        """Whether a step over the stretch could miss something; ZERO if it never can."""
        tests = []
        for exponent, condition, negligible in self._exponents():
            low, high = bounds(exponent, TIME, *self._ends)
            distance = apply("max", apply("max", low, -high), 0)
            wide = apply("lt", _WIDEST + _WIDER_WITH_DISTANCE * distance, high - low)
            tests.append(
                _provided(condition, apply("and", wide, apply("lt", distance, negligible)))
            )
        for u, condition in _denominators(list(dict.fromkeys(self._terms + self._quotients))):
            least, most = bounds(apply("abs", u), TIME, *self._ends)
            ends = most if in_any_part else apply("min", *self._at_ends(apply("abs", u)))
            tests.append(_provided(condition, apply("lt", least, _DEEPEST_DIP * ends)))
        return _any(tests)

    def holds_a_pulse(self) -> Expr:
        """Whether an exponent rises from nothing and falls again inside the stretch."""
        tests = []
        for exponent, condition, negligible in self._exponents():
            top = bounds(exponent, TIME, *self._ends)[1]
            inside = apply("lt", apply("max", *self._at_ends(exponent)) + 1, top)
            real = apply("and", apply("lt", -negligible, top), apply("lt", top, math.inf))
            tests.append(_provided(condition, apply("and", inside, real)))
        return _any(tests)
