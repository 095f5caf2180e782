"""What a result has stored about its equilibria, read in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...models.errors import InputError
from ...models.graph.expression import Expr, call
from ...models.language.reductions import traits
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..results.lookup import boxes

_MOST_CHANGES = 4096  # that are kept, evenly thinned
_NUMBERS_AT_ONCE = 2**21


class Stored:
    """A result, or a slice of one, with the sweep that made it."""

    def __init__(self, ds: xr.Dataset, sweep: Sweep) -> None:
        self.ds, self.sweep = (
            ds.isel(direction=0) if sweep.hysteresis and "direction" in ds.dims else ds,
            sweep,
        )
        observables = evaluator_for(sweep).observables
        if not any(traits(each.name).finds_all_equilibria for each in observables.quantities):
            raise InputError(
                "this result has not searched for every equilibrium: observe count_equilibria(), "
                "count_stable(), all_equilibria or unstable_modes"
            )
        self._names = {root: x for x, root in observables.expressions.items() if x in ds}
        on_grid = {*sweep.grid_names, "point"}
        self.dims = [str(dim) for dim in self.ds.dims if dim in on_grid]

    def array(self, name: str, *arguments: Expr) -> xr.DataArray | None:
        """The observable that is just this reduction, if there is one."""
        stored = self._names.get(call(name, *arguments))
        return self.ds[stored] if stored else None

    def changes(self, axes: Sequence[str]) -> np.ndarray:
        """Neighbours on the grid with unlike counts, as (pair, end, axis)."""
        found, stride = np.zeros((0, 2, len(axes))), 1
        for root, name in self._names.items():
            if root.op != "call" or not traits(root.name).finds_all_equilibria:
                continue
            array = self.ds[name]
            entries = max(1, array.size // int(np.prod([array.sizes[x] for x in axes])))
            grid = array.isel({dim: 0 for dim in array.dims if dim not in axes})
            for box in boxes(grid, max(1, _NUMBERS_AT_ONCE // entries)):
                part = array.isel({x: slice(box[x].start, box[x].stop + 1) for x in axes})
                found = np.concatenate([found, _unlike(part, axes, root.name)[::stride]])
                while len(found) > _MOST_CHANGES:
                    found, stride = found[::2], 2 * stride
        return np.unique(found, axis=0)


def _unlike(part: xr.DataArray, axes: Sequence[str], reduction: str) -> np.ndarray:
    values = part.transpose(*axes, ...).values
    values = values.reshape(*values.shape[: len(axes)], -1)
    if reduction == "all_equilibria":
        values = np.isfinite(values) * 1.0
    if reduction in ("all_equilibria", "unstable_modes"):
        values = np.nan_to_num((values + 1) ** 2).sum(axis=-1, keepdims=True)
    pairs = []
    for i in range(len(axes)):
        first = np.argwhere(abs(np.diff(values[..., 0], axis=i)) > 0)
        ends = np.stack([first, first + np.eye(len(axes), dtype=int)[i]], axis=1)
        pairs.append(np.stack([part[x].values[ends[..., j]] for j, x in enumerate(axes)], -1))
    return np.concatenate(pairs)
