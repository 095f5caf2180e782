"""From the tables of a model to its expressions, checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from .errors import InputError
from .graph.expression import Expr, symbols, walk
from .graph.lookup import Lookup
from .input_limits import MAX_STATES
from .language.entries import (
    Labels,
    add_labels,
    at,
    constant,
    is_sympy,
    key_name,
    named,
    read_expression,
    unwrapped,
)
from .language.parser import check_constants
from .tables.arrays import scalar_parameters
from .tables.consistency import check_calls, check_declarations, check_starts, unknown_name
from .tables.data import read_data
from .tables.definitions import inline, resolved, start_name, written_out
from .tables.events import Event, check_events, read_events

_NO_PARAMETER = "; a quantity that depends on other names belongs in [define]"


@dataclass(frozen=True)
class ParsedModel:
    """A model as expressions. In all but `written`, the definitions are written out."""

    rates: Mapping[str, Expr]
    starts: Mapping[str, Expr]
    events: tuple[Event, ...]
    definitions: Mapping[str, Expr]
    lookups: Mapping[str, Lookup]
    parameters: Collection[str]
    written: Mapping[str, Expr]  # by place, as in "[equations] x"

    @property
    def roots(self) -> list[Expr]:
        """Every expression that shapes a run."""
        of_events = (root for event in self.events for root in event.roots)
        return [*self.rates.values(), *self.starts.values(), *of_events]

    def resolved(self, root: Expr) -> Expr:
        """The expression with its look-ups and its calls of `initial` written out."""
        return resolved(root, self.lookups, self.rates)

    def expanded(self, root: Expr, observables: Collection[str]) -> Expr:
        """With the definitions written out, but for those whose names observables have taken."""
        names = symbols([root := self.resolved(root)]).difference(observables)
        return inline(root, {x: self.definitions[x] for x in names if x in self.definitions})

    def check_names(self, swept: Collection[str]) -> None:
        """Refuse a name that neither the model nor the sweep gives a value."""
        known = {*self.rates, *self.parameters, *self.definitions, *swept, "t"}
        for place, root in self.written.items():
            for node in walk([root]):
                if node.op == "symbol" and node.name not in known:
                    raise InputError(f"{place}: {self.why_unknown(node.name, known)}")

    def why_unknown(self, name: str, known: Collection[str]) -> str:
        if name in self.lookups:
            return f"{name} is a table: look it up, as in {name}(t)"
        if any(event.name == name for event in self.events):
            return f"{name} is an event: only count, first_time and section take one"
        return unknown_name(name, known)


def parse_model(
    *,
    positive: Any,
    parameters: Any,
    initial: Any,
    define: Any,
    equations: Any,
    labels: Any,
    events: Any,
    data: Any,
) -> tuple[dict[str, Any], ParsedModel]:
    """Return the tables in the form in which a model keeps them, and its expressions."""
    found: Labels = {}
    parsed: dict[str, Expr] = {}

    data, lookups = read_data(data)

    def read_one(place: str, entry: Any, name: str = "") -> tuple[str | float, Expr]:
        with at(place):
            kept, root = read_expression(unwrapped(name, entry, found) if name else entry)
            parsed[place] = resolved(root, lookups, equations)
        return kept, parsed[place]

    def read(table: str, entries: dict[str, Any]) -> dict[str, str | float]:
        return {k: read_one(f"[{table}] {k}", entry, k)[0] for k, entry in entries.items()}

    if isinstance(equations, list | tuple) and all(map(is_sympy, equations)):
        from .language.sympy_input import equation_table

        equations = equation_table(equations)
    equations = named(equations, "[equations]")
    if not equations:
        raise InputError('[equations]: there are none; give one per state, as in x = "-k*x"')
    if len(equations) > MAX_STATES:
        raise InputError(f"[equations]: more states than the limit of {MAX_STATES:,}")
    values = {}
    for name, entry in scalar_parameters(parameters).items():
        with at(f"[parameters] {name}"):
            values[name] = constant(unwrapped(name, entry, found), _NO_PARAMETER)
    define = read("define", named(define, "[define]"))
    equations = read("equations", equations)
    initial = read("initial", named(initial, "[initial]"))
    events, resets = read_events(events, equations, read_one)
    add_labels(found, labels)
    logarithmic = _positive_names(positive)
    check_declarations(equations, values, initial, define, logarithmic)
    check_calls(parsed, equations, {*values, *define}, lookups)

    definitions = {name: parsed[f"[define] {name}"] for name in define}
    definitions |= {start_name(x): parsed[f"[initial] {x}"] for x in equations}
    definitions = written_out(definitions)
    rates = {name: inline(parsed[f"[equations] {name}"], definitions) for name in equations}
    starts = {name: inline(parsed[f"[initial] {name}"], definitions) for name in equations}
    if define:
        with at("[define]"):
            check_constants([*rates.values(), *starts.values(), *definitions.values()])
    check_starts(starts, logarithmic)
    resets = [event.rewritten(lambda root: inline(root, definitions)) for event in resets]
    check_events(resets, equations, {*equations, *values, *define})
    kept = {
        "parameters": values,
        "equations": equations,
        "initial": {name: initial[name] for name in equations},
        "define": define,
        "labels": {name: MappingProxyType(label) for name, label in found.items()},
        "events": events,
        "data": data,
    }
    tables: dict[str, Any] = {key: MappingProxyType(table) for key, table in kept.items()}
    tables["positive"] = tuple(name for name in equations if name in logarithmic)
    return tables, ParsedModel(
        MappingProxyType(rates),
        MappingProxyType(starts),
        tuple(resets),
        definitions,
        lookups,
        values.keys(),
        parsed,
    )


def _positive_names(positive: Any) -> list[str]:
    if isinstance(positive, str):
        positive = [positive]
    if positive is not None and not np.iterable(positive):
        raise InputError('positive: expected a list of states, as in ["x", "y"]')
    return [key_name(name, "positive:") for name in (() if positive is None else positive)]
