"""The description of a sweep. Files, Python calls and stores all come down to this."""

from __future__ import annotations

import json
import math
import unicodedata
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError
from ...models.limits import MAX_AXES, MAX_POINTS
from ...models.model import MODEL_TABLES, Model
from ...models.tables import Labels, add_labels, at, check_keys, named, without_label
from . import sections
from .axes import Axis, grid_axis
from .name_checks import check_names
from .points import PointAxis, names_a_file, point_axis
from .sections import Hysteresis
from .sizing import sized

if TYPE_CHECKING:
    from ..evaluation.evaluator import Evaluator

__all__ = ["TABLES", "Axis", "Hysteresis", "Sweep"]

TABLES = (
    *("title", "model", *MODEL_TABLES, "grid", "points", "solver", "observe", "classify"),
    *("equilibria", "refine", "hysteresis", "plot", "indices"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What to compute, and at which points. Build it with `from_dict`, which checks it."""

    title: str
    model: Model
    axes: tuple[Axis, ...]
    solver: Mapping[str, Any]
    observe: Mapping[str, str]
    classify: Mapping[str, str]
    equilibria: Mapping[str, Mapping[str, str | float]]
    refine: int
    hysteresis: Hysteresis | None
    labels: Mapping[str, Mapping[str, str]]
    plot: Mapping[str, Any]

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
        return tuple(axis.name for axis in self.axes if not isinstance(axis, PointAxis))

    @cached_property
    def evaluator(self) -> Evaluator:
        from ..evaluation.evaluator import Evaluator

        return Evaluator(self)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Sweep:
        """Build a sweep from the tables of a sweep file. `model` may also be a Model."""
        check_keys(tables, TABLES)
        tables = sized({key: value for key, value in tables.items() if value is not None})
        title = tables.get("title", "")
        if not isinstance(title, str):
            raise InputError("title: expected text in quotes")
        model, added = _read_model(tables)
        labels: Labels = {name: dict(label) for name, label in model.labels.items()}
        grid = _read_grid(tables.get("grid"), labels)
        points = [point_axis(tables["points"], model, labels)] if "points" in tables else []
        observe = sections.read_observe(tables.get("observe"), labels)
        add_labels(labels, tables.get("labels"))
        equilibria = sections.read_equilibria(tables.get("equilibria"), model)
        sweep = cls(
            title=" ".join(unicodedata.normalize("NFC", title).split()),
            model=model,
            axes=(*grid, *points),
            solver=MappingProxyType(sections.read_solver(tables.get("solver"))),
            observe=MappingProxyType(observe),
            classify=MappingProxyType(sections.read_classify(tables.get("classify"))),
            equilibria=MappingProxyType({k: MappingProxyType(v) for k, v in equilibria.items()}),
            refine=sections.read_refine(tables.get("refine")),
            hysteresis=sections.read_hysteresis(
                tables.get("hysteresis"), model, [axis.name for axis in grid]
            ),
            labels=MappingProxyType({k: MappingProxyType(v) for k, v in labels.items()}),
            plot=MappingProxyType(sections.read_options(tables.get("plot"), "[plot]")),
        )
        if sweep.size > MAX_POINTS:
            raise InputError(
                f"[grid]: {sweep.size:.3g} points are above the limit of {MAX_POINTS:g}"
            )
        check_names(sweep, added)
        _ = sweep.evaluator  # checks what the solver settings and the observables mean
        return sweep

    @classmethod
    def from_json(cls, text: str) -> Sweep:
        """The inverse of `to_json`. The text is checked like any other input."""
        try:
            tables = json.loads(text)
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"the stored description of the sweep is damaged: {error}") from None
        if not isinstance(tables, dict):
            raise InputError("the stored description of the sweep is damaged: it is not a table")
        if isinstance(tables.get("points"), str) or names_a_file(tables.get("points")):
            raise InputError("[points] file: a stored description cannot refer to a file")
        return cls.from_dict(tables)

    def to_dict(self) -> dict[str, Any]:
        """Return tables that need neither the catalogue nor any file."""
        points = [axis for axis in self.axes if isinstance(axis, PointAxis)]
        carry = self.hysteresis
        tables = {
            "title": self.title,
            **{key: table for key, table in self.model.to_dict().items() if key != "labels"},
            "grid": {axis.name: axis.to_dict() for axis in self.axes if axis not in points},
            "points": points and points[0].to_dict(),
            "solver": deepcopy(dict(sorted(self.solver.items()))),
            "observe": dict(self.observe),
            "classify": dict(self.classify),
            "equilibria": {name: dict(guess) for name, guess in self.equilibria.items()},
            "refine": self.refine and {"levels": self.refine},
            "hysteresis": carry and {"along": carry.along, "reseed": dict(carry.reseed)},
            "labels": {name: dict(self.labels[name]) for name in sorted(self.labels)},
            "plot": deepcopy(dict(self.plot)),
        }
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
        return Sweep.from_dict(merged)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep.from_json, (self.to_json(),)

    def __eq__(self, other: object) -> bool:
        return self.to_json() == other.to_json() if isinstance(other, Sweep) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __repr__(self) -> str:
        axes = " x ".join(f"{axis.name} ({axis.size})" for axis in self.axes) or "one point"
        return f"<Sweep of {', '.join(self.model.states)} over {axes}>"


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


def _read_grid(table: object, labels: Labels) -> list[Axis]:
    entries = named(table, "[grid]")
    if len(entries) > MAX_AXES:
        raise InputError(f"[grid]: more axes than the limit of {MAX_AXES}")
    axes = []
    for name, entry in entries.items():
        with at(f"[grid] {name}"):
            axes.append(grid_axis(name, without_label(name, entry, labels)))
    return axes
