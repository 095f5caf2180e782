"""Integrate one point of a result again, keeping its trajectory."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...kernels.status import FAILED, Status, reached_end
from ...models.errors import InputError, suggestion
from ...models.graph.expression import symbols
from ...models.language.entries import at as place
from ...models.language.entries import constant
from ..results.lookup import parameters_at, solver_numbers, sweep_for
from ..runs.failures import Failure, alone, point_text, spare_names, times_at
from ..runs.point_lists import evaluate_points
from .recomputing import confirm

if TYPE_CHECKING:
    from ..description.sweep import Sweep

MOST_STATES = 8
_SAME = 1e-13  # a typed value may differ by rounding from that on an axis
# A run that fails keeps no samples, so it is repeated up to these parts of the way to its failure.
SHORT_OF_FAILURE = (0.999, 0.99, 0.9, 0.5)


def nearby(ds: xr.Dataset, at: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """Split a wanted point into a selection of the result, and the exact values of parameters."""
    sweep = sweep_for(ds, 0)
    parameters = [*sweep.swept, *sweep.model.parameters]
    selection, exact = dict(at), {}
    for name, value in at.items():
        if name not in parameters and name not in ds.dims:
            raise InputError(
                f"{name} is not an axis or a parameter{suggestion(name, parameters) or '.'} "
                f"The axes are {', '.join(map(str, ds['status'].dims)) or 'none'}"
            )
        is_carried = sweep.hysteresis and name == sweep.hysteresis.along
        if name in parameters and not is_carried and np.size(value) == 1:
            with place(name):
                exact[name] = constant(np.ravel(value).tolist()[0])
            del selection[name]
            if name in ds.dims:
                selection[name] = float(ds[name][abs(ds[name].values - exact[name]).argmin()])
    columns = set(sweep.points.swept) if sweep.points and "point" in ds.dims else set()
    if columns and columns <= exact.keys() and "point" not in selection:
        apart = sum(abs(ds[x].values - exact[x]) / (np.ptp(ds[x].values) or 1) for x in columns)
        selection["point"] = int(ds["point"][np.argmin(apart)])
    return selection, exact


def _moved(point: xr.Dataset, sweep: Sweep, values: dict[str, float]) -> xr.Dataset:
    """The result at other values of some parameters, which the sweep has as its own."""
    coordinates = {name: ((), v, dict(sweep.labels.get(name, {}))) for name, v in values.items()}
    point = point.drop_vars("point", errors="ignore").assign_coords(coordinates)
    if sweep.hysteresis:
        return point.drop_vars("phase", errors="ignore")
    columns = {name: np.array([float(point[name])]) for name in sweep.swept}
    found = evaluate_points(sweep, columns, 1)
    kept = [name for name in ("phase", "steps") if name in point]
    return point.assign({name: point[name].copy(data=found[name][0]) for name in kept})


def trace(
    point: xr.Dataset, exact: Mapping[str, float], variables: Sequence[str], samples: int | None
) -> xr.Dataset:
    """Sample the whole run of `point`, a result cut down to one point, transient included.

    `exact` has values of parameters, which may differ from the point's own.
    """
    sweep = sweep_for(point, int(solver_numbers(point, {}, 1)[0]))
    confirm(point, {}, 1, 1, None)
    values = {name: float(v[0]) for name, v in parameters_at(point, sweep, {}, 1).items()}
    own = {**sweep.model.parameters, **values}
    moved = {k: v for k, v in exact.items() if not math.isclose(v, own[k], rel_tol=_SAME)}
    if moved:
        fixed = {name: value for name, value in moved.items() if name not in values}
        sweep = sweep.replace(parameters={**sweep.model.parameters, **fixed})
        point, values = _moved(point, sweep, moved), values | moved
    if sweep.settles:
        sweep = _until_the_verdict(sweep, values)
    if samples is None:
        samples = _enough_samples(point, sweep)
    if isinstance(samples, bool) or not isinstance(samples, int) or not 2 <= samples <= 10**6:
        raise InputError(f"samples must be a whole number from 2 to 1,000,000, not {samples}")
    variables = list(dict.fromkeys(variables or sweep.model.states[:MOST_STATES]))
    _check_names(sweep, variables)
    t_start, t_end, transient = times_at(sweep, values)
    if not np.isfinite(t_end - t_start) or t_end == t_start:
        raise InputError(f"there is nothing to integrate from t = {t_start:g} to {t_end:g}")

    def run(end: float) -> dict[str, np.ndarray]:
        return _run(sweep, point, values, variables, samples, end)

    results, end = run(t_end), t_end
    status, t_final = Status(int(results["status"])), float(results["t_final"])
    if not sweep.hysteresis and not reached_end(status) and t_final != t_start:
        for part in SHORT_OF_FAILURE if status in FAILED else (1 - 1e-9,):
            end = t_start + part * (t_final - t_start)
            results = run(end)
            if results["status"] not in FAILED:
                break

    traced = xr.Dataset(
        {text: ("time", results[text], _attributes(sweep, text)) for text in variables},
        {"time": np.linspace(t_start, end, samples), **point["status"].coords},
        {"title": sweep.title, "window_start": t_start + np.sign(t_end - t_start) * abs(transient)},
    )
    traced.attrs["point"] = point_text(values) + " (not a point of the result)" * bool(moved)
    if status in FAILED:
        traced.attrs["failure"] = Failure(sweep, values, status, t_final).explanation()
    traced["status"] = point["status"].copy(data=np.int8(status))
    traced["t_final"] = t_final
    if "phase" in point:
        traced["phase"] = point["phase"].compute()
    return traced


def _until_the_verdict(sweep: Sweep, values: dict[str, float]) -> Sweep:
    """A plain run as long as this point took to settle, with its later half as the window."""
    if sweep.hysteresis:
        raise InputError("with settle and [hysteresis], the start of a point is not known")
    found = evaluate_points(sweep, {name: np.array([v]) for name, v in values.items()}, 1)
    start = times_at(sweep, values)[0]
    span = float(found["t_final"][0]) - start
    if found["status"][0] in FAILED or found["status"][0] == Status.STOPPED:
        span = 2 * span or 1  # so that this run comes to the same end
    solver = {key: value for key, value in sweep.to_dict()["solver"].items() if key != "settle"}
    solver |= {"t_end": start + span, "transient": span / 2}
    return sweep.replace(solver=solver, observe=None, classify=None, refine=None, plot=None)


def _attributes(sweep: Sweep, text: str) -> dict[str, str]:
    defined = {"definition": str(sweep.model.define[text])} if text in sweep.model.define else {}
    return {**sweep.labels.get(text, {}), **defined}


def _enough_samples(point: xr.Dataset, sweep: Sweep) -> int:
    """Follow the solver's own resolution: too few samples would alias a run of many cycles."""
    steps = int(point["steps"]) if "steps" in point else 0
    wanted = 10 * steps if steps > 0 else 20_000
    line = sweep.hysteresis and sweep.axes[sweep.grid_names.index(sweep.hysteresis.along)].size
    most = 1_000_000 // (line or 2)  # a whole line is traced to reach one point of it
    # Each count has its own compiled kernel, so there are few of them.
    count = next((count for count in (2000, 20_000, 200_000) if count >= wanted), 500_000)
    return min(count, max(most, 100)) + 1


