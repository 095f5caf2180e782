"""Integrate one point of a result again, keeping its trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ...kernels.status import FAILED, Status
from ...models import numeric
from ...models.errors import InputError, suggestion
from ...models.expression import symbol, symbols
from ..description.solver import solver_settings
from ..results.lookup import parameters_at, solver_numbers, sweep_for
from ..runs.point_lists import evaluate_points
from .recomputing import confirm

if TYPE_CHECKING:
    from ..description.sweep import Sweep

MOST_STATES = 8
# A run that fails keeps no samples, so it is repeated up to these parts of the way to its failure.
SHORT_OF_FAILURE = (0.999, 0.99, 0.9, 0.5)


def trace(point: xr.Dataset, variables: Sequence[str], samples: int | None) -> xr.Dataset:
    """Sample the whole run of `point`, a result cut down to one point, transient included."""
    sweep = sweep_for(point, int(solver_numbers(point, {}, 1)[0]))
    confirm(point, {}, 1, 1, None)
    if samples is None:
        samples = _enough_samples(point, sweep)
    if isinstance(samples, bool) or not isinstance(samples, int) or not 2 <= samples <= 10**6:
        raise InputError(f"samples must be a whole number from 2 to 1,000,000, not {samples}")
    variables = list(dict.fromkeys(variables or sweep.model.states[:MOST_STATES]))
    _check_names(sweep, variables)
    values = {name: float(v[0]) for name, v in parameters_at(point, sweep, {}, 1).items()}
    known = {symbol(name): value for name, value in {**sweep.model.parameters, **values}.items()}
    times = numeric.evaluate(solver_settings(sweep).times.values(), known)
    t_start, t_end, transient = map(float, times[:3])
    if not np.isfinite(t_end - t_start) or t_end == t_start:
        raise InputError(f"there is nothing to integrate from t = {t_start:g} to {t_end:g}")

    def run(end: float) -> dict[str, np.ndarray]:
        return _run(sweep, point, values, variables, samples, end)

    results, end = run(t_end), t_end
    status, t_final = Status(int(results["status"])), float(results["t_final"])
    if not sweep.hysteresis and status != Status.OK and t_final != t_start:
        for part in SHORT_OF_FAILURE if status in FAILED else (1 - 1e-9,):
            end = t_start + part * (t_final - t_start)
            results = run(end)
            if results["status"] not in FAILED:
                break

    traced = xr.Dataset(
        {text: ("time", results[text], dict(sweep.labels.get(text, {}))) for text in variables},
        {"time": np.linspace(t_start, end, samples), **point["status"].coords},
        {"title": sweep.title, "window_start": t_start + np.sign(t_end - t_start) * abs(transient)},
    )
    traced["status"] = point["status"].copy(data=np.int8(status))
    traced["t_final"] = t_final
    if "phase" in point:
        traced["phase"] = point["phase"].compute()
    return traced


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
    # The states' own names are taken, so the trajectories need others.
    prefix = "_" * max(
        map(len, [*sweep.model.states, *sweep.model.define, *sweep.model.parameters])
    )
    names = {f"trace{prefix}{i}": text for i, text in enumerate(variables)}
    along = sweep.hysteresis and sweep.hysteresis.along
    solver = {**sweep.solver, "transient": 0} | ({} if along else {"t_end": end})
    single = sweep.replace(
        parameters={**sweep.model.parameters, **values},
        grid={axis.name: axis.to_dict() for axis in sweep.axes if axis.name == along},
        observe={name: f"trajectory({text}, {samples})" for name, text in names.items()},
        solver=solver,
        **dict.fromkeys(["points", "classify", "equilibria", "refine", "plot", "labels"]),
    )
    if not along:
        results = {name: data[0] for name, data in evaluate_points(single, {}, 1).items()}
    else:  # the point's start is where the points before it ended
        line = single.axes[0].values
        place = int(np.abs(line - values[along]).argmin()), int(point["direction"] == "down")
        carried = evaluate_points(single, {along: line[None]}, 1)
        results = {name: data[0][place] for name, data in carried.items()}
    return {names.get(name, name): data for name, data in results.items()}
