"""Choose the figure of a grouping into attractors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ...storage.flags import flag_attrs
from ..extraction.basins import basins
from ..figure.options import Options
from ..results import slices

_MOST_FEATURES = 3


def is_grouped(ds: xr.Dataset) -> bool:
    return "basin" in ds and "share" in ds and "status" not in ds


def _place(found: xr.Dataset, number: int) -> str:
    """What an attractor is, by its first features: their values, or their ranges over the axes."""
    parts, steps = [], found.attrs.get("tolerance", ())
    for name, step in list(zip(found["feature"].values, steps, strict=False))[:_MOST_FEATURES]:
        values = found["location"].sel(attractor=number, feature=name).values
        if (values := values[np.isfinite(values)]).size:
            digits = 1 - int(np.floor(np.log10(step)))  # the rest is noise
            ends = dict.fromkeys(
                f"{round(x, digits) + 0:.3g}" for x in (values.min(), values.max())
            )
            parts.append(f"{name} = {' to '.join(ends)}")
    return ": " + ", ".join(parts) if parts else ""


def basin_figure(ds: xr.Dataset, options: Options) -> tuple[xr.Dataset, Options]:
    """Show the basins themselves, their shares along one axis, or their number over more axes."""
    found = slices.select(ds, options.select)
    if not is_grouped(ds):
        found = basins(found, options.variable)
    elif options.variable or "attractor" not in found.dims:
        # One of the grouping's own variables, drawn like any other.
        names = [name for name in options.variable if name in found.data_vars] or ["share"]
        return found[names], replace(options, select={})
    options = replace(options, select={})
    rest = [dim for dim in found["attractors"].dims if found.sizes[dim] > 1]
    if not rest or {options.x, options.y} & (set(found["basin"].dims) - set(rest)):
        starts = [str(dim) for dim in found["basin"].dims if dim not in rest]
        x = options.x or next((dim for dim in starts if dim not in (options.y, "point")), None)
        notes = {f"attractor_{n}": _place(found, n) for n in found["attractor"].values}
        found = found.assign(basin=found["basin"].assign_attrs(odesweep_notes=notes))
        return found[["basin"]], replace(options, kind="phase", variable=["basin"], x=x)
    if len(rest) == 1:
        shares = {
            f"attractor {number}{_place(found, number)}": found["share"].sel(
                attractor=number, drop=True
            )
            for number in found["attractor"].values
        }
        if found["unresolved"].any() or not shares:
            shares["unresolved"] = found["unresolved"]
        shares = {n: s.assign_attrs(quantity="share of the starts") for n, s in shares.items()}
        lines = xr.Dataset(shares, attrs=found.attrs)
        return lines, replace(options, kind="line", variable=list(shares), stack=False)
    most, number = found.sizes["attractor"], found["attractors"]
    names = [
        "pending",
        "unresolved",
        "1_attractor",
        *(f"{n}_attractors" for n in range(2, most + 1)),
    ]
    # An unresolved start may be bound for one more.
    is_in_doubt = (found["unresolved"] > 0) & (number > 0)
    label = (number + 1 + (len(names) - 2) * is_in_doubt).fillna(0).astype(np.int8)
    names += [f"{n}_and_unresolved_starts" for n in range(1, most + 1)] * bool(is_in_doubt.any())
    label.attrs = flag_attrs(names)
    counted = xr.Dataset({"attractors": label}, attrs=found.attrs)
    return counted, replace(options, kind="phase", variable=["attractors"])