def _check_names(sweep: Sweep, variables: list[str]) -> None:
    model = sweep.model
    known = [*model.states, *model.parameters, *model.define, *sweep.swept, "t"]
    for text in variables:
        for name in sorted(symbols([model.expand(text)]) - set(known)):
            raise InputError(
                f"{name} is not a state, definition or parameter{suggestion(name, known) or '.'} "
                f"The states are {', '.join(model.states)}"
            )


def _run(
    sweep: Sweep,
    point: xr.Dataset,
    values: dict[str, float],
    variables: list[str],
    samples: int,
    end: float,
) -> dict[str, np.ndarray]:
    names = dict(zip(spare_names(sweep, len(variables)), variables, strict=True))
    along = sweep.hysteresis and sweep.hysteresis.along
    observe = {name: f"trajectory({text}, {samples})" for name, text in names.items()}
    single = alone(sweep, values, observe, **({} if along else {"t_end": end}))
    if not along:
        results = {name: data[0] for name, data in evaluate_points(single, {}, 1).items()}
    else:  # the point's start is where the points before it ended
        line = single.axes[0].values
        where = int(np.abs(line - values[along]).argmin()), int(point["direction"] == "down")
        carried = evaluate_points(single, {along: line[None]}, 1)
        results = {name: data[0][where] for name, data in carried.items()}
    return {names.get(name, name): data for name, data in results.items()}
