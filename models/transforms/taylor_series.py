"""Recurrences for the Taylor coefficients of expressions along a solution.

Coefficient k of a node is linear in the k-th ones of its arguments, with factors that are values
at the start of the step, plus sums over the lower coefficients (Jorba and Zou, Experimental
Mathematics 14, 99, 2005). All follow from the operators' derivative rules.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..graph.algebra import is_seam, minus, over, plus, times
from ..graph.expression import ONE, TIME, ZERO, Expr, apply, dependents, rewrite, symbol, walk
from ..graph.lookup import limits
from ..graph.operators import COMPARISONS, CONDITIONS, JUMPS, OPERATORS

SHARE = symbol("#share")  # j/k, in the weight of term j of the sum for coefficient k

_LINEAR_IN_PIECES = {"neg", "add", "sub", "where", "abs", "min", "max"} | JUMPS | CONDITIONS
_MOST_MULTIPLIED = 16
_MARGIN = 0.9  # of the distance to a kink, for the terms that a series leaves out
# The argument of a function such as exp may move by this share of itself, and by so much more.
_SHARP_SHARE, _SHARP_REACH = 0.7, 8


class Convolution(NamedTuple):
    """The sum of weight * left[j] * right[k - j] for 0 < j < k."""

    left: Expr
    right: Expr
    weight: Expr


class _Guard(NamedTuple):
    """A series holds only while `node` stays within `reach` of its value at the start."""

    node: Expr
    reach: Expr
    is_kink: bool  # as opposed to a limit that a solution seldom meets


def _whole_power(base: Expr, count: int) -> Expr:
    if count < 2:
        return base if count else ONE
    half = _whole_power(base, count // 2)
    return times(half * half, base if count % 2 else ONE)


def _with_fewer_powers(node: Expr, variables: Iterable[Expr]) -> Expr:
    """The recurrence of a power fails where the base is zero, and needs a constant exponent."""
    if node.op != "pow":
        return node
    base, exponent = node.args
    size = abs(exponent.value)
    if exponent.op == "number" and size.is_integer() and size <= _MOST_MULTIPLIED:
        power = _whole_power(base, int(size))
        return 1 / power if exponent.value < 0 else power
    if exponent in dependents([exponent], variables):
        return apply("exp", exponent * apply("log", base))
    return node


def _guards(node: Expr) -> list[_Guard]:
    def off_zero(distance: Expr, is_kink: bool = True) -> list[_Guard]:
        return [_Guard(distance, _MARGIN * apply("abs", distance), is_kink)]

    op, first = node.op, node.args[0]
    if op in COMPARISONS or op in ("min", "max"):
        return off_zero(minus(*node.args))
    if op in ("abs", "sign", "atan2"):
        return off_zero(first)
    if op in ("floor", "mod"):
        count = first / node.args[1] if op == "mod" else first
        part = count - apply("floor", count)
        return [_Guard(count, _MARGIN * apply("min", part, 1 - part), True)]
    if op == "piece":
        low, high = limits(node, node)
        return [_Guard(first, _MARGIN * apply("min", first - low, high - first), True)]
    if op in ("sqrt", "pow"):  # sqrt(x^2) has a kink of which its series knows nothing
        return off_zero(first, False)
    if op in ("asin", "acos"):
        return off_zero(1 - first * first, False)
    if OPERATORS[op].is_sharp:  # far from its rise it is flat, in every coefficient
        return [_Guard(first, _SHARP_SHARE * apply("abs", first) + _SHARP_REACH, False)]
    return []


class Series:
    """The recurrences for some roots.

    `coefficients` holds the k-th of each node that varies. It is an expression of the variables'
    own, which are symbols, of the symbols in `convolutions`, and of nodes, which stand for their
    values at the start. `functions` are the costly ones among those.
    """

    def __init__(self, roots: Sequence[Expr], states: Sequence[Expr]) -> None:
        self._variables = [TIME, *states]
        self.roots = self._simpler(roots)
        self.coefficients = {x: symbol(f"{x.name}#k") for x in self._variables}
        self.convolutions: dict[Convolution, Expr] = {}
        self.guards: dict[Expr, Expr] = {}  # the reach of each node that has one
        self.has_kinks = False
        self._varies = dict.fromkeys(self._variables, True)
        self.functions: list[Expr] = []
        self._seen = set(self._variables)
        self._waiting = deque([self.roots])
        while self._waiting:
            needed = self._waiting.popleft()
            self._seen.update(node for node in walk(needed, stop=self._seen) if is_seam(node))
            for node in walk(needed, stop=self._seen):
                if node not in self._seen and any(arg in self.coefficients for arg in node.args):
                    self._add(node)
                self._seen.add(node)

    def _simpler(self, roots: Iterable[Expr]) -> list[Expr]:
        return rewrite(roots, lambda node: _with_fewer_powers(node, self._variables))

    def of(self, node: Expr) -> Expr:
        return self.coefficients.get(node, ZERO)

    def _core(self, node: Expr) -> tuple[Expr, Expr]:
        """A node and a factor that give the same coefficients beyond the first. Those of x,
        1 - x and x/K are then kept once."""
        for part in walk([node], stop=self._varies):
            if part not in self._varies:
                self._varies[part] = any(self._varies[arg] for arg in part.args)
        factor = ONE
        while node.op in ("neg", "add", "sub", "mul", "div"):
            varies = [self._varies[arg] for arg in node.args]
            if sum(varies) != 1 or (node.op == "div" and varies[1]):
                break
            changes = [ONE if each else ZERO for each in varies]
            factor = times(factor, OPERATORS[node.op].derivative(node, *node.args, *changes))
            node = node.args[varies.index(True)]
        return node, factor

    def _sum(self, left: Expr, right: Expr, weight: Expr = ONE) -> Expr:
        (left, a), (right, b) = self._core(left), self._core(right)
        key = Convolution(left, right, weight)
        if weight is ONE and Convolution(right, left, ONE) in self.convolutions:
            key = Convolution(right, left, ONE)
        name = self.convolutions.setdefault(key, symbol(f"#sum{len(self.convolutions)}"))
        return times(times(a, b), name)

    def _add(self, node: Expr) -> None:
        if (coefficient := self._coefficient(node)) is not ZERO:
            self.coefficients[node] = coefficient
        for guarded, reach, is_kink in _guards(node):
            core, factor = self._core(guarded)
            reach = over(reach, factor if factor is ONE else apply("abs", factor))
            self.guards[core] = apply("min", self.guards.get(core, reach), reach)
            self.has_kinks |= is_kink
            self._waiting.append([core])
        if OPERATORS[node.op].cost >= OPERATORS["exp"].cost:
            self.functions.append(node)

    def _coefficient(self, node: Expr) -> Expr:
        op, args, rule = node.op, node.args, OPERATORS[node.op].derivative
        changes = [self.of(arg) for arg in args]
        if op in _LINEAR_IN_PIECES or (op == "mul" and ZERO in changes):
            return rule(node, *args, *changes)
        if op == "mul":
            if args[0] is args[1]:
                return (2 * args[0]) * changes[0] + self._sum(*args)
            return (args[0] * changes[1] + self._sum(*args)) + args[1] * changes[0]
        if op == "div":
            if changes[1] is ZERO:
                return changes[0] * (1 / args[1])
            known = node * changes[1] + self._sum(node, args[1])
            return minus(changes[0], known) * (1 / args[1])
        if op in ("pow", "sqrt"):
            power = args[1] if op == "pow" else 0.5 * ONE
            lower = self._sum(args[0], node, (power + 1) * SHARE - 1)
            return ((power * node) * changes[0] + lower) * (1 / args[0])
        total = ZERO
        for i in (i for i, change in enumerate(changes) if change is not ZERO):
            alone = [ONE if j == i else ZERO for j in range(len(args))]
            [slope] = self._simpler([rule(node, *args, *alone)])
            self._waiting.append([slope])
            total = plus(total, slope * changes[i] + self._sum(args[i], slope, SHARE))
        return total
