"""What can be done with a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .sweeps.results.datasets import open_result

if TYPE_CHECKING:
    import xarray

    from .diagrams.extraction.contours import Curve
    from .explorer.server import Explorer
    from .sweeps.followup.verify import Verification

    Path = str | os.PathLike[str]
    Result = Path | xarray.Dataset
    Names = str | Sequence[str]


def plot(result: Result, variable: Names | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw a result with matplotlib, choosing the kind of figure from the data.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    variable
        A stored name or an expression of them, or a list. By default the phases, if there are any.
    ax
        Axes to draw into, or an array of them with one for each panel.
    **options
        The keys of a sweep file's [plot] table.

    Returns
    -------
    matplotlib.axes.Axes
        Or an array of them, if there are several panels.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": "a"})
    >>> grid = {"k": [0, 0.5, 1], "a": [0.8, 1]}
    >>> ds = odesweep.sweep(model, grid, {"end": "final(x)"}, t_end=1)
    >>> odesweep.plot(ds, "end").get_xlabel()
    'k'
    """
    from .diagrams import plotting

    return plotting.plot(_opened(result), variable, ax=ax, **options)


def save_plot(result: Result, path: Path, variable: Names | None = None, **options: Any) -> None:
    """Like `plot`, but write a file, and leave pyplot alone.

    Parameters
    ----------
    result, variable, **options
        As for `plot`.
    path
        A name that ends in .png, .svg or .pdf.

    Returns
    -------
    None

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": "a"})
    >>> grid = {"k": [0, 0.5, 1], "a": [0.8, 1]}
    >>> ds = odesweep.sweep(model, grid, {"end": "final(x)"}, t_end=1)
    >>> odesweep.save_plot(ds, "end.png", "end", log=True)
    """
    from .diagrams import plotting

    plotting.save_plot(_opened(result), path, variable, **options)


def is_phase(result: Result, *names: str, variable: str = "phase") -> xarray.DataArray:
    """Select points by the name of their phase, which is stored as a number.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    *names
        One phase or more. A name that does not exist is an error.
    variable
        Another variable with names, such as "status".

    Returns
    -------
    xarray.DataArray
        True where the point has one of them.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> float(ds.k.where(odesweep.is_phase(ds, "high")).max())
    0.5
    """
    from .diagrams.results.labels import named

    return named(_opened(result), variable, names)


def relabel(
    result: Result,
    classify: Mapping[str, str],
    *,
    store: Path | None = None,
    overwrite: bool = False,
) -> xarray.Dataset:
    """Name the points by new rules, without integrating again.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    classify
        Phase -> rule, in terms of what is stored.
    store
        Write a relabelled copy of a store there, tile by tile. The original is unchanged.
    overwrite
        Replace the odesweep store that is there.

    Returns
    -------
    xarray.Dataset
        The result with a new `phase`.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> odesweep.relabel(ds, {"full": "end > 0.9"}).phase.flag_meanings
    'pending failed other full'
    """
    from .diagrams.results.labels import phases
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
    """Trace the phase boundaries of a 2-D slice, or a level of an expression.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    variable
        "phase", or a stored name or an expression of them.
    level
        The value to trace; by default 0.
    between
        Keep only the boundaries of one phase, or those between two.
    x
        The axis that gives the curves' `x`.
    select
        Axis -> value, to work on a slice. The nearest grid value is taken; a list keeps the axis.

    Returns
    -------
    list of Curve
        Each has ordered arrays `x` and `y` in parameter coordinates, the names of its `axes`,
        `between` and `closed`.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": "a"})
    >>> grid = {"k": [0, 0.5, 1], "a": [0.8, 1]}
    >>> ds = odesweep.sweep(model, grid, {"end": "final(x)"}, t_end=1)
    >>> [curve] = odesweep.contours(ds, "end", level=0.7)
    >>> curve.axes
    ('k', 'a')
    """
    from .diagrams.extraction.contours import contours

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
    """Bisect every change of phase on every grid line that runs along an axis.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    along
        The axis.
    tol
        The width to narrow down to, as a fraction of that axis's span, in its own scale.
    select
        Axis -> value, to work on a slice. The nearest grid value is taken; a list keeps the axis.
    workers, client
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        For each crossing: its coordinates, the phases `below` and `above` it, and the `width` of
        its bracket.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> round(odesweep.boundary(ds, "k").k.item(), 4)  # log(2)
    0.6931
    """
    from .sweeps.followup.boundary import sharpen

    return sharpen(_opened(result, select), along, tol, workers, client)


def bifurcations(
    result: Result, along: str | None = None, select: Mapping[str, Any] | None = None
) -> xarray.Dataset:
    """Solve for the folds, branch points and Hopf points within the ranges of one or two axes.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset, that observes count_equilibria(), count_stable(),
        all_equilibria or unstable_modes.
    along
        An axis, to find the points on every grid line that runs along it. By default, a result
        with two axes gives curves.
    select
        Axis -> value, to work on a slice. The nearest grid value is taken; a list keeps the axis.

    Returns
    -------
    xarray.Dataset
        For each `bifurcation`: its axes and states, its `kind`, and of a Hopf point `omega` and
        `first_lyapunov`. Over two axes, also the number of its `curve`. `plot` draws it.

    Examples
    --------
    >>> model = odesweep.Model({"x": "h + x - x^3"}, initial={"x": 0})
    >>> ds = odesweep.sweep(model, {"h": [-1, 1]}, {"n": "count_equilibria()"})
    >>> odesweep.bifurcations(ds).h.values.round(8)  # 2/sqrt(27)
    array([-0.38490018,  0.38490018])
    """
    from .sweeps.continuation import bifurcations

    return bifurcations.bifurcations(_opened(result, select), along)


