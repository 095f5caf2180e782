"""What is true for an instant only, made to last for a moment, so that it can be found."""

from collections.abc import Collection, Mapping
from functools import reduce

from ..graph.algebra import times
from ..graph.calculus import derivative
from ..graph.expression import ONE, TIME, ZERO, Expr, apply, rewrite, substitute, symbol, symbols
from .conditions import EQUALITIES, Conditions, both, either, negation, operands, without_not
from .events import Event
from .quantities import Quantities

ROUNDING = 1e-12  # of the two sides of a comparison
FIRST_MOMENT = apply("le", apply("abs", TIME), 1e-30)
MARGIN = "margin"  # ends the name of a state that `Instants` adds
_ELAPSED = 1e-18 + apply("abs", TIME)  # never nothing, so that the start has a moment too
JUST_AFTER = TIME + ROUNDING / 2 * _ELAPSED
_OVERSHOOT = 1e-10  # of the elapsed time: a located crossing is late by less


class Instants:
    """`rates` are those of the states that flow, and `jumping` the states that events set."""

    def __init__(
        self,
        conditions: Conditions,
        quantities: Quantities,
        rates: Mapping[str, Expr],
        jumping: Collection[str],
    ) -> None:
        self._conditions, self._quantities, self._jumping = conditions, quantities, {*jumping}
        self._flow = {TIME: ONE} | {symbol(x): rate for x, rate in rates.items()}
        self._moments: dict[tuple[Expr, ...], Expr] = {}
        self.helpers: list[Event] = []  # they must fire before all others

    def _speed(self, gap: Expr) -> Expr:
        return derivative([self._conditions.written_out(gap)], self._flow)[0]

    def locatable(self, event: Event, condition: Expr) -> Expr:
        """A plain condition of this event, without equalities of things that move."""

        def rule(node: Expr) -> Expr:
            if node.op not in EQUALITIES or not self._conditions.movers(node):
                return node
            if node.args not in self._moments:
                self._moments[node.args] = self._moment(event.name, *node.args)
            near = self._moments[node.args]
            return near if node.op == "eq" else negation(near)

        condition = rewrite([condition], self._beside_an_instant)[0]
        if event.at_start:
            condition = self._with_the_start(condition)
        return rewrite([condition], rule)[0]

    def _beside_an_instant(self, node: Expr) -> Expr:
        """In `rem(t, 3) == 0 and t > 3`, the moment at 3 must not outlast the wait for t > 3."""
        parts = operands("and", node) if node.op == "and" else []
        timed = [part for part in parts if self._conditions.movers(part) == {"t"}]
        if not any(part.op == "eq" for part in timed):
            return node

        def delayed(part: Expr) -> Expr:
            if part not in timed or part.op != "lt":
                return part
            a, b = part.args
            margin = 4 * _OVERSHOOT * _ELAPSED * apply("abs", self._speed(a - b))
            return apply("lt", a + margin, b)

        return reduce(both, map(delayed, parts))

    def _with_the_start(self, node: Expr) -> Expr:
        """`t <= 0` holds at the start alone."""
        test = without_not(node)
        if test.op in ("and", "or"):
            return apply(test.op, *map(self._with_the_start, test.args))
        if test.op != "le" or self._conditions.movers(test) != {"t"}:
            return node
        a, b = test.args
        if (b is TIME and not self._conditions.movers(a)) or (a is TIME and b.value > 0):
            return node
        [at_zero] = substitute([self._conditions.written_out(test)], {TIME: ZERO})
        return apply("or", node, apply("and", FIRST_MOMENT, at_zero))

    def _moment(self, name: str, a: Expr, b: Expr) -> Expr:
        """It begins where the sides meet, to rounding, and lasts until the solver has noticed."""
        if time := self._conditions.time_of(apply("eq", a, b)):
            width = ROUNDING * (1e-18 + apply("abs", time))
            return both(apply("le", a - b, width), apply("le", b - a, width))
        width, speed = ROUNDING * (apply("abs", a) + apply("abs", b)), self._speed(a - b)
        travel = times(_OVERSHOOT * _ELAPSED, speed)
        if rebounds := symbols([self._conditions.written_out(speed)]) & self._jumping:
            margin = self._quantities.add_state(f"{name}_{MARGIN}")
            width = apply("max", width, margin)
        moment = both(
            apply("le", a - b, width + apply("max", travel, 0)),
            apply("le", b - a, width + apply("max", -travel, 0)),
        )
        if (
            rebounds
        ):  # a ball that bounces just below the floor must not meet it again on its way up
            past = apply("where", apply("lt", 0, (a - b) * speed), 2 * apply("abs", a - b), 0)
            meets = self._quantities.new_name(f"{margin.name}_grows")
            self.helpers.append(Event(meets, moment, {margin.name: apply("max", margin, past)}))
        return moment

    def still_holds(self, event: Event, trigger: Expr) -> Expr:
        """A plain trigger as it is to be read when it fires: then `t > 5` holds, though t is 5."""

        def closed(node: Expr, is_wanted: bool) -> Expr:
            if node.op in ("and", "or"):
                join = both if node.op == "and" else either
                return join(*(closed(arg, is_wanted) for arg in node.args))
            if node.op == "not":
                return negation(closed(node.args[0], not is_wanted))
            if node.op not in ("lt", "le") or "t" not in self._conditions.movers(node):
                return node
            a, b = node.args
            size = apply("abs", a) + apply("abs", b) + _ELAPSED * apply("abs", self._speed(a - b))
            return apply(node.op, a, b + ROUNDING * size if is_wanted else b - ROUNDING * size)

        # At its very edge, a moment or a stair of t may round either way.
        return self._conditions.at_time(self.locatable(event, closed(trigger, True)), JUST_AFTER)
