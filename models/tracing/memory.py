"""Refusing a function whose value depends on more than its arguments.

Calls alone cannot show that: a delay buffer may fill after a hundred of them, and a catastrophe be
drawn once in a million. So what a call changes is made unknown, and the function is traced again.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..language.names import shorten
from .places import Place, Reach, Snapshot, is_same
from .randomness import Generators, fresh_seeds
from .unknowns import UNKNOWN, Retrace, outcomes, quietly, unknown_like
from .values import holds_traced, objects, traced

_LONG_HISTORY = 100_000  # items
_MANY_CALLS = 2000  # where unknowns cannot be followed


def refuse_for_earlier_calls(names: str) -> NoReturn:
    raise InputError(
        f"the function's value depends on its earlier calls{names}, so any model differs from the "
        "function. A solver calls it in an order of its own: make what it remembers a state, or "
        "set it by an event. Delay equations are not supported; a chain of states approximates one"
    )


def _refuse_for_random_numbers(names: str) -> NoReturn:
    raise InputError(
        f"the function's value depends on random numbers{names}, so any model differs from the "
        "function. Noise is not supported: draw the numbers beforehand, and pass them as "
        "parameters or look them up with np.interp"
    )


def _named(places: Iterable[Place]) -> str:
    names = dict.fromkeys(place.name for place in places)
    return f" (through {shorten(', '.join(names), 100)})" if names else ""


class Memory:
    """Make it before the first trace."""

    def __init__(self, reach: Reach) -> None:
        self._reach, self._start = reach, Snapshot(reach)
        self._generators = Generators(self._start.places)
        self._written: list[Place] = []  # with what a call had computed

    def forget_stand_ins(self) -> None:
        """After a trace, which may have left them in a log."""
        now = Snapshot(self._reach)
        if written := [p for p in now.changes_since(self._start) if _has_stand_ins(now.at(p))]:
            self._written += written
            self._start.restore()

    def remark(self) -> str:
        """What may be behind a trace that failed."""
        if drawn := self._generators.drawn_from():
            return f"\nIt draws random numbers{_named(drawn)}; its value must not depend on them."
        if self._written:
            return f"\nIts value must not depend on its earlier calls{_named(self._written)}."
        return ""

    @quietly()
    def check(self, call: Callable[[int], Any], is_unchanged: Retrace) -> None:
        """`call` calls the function with plain numbers, at the point of that number."""
        self._generators, seen = Generators(self._reach.places()), []
        for i in (1, 2, 3):
            call(i)
            seen.append(Snapshot(self._reach))
        changed = seen[2].changes_since(seen[0]) + seen[2].changes_since(seen[1])
        changed = list({place.address: place for place in changed + self._written}.values())
        with fresh_seeds() as asked:
            found = {self._retraced(is_unchanged, seen[2])}
        if asked:
            _refuse_for_random_numbers("")
        drawn = self._generators.drawn_from()
        if drawn and self._generators.matter(drawn, lambda: self._retraced(is_unchanged, seen[2])):
            _refuse_for_random_numbers(_named(drawn))

        iterators = [place for place in seen[2].places if _is_an_iterator(place.get())]

        def with_unknown_past() -> bool | None:
            for place in changed:
                _make_unknown(place, [each.at(place) for each in seen])
            for place in iterators:
                place.set(repeat(UNKNOWN))
            return self._retraced(is_unchanged, seen[2])

        if changed or iterators:
            found |= outcomes(with_unknown_past)
        grown = [p for p in changed if _length(seen[2].at(p)) > _length(seen[0].at(p)) >= 0]
        for length in (_LONG_HISTORY - 1, _LONG_HISTORY) if grown and False not in found else ():
            for history in (place.get() for place in grown):
                if isinstance(history, list | deque):
                    history.extend([history[-1]] * (length - len(history)))
                else:
                    found.add(None)
            found.add(self._retraced(is_unchanged, seen[2]))
        if False not in found and (None in found or any(p.home is None for p in iterators)):
            for i in range(_MANY_CALLS):
                call(i)
            found.add(self._retraced(is_unchanged, Snapshot(self._reach)))
        if False in found:
            first_only = Snapshot(self._reach).changes_since(self._start)
            if places := changed + iterators or first_only:
                refuse_for_earlier_calls(_named(places))
            refuse_for_earlier_calls(", on random numbers or on the clock")

    def _retraced(self, is_unchanged: Retrace, before: Snapshot) -> bool | None:
        """Twice, as one call may set a switch that only the next one reads."""
        try:
            return is_unchanged() and is_unchanged() is not False
        finally:
            before.restore()


def _has_stand_ins(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_has_stand_ins, value.values() if isinstance(value, dict) else value))
    return holds_traced(value)


def _is_an_iterator(value: Any) -> bool:
    return isinstance(value, Iterator) and not hasattr(value, "write")


def _length(value: Any) -> int:
    is_sized = isinstance(value, list | tuple | dict) or (
        isinstance(value, np.ndarray) and value.ndim
    )
    return len(value) if is_sized else -1


def _moved(before: Any, after: Any) -> set[int]:
    return {i for i, pair in enumerate(zip(before, after, strict=True)) if not is_same(*pair)}


def _make_unknown(place: Place, seen: list[Any]) -> None:
    """Of a list, only the items that change; but all, if the change moves along it."""
    value = place.get()
    if not isinstance(value, list | deque | tuple | np.ndarray) or _length(seen[2]) < 0:
        place.set(unknown_like(value))
        return
    unknown = set(range(len(value)))
    if len({*map(_length, seen)}) == 1:
        first, second = _moved(*seen[:2]), _moved(*seen[1:])
        unknown = first if second and second <= first else unknown
    items = [unknown_like(x) if i in unknown else x for i, x in enumerate(value)]
    if isinstance(value, list | deque):
        value.clear()
        value.extend(items)
    else:
        place.set(tuple(items) if isinstance(value, tuple) else traced(objects(items)))
