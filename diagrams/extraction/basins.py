"""Group the starting points of a sweep into attractors, and give each attractor's share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ...models.errors import InputError
from ...models.graph.expression import symbols
from ...storage.flags import flag_attrs
from ..results import fields, slices
from . import grouping, settled

# Two values of an observable are apart if they differ by this part of its range over the result...
RANGE_PART = 0.01
# ...and by this part of its size, below which a difference is solver noise.
NOISE = 1e-6
LABELS = ("pending", "failed", "unresolved")
_BLOCK = 2**20


def basins(
    ds: xr.Dataset,
    by: Sequence[str] = (),
    over: Sequence[str] = (),
    tolerance: float | Mapping[str, float] | None = None,
    scales: Mapping[str, tuple[float, float]] | None = None,
) -> xr.Dataset:
    """See `odesweep.basins`. `scales` has, for observables, how large they get on the way to an
    attractor, and their turn, which is infinite unless they are angles."""
    over = _starts(ds, list(over))
    by = _features(ds, list(by))
    rest = [dim for dim in fields.grid_dims(ds) if dim not in over]
    if taken := {
        "attractor",
        "basin",
        "share",
        "unresolved",
        "attractors",
        "location",
        "feature",
    } & {*map(str, ds.coords)}:
        raise InputError(f"basins needs the name {min(taken)} for its result: rename that axis")
    shape = tuple(ds.sizes[dim] for dim in rest)
    starts = math.prod(ds.sizes[dim] for dim in over)
    sizes, turns = np.array([(scales or {}).get(name, (1, np.inf)) for name in by], float).T
    tolerances = _tolerances(ds, by, rest, over, tolerance, sizes, turns)
    features = settled.Features(
        turns / tolerances,
        np.isfinite(turns) | [fields.is_of_an_instant(ds, text) for text in by],
        sizes / tolerances,
        is_tolerance_given=tolerance is not None,
    )

    codes = np.empty((math.prod(shape), starts), np.int8)
    locations: list[np.ndarray] = []  # per cell: where each attractor was last seen
    cell = 0
    for part in _parts(ds, rest):
        status = part["status"].transpose(*rest, *over).compute()
        computed = status.isin(fields.flag_codes(status, fields.COMPUTED)).values.reshape(
            -1, starts
        )
        failed = fields.failed(part).transpose(*rest, *over).values.reshape(-1, starts)
        regimes = None
        if fields.is_settled(part):
            regimes = part["regime"].transpose(*rest, *over).values.reshape(-1, starts)
        for i, points in enumerate(_read(part, by, rest, over) / tolerances):
            if regimes is None:
                groups, centres = grouping.group(points[computed[i]], turns / tolerances)
            else:
                own = points[computed[i]], regimes[i, computed[i]]
                groups, centres = settled.group(*own, features)
            before = grouping.neighbour(cell, shape)
            numbers, seen = grouping.match(
                centres, locations[before] if cell else centres[:0], turns / tolerances
            )
            locations.append(seen)
            codes[cell] = failed[i]
            codes[cell, computed[i]] = np.r_[numbers + len(LABELS), LABELS.index("unresolved")][
                groups
            ]
            cell += 1
    return _dataset(ds, by, rest, over, codes, locations, tolerances)


def _starts(ds: xr.Dataset, over: list[str]) -> list[str]:
    """By default, the axes that set initial values and do not enter the equations."""
    if "status" not in ds:
        raise InputError("basins needs the result's status variable")
    for name in over:
        slices.check_dim(ds["status"].to_dataset(), name)
    if not over and "equations" in fields.description(ds):
        model = fields.model_of(ds)
        only_initial = symbols(model.starts.values()) - symbols(model.rates.values())
        for dim in fields.grid_dims(ds):
            columns = {name for name in ds.coords if ds[name].dims == (dim,)} - {"point"}
            over += [dim] if columns and columns <= only_initial else []
    if not over:
        raise InputError(
            "basins needs axes that set only initial values: sweep one, or give `over`"
        )
    return [dim for dim in fields.grid_dims(ds) if dim in over]


def _features(ds: xr.Dataset, by: list[str]) -> list[str]:
    by = by or [name for name in fields.observables(ds) if not fields.own_dims(ds, ds[name])]
    if not by:
        raise InputError("basins needs a scalar observable that tells the attractors apart")
    for text in by:
        if fields.result_dim(ds, fields.expression(ds, text)):
            raise InputError(f"{text} is a vector: choose one entry, as in {text}[0]")
    return by


def _parts(ds: xr.Dataset, rest: list[str]) -> list[xr.Dataset]:
    """Cut the result, in C order of `rest`, into parts that fit in memory."""
    size = ds["status"].size
    dim = next((dim for dim in rest if ds.sizes[dim] > 1), None)
    if size <= _BLOCK or dim is None:
        return [ds]
    step = max(1, _BLOCK * ds.sizes[dim] // size)
    cuts = (ds.isel({dim: slice(i, i + step)}) for i in range(0, ds.sizes[dim], step))
    return [part for cut in cuts for part in _parts(cut, rest)]


def _read(ds: xr.Dataset, by: list[str], rest: list[str], over: list[str]) -> np.ndarray:
    """Return the features with shape (cells, starts, features)."""
    data = np.concatenate(fields.values(ds, [fields.expression(ds, text) for text in by]), axis=-1)
    order = [fields.grid_dims(ds).index(dim) for dim in (*rest, *over)]
    return data.transpose(*order, -1).reshape(-1, math.prod(ds.sizes[d] for d in over), len(by))


def _tolerances(
    ds: xr.Dataset,
    by: list[str],
    rest: list[str],
    over: list[str],
    given: float | Mapping[str, float] | None,
    sizes: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    chosen = (
        given if isinstance(given, Mapping) else {} if given is None else dict.fromkeys(by, given)
    )
    for name, value in chosen.items():
        if name not in by:
            raise InputError(f"tolerance: {name} is not among {', '.join(by)}")
        if not 0 < value < math.inf:
            raise InputError(f"tolerance: {name} needs a positive number, not {value}")
    low, high = np.full(len(by), np.inf), np.full(len(by), -np.inf)
    for part in _parts(ds, rest):
        data = _read(part, by, rest, over)
        low = np.minimum(low, data.min((0, 1), where=np.isfinite(data), initial=np.inf))
        high = np.maximum(high, data.max((0, 1), where=np.isfinite(data), initial=-np.inf))
    low, high = np.where(low <= high, [low, high], 0.0)
    sizes = np.maximum(sizes, np.maximum(-low, high))
    usual = np.maximum(
        RANGE_PART * np.minimum(high - low, turns), NOISE * np.where(sizes > 0, sizes, 1)
    )
    return np.array([chosen.get(name, value) for name, value in zip(by, usual, strict=True)])


def _dataset(
    ds: xr.Dataset,
    by: list[str],
    rest: list[str],
    over: list[str],
    codes: np.ndarray,
    locations: list[np.ndarray],
    tolerances: np.ndarray,
) -> xr.Dataset:
    count, shape = max(map(len, locations)), tuple(ds.sizes[dim] for dim in rest)
    shares = np.stack([(codes == code).mean(axis=1) for code in range(len(LABELS) + count)], axis=1)
    shares[shares[:, 0] > 0] = np.nan  # a share of some of the starts would mislead
    share = shares[:, len(LABELS) :]
    location = np.full((len(codes), count, len(by)), np.nan)
    for cell, seen in enumerate(locations):
        location[cell, : len(seen)] = seen * tolerances
    location[~(share > 0)] = np.nan
    names = [*LABELS, *(f"attractor_{number + 1}" for number in range(count))]
    flags = flag_attrs(names)
    number = np.where(np.isnan(shares[:, 0]), np.nan, (share > 0).sum(axis=1))
    result = xr.Dataset(
        {
            "basin": ([*rest, *over], codes.reshape(*shape, *(ds.sizes[d] for d in over)), flags),
            "share": ([*rest, "attractor"], share.reshape(*shape, count)),
            "unresolved": (rest, (shares[:, 1] + shares[:, 2]).reshape(shape)),
            "attractors": (rest, number.reshape(shape)),
            "location": ([*rest, "attractor", "feature"], location.reshape(*shape, count, len(by))),
        },
        {**ds["status"].coords, "attractor": np.arange(1, count + 1), "feature": by},
        {"title": ds.attrs.get("title", ""), "tolerance": tolerances.tolist()},
    )
    result["basin"] = result["basin"].transpose(*fields.grid_dims(ds))
    return result
