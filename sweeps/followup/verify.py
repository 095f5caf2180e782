"""An accuracy check: compute a sample of a result again, a hundred times more accurately."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...kernels.status import has_failed, is_computed
from ...models.errors import InputError
from ...models.graph import rules
from ..results.lookup import boxes, read_at, solver_numbers, sweep_for
from .recomputing import confirm, recompute, tightened

# The sample comes from this many blocks of about a tile, so its cost is the same for any store.
BLOCKS, BLOCK_POINTS = 256, 2**16


@dataclass(frozen=True)
class Movement:
    """How far an observable moved, over the points where both runs gave a number."""

    median: float
    largest: float
    largest_relative: float  # to the larger of the two values
    appeared_or_vanished: int  # values that are NaN in one run only


@dataclass(frozen=True, repr=False)
class Verification:
    settings: str
    points: int  # drawn at random
    changed: int | None  # labels among them; None without rules
    boundary_points: int  # drawn besides, from those that touch another phase
    boundary_changed: int
    failed: int  # of all these, with the tighter settings
    moved: dict[str, Movement]

    def __repr__(self) -> str:
        beside = f" and {self.boundary_points} beside a boundary" if self.boundary_points else ""
        lines = [f"Recomputed {self.points} random points{beside} with {self.settings}."]
        rows = [("observable", "median change", "largest", "largest relative", "NaN in one run")]
        for name, m in self.moved.items():
            numbers = (f"{value:.1e}" for value in (m.median, m.largest, m.largest_relative))
            rows.append((name, *numbers, str(m.appeared_or_vanished)))  # type: ignore[arg-type]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for name, *cells in rows if self.moved else ():
            lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        if self.changed is not None:
            lines.append(f"Labels changed: {self.changed} of {self.points} random points")
            if self.boundary_points:
                lines[-1] += (
                    f", {self.boundary_changed} of {self.boundary_points} beside a boundary"
                )
        if self.failed:
            lines.append(f"{self.failed} points failed with these settings and are not compared.")
        return "\n".join(lines)


def verify(
    ds: xr.Dataset, samples: int, seed: int, workers: int | None, client: Any
) -> Verification:
    if samples < 1 or seed < 0:
        raise InputError("samples must be at least 1, and the seed at least 0")
    sweep = sweep_for(ds, 0)
    drawn, beside = _sample(ds, samples, np.random.default_rng(seed))
    indices = np.concatenate([drawn, beside])
    places, count = dict(zip(map(str, ds["status"].dims), indices.T, strict=True)), len(indices)
    confirm(ds, places, count, workers, client)
    solvers = solver_numbers(ds, places, count)
    names = [name for name in (*sweep.observe, "phase", "status") if name in ds]
    old = {name: read_at(ds[name], places, count) for name in names}
    new, settings = {name: values.copy() for name, values in old.items()}, []
    for number in np.unique(solvers).tolist():
        tighter, setting = tightened(sweep_for(ds, number))
        own = solvers == number
        some = {dim: index[own] for dim, index in places.items()}
        results = recompute(ds, tighter, some, int(own.sum()), workers, client)
        for name in names:
            if results[name].shape != new[name][own].shape:
                raise InputError(f"{name} has been cut along its own dimension: verify all of it")
            new[name][own] = results[name]
        settings.append(f"{setting} (retry {number})" if number else setting)

    good = ~has_failed(new["status"])
    changed = good & (new["phase"] != old["phase"]) if "phase" in old else None
    return Verification(
        settings="; ".join(settings),
        points=len(drawn),
        changed=None if changed is None else int(changed[: len(drawn)].sum()),
        boundary_points=len(beside),
        boundary_changed=0 if changed is None else int(changed[len(drawn) :].sum()),
        failed=int((~good).sum()),
        moved={n: _movement(old[n][good], new[n][good]) for n in names if n in sweep.observe},
    )


def _sample(
    ds: xr.Dataset, samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw indices of computed points: from all of them, and from those beside another phase.

    Few random points lie near a boundary, yet that is where labels change.
    """
    status, every = ds["status"], list(boxes(ds["status"], BLOCK_POINTS))
    # Each candidate draws a number, and the smallest win: the first column, before its indices.
    pools, visited = [np.empty((0, 1 + status.ndim))] * 2, 0
    for number in rng.permutation(len(every)):
        box = every[number]
        computed = is_computed(status.variable.isel(box).values)
        if not computed.any():
            continue
        beside = np.zeros_like(computed)
        if "phase" in ds:
            beside = computed & _touches_another(ds["phase"].isel(box))
        for kind, candidates in enumerate((computed, beside)):
            indices = np.argwhere(candidates) + [side.start for side in box.values()]
            pool = np.vstack([pools[kind], np.column_stack([rng.random(len(indices)), indices])])
            pools[kind] = (
                pool[np.argpartition(pool[:, 0], samples)[:samples]]
                if len(pool) > samples
                else pool
            )
        visited += 1
        if visited >= BLOCKS and len(pools[0]) == samples:
            break
    if not visited:
        raise InputError("no point of this result has been computed, so there is nothing to verify")
    drawn, near = (pool[np.argsort(pool[:, 0]), 1:].astype(int) for pool in pools)
    taken = set(map(tuple, drawn.tolist()))
    fresh = np.array([tuple(row) not in taken for row in near.tolist()], bool)
    return drawn, near[fresh][: samples // 2]


def _touches_another(labels: xr.DataArray) -> np.ndarray:
    touches = np.zeros(labels.shape, bool)
    values = labels.values
    for axis, dim in enumerate(labels.dims):
        if dim not in ("point", "direction"):
            phase, mark = np.moveaxis(values, axis, 0), np.moveaxis(touches, axis, 0)
            unlike = (phase[1:] != phase[:-1]) & (np.minimum(phase[1:], phase[:-1]) >= rules.OTHER)
            mark[1:] |= unlike
            mark[:-1] |= unlike
    return touches


def _movement(old: np.ndarray, new: np.ndarray) -> Movement:
    mismatched = int((np.isnan(old) != np.isnan(new)).sum())
    both = ~np.isnan(old) & ~np.isnan(new)
    if not both.any():
        return Movement(math.nan, math.nan, math.nan, mismatched)
    old, new = old[both], new[both]
    with np.errstate(invalid="ignore"):  # equal infinities, and 0 / 0
        change = np.where(old == new, 0, np.abs(new - old))
        relative = np.where(old == new, 0, change / np.maximum(np.abs(old), np.abs(new)))
    return Movement(
        float(np.median(change)), float(change.max()), float(relative.max()), mismatched
    )
