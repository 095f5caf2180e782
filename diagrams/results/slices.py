"""Cut a result down by coordinates, without reading it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ...models.language.entries import at, constant
from .fields import grid_dims


def is_log(axis: xr.DataArray) -> bool:
    """Trust the attribute; where arithmetic in xarray has dropped it, look at the spacing."""
    if "scale" in axis.attrs or axis.dims != (axis.name,) or axis.dtype.kind != "f":
        return axis.attrs.get("scale") == "log"
    values = axis.values
    if len(values) < 4 or values.min() <= 0 or values.max() < 2 * values.min():
        return False
    return bool(np.allclose(values[1:] / values[:-1], values[1] / values[0], rtol=1e-9))


def to_scale(values: Any, log: bool) -> np.ndarray:
    """Map coordinates to where they are evenly spaced. A log axis may be wholly negative."""
    values = np.asarray(values, dtype=float)
    return np.log(np.abs(values)) if log else values


def coordinates_at(axis: xr.DataArray, places: np.ndarray) -> np.ndarray:
    """Turn fractional indices into coordinates, interpolating in the axis's own scale."""
    values = axis.values.astype(float)
    left = np.clip(np.floor(places).astype(int), 0, len(values) - 2)
    low, high, part = values[left], values[left + 1], places - left
    between = low * (high / low) ** part if is_log(axis) else low + (high - low) * part
    return np.where(part == 1, high, between)


def check_dim(ds: xr.Dataset, name: str) -> None:
    dims = [str(dim) for dim in ds.dims]
    if name not in dims:
        raise InputError(
            f"{name} is not an axis{suggestion(name, dims) or '.'} "
            f"The axes are {', '.join(dims) or 'none'}"
        )


def nearest(axis: xr.DataArray, value: Any) -> int:
    """Find the grid value nearest to `value`, refusing one that is well outside the axis."""
    if axis.dtype.kind not in "fiu":
        names = [str(name) for name in axis.values]
        if value not in names:
            raise InputError(f"{axis.name} is one of {', '.join(names)}, not {value}")
        return names.index(value)
    with at(str(axis.name)):
        value = constant(value)
    log = is_log(axis) and value * float(axis[0]) > 0
    grid, target = to_scale(axis.values, log), to_scale(value, log)
    ordered = np.sort(grid)
    steps = np.diff(ordered) if len(grid) > 1 else np.abs(grid) * 1e-6
    inside = ordered[0] - steps[0] / 2 <= target <= ordered[-1] + steps[-1] / 2
    if not inside or log != is_log(axis):
        raise InputError(
            f"{axis.name} = {value:g} is outside the axis, which runs from "
            f"{axis.values.min():g} to {axis.values.max():g}"
        )
    return int(np.abs(grid - target).argmin())


def select(ds: xr.Dataset, where: Mapping[str, Any]) -> xr.Dataset:
    """Take the nearest grid values. A number drops its axis; a list keeps it."""
    for name, wanted in where.items():
        check_dim(ds, name)
        if isinstance(wanted, list | tuple | np.ndarray):
            if len(wanted) == 0:
                raise InputError(f"the selection for {name} is empty")
            ds = ds.isel({name: list(dict.fromkeys(nearest(ds[name], v) for v in wanted))})
        else:
            ds = ds.isel({name: nearest(ds[name], wanted)})
    return ds


def one_point(ds: xr.Dataset, where: Mapping[str, Any]) -> xr.Dataset:
    ds = select(ds, where)
    if free := [dim for dim in grid_dims(ds) if ds.sizes[dim] > 1]:
        raise InputError(f"give one value for each axis; that is missing for {', '.join(free)}")
    return ds.squeeze(grid_dims(ds))


def ascending(ds: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """Order the axes by value: a list in [grid] may be in any order."""
    for dim in dims:
        if ds[dim].dtype.kind in "fiu" and (np.diff(ds[dim].values) < 0).any():
            ds = ds.isel({dim: np.argsort(ds[dim].values)})
    return ds


def spread(size: int, most: int) -> np.ndarray:
    """Pick at most `most` evenly spread indices, both ends included."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def thin(ds: xr.Dataset, most: Mapping[str, int]) -> xr.Dataset:
    return ds.isel({dim: spread(ds.sizes[dim], n) for dim, n in most.items() if ds.sizes[dim] > n})
