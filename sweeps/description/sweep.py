"""The description of a sweep. Files, Python calls and stores all come down to this."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

from ...models.errors import InputError
from ...models.graph.expression import symbols
from ...models.graph.rules import phase_names
from ...models.input_limits import MAX_POINTS
from ...models.language.entries import as_table, check_keys, named, names_a_file, plain_data
from ...models.model import MODEL_TABLES, Model
from . import sections
from .axes import Axis
from .name_checks import check_names
from .sections import Hysteresis, Reading
from .sizing import sized

DEFAULT_METHOD = "dop853"


@dataclass(frozen=True)
class Table:
    """The rules of one top-level key or table of a sweep file, other than the model's."""

    read: Callable[[Any, Reading], Any]  # from the entry, which is None if absent
    write: Callable[[Any], Any] = plain_data  # back to an entry; an empty one is left out
    expressions: Callable[[Any], Iterable[str | float]] = lambda value: ()
    indexed: bool = False  # whether [indices] repeat its entries
    changes_results: bool = True
    ordered: bool = False  # whether the order of its entries changes results


def _table(read: Callable[[Any, Reading], Any], **rules: Any) -> Any:
    return field(metadata={"table": Table(read, **rules)})


def _values(table: Mapping[str, str]) -> Iterable[str]:
    return table.values()


