"""Observables that tell the attractors of a settled result apart, where it has none of its own."""

import numpy as np
import xarray as xr

from ...models.graph.expression import walk
from ...models.graph.rules import Regime
from ...models.language.names import free_name
from ...models.language.reductions import traits
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..results.lookup import parameters_at, sweep_for
from ..runs.point_lists import evaluate_points
from ..verification.settings import written_out

_MOST_STATES = 8
_MOVING = (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC)


def _places_an_attractor(sweep: Sweep, is_moving: bool) -> bool:
    """Whether an observable reads the states, and on a cycle not just at some phase of it."""
    roots = written_out(sweep, list(evaluator_for(sweep).observables.expressions.values()))
    kinds = [traits(node.name) for node in walk(roots) if node.op == "call"]
    return any(x.is_adjective and not (is_moving and x.reads == "end") for x in kinds)


def with_signatures(ds: xr.Dataset) -> xr.Dataset:
    """If need be, settle the points again for the mean and the spread of their states."""
    if "regime" not in ds or "odesweep_sweep" not in ds.attrs or "status" not in ds:
        return ds
    sweep = sweep_for(ds, 0)
    is_moving = bool(ds["regime"].isin(_MOVING).any())
    if not sweep.settles or sweep.hysteresis or _places_an_attractor(sweep, is_moving):
        return ds
    taken = {*map(str, ds.variables), *sweep.model.parameters, *sweep.model.states}
    texts = {
        free_name(f"{kind}_{x}", taken): f"{kind}({x})"
        for kind in ("mean", "std")[: 1 + is_moving]
        for x in sweep.model.states[:_MOST_STATES]
    }
    sweep, status = sweep.replace(observe={**sweep.observe, **texts}), ds["status"]
    places = dict(
        zip(map(str, status.dims), np.indices(status.shape).reshape(status.ndim, -1), strict=True)
    )
    found = evaluate_points(sweep, parameters_at(ds, sweep, places, status.size), None)
    ds = ds.assign({name: (status.dims, found[name].reshape(status.shape)) for name in texts})
    return ds.assign_attrs(odesweep_sweep=sweep.to_json())
