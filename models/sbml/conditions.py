"""A trigger, however it is written, as comparisons that are joined by `and`, `or` and `not`.

The solver locates each such comparison on its own. One that is hidden in a piecewise, a rule or a
sum of truths could turn true and false again within a step.
"""

from collections.abc import Collection, Mapping
from functools import reduce

from ..errors import InputError
from ..graph.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    substitute,
    symbols,
    walk,
)
from ..graph.numeric import evaluate
from ..graph.operators import COMPARISONS, CONDITIONS, truth
from ..input_limits import MAX_TRIGGER_CASES

EQUALITIES = ("eq", "ne")
_LOGIC = ("and", "or", "not")
_OPPOSITE = {"lt": "le", "le": "lt", "eq": "ne", "ne": "eq"}  # with the sides swapped


def negation(a: Expr) -> Expr:
    if a.op == "not":
        return a.args[0]
    return {ZERO: ONE, ONE: ZERO}.get(a) or apply("not", a)


def both(a: Expr, b: Expr) -> Expr:
    if ZERO in (a, b):
        return ZERO
    return b if a in (ONE, b) else a if b is ONE else apply("and", a, b)


def either(a: Expr, b: Expr) -> Expr:
    if ONE in (a, b):
        return ONE
    return b if a in (ZERO, b) else a if b is ZERO else apply("or", a, b)


def operands(op: str, node: Expr) -> list[Expr]:
    """Those of a chain of `and`, or of `or`."""
    found, stack = [], [node]
    while stack:
        if (node := stack.pop()).op == op:
            stack += reversed(node.args)
        else:
            found.append(node)
    return found


def without_not(node: Expr) -> Expr:
    """`not a < b` as `b <= a`."""
    if node.op != "not" or (inner := node.args[0]).op not in _OPPOSITE:
        return node
    return apply(_OPPOSITE[inner.op], *inner.args[:: 1 if inner.op in EQUALITIES else -1])


class Conditions:
    """`definitions` are written out. `flowing` are the states that change between events."""

    def __init__(self, definitions: Mapping[Expr, Expr], flowing: Collection[str]) -> None:
        self._definitions, self._flowing = definitions, {*flowing}
        self._done: dict[Expr, Expr] = {}
        self._cases = 0

    def written_out(self, root: Expr) -> Expr:
        return substitute([root], self._definitions)[0]

    def movers(self, root: Expr) -> set[str]:
        """Which of t and the flowing states it depends on."""
        return symbols([self.written_out(root)]) & {"t", *self._flowing}

    def plain(self, trigger: Expr) -> Expr:
        """A definition keeps its name unless it hides a switch."""
        hiding = {
            name: self._definitions[name]
            for name in walk([trigger])
            if name in self._definitions and any(map(self._hides, walk([self._definitions[name]])))
        }
        self._cases = 0
        try:
            return self._condition(*substitute([trigger], hiding))
        except RecursionError:
            raise InputError("its trigger is nested too deep") from None

    def _hides(self, node: Expr) -> bool:
        is_switch = node.op in CONDITIONS or node.op in ("where", "abs")
        return is_switch and bool(self.movers(node))

    def _condition(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = self._converted(node)
        return self._done[node]

    def _converted(self, node: Expr) -> Expr:
        if not any(x.op in ("symbol", "call") for x in walk([node])):
            return number(truth(evaluate([node], {})[0]))
        if node.op == "not":
            return negation(self._condition(*node.args))
        if node.op in _LOGIC:
            parts = operands(node.op, node)
            joined = self._joined(node.op, list(map(self._condition, parts)))
            return node if operands(node.op, joined) == parts else joined
        if node.op == "where":
            return self._choice(*node.args)
        if not self.movers(node):
            return node
        if node.op not in COMPARISONS:  # a number is true unless it is zero
            return self._condition(apply("ne", node, 0))
        for inner in reversed(walk(node.args)):
            is_choice = inner.op == "where" and bool(self.movers(inner.args[0]))
            if is_choice or (inner.op in CONDITIONS and self.movers(inner)):
                test, *values = inner.args if is_choice else (inner, ONE, ZERO)
                cases = (substitute([node], {inner: value})[0] for value in values)
                return self._choice(test, *cases)
        return self._without_abs(node)

    def _choice(self, test: Expr, yes: Expr, no: Expr) -> Expr:
        self._cases += 1
        if self._cases > MAX_TRIGGER_CASES:
            raise InputError(f"its trigger has more cases than the limit of {MAX_TRIGGER_CASES}")
        test, yes, no = map(self._condition, (test, yes, no))
        if yes is no:
            return yes
        if yes is ONE or no is ONE:
            return either(test, no) if yes is ONE else either(negation(test), yes)
        return either(both(test, yes), both(negation(test), no))

    def _without_abs(self, node: Expr) -> Expr:
        """A narrow band is found by its two ends, and a square touches zero without crossing."""
        for i, (size, bound) in enumerate([node.args, node.args[::-1]]):
            is_square = size.op == "pow" and size.args[1] is number(2) and bound is ZERO
            if not (size.op == "abs" or is_square) or not self.movers(inner := size.args[0]):
                continue
            if node.op in EQUALITIES and bound is ZERO:
                return self._condition(apply(node.op, inner, ZERO))
            if node.op not in EQUALITIES:
                ends = [(inner, bound), (ZERO if bound is ZERO else -bound, inner)]
                tests = [apply(node.op, *(end[::-1] if i else end)) for end in ends]
                return self._condition(apply("or" if i else "and", *tests))
        return node

    def _joined(self, op: str, parts: list[Expr]) -> Expr:
        """`a <= b and b <= a` is an equality, and `a < b or b < a` the opposite."""
        parts = [x for part in parts for x in operands(op, part)]
        bound, instant, join = ("le", "eq", both) if op == "and" else ("lt", "ne", either)
        tests = list(map(without_not, parts))
        for i, test in enumerate(tests):
            mirror = apply(bound, *test.args[::-1]) if test.op == bound else None
            if mirror in tests[i + 1 :] and self.movers(test):
                parts[i] = parts[tests.index(mirror)] = apply(instant, *test.args)
        parts = list(dict.fromkeys(parts))
        return self._at_its_time(parts) if op == "and" else reduce(join, parts)

    def time_of(self, node: Expr) -> Expr | None:
        """The T of t == T."""
        node = without_not(node)
        if node.op != "eq" or TIME not in node.args:
            return None
        other = node.args[node.args[0] is TIME]
        return None if self.movers(other) else other

    def _at_its_time(self, parts: list[Expr]) -> Expr:
        """Beside t == T, what else is asked of t is asked of T, which no moment's width blurs."""
        for part in parts:
            rest = reduce(both, (x for x in parts if x is not part), ONE)
            choices = operands("or", part)
            if "t" not in self.movers(rest) or not any(map(self.time_of, choices)):
                continue
            cases = []
            for choice in choices:
                time = self.time_of(choice)
                then = self._condition(self.at_time(rest, time)) if time else rest
                cases.append(both(choice, then))
            return reduce(either, cases)
        return reduce(both, parts)

    def at_time(self, root: Expr, time: Expr) -> Expr:
        """With another expression for t, also where a definition reads it."""
        used = (name for name in walk([root]) if name in self._definitions)
        clocks = {name: self._definitions[name] for name in used if "t" in self.movers(name)}
        return substitute(substitute([root], clocks), {TIME: time})[0]
