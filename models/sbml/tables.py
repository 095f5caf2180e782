"""Sorting an SBML model's quantities into parameters, definitions and states."""

import math
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graph.algebra import minus, over, times
from ..graph.expression import TIME, ZERO, Expr, call, rewrite, substitute, symbol, symbols, walk
from ..graph.numeric import evaluate
from ..language.entries import at
from ..language.flatten import flatten
from ..tables.definitions import inline, written_out
from .conditions import Conditions
from .delays import without_delays
from .document import read_document
from .events import Event, in_turn, read_events
from .instants import Instants
from .mathml import FACTORIAL, RATE_OF
from .quantities import Quantities, Quantity


def read_sbml(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the model's title and its tables."""
    document = read_document(path)  # it owns all that the library hands out
    model = document.getModel()
    try:
        return model.getName() or model.getId(), _Sorter(model).tables()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Sorter:
    def __init__(self, model: Any) -> None:
        self._all = all_ = Quantities(model)
        self._events = list(read_events(model, all_))
        self._set = {name for event in self._events for name in event.set}
        for name in (name for name in self._set if all_[name].formula):
            raise InputError(f"an event sets {name}, which a rule or a reaction defines")
        self._varying = self._spread({"t", *self._set, *self._flowing()})
        self._events = without_delays(self._events, all_, self._varies)
        self._keep_amounts()
        self._events = list(map(self._with_dilution, self._events))
        self._formulas = {name: q.formula for name, q in all_.items() if q.formula}
        self._find_states()
        if self._events:
            self._events = self._located_in_turn()
            self._find_states()

    def _varies(self, root: Expr) -> bool:
        return bool(symbols([root]) & self._varying)

    def _find_states(self) -> None:
        self._varying |= {name for event in self._events for name in event.set}
        self._states = [x for x in self._all if x in self._varying and x not in self._formulas]
        self._rates = {x: self._rate(x) for x in self._states}

    def _located_in_turn(self) -> list[Event]:
        """The events, with conditions that the solver can find and an order that it can keep."""
        varying = {
            k: self._resolved([v])[0] for k, v in self._formulas.items() if k in self._varying
        }
        jumping = {name for event in self._events for name in event.set}
        flowing = (x for x, rate in self._rates.items() if rate is not ZERO or x not in jumping)
        rates = {x: self._resolved([self._rates[x]])[0] for x in flowing}
        conditions = Conditions({symbol(k): v for k, v in written_out(varying).items()}, rates)
        instants = Instants(conditions, self._all, rates, jumping)

        def plain(event: Event) -> Expr:
            with at(f"<event> {event.name}"):
                return conditions.plain(*self._resolved([event.when]))

        events = in_turn(
            self._events, self._all, self._states_in, lambda e: instants.still_holds(e, plain(e))
        )
        events = [replace(event, when=instants.locatable(event, plain(event))) for event in events]
        return instants.helpers + events

    def _flowing(self) -> set[str]:
        return {name for name, q in self._all.items() if q.rate or q.flux}

    def _spread(self, changing: set[str]) -> set[str]:
        """Add all that changes with these: by a formula, or by dilution."""
        users: dict[str, list[str]] = {}
        for name, q in self._all.items():
            for needed in symbols([q.formula]) if q.formula else filter(None, [q.size]):
                users.setdefault(needed, []).append(name)
        queue = list(changing)
        for name in queue:
            queue += (new := [user for user in users.get(name, ()) if user not in changing])
            changing.update(new)
        return changing

    def _keep_amounts(self) -> None:
        """A size that a formula gives may jump, or depend on what is in it. So the amount is the
        state there, and the concentration a definition."""
        for name, q in list(self._all.items()):
            if q.size in self._varying and self._all[q.size].formula and not (q.formula or q.rate):
                assert q.size and q.start
                amount, size = self._all.new_name(f"{name}_amount"), symbol(q.size)
                is_amount = q.start.op == "div" and q.start.args[1] is size
                start = q.start.args[0] if is_amount else times(q.start, size)
                self._all[amount] = Quantity(start=start, flux=q.flux)
                self._all[name] = Quantity(q.label, formula=symbol(amount) / size)
                self._varying.add(amount)
                for event in (event for event in self._events if name in event.set):
                    event.set[amount] = event.set.pop(name) * size

    def _with_dilution(self, event: Event) -> Event:
        """An event that changes a size leaves the amounts in it as they are."""
        values = dict(event.set)
        for name, q in self._all.items():
            if q.size in event.set and q.size and not q.formula:
                values[name] = values.get(name, symbol(name)) * symbol(q.size) / event.set[q.size]
        return replace(event, set=values)

    def _states_in(self, roots: Collection[Expr]) -> set[str]:
        found = set[str]()
        while new := symbols(roots) - found:
            found |= new
            roots = [self._formulas[name] for name in new if name in self._formulas]
        return found

    def _rate(self, name: str) -> Expr:
        q = self._all[name]
        if q.rate or not q.size:
            return q.rate or q.flux or ZERO
        growth = self._all[q.size].rate or ZERO
        return over(minus(q.flux or ZERO, times(symbol(name), growth)), symbol(q.size))

    def _resolved(self, roots: Iterable[Expr], depth: int = 0) -> list[Expr]:
        """Without rateOf."""

        def rule(node: Expr) -> Expr:
            if node.op != "call" or node.name != RATE_OF:
                return node
            name = node.args[0].name
            if node.args[0].op != "symbol" or name in self._formulas or depth > 50:
                raise InputError(
                    f"rateOf({name}) is not supported: it needs a rate rule or reactions"
                )
            return self._resolved([self._rates.get(name, ZERO)], depth + 1)[0]

        return rewrite(roots, rule)

    def tables(self) -> dict[str, Any]:
        all_, states = self._all, self._states
        formulas = dict(zip(self._formulas, self._resolved(self._formulas.values()), strict=True))
        starts = {name: q.start for name, q in all_.items() if q.start and not q.formula}
        for name in (name for name in states if name not in starts):
            raise InputError(f"{name} changes, and has no initial value")
        starts = dict(zip(starts, self._at_time_zero(starts.values(), formulas), strict=True))
        constants = {name: start for name, start in starts.items() if name not in self._rates}
        parameters = {k: v for k, root in constants.items() if (v := _number(root)) is not None}
        roots: dict[tuple[str, ...], Expr] = {
            **{("define", k): v for k, v in (constants | formulas).items() if k not in parameters},
            **{("initial", x): starts[x] for x in states},
            **{("equations", x): self._resolved([self._rates[x]])[0] for x in states},
        }
        for event in self._events:
            when, *values = self._resolved([event.when, *event.set.values()])
            roots["events", event.name, "when"] = when
            roots |= {
                ("events", event.name, "set", x): v for x, v in zip(event.set, values, strict=True)
            }
        tables = self._as_text(roots, parameters)
        for event in self._events:
            tables["events"][event.name]["at_start"] = event.at_start
        if not states:  # a model needs an equation
            name = all_.new_name("nothing")
            tables["equations"], tables["initial"] = {name: 0}, {name: 0}
        known = {*tables["parameters"], *tables["define"], *states}
        labels = {k: q.label for k, q in all_.items() if k in known} | {"time": all_.units.time()}
        return tables | {"labels": {name: label for name, label in labels.items() if label}}

    def _at_time_zero(self, roots: Iterable[Expr], formulas: Mapping[str, Expr]) -> list[Expr]:
        varying = written_out({k: v for k, v in formulas.items() if k in self._varying})
        first = {TIME: ZERO} | {symbol(x): call("initial", symbol(x)) for x in self._states}
        return substitute((inline(root, varying) for root in self._resolved(roots)), first)

    def _as_text(
        self, roots: dict[tuple[str, ...], Expr], parameters: dict[str, float]
    ) -> dict[str, Any]:
        tables: dict[str, Any] = {"parameters": parameters}
        nodes = walk(roots.values())
        if infinite := [x for x in nodes if x.op == "number" and math.isinf(x.value)]:
            largest = self._all.new_name("largest_number")  # a constant must be finite
            parameters[largest] = sys.float_info.max
            twice = {x: math.copysign(2, x.value) * symbol(largest) for x in infinite}
            roots = dict(zip(roots, substitute(roots.values(), twice), strict=True))
        if any(node.op == "call" and node.name == FACTORIAL for node in nodes):
            y = [float(math.factorial(k)) for k in range(171)]
            tables["data"] = {
                FACTORIAL: {"x": list(range(171)), "y": y, "interpolation": "previous"}
            }
        parts, texts = flatten(roots, {*self._all, *parameters}, name_shared=False)
        tables["define"] = parts
        for (*path, key), text in texts.items():
            table = tables
            for step in path:
                table = table.setdefault(step, {})
            table[key] = text
        return tables


def _number(root: Expr) -> float | None:
    """The value of a finite constant."""
    if any(node.op in ("symbol", "call") for node in walk([root])):
        return None
    value = float(evaluate([root], {})[0])
    return value if math.isfinite(value) else None
