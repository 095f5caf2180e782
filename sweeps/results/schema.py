"""The names, dimensions and attributes of a sweep's results, in a store and in memory alike."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ... import __version__
from ...models.language.names import free_name
from ...storage.layout import FORMAT, Array, Coordinate, Layout
from ...storage.tiling import Tiling
from ..evaluation.evaluator import Evaluator
from ..evaluation.rows import DIRECTION

RETRY_ROLE = {"odesweep_role": "retry"}


def layout_of(
    evaluator: Evaluator,
    tiling: Tiling | None = None,
    retries: Sequence[Mapping[str, Any]] = (),
) -> Layout:
    sweep, rows = evaluator.sweep, evaluator.rows
    tiling = tiling or Tiling.choose(rows.shape, evaluator.bytes_per_point, rows.whole)
    coordinates = _coordinates(evaluator)

    def array(dims: tuple[str, ...], dtype: Any, fill: Any, attrs: Mapping[str, Any]) -> Array:
        extra = tuple(size_of[dim] for dim in dims[len(rows.dims) :])
        # xarray learns from this attribute which of the other arrays are coordinates.
        others = [name for name, c in coordinates.items() if c.dim in dims and name != c.dim]
        attrs = {**attrs, "coordinates": " ".join(others)} if others else attrs
        return Array(dims, rows.shape + extra, tiling.tile + extra, np.dtype(dtype), fill, attrs)

    size_of = {dim.name: dim.size for v in evaluator.variables.values() for dim in v.dims}
    results = {
        name: array(
            (*rows.dims, *(dim.name for dim in variable.dims)),
            variable.dtype,
            variable.fill,
            {**_plain(variable.attrs), **sweep.labels.get(name, {})},
        )
        for name, variable in evaluator.variables.items()
    }
    attrs = {
        "title": sweep.title,
        "odesweep_format": FORMAT,
        "odesweep_sweep": evaluator.sweep.to_json(),
        "odesweep_solver": json.dumps(evaluator.choices),
        **versions(),
    }
    if retries:
        name = free_name("retry", {*results, *coordinates, *size_of})
        meaning = {"long_name": "the entry of odesweep_retries that served, from 1; 0 for none"}
        results[name] = array(rows.dims, np.int8, 0, {**meaning, **RETRY_ROLE})
        attrs["odesweep_retries"] = json.dumps(list(retries))
    return Layout(results, coordinates, attrs)


@cache
def versions() -> dict[str, str]:
    """The versions of the libraries on which the bits of a result depend."""
    from importlib.metadata import version  # a cached kernel runs without importing numba

    libraries = {"numpy": np.__version__, **{n: version(n) for n in ("numba", "llvmlite")}}
    return {f"{name}_version": v for name, v in {"odesweep": __version__, **libraries}.items()}


def _coordinates(evaluator: Evaluator) -> dict[str, Coordinate]:
    sweep, coordinates = evaluator.sweep, {}
    for axis in sweep.axes:
        for name, values in {axis.name: axis.values, **axis.columns}.items():
            scale = {"scale": axis.scales[name]} if name in axis.scales else {}
            coordinates[name] = Coordinate(
                axis.name, values, scale | {**sweep.labels.get(name, {})}
            )
    if sweep.hysteresis is not None:
        coordinates[DIRECTION] = Coordinate(DIRECTION, np.array(["up", "down"], object))
    for variable in evaluator.variables.values():
        for dim in variable.dims:
            coordinates[dim.name] = Coordinate(dim.name, dim.values, sweep.labels.get(dim.name, {}))
    return coordinates


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as they come back from JSON."""
    return {
        key: np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple | list) else value
        for key, value in attrs.items()
    }
