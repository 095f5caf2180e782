"""Earlier results, as a store or as a Dataset, read at scattered places."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError
from ...storage.errors import DamagedChunk
from ...storage.store import Store
from ...storage.tiling import Box, Tiling
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..evaluation.rows import DIRECTION
from ..results.datasets import described_in
from ..results.handle import StoreHandle

if TYPE_CHECKING:
    import xarray

Columns = Mapping[str, np.ndarray]
# Tiles, each with what copies its part from a chunk into the result.
Copies = list[tuple[int, Callable[[np.ndarray, np.ndarray], None]]]


class Source:
    """A result. `axes` gives the parameters that each of its dimensions sets, in their order."""

    name: str  # in messages
    location: str | None = None  # if it was named by one
    attrs: Mapping[str, Any]
    sweep: Sweep
    axes: Mapping[str, Columns]
    fixed: Mapping[str, float]  # the parameters that have one value
    variables: Mapping[str, np.dtype]
    retry: str | None  # the variable that tells which settings served a point

    @property
    def record(self) -> dict[str, Any]:
        """What a later result says of it."""
        keys = ("odesweep_id", "title", "odesweep_version")
        return {key: self.attrs[key] for key in keys if self.attrs.get(key)}

    def read(
        self, names: Sequence[str], places: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> Columns:
        """`places` has the indices along each dimension, and broadcasts to `shape`. The result is
        (points, entries) for each name. `status` is 0 where there is nothing to read."""
        raise NotImplementedError


class MissingSource(Source):
    """A location that has no result. It is an error unless the run has drawn on it before."""

    def __init__(self, location: str, error: InputError) -> None:
        self.name = self.location = location
        self.attrs, self.error = {}, error


class StoreSource(Source):
    """Workers open the store themselves."""

    def __init__(self, store: Store) -> None:
        self.name = self.location = store.location
        self.attrs, self._handle = store.attrs, StoreHandle(store)
        self.sweep = described_in(store.attrs)
        self.axes = {axis.name: dict(axis.columns) for axis in self.sweep.axes}
        self.fixed = dict(self.sweep.model.parameters)
        self.variables = {name: array.dtype for name, array in store.results.items()}
        self.retry = next(iter(store.results.keys() - set(store.required())), None)
        self._was_ready = store.is_current()

    @property
    def record(self) -> dict[str, Any]:
        return {"store": self.name, **super().record}

    def read(
        self, names: Sequence[str], places: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> Columns:
        store, count = self._handle.open(), math.prod(shape)
        tiling, arrays = store.tiling, store.results
        sizes = {name: math.prod(arrays[name].shape[len(tiling.shape) :]) for name in names}
        found = {name: np.zeros((count, sizes[name]), arrays[name].dtype) for name in names}
        for tile, copy in _in_blocks(tiling, places, shape) or _by_points(tiling, places, shape):
            try:
                chunks = store.read_chunks(tile, names)
            except DamagedChunk:  # or pending; it is computed in any case
                continue
            for name, chunk in chunks.items():
                copy(chunk.reshape(-1, sizes[name]), found[name])
        if self._was_ready and not store.is_current():
            raise OSError(f"{self.name} was deleted or overwritten while points were taken from it")
        return found


def _in_blocks(tiling: Tiling, places: Sequence[np.ndarray], shape: tuple[int, ...]) -> Copies:
    """The quick way, if the places are a box of the store; else nothing."""
    if len(places) != len(shape):
        return []
    sides = []
    for place, edge, size, outer in zip(
        places, tiling.tile, shape, np.ix_(*map(np.arange, shape)), strict=True
    ):
        first = int(place.flat[0])
        if place.shape != outer.shape or (place != first + outer).any():
            return []
        cuts = [first, *range((first // edge + 1) * edge, first + size, edge), first + size]
        sides.append(
            [
                (a // edge, slice(a % edge, a % edge + b - a), slice(a - first, b - first))
                for a, b in pairwise(cuts)
            ]
        )

    def copy(old: Box, new: Box, chunk: np.ndarray, target: np.ndarray) -> None:
        target.reshape(*shape, -1)[new] = chunk.reshape(*tiling.tile, -1)[old]

    return [
        (int(np.ravel_multi_index(position, tiling.counts)), partial(copy, old, new))
        for position, old, new in (zip(*block, strict=True) for block in product(*sides) if block)
    ]


def _by_points(tiling: Tiling, places: Sequence[np.ndarray], shape: tuple[int, ...]) -> Copies:
    positions = [np.divmod(place, edge) for place, edge in zip(places, tiling.tile, strict=True)]
    tiles = _flat([position[0] for position in positions], tiling.counts, shape)
    offsets = _flat([position[1] for position in positions], tiling.tile, shape)
    return [(tile, partial(_copy, offsets[points], points)) for tile, points in _groups(tiles)]


def _flat(places: Sequence[np.ndarray], sides: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    flat: Any = 0
    for place, side in zip(places, sides, strict=True):
        flat = flat * side + place
    return np.broadcast_to(flat, shape).ravel()


def _groups(tiles: np.ndarray) -> Iterator[tuple[int, np.ndarray | slice]]:
    distinct = np.unique(tiles[np.append(0, np.flatnonzero(tiles[1:] != tiles[:-1]) + 1)]).tolist()
    if len(distinct) == 1:
        yield distinct[0], slice(None)
    elif len(distinct) <= 16:  # a box meets few tiles, and sorting would cost more
        yield from ((tile, np.flatnonzero(tiles == tile)) for tile in distinct)
    else:
        order = np.argsort(tiles, kind="stable")
        yield from zip(
            distinct, np.split(order, np.searchsorted(tiles[order], distinct[1:])), strict=True
        )


def _copy(
    rows: np.ndarray, points: np.ndarray | slice, source: np.ndarray, target: np.ndarray
) -> None:
    if target.shape[1] == 1:  # NumPy indexes one dimension several times as fast
        source, target = source[:, 0], target[:, 0]
    if isinstance(points, slice):
        source.take(rows, axis=0, out=target, mode="clip")
    else:
        target[points] = source.take(rows, axis=0, mode="clip")


class DatasetSource(Source):
    """It may be a slice, or several results joined. Its values are held in memory."""

    def __init__(self, ds: xarray.Dataset, sweep: Sweep, location: str | None = None) -> None:
        self.name, self.location = location or "the Dataset", location
        self.attrs, self.sweep = dict(ds.attrs), sweep
        dims = [str(dim) for dim in ds["status"].dims if dim != DIRECTION]
        self.fixed = {**sweep.model.parameters}
        self.axes = {dim: {} for dim in dims}
        for name in sweep.swept:
            if name not in ds.coords or ds[name].ndim > 1:
                raise InputError(
                    f"the Dataset has lost its coordinate {name}, so its points are unknown"
                )
            if ds[name].ndim:
                self.axes[str(ds[name].dims[0])][name] = ds[name].values.astype(float)
            else:
                self.fixed[name] = float(ds[name])
        if sweep.hysteresis:
            if DIRECTION not in ds.dims or list(ds[DIRECTION].values) != ["up", "down"]:
                raise InputError("the Dataset has lost a direction, and lines are reused whole")
            dims.append(DIRECTION)
        self._sides, described = [ds.sizes[dim] for dim in dims], evaluator_for(sweep).variables
        roles = (str(name) for name in ds if ds[name].attrs.get("odesweep_role") == "retry")
        self.retry, self._values = next(roles, None), {}
        for name in (name for name in (*described, self.retry) if name and name in ds):
            size = described[name].size if name in described else 1
            own = described[name].dims if name in described else ()
            in_order = all(np.array_equal(ds[d.name], d.values) for d in own if d.name in ds.coords)
            is_whole = {*dims} <= {*ds[name].dims} and ds[name].size == size * math.prod(
                self._sides
            )
            if is_whole and in_order:
                ordered = ds[name].transpose(
                    *dims, *(d.name for d in own), ..., missing_dims="ignore"
                )
                self._values[name] = ordered.values.reshape(-1, size)
        self.variables = {name: values.dtype for name, values in self._values.items()}

    def read(
        self, names: Sequence[str], places: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> Columns:
        flat = _flat(places, self._sides, shape)
        return {name: self._values[name][flat] for name in names}
