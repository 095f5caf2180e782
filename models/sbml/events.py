"""SBML's events as entries of [events]."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..graph.expression import ONE, TIME, ZERO, Expr, apply, rewrite, substitute, symbol, symbols
from ..graph.numeric import evaluate
from ..graph.operators import COMPARISONS
from .document import refuse
from .quantities import Quantities, Quantity

_INSTANT = 1e-12  # of the two sides of ==, and of one unit of time


@dataclass(frozen=True)
class Event:
    name: str
    when: Expr
    set: dict[str, Expr]
    at_start: bool = False
    is_persistent: bool = True  # it fires even if another at that instant ends its condition
    keeps_values: bool = False  # it computes them before others at that instant fire


def read_events(model: Any, quantities: Quantities) -> Iterator[Event]:
    for i, event in enumerate(model.getListOfEvents(), 1):
        trigger, delay = event.getTrigger(), event.getDelay()
        if delay is not None and delay.isSetMath():
            wait = quantities.math(delay)
            if symbols([wait]) or evaluate([wait], {})[0] != 0:
                refuse(event, "delays of events are")
        if trigger is None or not trigger.isSetMath():  # it can never fire
            continue
        values = {
            quantities.name_of(each.getVariable(), each): quantities.math(each)
            for each in event.getListOfEventAssignments()
            if each.isSetMath()
        }
        name = quantities.new_name(event.getId() or f"event{i}")
        options = not trigger.getInitialValue(), trigger.getPersistent()
        yield Event(
            name, quantities.math(trigger), values, *options, event.getUseValuesFromTriggerTime()
        )


def locatable(condition: Expr, moving: Collection[str]) -> Expr:
    """Make an equality of things that move last for a moment, so that it can be found."""

    def rule(node: Expr) -> Expr:
        if node.op not in ("eq", "ne") or not symbols([node]) & {*moving}:
            return node
        a, b = node.args
        scale = 1 + TIME if "t" in symbols([node]) else apply("abs", a) + apply("abs", b)
        near = apply(
            "and", apply("le", a - b, _INSTANT * scale), apply("le", b - a, _INSTANT * scale)
        )
        return near if node.op == "eq" else apply("not", near)

    def at_its_time(node: Expr) -> Expr:
        """Beside t == T, what else is asked of t is asked of T, which no such moment blurs."""
        for one, other in (node.args, node.args[::-1]) if node.op == "and" else ():
            times = [x for x in one.args if not symbols([x]) & {*moving}]
            if one.op == "eq" and TIME in one.args and times:
                return apply("and", one, *substitute([other], {TIME: times[0]}))
        return node

    [condition] = rewrite(rewrite([condition], at_its_time), rule)
    return condition


def _fixed_time(event: Event) -> float | None:
    """That of a condition such as t >= 5."""
    when = event.when
    others = [arg for arg in when.args if arg is not TIME]
    is_fixed = when.op in COMPARISONS - {"ne"} and len(others) == 1 and others[0].op == "number"
    return others[0].value if is_fixed else None


def _may_coincide(a: Event, b: Event) -> bool:
    times = _fixed_time(a), _fixed_time(b)
    return a is not b and (
        None in times or times[0] == times[1] or max(filter(None, times), default=0) <= 0
    )


def in_turn(
    events: list[Event], quantities: Quantities, reads: Callable[[Collection[Expr]], set[str]]
) -> list[Event]:
    """Events that do the same when each sees what those before it have done.

    One whose values another could change is split in two. The first half fires before all others,
    and keeps the values in further states. `reads` gives the states on which expressions depend.
    """
    early, late = list[Event](), list[Event]()
    for i, event in enumerate(events):
        changed = {x for other in events[:i] if _may_coincide(event, other) for x in other.set}
        own = event
        if event.keeps_values and changed & reads(event.set.values()):
            due, *kept = (quantities.new_name(f"{event.name}_{x}") for x in ("due", *event.set))
            quantities.update((name, Quantity(start=ZERO)) for name in (due, *kept))
            saved = {due: ONE, **dict(zip(kept, event.set.values(), strict=True))}
            early.append(
                replace(event, name=quantities.new_name(f"{event.name}_begins"), set=saved)
            )
            values = dict(zip(event.set, map(symbol, kept), strict=True))
            own = Event(event.name, apply("lt", 0, symbol(due)), values | {due: ZERO})
        if not event.is_persistent and changed & reads([event.when]):
            [holds] = rewrite([event.when], _closed)
            guarded = {x: apply("where", holds, own.set[x], symbol(x)) for x in event.set}
            own = replace(own, set=own.set | guarded)
        late.append(own)
    return early + late


def _closed(node: Expr) -> Expr:
    """At the instant at which t > 5 fires, t is 5."""
    if node.op in ("lt", "le") and "t" in symbols([node]):
        return apply("le", node.args[0], node.args[1] + _INSTANT * TIME)
    return node
