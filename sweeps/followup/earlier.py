"""The results that a user hands in for reuse."""

import os
from typing import Any

import numpy as np

from ...models.errors import InputError
from ..results.datasets import open_result, sweep_of
from ..results.stores import open_store
from ..reuse.sources import DatasetSource, Source, StoreSource

_CONFIRMED = 64  # points


def earlier_results(given: Any) -> list[Source]:
    items = () if given is None else given if isinstance(given, list | tuple) else [given]
    return [
        StoreSource(open_store(item)) if isinstance(item, str | os.PathLike) else _of_dataset(item)
        for item in items
    ]


def _of_dataset(ds: Any) -> Source:
    from ..results.lookup import sweep_for
    from .recomputing import confirm, is_on_its_grid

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
        random = np.random.default_rng(0)
        places = {
            str(d): random.integers(n, size=_CONFIRMED) for d, n in ds["status"].sizes.items()
        }
        confirm(ds, places, _CONFIRMED, 1, None)
    return DatasetSource(ds, sweep)
