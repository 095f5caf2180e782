"""Shape results and curves for writing as tables."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...models.errors import InputError, suggestion
from ..results import fields
from .contours import Curve


def exported(
    ds: xr.Dataset, variables: Sequence[str], long: bool, path: str | os.PathLike[str]
) -> tuple[xr.Dataset, list[str]]:
    """Return what to write, and the dimensions that make the rows of a CSV file."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".csv", ".nc"):
        raise InputError(f"{path}: the name must end in .csv or .nc")
    if long and suffix != ".csv":
        raise InputError("long is a layout of CSV files")
    rows, stored = fields.grid_dims(ds), [str(name) for name in ds.data_vars]
    for name in variables:
        if name not in stored:
            raise InputError(
                f"{name} is not stored{suggestion(name, stored) or '.'} "
                f"The variables are {', '.join(stored)}"
            )
    ds = ds[list(dict.fromkeys(variables))] if variables else ds
    extra = [str(dim) for dim in ds.dims if dim not in rows]
    if long and len(extra) > 1:
        raise InputError(
            f"a long table has one vector dimension, not {' and '.join(extra)}: choose variables"
        )
    return ds, [dim for dim in rows if dim in ds.dims] + (extra if long else [])


def curve_table(curves: Sequence[Curve], axes: Sequence[str], labelled: bool) -> xr.Dataset:
    """One row a vertex: the curve's number, both coordinates, and the phases that it parts."""

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in axes else name

    counts = np.array([len(curve.x) for curve in curves], int)
    columns = {
        unused("curve"): np.repeat(np.arange(len(curves)), counts),
        axes[0]: np.concatenate([[], *(curve.x for curve in curves)]),
        axes[1]: np.concatenate([[], *(curve.y for curve in curves)]),
    }
    for side in (0, 1) if labelled else ():
        names = np.array([curve.between[side] for curve in curves if curve.between], object)
        columns[unused(f"phase_{side + 1}")] = np.repeat(names, counts)
    return xr.Dataset({name: (unused("vertex"), values) for name, values in columns.items()})
