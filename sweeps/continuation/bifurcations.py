"""From a result with every equilibrium to the table of its bifurcations.

The result gives the ranges, and the places where its counts change. All else is solved for.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ...models.language.names import free_name
from ..analyses.plan import Plan
from ..analyses.search import Equilibria
from ..description.solver import solver_settings
from ..results.lookup import parameters_at, sweep_for
from .branches import Event, Line, survey
from .family import SPAN, Family, Interval, Model
from .normal_forms import significant_lyapunov
from .pictures import picture_of_line, picture_of_plane
from .planes import Plane
from .stored import Stored

_SEEDS = 24  # points of a line, evenly spread, at which every equilibrium is sought
_MOST_SEEDS, _SEEDED_ROOTS = 256, 2000  # for a single line with few roots, to find small isolas
_MOST_OF_GRID = 64  # further ones from the grid, and as many from where its counts change
_LINES = 5  # along each axis of a plane
_MOST_FURTHER_LINES = 24  # through changes of the counts that no curve explains
_MOST_LINES = 10_000  # along one axis


def _spread(count: int) -> np.ndarray:
    """Coordinates that avoid round numbers, at which models are often degenerate."""
    return SPAN * (np.arange(count) + np.linspace(0.0123, 0.9871, count)) / count


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).astype(int)]


class _Analysis:
    """Of a result in which only the intervals' axes vary."""

    def __init__(
        self, model: Model, stored: Stored, fixed: dict[str, float], intervals: list[Interval]
    ) -> None:
        self._model, self._fixed, self._intervals = model, fixed, intervals
        self._grids = [np.sort(x.coordinate(stored.ds[x.name].values)) for x in intervals]
        edges = stored.changes([x.name for x in intervals])
        self._edges = np.stack([x.coordinate(edges[..., i]) for i, x in enumerate(intervals)], -1)
        sample = np.array(np.meshgrid(*[_spread(_SEEDS // len(intervals) ** 2)] * len(intervals)))
        where = np.vstack([sample.reshape(len(intervals), -1).T, *_thinned(self._edges, 8)])
        found = self._equilibria(where)
        self.family = Family(model, fixed, intervals, found)
        affordable = _SEEDED_ROOTS * len(where) // max(found.roots.owners.size, 1)
        self._seeds = int(
            np.clip(affordable, _SEEDS, _MOST_SEEDS if len(intervals) == 1 else _SEEDS)
        )

    def _equilibria(self, where: np.ndarray) -> Equilibria:
        varied = {x.name: x.value(where[:, i]) for i, x in enumerate(self._intervals)}
        return self._model.equilibria(self._fixed | varied, len(where))

    def line(self, along: int = 0, other: float = 0, through: Sequence[float] = ()) -> Line:
        places = [_spread(self._seeds), self.family.ends[:, along], np.array(through)]
        if len(self._intervals) == 1:
            places += _thinned(self._grids[0], _MOST_OF_GRID), _thinned(self._edges, _MOST_OF_GRID)
        u = np.unique(np.concatenate([x.ravel() for x in places]))
        where = np.full((len(u), len(self._intervals)), float(other))
        where[:, along] = u
        return survey(self.family, along, where, self._equilibria(where))

    def plane(self) -> Plane:
        plane, edges = Plane(self.family), self._edges

        def add(line: Line) -> None:
            plane.doubts |= line.doubts
            for event in line.events:
                plane.follow(event)

        for other in _spread(_LINES)[np.argsort(abs(np.arange(_LINES) - _LINES // 2))]:
            add(self.line(0, other))
            add(self.line(1, other))
        for _ in range(_MOST_FURTHER_LINES):
            if not len(edges := plane.unexplained(edges)):
                break
            edge = edges[len(edges) // 2]
            along = int(edge[0, 0] == edge[1, 0])
            other, known = edge[0, 1 - along], len(plane.curves)
            # Exactly on a line of the grid, the model may be degenerate.
            add(self.line(along, np.clip(other + 1e-4, 1e-4, SPAN - 1e-4), edge[:, along]))
            is_near = (abs(edges - edge).max(axis=(1, 2)) < SPAN / 8) & (len(plane.curves) == known)
            edges = edges[~is_near & (edges[:, :, 1 - along] != other).any(axis=1)]
        plane.complete()
        return plane


def _columns(family: Family, events: Sequence[Event]) -> dict[str, np.ndarray]:
    """The parameters and states under their names, and the rest under keys that none can have."""
    z = np.array([x.z for x in events]).reshape(len(events), family.n + len(family.intervals))
    z[:, family.n :] = z[:, family.n :].clip(0, SPAN)
    values = {name: np.broadcast_to(x, len(z)) for name, x in family.parameters(z).items()}
    states = family.model.plan.equations.core.states
    coefficients = [
        0.0 if x.kind == "bautin" else significant_lyapunov(family, x.z, x.absent, x.omega)
        for x in events
    ]
    return {
        **values,
        **dict(zip(states, family.whole_states(z).T, strict=True)),
        "#kind": np.array([x.kind for x in events], dtype=object),
        "#omega": np.array([x.omega for x in events], dtype=float),
        "#first_lyapunov": np.array(coefficients, dtype=float),
    }


def _axes(stored: Stored, along: str | None) -> list[str]:
    ds, grid = stored.ds, stored.sweep.grid_names
    free = [name for name in grid if ds.sizes.get(name, 1) > 1]
    if along is not None and along not in grid:
        raise InputError(
            f"{along} is not an axis of [grid]{suggestion(along, grid) or '.'} "
            f"The axes are {', '.join(grid) or 'none'}"
        )
    if not free or (along is not None and along not in free):
        subject = f"{along} has one value here" if along else "no axis of [grid] has two values"
        raise InputError(f"{subject}, so there is nothing to follow the equilibria along")
    if along is None and (len(free) > 2 or ds.sizes.get("point", 1) > 1):
        raise InputError(
            f"bifurcations are followed over one or two axes of [grid], and this result has "
            f"{', '.join(stored.dims)}: select values of the others, or name one to go along"
        )
    return [along] if along else free


def _interval(stored: Stored, name: str) -> Interval:
    values = stored.ds[name].values
    axis = next(axis for axis in stored.sweep.axes if axis.name == name)
    is_log = axis.scale == "log" or values.max() > 1e3 * values.min() > 0
    if not np.isfinite(values).all():
        raise InputError(f"{name} has an infinite value: select the finite ones")
    return Interval(name, float(values.min()), float(values.max()), bool(is_log))


def bifurcations(ds: xr.Dataset, along: str | None = None) -> xr.Dataset:
    """See `odesweep.bifurcations`."""
    stored = Stored(ds, sweep_for(ds, 0))
    sweep, names = stored.sweep, _axes(stored, along)
    intervals = [_interval(stored, name) for name in names]
    others = [dim for dim in stored.dims if dim not in names]
    shape = [ds.sizes[dim] for dim in others]
    if np.prod(shape) > _MOST_LINES:
        raise InputError(
            f"that is {np.prod(shape):,} lines, and the limit is {_MOST_LINES:,}: select"
        )
    model = Model(Plan(sweep, solver_settings(sweep)), names)
    parts, doubts, picture = [], set[str](), None
    for index in np.ndindex(*shape):
        own = Stored(ds.isel(dict(zip(others, index, strict=True))), sweep)
        first = parameters_at(own.ds, sweep, {name: np.zeros(1, int) for name in names}, 1)
        fixed = {**sweep.model.parameters, **{name: x.item() for name, x in first.items()}}
        with np.errstate(all="ignore"):
            analysis = _Analysis(model, own, fixed, intervals)
            if len(names) == 2:
                plane = analysis.plane()
                curves, found = plane.named_once(), plane.doubts
                parts.append(_columns(analysis.family, [row for rows in curves for row in rows]))
                parts[-1]["#curve"] = np.repeat(np.arange(len(curves)), list(map(len, curves)))
                picture = picture_of_plane(analysis.family, own)
            else:
                line = analysis.line()
                parts.append(_columns(analysis.family, line.events))
                found = line.doubts
                picture = (
                    picture_of_line(analysis.family, line, own) if np.prod(shape) == 1 else None
                )
        doubts |= found
    for doubt in sorted(doubts):
        warnings.warn(doubt, stacklevel=3)
    return _table(stored, parts, intervals, picture)


def _table(
    stored: Stored, parts: list[dict[str, np.ndarray]], intervals: list[Interval], picture: Any
) -> xr.Dataset:
    sweep, columns = (
        stored.sweep,
        {key: np.concatenate([x[key] for x in parts]) for key in parts[0]},
    )
    taken = [*sweep.swept, *sweep.model.states]
    dim, own = free_name("bifurcation", taken), [key for key in columns if key.startswith("#")]
    names = {key[1:]: free_name(key[1:], taken) for key in own}
    variables = {x: (dim, columns[x], dict(sweep.labels.get(x, {}))) for x in sweep.model.states}
    variables |= {names[key[1:]]: (dim, columns[key], {}) for key in own}
    about = {
        "axes": [vars(interval) for interval in intervals],
        "states": sweep.model.states,
        "names": names,
        **(picture or {}),
    }
    return xr.Dataset(
        variables,
        {x: (dim, columns[x], stored.ds[x].attrs) for x in sweep.swept},
        {"title": sweep.title, "odesweep_bifurcations": json.dumps(about)},
    )
