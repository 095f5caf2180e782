"""Computing what is in view as a sweep of its own, in memory."""

from __future__ import annotations

import math
import os
import shlex
from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from ..diagrams.results import fields
from ..models.errors import InputError
from ..sweeps.description.sweep import Sweep
from ..sweeps.evaluation.evaluator import evaluator_for
from ..sweeps.overrides import apply_overrides, parse_override
from ..sweeps.results.datasets import blank_dataset, sweep_of
from ..sweeps.results.lookup import sweep_for
from ..sweeps.results.schema import layout_of
from ..sweeps.runs.point_lists import evaluate_rows
from ..sweeps.scheduling.job import Scheduler
from ..sweeps.scheduling.progress import Progress
from .views import Range, Superseded, View, is_log

_MOST_BYTES = 2**28
_DIGITS = 4  # of the range's width, to which its ends are rounded


class Fresh(NamedTuple):
    """A sweep over a view."""

    sweep: Sweep
    view: View  # as it was asked for
    command: str  # that would keep it

    def covers(self, view: View, ds: xr.Dataset) -> bool:
        """Whether it has all of another view of the same result."""
        own, dims = self.view, fields.grid_dims(ds)
        if own.sides != view.sides or any(own.at.get(d) != view.at.get(d) for d in dims):
            return False
        return all(
            a - 1e-9 * (b - a) <= low and high <= b + 1e-9 * (b - a)
            for (a, b), (low, high) in zip(own.ranges, view.ranges, strict=True)
        )


def plan(ds: xr.Dataset, view: View, count: int) -> Fresh:
    """With `count` values along each side. The sweep is made from the command's own words."""
    sweep = sweep_for(ds, 0)
    if sweep.points:
        raise InputError("the rows of [points] have nothing between them to compute")
    carried = sweep.hysteresis and sweep.hysteresis.along
    if view.sides == (carried,):
        raise InputError("with [hysteresis] each point starts from the last, so the axis must stay")
    settings = {}
    for name in (name for name in sweep.grid_names if name != carried):
        if name in view.sides:
            low, high = _rounded(ds[name], view.ranges[view.sides.index(name)])
            settings[name] = f"{low!r}:{high!r}:{count}" + ":log" * is_log(ds[name])
        else:
            settings[name] = f"[{ds[name].values.ravel()[view.at.get(name, 0)].item()!r}]"
    words = [f"grid.{name}={text}" for name, text in settings.items()]
    fresh = Sweep.from_dict(apply_overrides(sweep.to_dict(), dict(map(parse_override, words))))
    rows = evaluator_for(fresh).rows
    if rows.count * rows.points_per_row * evaluator_for(fresh).bytes_per_point > _MOST_BYTES:
        raise InputError("the results would not fit into memory: choose fewer points")
    store = ds.encoding.get("source", "")
    if store and "odesweep_id" in ds.attrs and not os.path.isfile(store) and sweep == sweep_of(ds):
        new = os.path.basename(store.rstrip("/")).removesuffix(".zarr") + "-zoom.zarr"
        options = [part for word in words for part in ("--set", word)]
        return Fresh(fresh, view, shlex.join(["odesweep", "run", store, "-o", new, *options]))
    return Fresh(fresh, view, f"odesweep.sweep(..., grid={fresh.to_dict()['grid']!r})")


def _rounded(axis: xr.DataArray, ends: Range) -> Range:
    """Short numbers, and none beyond the axis, where the model may make no sense."""
    low, high = max(ends[0], float(axis.min())), min(ends[1], float(axis.max()))
    if not low < high:
        raise InputError(f"the view lies beyond the values of {axis.name}")
    short = []
    for end in (low, high):
        width = min(high - low, end) if is_log(axis) else high - low
        short.append(round(end, _DIGITS - math.floor(math.log10(width))))
    return short[0], short[1]


def as_seen_in(fresh: xr.Dataset, view: View) -> View:
    """A view of the stored result, as one of the fresh result."""
    at = {dim: index if fresh.sizes[dim] > 1 else 0 for dim, index in view.at.items()}
    return View(view.variable, view.sides, at, view.ranges)


class _Watched(Progress):
    def __init__(
        self, total: int, tell: Callable[[float], None], is_stale: Callable[[], bool]
    ) -> None:
        super().__init__(total, shown=False)
        self._tell, self._is_stale = tell, is_stale

    def refresh(self) -> None:
        if self._is_stale():
            raise Superseded  # the scheduler then stops the kernels
        self._tell(self.done / self.total)


def compute(
    sweep: Sweep,
    like: xr.Dataset,
    scheduler: Scheduler,
    tell: Callable[[float], None],
    is_stale: Callable[[], bool],
) -> xr.Dataset:
    """`tell` gets the share that is done. The result has the dimensions of `like`."""
    evaluator = evaluator_for(sweep)
    rows = evaluator.rows
    progress = _Watched(rows.count * rows.points_per_row, tell, is_stale)
    shape = (rows.count, *rows.row_shape)
    values = evaluate_rows(evaluator, shape, rows.points_at, scheduler, progress)
    values = {name: rows.to_grid(v, rows.everything) for name, v in values.items()}
    ds = blank_dataset(layout_of(evaluator)).copy(deep=True, data=values)
    # What was selected from the stored result is selected from this one.
    kept = {dim: like[dim].values for dim in ds.dims if ds.sizes[dim] > 1 and dim in like.coords}
    for name in (name for name in sweep.grid_names if name in kept and name in like.dims):
        if not (sweep.hysteresis and name == sweep.hysteresis.along):
            del kept[name]
    return ds.sel(kept).squeeze([d for d in ds.dims if d not in like.dims and ds.sizes[d] == 1])
