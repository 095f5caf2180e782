"""The axes of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.input_limits import MAX_AXIS_LENGTH
from ...models.language.entries import at, check_keys, constant, number_array, whole_number
from ...models.language.names import shorten


def read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


class Axis:
    """One dimension: `values` is its coordinate, and `columns` the parameters that it sets."""

    name: str
    size: int
    scale: str

    @property
    def values(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def swept(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return {self.name: self.values}

    @property
    def scales(self) -> Mapping[str, str]:
        """Of the coordinate, and of the columns that have one."""
        return {self.name: self.scale}

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class RangeAxis(Axis):
    """Evenly spaced values, ends included. They are computed only when asked for."""

    name: str
    start: float
    stop: float
    size: int
    scale: str

    @cached_property
    def values(self) -> np.ndarray:
        space = np.geomspace if self.scale == "log" else np.linspace
        return read_only(space(self.start, self.stop, self.size))

    def to_dict(self) -> dict[str, Any]:
        return {"start": self.start, "stop": self.stop, "num": self.size, "scale": self.scale}


class ListAxis(Axis):
    """Values that were given one by one, in the order given."""

    def __init__(self, name: str, values: np.ndarray, scale: str) -> None:
        self.name, self.size, self.scale = name, len(values), scale
        self._values = read_only(values)

    @property
    def values(self) -> np.ndarray:
        return self._values

    def to_dict(self) -> dict[str, Any]:
        return {"values": self._values.tolist(), "scale": self.scale}


def read_scale(entry: Mapping[str, Any], values: Any) -> str:
    scale = entry.get("scale", "linear")
    if not isinstance(scale, str) or scale not in ("linear", "log"):
        advice = suggestion(str(scale), ["linear", "log"])
        raise InputError(f'scale must be "linear" or "log", not {shorten(repr(scale))}{advice}')
    if scale == "log" and not (np.min(values) > 0 or np.max(values) < 0):
        raise InputError('with scale = "log" the values cannot be zero or change sign')
    return scale


def read_ends(entry: Mapping[str, Any]) -> tuple[float, float, str]:
    """Return start, stop and scale."""
    ends = []
    for key in ("start", "stop"):
        if key not in entry:
            raise InputError(f"{key} is missing")
        with at(key):
            ends.append(constant(entry[key]))
    if not np.isfinite(ends[1] - ends[0]):
        raise InputError("the distance from start to stop is not finite")
    return ends[0], ends[1], read_scale(entry, ends)


def _check_distinct(values: np.ndarray) -> None:
    ordered = np.sort(values)
    for value in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        raise InputError(f"the values must differ, but {float(value)!r} is a duplicate")


def _range_axis(name: str, entry: Mapping[str, Any]) -> Axis:
    if "step" in entry:
        raise InputError("step: unknown key; give num, the number of values, ends included")
    check_keys(entry, ("start", "stop", "num", "scale", "values", "units", "long_name"))
    start, stop, scale = read_ends(entry)
    if "num" not in entry:
        raise InputError("num, the number of values, is missing")
    size = whole_number(entry["num"], "num", 1, MAX_AXIS_LENGTH)
    axis = RangeAxis(name, start, stop if size > 1 else start, size, scale)
    # Only a very narrow range can round to duplicates, so a long axis need not be built here.
    if abs(stop - start) <= 1e-11 * size * max(abs(start), abs(stop), 1e-290):
        _check_distinct(axis.values)
    return axis


def _looks_geometric(values: np.ndarray) -> bool:
    if len(values) < 3 or values.min() <= 0:
        return False
    steps = np.diff(np.log(values))
    telling = len(values) > 4 or abs(steps.sum()) > np.log(10)
    even = np.allclose(np.diff(values), values[1] - values[0], rtol=1e-6, atol=0)
    return bool(telling and not even and np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def grid_axis(name: str, entry: Any) -> Axis:
    """Read one entry of [grid]: a range, a list, or {values, scale}."""
    if isinstance(entry, Mapping) and "values" not in entry:
        return _range_axis(name, entry)
    if not isinstance(entry, Mapping):
        entry = {"values": entry}
    check_keys(entry, ("values", "scale", "units", "long_name"))
    values = number_array(entry["values"])
    _check_distinct(values)
    scale = read_scale(entry, values)
    if "scale" not in entry and _looks_geometric(values):
        scale = "log"
    # np.linspace from Python and a range from a file then describe the same sweep, in few bytes.
    as_range = RangeAxis(name, float(values[0]), float(values[-1]), len(values), scale)
    with np.errstate(all="ignore"):
        same = np.array_equal(as_range.values, values)
    return as_range if same else ListAxis(name, values, scale)
