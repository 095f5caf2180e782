"""What a figure of bifurcations needs beside their table, as plain lists."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...models.graph.expression import symbol
from ...storage.flags import flag_meanings
from ..results.lookup import boxes
from .branches import Line
from .family import SPAN, Family
from .stored import Stored

_MOST_CELLS = 400  # a side, of a map that is stored
_MOST_COMPUTED = 64  # a side, of one that is not
_USUAL = 12  # values of the axis, at which the branches show how large the states usually are
_MOST_SAMPLES = 2000  # of the range of cycles


def _listed(array: np.ndarray) -> list[Any]:
    """JSON has no NaN, and a figure needs few digits."""
    if array.ndim > 1:
        return list(map(_listed, array))
    return [float(f"{x:.8g}") if np.isfinite(x) else None for x in array]


def _thinned(stored: Stored, names: list[str], most: int) -> dict[str, np.ndarray]:
    """Places along these axes, in ascending order of their values."""
    orders = {name: np.argsort(stored.ds[name].values) for name in names}
    return {
        name: order[np.linspace(0, len(order) - 1, min(len(order), most)).astype(int)]
        for name, order in orders.items()
    }


def _cycles(stored: Stored, axis: str) -> dict[str, Any]:
    """The least and the largest values of states, where the runs have settled on a cycle."""
    regimes = flag_meanings(stored.ds["regime"].attrs) if "regime" in stored.ds else {}
    codes, cycles = [code for code, name in regimes.items() if name == "periodic"], {}
    places = _thinned(stored, [axis], _MOST_SAMPLES)
    for state in stored.sweep.model.states if codes else ():
        ends = [stored.array(name, symbol(state)) for name in ("min", "max")]
        if known := [end.isel(places) for end in ends if end is not None]:
            is_cycle = stored.ds["regime"].isel(places).values == codes[0]
            rows = [known[0][axis].values, *(np.where(is_cycle, x.values, np.nan) for x in known)]
            cycles[state] = _listed(np.array(rows, dtype=float))
    return cycles


def picture_of_line(family: Family, line: Line, stored: Stored) -> dict[str, Any]:
    """Each branch has a row for the parameter, and then one for each state."""
    [interval], branches, usual = family.intervals, [], []
    for path, is_stable in line.branches:
        states = family.whole_states(path)
        # An angle that passes the end of its turn is drawn on from the other end.
        moved = np.diff(states[:, family.model.rest.places] - family.states(path), axis=0)
        wraps = (abs(moved) > 0.5 * family.turns * abs(family.states(np.ones(family.n)))).any(
            axis=1
        )
        usual.append(states[1:][np.diff(np.floor(_USUAL * path[:, -1] / SPAN + 0.5)) != 0])
        rows = np.vstack([interval.value(path[:, -1]), states.T])
        styles = np.where(wraps, "-", np.where(is_stable, "s", "u"))
        branches.append({"places": _listed(rows), "stability": "".join(styles)})
    seen = np.vstack([*usual, np.full(len(stored.sweep.model.states), np.nan)])
    extent = _listed(np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)]))
    return {"branches": branches, "usual": extent, "cycles": _cycles(stored, interval.name)}


def picture_of_plane(family: Family, stored: Stored) -> dict[str, Any]:
    """The number of stable equilibria, with a row for each value of the second axis."""
    names, counts = [x.name for x in family.intervals], stored.array("count_stable")
    places = _thinned(stored, names, _MOST_COMPUTED if counts is None else _MOST_CELLS)
    x, y = (stored.ds[name].values[places[name]] for name in names)
    if counts is None:
        across, up = (a.ravel() for a in np.meshgrid(x, y))
        found = family.model.equilibria({**family.fixed, names[0]: across, names[1]: up}, up.size)
        numbers = np.bincount(found.roots.owners, found.roots.is_stable, up.size)
        table = np.where(found.is_valid & ~found.has_line, numbers, np.nan).reshape(y.size, x.size)
    else:
        table = np.empty((y.size, x.size))
        for box in boxes(counts):
            own = {
                name: (box[name].start <= i) & (i < box[name].stop) for name, i in places.items()
            }
            block = counts.variable.isel(box).transpose(*names[::-1]).values
            inside = (places[name][own[name]] - box[name].start for name in names[::-1])
            table[np.ix_(own[names[1]], own[names[0]])] = block[np.ix_(*inside)]
    return {"map": {"x": x.tolist(), "y": y.tolist(), "stable": _listed(table)}}