def _sorted(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: plain_data(table[key]) for key in sorted(table)}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A description of what to compute, and at which points.

    Each field but `model` and `method` declares a table of the sweep file, in reading order.
    `from_dict` checks forms and names, and `evaluation.evaluator.checked` what they mean.
    """

    model: Model
    title: str = _table(sections.read_title, changes_results=False)
    grid: tuple[Axis, ...] = _table(
        sections.read_grid, write=lambda axes: {axis.name: axis.to_dict() for axis in axes}
    )
    points: Axis | None = _table(sections.read_points, write=lambda axis: axis and axis.to_dict())
    solver: Mapping[str, Any] = _table(
        sections.read_solver,
        write=_sorted,
        expressions=lambda keys: (
            v for k, v in keys.items() if k != "method" and isinstance(v, str)
        ),
        indexed=True,
    )
    observe: Mapping[str, str] = _table(sections.read_observe, expressions=_values, indexed=True)
    classify: Mapping[str, str] = _table(
        sections.read_classify, expressions=_values, indexed=True, ordered=True
    )
    equilibria: Mapping[str, Mapping[str, str | float]] = _table(
        sections.read_equilibria,
        expressions=lambda guesses: (v for guess in guesses.values() for v in guess.values()),
        indexed=True,
    )
    search: Mapping[str, tuple[str | float, str | float]] = _table(
        sections.read_search,
        write=_sorted,
        expressions=lambda ranges: (
            end for ends in ranges.values() for end in ends if end not in sections.ENDLESS
        ),
        indexed=True,
    )
    refine: int = _table(sections.read_refine, write=lambda levels: levels and {"levels": levels})
    hysteresis: Hysteresis | None = _table(
        sections.read_hysteresis,
        write=lambda carry: carry and plain_data(vars(carry)),
        expressions=lambda carry: carry.reseed.values() if carry else (),
        indexed=True,
    )
    labels: Mapping[str, Mapping[str, str]] = _table(
        sections.read_labels, write=_sorted, indexed=True, changes_results=False
    )
    plot: Mapping[str, Any] = _table(sections.read_plot, changes_results=False)
    # That of the main run, if [solver] names none. A result records it beside the description.
    method: str = DEFAULT_METHOD

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (*self.grid, self.points) if self.points else self.grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def swept(self) -> tuple[str, ...]:
        return tuple(name for axis in self.axes for name in axis.swept)

    @property
    def grid_names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.grid)

    @property
    def settles(self) -> bool:
        return self.solver.get("settle") is True

    @property
    def phases(self) -> tuple[str, ...]:
        """The names of the codes of `phase`; none if the results have no such variable."""
        return phase_names(self.classify, self.settles) if self.classify or self.settles else ()

    def expressions(self) -> Iterator[str | float]:
        """Every expression outside the model."""
        for name, table in SWEEP_TABLES.items():
            yield from table.expressions(getattr(self, name))

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Sweep:
        """Build a sweep from the tables of a sweep file. `model` may also be a Model."""
        check_keys(tables, TABLES)
        tables = without_indices({key: value for key, value in tables.items() if value is not None})
        model, added = _read_model(tables)
        reading = Reading(model, {name: dict(label) for name, label in model.labels.items()})
        values = {name: t.read(tables.get(name), reading) for name, t in SWEEP_TABLES.items()}
        model = _with_swept_definitions(model, [*values["grid"], *filter(None, [values["points"]])])
        sweep = cls(model, **{name: _read_only(value) for name, value in values.items()})
        if sweep.size > MAX_POINTS:
            raise InputError(
                f"[grid]: {sweep.size:.3g} points are above the limit of {MAX_POINTS:g}"
            )
        check_names(model, sweep.axes, values, sweep.expressions(), added)
        return sweep

    @classmethod
    def from_json(cls, text: str, method: str = DEFAULT_METHOD) -> Sweep:
        """The inverse of `to_json`. The text is checked like any other input."""
        try:
            tables = json.loads(text)
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"the stored description of the sweep is damaged: {error}") from None
        if not isinstance(tables, dict):
            raise InputError("the stored description of the sweep is damaged: it is not a table")
        if isinstance(tables.get("points"), str) or names_a_file(tables.get("points")):
            raise InputError("[points] file: a stored description cannot refer to a file")
        if any(map(names_a_file, as_table(tables.get("data"), "[data]").values())):
            raise InputError("[data] file: a stored description cannot refer to a file")
        return replace(cls.from_dict(tables), method=method)

    def to_dict(self) -> dict[str, Any]:
        """Return tables that need neither the catalogue nor any file."""
        tables = {"title": self.title, **self.model.to_dict()}
        tables.pop("labels", None)  # the sweep's own include them
        tables |= {name: table.write(getattr(self, name)) for name, table in SWEEP_TABLES.items()}
        return {key: table for key, table in tables.items() if table}

    def to_json(self) -> str:
        return self._json

    @cached_property
    def _json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def replace(self, **tables: Any) -> Sweep:
        """Return a sweep with whole tables replaced; None removes one."""
        merged = self.to_dict() | tables
        if "observe" in tables and "labels" not in tables:
            gone = self.observe.keys() - named(tables["observe"], "[observe]").keys()
            merged["labels"] = {k: v for k, v in self.labels.items() if k not in gone}
        return replace(Sweep.from_dict(merged), method=self.method)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep.from_json, (self.to_json(), self.method)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sweep):
            return NotImplemented
        return (self.to_json(), self.method) == (other.to_json(), other.method)

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __repr__(self) -> str:
        axes = " x ".join(f"{axis.name} ({axis.size})" for axis in self.axes) or "one point"
        return f"<Sweep of {', '.join(self.model.states)} over {axes}>"


SWEEP_TABLES: dict[str, Table] = {f.name: f.metadata["table"] for f in fields(Sweep) if f.metadata}
TABLES = tuple(dict.fromkeys(["title", "model", *MODEL_TABLES, *SWEEP_TABLES, "indices"]))


def without_indices(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Write out [indices], and make a Model of a catalogue model's name."""
    indexed = [name for name, table in SWEEP_TABLES.items() if table.indexed]
    return sized(tables, [*MODEL_TABLES, *indexed])


def _read_only(value: Any) -> Any:
    return MappingProxyType(value) if isinstance(value, dict) else value


def _with_swept_definitions(model: Model, axes: Iterable[Axis]) -> Model:
    """An axis takes the place of a definition that does not change during a run."""
    moving = {"t", *model.states}
    swept = {
        name: float(axis.columns[name][0])
        for axis in axes
        for name in axis.swept
        if name in model.define and not symbols([model.expand(name)]) & moving
    }
    return model.replace(parameters=swept) if swept else model


def _read_model(tables: Mapping[str, Any]) -> tuple[Model, list[str]]:
    """Return the model, and the parameters that the tables added to a ready-made one."""
    own = {key: tables[key] for key in MODEL_TABLES if key in tables and key != "labels"}
    base = tables.get("model")
    if base is None:
        return Model.from_dict(own), []
    if not isinstance(base, Model):
        advice = "; Model.from_function makes one of a function" if callable(base) else ""
        raise InputError(f"model: expected the name of a catalogue model, or a Model{advice}")
    model = base.replace(**own) if own else base
    return model, [name for name in model.parameters if name not in base.parameters]
