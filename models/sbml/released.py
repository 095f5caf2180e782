"""Recognising an SBML model as an earlier release read it, so that its store can be resumed.

That release did not net stoichiometries, and wrote some events in other words.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..graph.algebra import minus, over, plus
from ..graph.expression import TIME, ZERO, Expr, apply, number, rewrite, walk, with_args
from ..language.parser import parse
from ..tables.definitions import inline, written_out
from .conditions import Conditions, without_not
from .instants import FIRST_MOMENT, JUST_AFTER, MARGIN, ROUNDING
from .stoichiometry import netted

TABLES = ("equations", "initial", "define", "events")  # that may differ
_WITHOUT_ZERO = {"add": plus, "sub": minus, "div": over}
Tables = Mapping[str, Any]


class Readings:
    """The tables of a stored model and of one that was read today."""

    def __init__(self, stored: Tables, today: Tables) -> None:
        self._both = [{key: tables.get(key, {}) for key in TABLES} for tables in (stored, today)]
        old, new = (tables["define"] for tables in self._both)
        # A long formula is cut into parts, and netting moves the cuts.
        self._parts = {
            x for x in {*old, *new} if re.fullmatch(r"_\d+", x) and old.get(x) != new.get(x)
        }
        self._added = self._both[1]["equations"].keys() - self._both[0]["equations"].keys()

    def are_of_one_model(self) -> bool:
        old, new = self._both
        if old == new or old["events"].keys() - new["events"].keys():
            return False
        if [x for x in new["equations"] if x not in self._added] != list(old["equations"]):
            return False
        events = [event for name, event in new["events"].items() if name not in old["events"]]
        if self._added != {x for event in events for x in event["set"]}:
            return False
        if self._formulas(old) != self._formulas(new):
            return False
        stored, today = (self._events(tables, is_plain=True) for tables in self._both)
        return stored == today

    def may_fire_otherwise(self) -> bool:
        """Whether the events differ by more than the width of a moment, which was 0 for x == 0."""
        old, new = self._both
        if old["events"] == new["events"]:
            return False
        stored, today = (self._events(tables, is_plain=False) for tables in self._both)
        equalities = (x for x in walk(event[2] for event in stored) if x.op in ("eq", "ne"))
        return (
            stored != today
            or self._has_guards()
            or any(not name.rstrip("_").endswith(MARGIN) for name in self._added)
            or any(ZERO in x.args and TIME not in x.args for x in equalities)
            or FIRST_MOMENT in walk(parse(e["when"]) for e in new["events"].values() if "when" in e)
        )

    def _has_guards(self) -> bool:
        """Whether an event that does not persist asks again about t."""
        values = (
            text for event in self._both[1]["events"].values() for text in event["set"].values()
        )
        return JUST_AFTER in walk(map(parse, values))

    def _reader(self, tables: Tables) -> Callable[[Any], Expr]:
        parts = written_out({k: parse(v) for k, v in tables["define"].items() if k in self._parts})
        return lambda text: inline(parse(text), parts)

    def _formulas(self, tables: Tables) -> dict[tuple[str, str], Expr]:
        read = self._reader(tables)
        return {
            (key, name): rewrite([read(text)], _net)[0]
            for key in ("equations", "initial", "define")
            for name, text in tables[key].items()
            if name not in self._parts and name not in self._added
        }

    def _events(self, tables: Tables, is_plain: bool) -> list[Any]:
        read, known = self._reader(tables), self._both[0]["events"]
        definitions = written_out({name: read(text) for name, text in tables["define"].items()})
        rates, has_guards = self._both[1]["equations"], self._has_guards()
        conditions = Conditions({}, [x for x, rate in rates.items() if parse(rate) is not ZERO])

        def meaning(text: Any) -> Expr:
            return rewrite(rewrite([inline(read(text), definitions)], _without_widths), _net)[0]

        def condition(root: Expr) -> Expr:
            return rewrite([conditions.plain(root) if is_plain else root], without_not)[0]

        def value(root: Expr) -> Expr:
            if root.op != "where":
                return root
            [test] = rewrite(root.args[:1], _closed) if has_guards else root.args[:1]
            return with_args(root, [condition(test), *root.args[1:]])

        events: list[Any] = []
        for name, entry in tables["events"].items():
            if "when" not in entry:  # the user's own
                events.append((name, entry, ZERO))
            elif name in known:
                first, kept = _first_half(name, tables["events"], known)
                given = {x: meaning(text) for x, text in kept.items()}
                values = {x: inline(meaning(v), given) for x, v in entry["set"].items()}
                values = {x: value(v) for x, v in values.items() if x not in kept}
                events.append(
                    (name, first.get("at_start"), condition(meaning(first["when"])), values)
                )
            elif not name.rstrip("_").endswith((f"{MARGIN}_grows", "_begins")):
                events.append((name, entry, ZERO))
        return events


def _first_half(name: str, events: Tables, known: Collection[str]) -> tuple[Tables, Tables]:
    """The entry that has an event's trigger, and what it keeps if it is a new one."""
    first = f"{name}_begins"
    is_new = first in events and first not in known and "when" in events[first]
    return (events[first], events[first]["set"]) if is_new else (events[name], {})


def _net(node: Expr) -> Expr:
    if node.op in _WITHOUT_ZERO and node.args[0] is ZERO:
        return _WITHOUT_ZERO[node.op](*node.args)
    return netted(node)


def _is_rounding(node: Expr) -> bool:
    return node.op == "mul" and node.args[0] is number(ROUNDING)


def _without_widths(node: Expr) -> Expr:
    """Undo what `Instants` does, and what the release did in its place."""
    if node is JUST_AFTER:
        return TIME
    if node.op == "or" and node.args[1].op == "and" and node.args[1].args[0] is FIRST_MOMENT:
        return node.args[0]
    if node.op in ("lt", "le"):
        a, b = node.args
        if b.op in ("add", "sub") and _is_rounding(b.args[1]):
            return apply("le", a, b.args[0])
    if node.op == "and" and all(x.op == "le" and x.args[0].op == "sub" for x in node.args):
        (gap, width), (opposite, _) = (x.args for x in node.args)
        if gap.args == opposite.args[::-1] and any(map(_is_rounding, walk([width]))):
            return apply("eq", *gap.args)
    return node


def _closed(node: Expr) -> Expr:
    return apply("le", *node.args) if node.op == "lt" and TIME in walk([node]) else node
