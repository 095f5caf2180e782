"""The [events] table: when states are set, and to what."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.expression import Expr, walk
from ..input_limits import MAX_ENTRIES
from ..language.entries import as_table, check_keys, named

_KINDS = ("when", "at", "every")
_KEYS = (*_KINDS, "start", "end", "at_start", "set")

# From a place and what is written there, to the form in which that is kept, and its graph.
Reader = Callable[[str, Any], tuple[str | float, Expr]]


@dataclass(frozen=True)
class Event:
    """One entry, parsed. It has a condition, listed times or a period."""

    name: str
    set: Mapping[str, Expr]
    when: Expr | None = None
    at_start: bool | None = None
    at: tuple[Expr, ...] = ()
    periodic: Mapping[str, Expr] = field(default_factory=dict)  # every, start and end

    @property
    def times(self) -> list[Expr]:
        return [*self.at, *self.periodic.values()]

    @property
    def roots(self) -> list[Expr]:
        return [*filter(None, [self.when]), *self.times, *self.set.values()]

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Event":
        return Event(
            self.name,
            {state: change(value) for state, value in self.set.items()},
            self.when and change(self.when),
            self.at_start,
            tuple(time if time.op == "number" else change(time) for time in self.at),
            {key: change(time) for key, time in self.periodic.items()},
        )


def read_events(
    table: object, states: Collection[str], read: Reader
) -> tuple[dict[str, Mapping[str, Any]], list[Event]]:
    """Return the entries as they are kept, and parsed."""
    entries = named(table, "[events]")
    pairs = {name: _read_event(name, entry, states, read) for name, entry in entries.items()}
    return {name: pair[0] for name, pair in pairs.items()}, [pair[1] for pair in pairs.values()]


def _read_event(
    name: str, entry: Any, states: Collection[str], read: Reader
) -> tuple[Mapping[str, Any], Event]:
    place = f"[events.{name}]"
    if name in _KEYS and (name == "set" or not isinstance(entry, Mapping)):
        raise InputError(f"[events] {name}: an event needs a name, as in [events.dose]")
    entry = {key: value for key, value in as_table(entry, place).items() if value is not None}
    _check_form(entry, place)
    kept: dict[str, Any] = {}
    single, listed, values = {}, list[Expr](), {}
    for key in ("when", "every", "start", "end"):
        if key in entry:
            kept[key], single[key] = read(f"{place} {key}", entry[key])
    if "at" in entry:
        times: Any = entry["at"]
        if isinstance(times, str | Mapping) or not np.iterable(entry["at"]):
            times = [times]
        if not hasattr(times, "__len__") or len(times) > MAX_ENTRIES:
            raise InputError(f"{place} at: expected a list of at most {MAX_ENTRIES:,} times")
        pairs = [read(f"{place} at, time {i}", time) for i, time in enumerate(times, 1)]
        kept["at"], listed = tuple(pair[0] for pair in pairs), [pair[1] for pair in pairs]
    if "at_start" in entry:
        kept["at_start"] = entry["at_start"]
    texts = {}
    for state, value in named(entry.get("set"), f"{place} set").items():
        if state not in states:
            advice = suggestion(state, states) or (
                "; to change a parameter, make it a state whose equation is 0"
            )
            raise InputError(f"{place} set: {state} is not a state{advice}")
        texts[state], values[state] = read(f"{place} set.{state}", value)
    kept["set"], when = MappingProxyType(texts), single.pop("when", None)
    return MappingProxyType(kept), Event(
        name, values, when, entry.get("at_start"), tuple(listed), single
    )


def _check_form(entry: Mapping[str, Any], place: str) -> None:
    check_keys(entry, _KEYS, place)
    kinds = [key for key in _KINDS if key in entry]
    if len(kinds) != 1:
        found = f"it has {' and '.join(kinds)}" if kinds else "it does not say when it fires"
        raise InputError(f"{place}: {found}; give one of when, at and every")
    for key, kind in [("start", "every"), ("end", "every"), ("at_start", "when")]:
        if key in entry and kind not in entry:
            raise InputError(f"{place} {key}: this goes with {kind}, and not with {kinds[0]}")
    if not isinstance(entry.get("at_start", True), bool):
        raise InputError(f"{place} at_start: expected true or false")


def check_events(events: Iterable[Event], states: Collection[str], taken: Collection[str]) -> None:
    """For events whose definitions are written out."""
    for event in events:
        place = f"[events.{event.name}]"
        if event.name in taken:
            raise InputError(f"{place}: the model already uses this name; choose another")
        for node in walk(event.times):
            if node.op == "symbol" and (node.name == "t" or node.name in states):
                raise InputError(
                    f"{place} {'at' if event.at else 'every'}: a time can depend on parameters "
                    f'only, not on {node.name}; for that, write when = "t >= ..."'
                )
        for node in walk(event.roots):
            if node.op == "call":
                raise InputError(f"{place}: {node.name}() cannot be used in an event")
