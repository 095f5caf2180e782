"""Sharpen a phase diagram: bisect every change of label along one axis, all brackets at once."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...kernels.status import COMPUTED
from ...models.errors import InputError, suggestion
from ...models.language.names import free_name
from ...storage.flags import flag_meanings
from ..results.lookup import Places, boxes, parameters_at, read_at, solver_numbers, sweep_for
from ..runs.point_lists import evaluate_points
from .recomputing import confirm

if TYPE_CHECKING:
    from ..description.sweep import Sweep

HOLE = -1
# One row a bracket: the grid interval that it came from, its ends, and the labels there.
BRACKET = np.dtype(
    [("origin", int), ("low", float), ("high", float), ("below", int), ("above", int)]
)


def sharpen(
    ds: xr.Dataset, along: str, tol: float = 1e-6, workers: int | None = None, client: Any = None
) -> xr.Dataset:
    """See `odesweep.boundary`."""
    sweep = sweep_for(ds, 0)
    variable = _check(ds, sweep, along, tol)
    if (np.diff(ds[along].values) < 0).any():
        ds = ds.isel({along: np.argsort(ds[along].values)})
    names = flag_meanings(ds[variable].attrs)
    computed = {status.name.lower() for status in COMPUTED}
    wanted = (
        computed if variable == "status" else set(sweep.phases) - {"pending", "failed", "unsettled"}
    )
    real = [code for code, name in names.items() if name in wanted]

    def labels(codes: np.ndarray) -> np.ndarray:
        return np.where(np.isin(codes, real), codes, HOLE).astype(np.int8)

    places, brackets = _find(ds[variable], along, labels, sweep.settles)
    count = len(brackets)
    points = parameters_at(ds, sweep, places, count)
    upper = places | {along: places[along] + 1}
    ends = {dim: np.concatenate([places[dim], upper[dim]]) for dim in places}
    confirm(ds, ends, 2 * count, workers, client)
    solvers = np.maximum(solver_numbers(ds, places, count), solver_numbers(ds, upper, count))
    sweeps = {number: sweep_for(ds, number) for number in set(solvers.tolist())}

    def label_at(origins: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = np.empty(len(origins), np.int8)
        for number, chosen in sweeps.items():
            if (own := solvers[origins] == number).any():
                batch = {name: column[origins[own]] for name, column in points.items()}
                results = evaluate_points(chosen, batch | {along: values[own]}, workers, client)
                found[own] = labels(results[variable])
        return found

    axis = next(axis for axis in sweep.axes if axis.name == along)
    log = axis.scale == "log"
    goal = tol * _distance(axis.values.min(), axis.values.max(), log)
    brackets = _bridge_holes(bisect(brackets, label_at, goal, log))
    low, high = brackets["low"], brackets["high"]
    if wide := np.count_nonzero(_is_open(brackets, goal, log)):
        warnings.warn(
            f"{wide} of {len(brackets)} brackets are wider than asked, because points inside them "
            f"{'did not settle' if sweep.settles else 'failed'}: see the column width",
            stacklevel=3,
        )

    at = {dim: index[brackets["origin"]] for dim, index in places.items()}
    coords = {str(name): read_at(c, at, len(brackets)) for name, c in ds[variable].coords.items()}
    coords[along] = _middle(low, high, log)
    order = [name for axis in sweep.axes for name in dict.fromkeys([axis.name, *axis.swept])]
    columns = {
        "below": np.array([names[code] for code in brackets["below"]], object),
        "above": np.array([names[code] for code in brackets["above"]], object),
        "width": high - low,
    }
    dim = free_name("crossing", order)
    return xr.Dataset(
        {free_name(name, order): (dim, values) for name, values in columns.items()},
        {name: (dim, coords[name], ds[name].attrs) for name in order if name in coords},
        {"title": sweep.title, "along": along, "tol": tol, "untested": _untested(sweep)},
    )


def _untested(sweep: Sweep) -> str:
    """A narrow bracket is easily taken for an accurate boundary."""
    said = "width is that of the bracket around the place where the label changes"
    if sweep.settles:
        return f"{said}. Not tested: whether other starts would settle elsewhere"
    if "t_end" not in sweep.solver:
        return f"{said}. Not tested: whether other guesses would move that place"
    return (
        f"{said}. Not tested: how far a longer run, a tighter tolerance or another threshold "
        "would move that place. Near a bifurcation transients are slow, and it can be far more"
    )


def bisect(
    brackets: np.ndarray,
    label_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
    goal: float,
    log: bool,
) -> np.ndarray:
    """Halve until none is wider than `goal`. A third label in the middle makes two brackets."""
    while (unfinished := _is_open(brackets, goal, log)).any():
        lower, upper = brackets[unfinished], brackets[unfinished]
        lower["high"] = upper["low"] = _middle(lower["low"], upper["high"], log)
        lower["above"] = upper["below"] = label_at(lower["origin"], lower["high"])
        brackets = np.concatenate([brackets[~unfinished], lower, upper])
        brackets = brackets[brackets["below"] != brackets["above"]]
    return brackets[np.lexsort((brackets["low"], brackets["origin"]))]


def _check(ds: xr.Dataset, sweep: Sweep, along: str, tol: float) -> str:
    """Return the variable that labels the points."""
    if along not in sweep.grid_names:
        raise InputError(
            f"{along} is not an axis of [grid]{suggestion(along, sweep.grid_names) or '.'} "
            f"The axes are {', '.join(sweep.grid_names) or 'none'}"
        )
    if ds.sizes.get(along, 1) < 2:
        raise InputError(f"{along} has one value here, so nothing changes along it")
    if not 0 < tol < 1:
        raise InputError(f"tol is a fraction of the axis's span, between 0 and 1, not {tol}")
    if sweep.hysteresis:
        raise InputError(
            "with [hysteresis] each point starts from the one before, so a boundary cannot be "
            "bisected: use a finer axis"
        )
    variable = "phase" if sweep.phases else "status"
    if variable not in ds or not (sweep.phases or "stop" in sweep.solver):
        raise InputError("the result has no phases: give it [classify] rules with `relabel`")
    return variable


def _find(
    array: xr.DataArray, along: str, labels: Callable[[np.ndarray], np.ndarray], settles: bool
) -> tuple[Places, np.ndarray]:
    """Find the neighbours with unlike labels, in the order of the grid's lines.

    A point that lies right on a bifurcation cannot settle, so its two neighbours count as such.
    """
    dims = [*(str(dim) for dim in array.dims if dim != along), along]
    found, holes = [], 0
    for box in boxes(array):
        reach = box | {along: slice(box[along].start, box[along].stop + 2)}
        block = labels(array.variable.isel(reach).compute().transpose(*dims).values)
        holes += int((block[..., : box[along].stop - box[along].start] == HOLE).sum())
        length = box[along].stop - box[along].start
        for stride in (1, 2)[: 1 + settles]:
            below, above = block[..., :-stride][..., :length], block[..., stride:][..., :length]
            differ = (below != above) & (below != HOLE) & (above != HOLE)
            if stride > 1:
                differ &= block[..., 1:-1][..., :length] == HOLE
                holes -= int(differ.sum())
            where = np.nonzero(differ)
            indices = [index + box[dim].start for dim, index in zip(dims, where, strict=True)]
            found.append(
                np.stack([*indices, np.full(len(where[0]), stride), below[where], above[where]])
            )
    if holes:
        warnings.warn(
            f"{holes:,} failed{', unsettled' * settles} or pending points were passed over; a "
            "boundary beside one is missed",
            stacklevel=4,
        )
    table = np.concatenate(found, axis=1)
    table = table[:, np.lexsort(table[-4::-1])]
    places = dict(zip(dims, table, strict=False))
    brackets = np.empty(table.shape[1], BRACKET)
    brackets["origin"] = np.arange(len(brackets))
    brackets["low"], brackets["high"] = (
        array[along].values[places[along] + i] for i in (0, table[-3])
    )
    brackets["below"], brackets["above"] = table[-2:]
    return places, brackets


def _bridge_holes(brackets: np.ndarray) -> np.ndarray:
    """Failure is no phase: A | failed | B is one wide bracket, and A | failed | A is none."""
    entering = np.flatnonzero(brackets["above"] == HOLE)
    for end in ("high", "above"):
        brackets[end][entering] = brackets[end][entering + 1]
    return brackets[(brackets["below"] != HOLE) & (brackets["below"] != brackets["above"])]


def _is_open(brackets: np.ndarray, goal: float, log: bool) -> np.ndarray:
    low, high = brackets["low"], brackets["high"]
    middle = _middle(low, high, log)
    return (_distance(low, high, log) > goal) & (low < middle) & (middle < high)


def _middle(low: np.ndarray, high: np.ndarray, log: bool) -> np.ndarray:
    if log:
        return np.clip(np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), low, high)
    return low + (high - low) / 2


def _distance(low: Any, high: Any, log: bool) -> Any:
    return np.abs(np.log(np.abs(high)) - np.log(np.abs(low))) if log else high - low
