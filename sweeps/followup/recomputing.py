"""Computing places of a result again: more accurately, or to see that they are what it says."""

from typing import Any

import numpy as np
import xarray as xr

from ... import __version__
from ...kernels.status import is_computed
from ...models.errors import InputError
from ..description.sweep import Sweep
from ..results.lookup import Places, parameters_at, read_at, solver_numbers, sweep_for
from ..runs.point_lists import evaluate_points
from ..verification.settings import tighter

GAIN = 100
# A stored value is not that of the description if it is off by this share, and by so many times
# what a tighter tolerance changes. On the machine that computed it, it is not off at all.
_DIFFERENT, _BEYOND_SENSITIVITY = 1e-6, 100
_MOST_CONFIRMED = 256


class Edited(InputError):
    """A stored value is not the one that its description gives."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}. Was it joined or edited with xarray? Use the original, or give the "
            "parameter that differs as a coordinate"
        )


def recompute(
    ds: xr.Dataset, sweep: Sweep, places: Places, count: int, workers: int | None, client: Any
) -> dict[str, np.ndarray]:
    points = parameters_at(ds, sweep, places, count)
    if not sweep.hysteresis:
        return evaluate_points(sweep, points, workers, client)
    # A point starts where the one before ended, so its whole line is carried again.
    along = sweep.hysteresis.along
    line = next(axis.values for axis in sweep.axes if axis.name == along)
    step = np.abs(points.pop(along)[:, None] - line).argmin(axis=1)
    down = (read_at(ds["direction"], places, count) == "down").astype(int)
    settings = np.column_stack([np.zeros(count), *points.values()])
    _, first, which = np.unique(settings, axis=0, return_index=True, return_inverse=True)
    columns = {name: values[first, None] for name, values in points.items()} | {along: line}
    lines = {name: np.broadcast_to(v, (len(first), len(line))) for name, v in columns.items()}
    carried = evaluate_points(sweep, lines, workers, client)
    return {name: values[which.ravel(), step, down] for name, values in carried.items()}


def confirm(
    ds: xr.Dataset,
    places: Places,
    count: int,
    workers: int | None,
    client: Any,
    wholly: bool = False,
) -> None:
    """Refuse a Dataset that its description does not give at these places.

    xarray keeps the attributes of the first of the results that it joins, and those of a result
    whose coordinates are changed, so nothing but the numbers can tell. With `wholly`, the phases
    and the places of NaN count too.
    """
    sweep = sweep_for(ds, 0)
    for dim in ds["status"].dims:
        known = any(name in ds.coords and dim in ds[name].dims for name in sweep.swept)
        if not known and dim not in ("point", "direction") and ds.sizes[dim] > 1:
            parameters_at(ds, sweep, {}, 0)  # a lost coordinate has a message of its own
            raise InputError(
                f"{dim} is not a parameter of this result's sweep, so what differs along it is not "
                "known: use the results from before they were joined, or name it as the parameter"
            )
    if ds.attrs.get("odesweep_version") != __version__ and is_on_its_grid(ds, sweep):
        return  # a later version may rightly give other numbers
    chosen = np.linspace(0, count - 1, min(count, _MOST_CONFIRMED)).astype(int)
    places = {dim: index[chosen] for dim, index in places.items()}
    computed = is_computed(read_at(ds["status"], places, len(chosen)))
    solvers = solver_numbers(ds, places, len(chosen))
    for number in np.unique(solvers[computed]).tolist():
        own = np.flatnonzero(computed & (solvers == number))
        some = {dim: index[own] for dim, index in places.items()}
        _compare(ds, sweep_for(ds, number), some, len(own), workers, client, wholly)


def is_on_its_grid(ds: xr.Dataset, sweep: Sweep) -> bool:
    columns = {name: values for axis in sweep.axes for name, values in axis.columns.items()}
    return all(name in ds.coords and np.isin(ds[name], v).all() for name, v in columns.items())


def _compare(
    ds: xr.Dataset,
    sweep: Sweep,
    places: Places,
    count: int,
    workers: int | None,
    client: Any,
    wholly: bool,
) -> None:
    again, finer = recompute(ds, sweep, places, count, workers, client), None
    names = [*sweep.observe, "phase"] if wholly and sweep.phases else sweep.observe
    for name in (name for name in names if name in ds):
        stored, fresh = read_at(ds[name], places, count), again[name]
        if stored.shape != fresh.shape:
            continue
        with np.errstate(invalid="ignore"):
            masked = np.isnan(stored) != np.isnan(fresh)  # as by `where` or `fillna`
            off = abs(stored - fresh) > _DIFFERENT * abs(stored)
            if (off | masked).any():
                finer = finer or recompute(
                    ds, tighter(sweep, GAIN).applied_to(sweep), places, count, workers, client
                )
                off &= abs(stored - fresh) > _BEYOND_SENSITIVITY * abs(finer[name] - fresh)
                off |= wholly & masked & (np.isnan(finer[name]) == np.isnan(fresh))
        if off.any():
            raise Edited(
                f"{name} is {stored[off][0]:.6g} at a point of this result where its description "
                f"gives {fresh[off][0]:.6g}"
            )
