"""SBML's events as entries of [events]."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..graph.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    symbol,
    walk,
)
from ..graph.numeric import evaluate
from ..graph.operators import COMPARISONS
from .document import described
from .quantities import Quantities

Reads = Callable[[Collection[Expr]], set[str]]  # gives the names on which expressions depend


@dataclass(frozen=True)
class Event:
    name: str
    when: Expr
    set: dict[str, Expr]
    at_start: bool = False
    is_persistent: bool = True  # it fires even if another at that instant ends its condition
    keeps_values: bool = False  # it computes them before others at that instant fire
    delay: Expr | None = None


def read_events(model: Any, quantities: Quantities) -> Iterator[Event]:
    for i, event in enumerate(model.getListOfEvents(), 1):
        trigger, delay = event.getTrigger(), event.getDelay()
        wait = quantities.math(delay) if delay is not None and delay.isSetMath() else None
        if wait and not any(node.op in ("symbol", "call") for node in walk([wait])):
            if not (length := evaluate([wait], {})[0]) >= 0:
                raise InputError(f"{described(event)}: its delay is {length:g}")
            wait = wait if length else None
        if trigger is None or not trigger.isSetMath():  # it can never fire
            continue
        values = {
            quantities.name_of(each.getVariable(), each): quantities.math(each)
            for each in event.getListOfEventAssignments()
            if each.isSetMath()
        }
        name = quantities.new_name(event.getId() or f"event{i}")
        options = not trigger.getInitialValue(), trigger.getPersistent()
        keeps_values = event.getUseValuesFromTriggerTime()
        yield Event(name, quantities.math(trigger), values, *options, keeps_values, wait)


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


def _overtakes(i: int, events: list[Event], reads: Reads) -> bool:
    """Whether one event could set off both this and an earlier one, which this would disturb.

    The earlier one has had its turn then, and fires only in the next round.
    """
    watched = reads([events[i].when])
    for k, cause in enumerate(events[:i]):
        if not cause.set.keys() & watched:
            continue
        for other in (x for x in events[:k] if cause.set.keys() & reads([x.when])):
            needed = [*other.set.values()] * other.keeps_values
            needed += [other.when] * (not other.is_persistent)
            if _may_coincide(events[i], other) and events[i].set.keys() & reads(needed):
                return True
    return False


def in_turn(
    events: list[Event], quantities: Quantities, reads: Reads, still_holds: Callable[[Event], Expr]
) -> list[Event]:
    """Events that do the same when each sees what those before it have done.

    One whose values another could change is split in two. The first half fires before all others,
    and keeps the values in further states.
    """
    early, late = list[Event](), list[Event]()
    for i, event in enumerate(events):
        changed = {x for other in events[:i] if _may_coincide(event, other) for x in other.set}
        own, kept = event, event.set if event.keeps_values else {}
        if changed & reads(kept.values()) or _overtakes(i, events, reads):
            due, *states = (quantities.add_state(f"{event.name}_{x}") for x in ("due", *kept))
            saved = {due.name: ONE} | {
                x.name: v for x, v in zip(states, kept.values(), strict=True)
            }
            early.append(
                replace(event, name=quantities.new_name(f"{event.name}_begins"), set=saved)
            )
            values = event.set | dict(zip(kept, states, strict=True))
            own = Event(event.name, apply("lt", 0, due), values | {due.name: ZERO})
        if not event.is_persistent and changed & reads([event.when]):
            holds = still_holds(event)
            guarded = {x: apply("where", holds, own.set[x], symbol(x)) for x in event.set}
            own = replace(own, set=own.set | guarded)
        late.append(own)
    return early + late
