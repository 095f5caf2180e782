"""The `point` axis: rows of parameter values, from a table or from a sampling design."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.graph.expression import symbols
from ...models.input_limits import MAX_TABLE_ROWS
from ...models.language.entries import (
    Labels,
    as_table,
    at,
    check_keys,
    named,
    names_a_file,
    number_array,
)
from ...models.model import Model, parsed
from .axes import Axis, read_only
from .sampling import Design


class PointAxis(Axis):
    name = "point"
    scale = "linear"

    @cached_property
    def values(self) -> np.ndarray:
        return read_only(np.arange(self.size))


class TableAxis(PointAxis):
    def __init__(self, columns: object) -> None:
        self._columns = {}
        for name, values in named(columns, "[points]").items():
            with at(f"[points] {name}"):
                self._columns[name] = read_only(number_array(values))
        lengths = {name: len(column) for name, column in self._columns.items()}
        if not lengths:
            raise InputError("[points]: the table has no columns")
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"[points]: the columns differ in length: {found}")
        self.size = max(lengths.values())
        if self.size > MAX_TABLE_ROWS:
            raise InputError(f"[points]: more rows than the limit of {MAX_TABLE_ROWS:,}")

    @property
    def swept(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return dict(self._columns)

    def to_dict(self) -> dict[str, Any]:
        return {name: column.tolist() for name, column in self._columns.items()}


class DesignAxis(PointAxis):
    def __init__(self, design: Design) -> None:
        self._design, self.size = design, design.num

    @property
    def swept(self) -> tuple[str, ...]:
        return tuple(self._design.ranges)

    @cached_property
    def columns(self) -> Mapping[str, np.ndarray]:
        return {name: read_only(column) for name, column in self._design.draw().items()}

    @property
    def scales(self) -> Mapping[str, str]:
        return {**super().scales, **{name: ends[2] for name, ends in self._design.ranges.items()}}

    def to_dict(self) -> dict[str, Any]:
        return self._design.to_dict()


def _frame_columns(frame: Any, expected: set[str]) -> dict[str, np.ndarray]:
    """A parameter in the index, as after groupby or set_index, is a column like any other."""
    names = list(frame.columns)
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"[points] {name}: there are two columns of this name")
    index = getattr(frame, "index", None)
    levels = [name for name in getattr(index, "names", ()) if name in expected - {*names}]
    columns = {name: frame.index.get_level_values(name) for name in levels}
    columns |= {name: frame[name] for name in names}
    return {name: column.to_numpy() for name, column in columns.items()}


def point_axis(entry: Any, model: Model, labels: Labels) -> Axis:
    """Read [points]: a CSV file, a design, columns by name, or a DataFrame."""
    expected = symbols(parsed(model).roots) | {*model.parameters}
    if isinstance(entry, str | os.PathLike):
        entry = {"file": entry}
    elif hasattr(entry, "columns"):
        return TableAxis(_frame_columns(entry, expected))
    elif isinstance(entry, np.ndarray) and entry.dtype.names:
        return TableAxis({name: entry[name] for name in entry.dtype.names})
    entry = as_table(entry, "[points]")
    if names_a_file(entry):
        from ...models.reading.csvfile import read_columns

        check_keys(entry, ("file", "ignore", "decimal", "encoding"), "[points]")
        options = {key: value for key, value in entry.items() if key != "file"}
        with at("[points] file"):
            columns = read_columns(Path(entry["file"]).expanduser(), expected, labels, **options)
        return TableAxis(columns)
    if isinstance(entry.get("sample"), str) or isinstance(entry.get("ranges"), Mapping):
        return DesignAxis(Design.from_dict(entry))
    check_keys(
        {k: v for k, v in entry.items() if isinstance(v, str)}, ("file", "sample"), "[points]"
    )
    return TableAxis(entry)