def inspect(
    result: Result,
    at: Mapping[str, Any] | None = None,
    variables: Names = (),
    *,
    samples: int | None = None,
    nearest: bool = False,
) -> xarray.Dataset:
    """Integrate one point, keep its time series, and explain it if it fails.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    at
        A value for each axis, on the grid or not, and for any other parameter.
    variables
        States, definitions or expressions of them; by default the first eight states.
    samples
        How many times to sample; by default enough for the solver's steps.
    nearest
        Take the nearest grid value on each axis. Along the axis of [hysteresis], that always holds.

    Returns
    -------
    xarray.Dataset
        The variables along `time`, transient included. `plot` draws it. The attribute `point` says
        which point it is, and `failure`, if it failed, names the equation, the term and the time.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> odesweep.inspect(ds, {"k": 1}, samples=3).x.values.round(4)
    array([1.    , 0.6065, 0.3679])
    """
    from .diagrams.results.slices import one_point
    from .sweeps.followup.inspect import nearby, trace

    ds, at = open_result(result), at or {}
    selection, exact = nearby(ds, at)
    if nearest:
        selection |= {name: at[name] for name in at if name in ds.dims}
        exact = {name: value for name, value in exact.items() if name not in ds.coords}
    return trace(one_point(ds, selection), exact, _listed(variables), samples)


def explore(result: Result, *, port: int | None = None, workers: int | None = None) -> Explorer:
    """Serve a map to click and zoom. It needs the extra `explore`, and never changes the result.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep. The store may still be filling.
    port
        Where to listen, on this machine only. The default is any free port.
    workers
        The threads that compute a view afresh. The default is every usable core.

    Returns
    -------
    Explorer
        As the last value of a notebook's cell, it shows the page. Elsewhere, open its `url`. It
        serves until `close()` is called or Python ends; `wait()` keeps a script from ending.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, t_end=1)
    >>> with odesweep.explore(ds) as explorer:
    ...     explorer.url.startswith("http://127.0.0.1:")
    True
    """
    from importlib.util import find_spec

    from .models.errors import InputError
    from .sweeps.scheduling.choice import choose_scheduler

    ds, scheduler = open_result(result), choose_scheduler(workers)
    if find_spec("bokeh") is None:
        raise InputError('explore needs Bokeh: install odesweep with its extra, as ".[explore]"')
    from .explorer.server import Explorer

    return Explorer(ds, scheduler, port)


def basins(
    result: Result,
    by: Names = (),
    *,
    over: Names = (),
    tolerance: float | Mapping[str, float] | None = None,
    select: Mapping[str, Any] | None = None,
) -> xarray.Dataset:
    """Group the starts of a sweep into attractors.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    by
        The observables that tell attractors apart; by default all scalar ones.
    over
        The axes of starts; by default those that set only initial values.
    tolerance
        Values further apart than this are distinct: one number, or one for each observable.
    select
        Axis -> value, to work on a slice. The nearest grid value is taken; a list keeps the axis.

    Returns
    -------
    xarray.Dataset
        Each start's `basin` and, over the remaining axes, each attractor's `share` and
        `location`, the number of `attractors`, and the `unresolved` share.

    Examples
    --------
    >>> model = odesweep.Model({"x": "x - x^3"}, initial={"x": "a"})
    >>> ds = odesweep.sweep(model, {"a": [-2, -1, 1, 2, 3]}, {"end": "final(x)"}, t_end=20)
    >>> odesweep.basins(ds).share.values
    array([0.4, 0.6])
    """
    from .diagrams.extraction.basins import basins
    from .sweeps.followup.scales import observable_scales
    from .sweeps.followup.signatures import with_signatures

    ds = _opened(result, select)
    ds = ds if _listed(by) else with_signatures(ds)
    return basins(ds, _listed(by), _listed(over), tolerance, observable_scales(ds))


def verify(
    result: Result,
    *,
    samples: int = 200,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
) -> Verification:
    """Recompute a sample of the points 100 times more accurately, and compare.

    With a transient and rules, the sample also runs with a transient four times as long.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    samples
        How many points to draw at random. Up to half as many more lie beside a boundary.
    seed
        Another seed draws another sample.
    workers, client
        As for `sweep`.

    Returns
    -------
    Verification
        How far each observable `moved`, and how many labels `changed`, the `warnings` that follow,
        and what is `untested`. Print it to read it.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> odesweep.verify(ds).changed
    0
    """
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
    """Stream a result into a NetCDF or CSV file.

    Parameters
    ----------
    result
        A store's path or URL, or a Dataset from odesweep.
    path
        A name that ends in .nc or .csv. A CSV file has a row for each point.
    variables
        What to write; by default everything.
    select
        Axis -> value, to work on a slice. The nearest grid value is taken; a list keeps the axis.
    long
        Give each entry of a vector a row of the CSV file, and not a column.

    Returns
    -------
    None

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> rules = {"high": "end > 0.5", "low": "true"}
    >>> ds = odesweep.sweep(model, {"k": [0, 0.5, 1]}, {"end": "final(x)"}, rules, t_end=1)
    >>> odesweep.export(ds, "phases.csv", "phase")
    >>> import pathlib
    >>> pathlib.Path("phases.csv").read_text().split()
    ['k,phase', '0.0,high', '0.5,high', '1.0,low']
    """
    from .diagrams.extraction.tables import exported
    from .storage.export import write

    write(*exported(_opened(result, select), _listed(variables), long, path), path)


def _opened(result: Result, select: Mapping[str, Any] | None = None) -> xarray.Dataset:
    """Open and slice. Any Dataset passes here, since many of these need no description."""
    import xarray

    from .diagrams.results import slices

    ds = result if isinstance(result, xarray.Dataset) else open_result(result)
    return slices.select(ds, select or {})


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
