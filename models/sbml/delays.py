"""An event with a delay, as events without one and a queue of the firings that wait."""

import math
from collections.abc import Callable, Iterator

from ..graph.expression import ONE, TIME, ZERO, Expr, apply
from ..input_limits import MAX_WAITING_FIRINGS
from .conditions import both, negation, operands, without_not
from .events import Event
from .quantities import Quantities

Varies = Callable[[Expr], bool]  # whether an expression can change during a run


def without_delays(events: list[Event], quantities: Quantities, varies: Varies) -> list[Event]:
    """Triggers come first, so that they keep the values from before anything has fired."""
    early, late = list[Event](), list[Event]()
    for event in events:
        if event.delay is None:
            late.append(event)
        else:
            queue = _Queue(event, event.delay, quantities, varies)
            early += queue.filling()
            late += queue.emptying()
    return early + late


def _turns_true_once(trigger: Expr, varies: Varies) -> bool:
    """Whether it holds over one stretch of time, as `t >= T and t < 2*T` does."""

    def is_a_bound(test: Expr) -> bool:
        return test.op in ("lt", "le", "eq") and [*filter(varies, test.args)] == [TIME]

    return all(is_a_bound(without_not(x)) or not varies(x) for x in operands("and", trigger))


class _Queue:
    """Each place holds a time and the values that go with it. The earliest is first."""

    def __init__(self, event: Event, delay: Expr, quantities: Quantities, varies: Varies) -> None:
        self._event, self._delay, self._quantities = event, delay, quantities
        self._kept = [x for x, value in event.set.items() if event.keeps_values and varies(value)]
        # A trigger that does not persist has withdrawn its firing before it turns true again.
        is_alone = not event.is_persistent or _turns_true_once(event.when, varies)
        self._waiting = self._state("waiting")
        self._places = [
            [self._state(f"{part}{suffix}") for part in ("time", *self._kept)]
            for suffix in ([""] if is_alone else [f"_{i + 1}" for i in range(MAX_WAITING_FIRINGS)])
        ]

    def _state(self, part: str) -> Expr:
        return self._quantities.add_state(f"{self._event.name}_{part}")

    def _name(self, part: str) -> str:
        return self._quantities.new_name(f"{self._event.name}_{part}")

    def filling(self) -> Iterator[Event]:
        event, waiting, places = self._event, self._waiting, self._places
        if not event.is_persistent:
            lapsed = both(apply("lt", 0, waiting), negation(event.when))
            yield Event(self._name("lapses"), lapsed, {waiting.name: ZERO})
        new = [TIME + self._delay, *(event.set[x] for x in self._kept)]
        # The point fails, and does not lose a firing, if there is no room or no such time.
        fits = both(apply("lt", waiting, len(places)), apply("le", 0, self._delay))
        values, displaced = {waiting.name: apply("where", fits, waiting + 1, math.nan)}, new
        for i, place in enumerate(places):
            stays = both(apply("lt", i, waiting), apply("le", place[0], new[0]))
            for own, other in zip(place, displaced, strict=True):
                values[own.name] = apply("where", stays, own, other) if places[1:] else other
            displaced = [apply("where", stays, *pair) for pair in zip(new, place, strict=True)]
        yield Event(self._name("triggered"), event.when, values, event.at_start, keeps_values=True)

    def emptying(self) -> Iterator[Event]:
        event, waiting, places = self._event, self._waiting, self._places
        time, *kept = places[0]
        is_due = both(apply("lt", 0, waiting), apply("le", time, TIME))
        values = event.set | dict(zip(self._kept, kept, strict=True))
        if not places[1:]:
            when = is_due if event.is_persistent else both(is_due, event.when)
            values[waiting.name] = ZERO
            yield Event(event.name, when, values, is_persistent=event.is_persistent)
            return
        # A pause makes the condition false between two firings that are due together.
        pause = self._state("pause")
        values |= {pause.name: ONE, waiting.name: waiting - 1}
        for place, following in zip(places, places[1:], strict=False):
            values |= {own.name: other for own, other in zip(place, following, strict=True)}
        yield Event(event.name, both(is_due, apply("lt", pause, 1)), values)
        yield Event(self._name("resumes"), apply("lt", 0, pause), {pause.name: ZERO})
