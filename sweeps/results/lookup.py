"""From places in a result, which may be a slice of the sweep, back to what was computed there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from ...models.errors import InputError
from ...models.graph.expression import symbols
from ...models.model import parsed
from ...storage.blocks import blocks
from ..description.sweep import Sweep
from .datasets import described_in
from .stores import retries_of

Places = dict[str, np.ndarray]  # dimension -> one index for each place


def read_at(array: xr.DataArray, places: Places, count: int) -> np.ndarray:
    """Read `count` scattered values, or vectors."""
    indexers = {dim: xr.Variable("#", places[dim]) for dim in places if dim in array.dims}
    if not indexers or count == 0:
        rest = array.variable.isel(dict.fromkeys(indexers, 0)).values
        return np.repeat(rest[None], count, axis=0)
    # Coordinates are in memory; a store's arrays are read only where the places are.
    return array.variable.isel(indexers).transpose("#", ...).values


def parameters_at(ds: xr.Dataset, sweep: Sweep, places: Places, count: int) -> Places:
    """Give the value of every swept parameter at each place."""
    for name in sweep.swept:
        if name not in ds.coords:
            raise InputError(f"the result has lost its coordinate {name}: select without drop=True")
    return {name: read_at(ds[name], places, count).astype(float) for name in sweep.swept}


def solver_numbers(ds: xr.Dataset, places: Places, count: int) -> np.ndarray:
    """Say which solver settings served each place: 0 for the sweep's own, else the retry."""
    for array in ds.data_vars.values():
        if array.attrs.get("odesweep_role") == "retry":
            return read_at(array, places, count).astype(int)
    return np.zeros(count, int)


def sweep_for(dataset: xr.Dataset, number: int) -> Sweep:
    """The sweep that computed the points with this retry number.

    Results that were joined along a parameter have it as a coordinate, which overrides its value
    in the description. It becomes one more axis.
    """
    sweep = described_in(dataset.attrs)
    used = symbols(parsed(sweep.model).roots)
    used |= symbols(map(sweep.model.expand, sweep.expressions()))
    joined = {
        str(name): np.unique(coordinate.values)
        for name, coordinate in dataset.coords.items()
        if name in used & sweep.model.parameters.keys() - set(sweep.swept)
    }
    if joined:
        sweep = sweep.replace(grid=sweep.to_dict().get("grid", {}) | joined, refine=None)
    return sweep.replace(solver=retries_of(dataset.attrs)[number - 1]) if number else sweep


def boxes(array: xr.DataArray, most: int = 2**21) -> Iterator[dict[str, slice]]:
    """Cut an array along the store's chunks, if it still has the store's dimensions."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    chunks: Mapping[str, int] = array.encoding.get("preferred_chunks", {})
    return blocks(sizes, chunks, most)
