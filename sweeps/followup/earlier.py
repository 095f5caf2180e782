"""The results that a user hands in for reuse."""

import os
import warnings
from typing import Any

import numpy as np

from ...models.errors import InputError
from ..description.sweep import Sweep
from ..results.datasets import open_result, sweep_of
from ..results.stores import open_store
from ..reuse.sources import DatasetSource, Source, StoreSource

# The points that are computed again, of a Dataset that was joined and of any other.
_CONFIRMED, _GLANCED_AT = 64, 8


def earlier_results(given: Any) -> list[Source]:
    items = () if given is None else given if isinstance(given, list | tuple) else [given]
    return [
        StoreSource(open_store(item)) if isinstance(item, str | os.PathLike) else _of_dataset(item)
        for item in items
    ]


def _of_dataset(ds: Any) -> Source:
    from ..results.lookup import sweep_for
    from .recomputing import Edited, confirm, is_on_its_grid

    if not hasattr(ds, "data_vars") or "status" not in open_result(ds) or not ds["status"].size:
        raise InputError(
            "reuse: expected a store, a whole Dataset with its status, or a list of those"
        )
    if "source" in ds.encoding and not any(v._in_memory for v in ds.data_vars.variables.values()):
        store = open_store(ds.encoding["source"])  # it may be too large to load
        if (
            store.identity == ds.attrs.get("odesweep_id")
            and store.tiling.shape == ds["status"].shape
        ):
            return StoreSource(store)
    sweep = sweep_for(ds, 0)
    known = {dim for name in sweep.swept if name in ds.coords for dim in ds[name].dims}
    is_joined = sweep != sweep_of(ds)
    if is_joined or not is_on_its_grid(ds, sweep) or {*ds["status"].dims} - known - {"direction"}:
        confirm(ds, _sample(ds, sweep, _CONFIRMED), _CONFIRMED, 1, None)
    elif not sweep.hysteresis:  # each point would take a whole line
        try:
            confirm(ds, _sample(ds, sweep, _GLANCED_AT), _GLANCED_AT, 1, None)
        except Edited as error:
            warnings.warn(
                f"the Dataset to reuse was edited: {error.args[0]}. Its values are copied as they "
                "stand, and will not fit the computed ones",
                stacklevel=1,
            )
    return DatasetSource(ds, sweep)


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
