"""The results that a user hands in for reuse."""

import os
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ...kernels.status import is_computed
from ...models.errors import InputError
from ...storage.errors import DamagedChunk
from ...storage.files import locate
from ...storage.store import METADATA, NOTES, Store
from ..description.sweep import Sweep
from ..results.datasets import bad_store_is_bad_input, open_result, sweep_of
from ..results.stores import Location, open_store
from ..reuse.sources import DatasetSource, MissingSource, Source, StoreSource

# The points that are computed again, of a Dataset that was joined and of any other result.
_CONFIRMED, _GLANCED_AT = 64, 8


def earlier_results(given: Any) -> list[Source]:
    items = () if given is None else given if isinstance(given, list | tuple) else [given]
    return [
        _at_location(item) if isinstance(item, str | os.PathLike) else _of_dataset(item)
        for item in items
    ]


def _at_location(location: Location) -> Source:
    with bad_store_is_bad_input():
        location = locate(location).location
    try:
        ds = open_result(location)
    except InputError as error:
        return MissingSource(location, error)
    except DamagedChunk:  # of a coordinate, which the description has too
        return StoreSource(open_store(location))
    return _of_dataset(ds, location)


def _store_behind(ds: Any) -> Store | None:
    """Workers can read a store themselves, and it may be too large to load."""
    if "source" in ds.encoding and not any(v._in_memory for v in ds.data_vars.variables.values()):
        with suppress(InputError):  # a NetCDF file, or a copy that xarray wrote in its own way
            store = open_store(ds.encoding["source"])
            if (
                store.identity == ds.attrs.get("odesweep_id")
                and store.tiling.shape == ds["status"].shape
                and store.files.exists(f"{NOTES}/{METADATA}")
            ):
                return store
    return None


def _of_dataset(ds: Any, location: str | None = None) -> Source:
    from ..results.lookup import sweep_for
    from .recomputing import confirm, is_on_its_grid

    if not hasattr(ds, "data_vars") or "status" not in open_result(ds) or not ds["status"].size:
        raise InputError(
            "reuse: expected a store, a whole Dataset with its status, or a list of those"
        )
    if store := _store_behind(ds):
        source = StoreSource(store)
        with suppress(DamagedChunk):  # its points are computed in any case
            _glance_at(ds if location else open_result(store.location), source.sweep, source.name)
        return source
    sweep = sweep_for(ds, 0)
    known = {dim for name in sweep.swept if name in ds.coords for dim in ds[name].dims}
    is_joined = sweep != sweep_of(ds)
    if is_joined or not is_on_its_grid(ds, sweep) or {*ds["status"].dims} - known - {"direction"}:
        confirm(ds, _sample(ds, sweep, _CONFIRMED), _CONFIRMED, 1, None, True)
    else:
        _glance_at(ds, sweep, location or "the Dataset to reuse")
    return DatasetSource(ds, sweep, location)


def _glance_at(ds: Any, sweep: Sweep, name: str) -> None:
    """Warn if a few points, computed again, show that the values were edited."""
    from ..results.lookup import read_at
    from .recomputing import Edited, confirm

    if sweep.hysteresis:  # any but the first point of a line would take the whole line
        along, grid = sweep.hysteresis.along, sweep.to_dict()["grid"]
        first = next(axis.values.min() for axis in sweep.axes if axis.name == along)
        if not {along, "direction"} <= {*ds.dims} or first not in ds[along]:
            return
        ds = ds.isel(
            {along: ds[along].values == first, "direction": ds["direction"].values == "up"}
        )
        ds = ds.assign_attrs(odesweep_sweep=sweep.replace(grid=grid | {along: [first]}).to_json())
    if not ds["status"].size:
        return
    places = _sample(ds, sweep, _CONFIRMED)
    chosen = np.flatnonzero(is_computed(read_at(ds["status"], places, _CONFIRMED)))[:_GLANCED_AT]
    try:
        confirm(
            ds, {dim: index[chosen] for dim, index in places.items()}, len(chosen), 1, None, True
        )
    except Edited as error:
        warnings.warn(
            f"{name} was edited: {error.args[0]}. Its values are copied as they stand, and will "
            "not fit the computed ones",
            stacklevel=1,
        )


def _sample(ds: Any, sweep: Sweep, count: int) -> dict[str, np.ndarray]:
    """Random places. Where some values are not on the sweep's own grid, half are among those."""
    random = np.random.default_rng(0)
    places = {str(dim): random.integers(n, size=count) for dim, n in ds["status"].sizes.items()}
    for name, values in (item for axis in sweep.axes for item in axis.columns.items()):
        if name in ds.coords and ds[name].ndim == 1:
            strange = np.flatnonzero(~np.isin(ds[name], values))
            if strange.size and (dim := ds[name].dims[0]) in places:
                places[dim][::2] = random.choice(strange, count // 2)
    return places
