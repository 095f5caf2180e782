"""What can be done with a result. `result` is a store's path or URL, or a Dataset from odesweep."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .sweeps.results.datasets import open_result

if TYPE_CHECKING:
    import xarray

    from .diagrams.contours import Curve
    from .sweeps.followup.verify import Verification

    Path = str | os.PathLike[str]
    Result = Path | xarray.Dataset
    Names = str | Sequence[str]


def plot(result: Result, variable: Names | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw a result with matplotlib, choosing the kind of figure from the data.

    `variable` is a stored name or an expression of them, or a list. `options` are the keys of a
    sweep file's [plot] table. Returns the Axes, or an array of them if there are several panels;
    pass the same as `ax` to draw into a figure of your own.
    """
    from .diagrams import plotting

    return plotting.plot(_opened(result), variable, ax=ax, **options)


def save_plot(result: Result, path: Path, variable: Names | None = None, **options: Any) -> None:
    """Like `plot`, but write a PNG, SVG or PDF file, and leave pyplot alone."""
    from .diagrams import plotting

    plotting.save_plot(_opened(result), path, variable, **options)


def relabel(
    result: Result,
    classify: Mapping[str, str],
    *,
    store: Path | None = None,
    overwrite: bool = False,
) -> xarray.Dataset:
    """Return the result with `phase` given by new rules, without integrating again.

    With `store`, write a relabelled copy of a store there, tile by tile. The original is unchanged.
    """
    from .diagrams.labels import phases
    from .sweeps.followup.relabel import relabel_in_memory, relabel_into_store, with_rules

    ds = open_result(result)
    sweep = with_rules(ds, classify, phases)
    if store is None:
        return relabel_in_memory(ds, sweep, phases)
    relabel_into_store(ds, sweep, phases, store, overwrite)
    return open_result(store)


def contours(
    result: Result,
    variable: str = "phase",
    *,
    level: float | None = None,
    between: Names = (),
    x: str | None = None,
    select: Mapping[str, Any] | None = None,
) -> list[Curve]:
    """Trace the phase boundaries of a 2-D slice, or a `level` (default 0) of an expression.

    `between` keeps the boundaries of one phase, or between two. Each curve has ordered arrays `x`
    and `y` in parameter coordinates, the names of its `axes`, `between` and `closed`.
    """
    from .diagrams.contours import contours

    return contours(_opened(result, select), variable, level, between, x)


def boundary(
    result: Result,
    along: str,
    *,
    tol: float = 1e-6,
    select: Mapping[str, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
) -> xarray.Dataset:
    """Bisect every change of phase on every grid line that runs `along` an axis.

    `tol` is a fraction of that axis's span, in its own scale. Returns one entry for each crossing:
    its coordinates, the phases `below` and `above` it, and the `width` of its bracket.
    """
    from .sweeps.followup.boundary import sharpen

    return sharpen(_opened(result, select), along, tol, workers, client)


def inspect(
    result: Result,
    at: Mapping[str, Any] | None = None,
    variables: Names = (),
    *,
    samples: int | None = None,
) -> xarray.Dataset:
    """Integrate the grid point nearest to `at` again, and return its time series for `plot`.

    `variables` are states, definitions or expressions of them; by default the first eight states.
    """
    from .diagrams.slices import one_point
    from .sweeps.followup.inspect import trace

    return trace(one_point(open_result(result), at or {}), _listed(variables), samples)


def basins(
    result: Result,
    by: Names = (),
    *,
    over: Names = (),
    tolerance: float | Mapping[str, float] | None = None,
    select: Mapping[str, Any] | None = None,
) -> xarray.Dataset:
    """Group the starts along the axes `over` into attractors `by` their observables.

    By default `over` is the axes that set only initial values, and `by` all scalar observables.
    Returns each start's `basin` and, over the remaining axes, each attractor's `share` and
    `location`, the number of `attractors`, and the `unresolved` share.
    """
    from .diagrams.basins import basins

    return basins(_opened(result, select), _listed(by), _listed(over), tolerance)


def verify(
    result: Result,
    *,
    samples: int = 200,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
) -> Verification:
    """Recompute a sample of the points 100 times more accurately. Print the outcome to read it."""
    from .sweeps.followup.verify import verify

    return verify(open_result(result), samples, seed, workers, client)


def export(
    result: Result,
    path: Path,
    variables: Names = (),
    *,
    select: Mapping[str, Any] | None = None,
    long: bool = False,
) -> None:
    """Stream a result into NetCDF (.nc) or CSV (.csv).

    A CSV has a row for each point, and a column for each entry of a vector; with `long`, a row.
    """
    from .diagrams.tables import exported
    from .storage.export import write

    write(*exported(_opened(result, select), _listed(variables), long, path), path)


def _opened(result: Result, select: Mapping[str, Any] | None = None) -> xarray.Dataset:
    """Open and slice. Any Dataset passes here, since many of these need no description."""
    import xarray

    from .diagrams import slices

    ds = result if isinstance(result, xarray.Dataset) else open_result(result)
    return slices.select(ds, select or {})


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
