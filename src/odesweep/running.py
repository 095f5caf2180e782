"""The public ways to run a sweep."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .models.errors import InputError, suggestion
from .models.model import MODEL_TABLES, Model
from .models.sbml.endings import names_sbml
from .sweeps.description.recent import described_by
from .sweeps.description.solver import SOLVER_KEYS
from .sweeps.description.sweep import Sweep
from .sweeps.evaluation.evaluator import checked, evaluator_for
from .sweeps.followup.earlier import earlier_results
from .sweeps.results.datasets import blank_dataset, described_in, open_result
from .sweeps.results.schema import layout_of
from .sweeps.reuse.opening import reuse_into
from .sweeps.runs.in_memory import run_in_memory
from .sweeps.runs.record import warn_of
from .sweeps.scheduling.choice import choose_scheduler

if TYPE_CHECKING:
    import xarray

Location = str | os.PathLike[str]


def sweep(
    model: Model | Location,
    grid: Mapping[str, Any] | None = None,
    observe: Mapping[str, Any] | None = None,
    classify: Mapping[str, str] | None = None,
    *,
    points: Any = None,
    equilibria: Mapping[str, Mapping[str, str | float]] | None = None,
    hysteresis: Mapping[str, Any] | None = None,
    refine: int | Mapping[str, int] | None = None,
    title: str | None = None,
    labels: Mapping[str, Mapping[str, str]] | None = None,
    store: Location | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    reuse: Any = None,
    indices: Mapping[str, int | str] | None = None,
    plot: Mapping[str, Any] | None = None,
    verify: bool = True,
    search: Mapping[str, Sequence[str | float]] | None = None,
    **solver: Any,
) -> "xarray.Dataset":
    """Integrate `model` at every point of a grid, and return what was observed.

    Parameters
    ----------
    model
        A Model, the name of one in the catalogue, or the path of an SBML file.
    grid
        Parameter -> its values. Each becomes a dimension, in this order.
    observe
        Name -> expression of reductions, such as "max(x) - min(x)".
    classify
        Phase -> rule. The first true rule names the point, in the variable `phase`.
    points
        Rows of parameters (a DataFrame, a dict of columns, a CSV file or a sample), which
        become the dimension `point`.
    equilibria, search, hysteresis, refine, title, indices, plot
        As in a sweep file. The model's own indices serve too, as in {"end{i}": "final(x{i})"}.
    labels
        Name -> {"units": ..., "long_name": ...}, for parameters and observables.
    store
        A path or an s3:// URL. Results are written there as they come, and the same call
        resumes an unfinished store. Without it, results are held in memory.
    overwrite
        Replace the odesweep store that is there.
    workers
        The number of threads. The default is every core that this process may use.
    client
        A dask.distributed Client, to compute on its cluster instead.
    progress
        Show progress, and advice about failed points, on standard error.
    reuse
        Earlier results: a store, a Dataset, or a list of them. The points that they hold are
        copied, and only the rest is computed.
    verify
        End by computing a sample again, and warn of observables and labels that moved. The
        attribute `odesweep_verified` has the findings.
    **solver
        Any [solver] key: t_end, method, rtol, atol, transient, stop and so on.

    Returns
    -------
    xarray.Dataset
        The observables, `status`, `steps`, `t_final` and, with rules, `phase`. A point that
        could not be computed has NaN observables and a status that says why.

    Raises
    ------
    InputError
        For bad input, before anything is computed or written.
    RunError, OSError
        If a worker or a write fails. Finished tiles stay in the store.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> ds = odesweep.sweep(model, {"k": [0, 1]}, {"end": "final(x)"}, t_end=1)
    >>> ds.end.values.round(4)
    array([1.    , 0.3679])
    """
    for key in solver.keys() - SOLVER_KEYS:
        known = [*SOLVER_KEYS, *sweep.__annotations__.keys() - {"solver", "return"}]
        advice = suggestion(key, known)
        if key in MODEL_TABLES:
            advice = f"; pass model.replace({key}=...)"
        elif key in getattr(model, "parameters", ()):
            advice = f'; pass model.replace(parameters={{"{key}": ...}})'
        raise InputError(f"sweep() has no argument or solver key {key}{advice}")
    description = described_by(
        {
            "title": title,
            "model": Model.from_sbml(str(model)) if names_sbml(model) else model,
            "grid": grid,
            "points": points,
            "solver": solver,
            "observe": observe,
            "classify": classify,
            "equilibria": equilibria,
            "search": search,
            "hysteresis": hysteresis,
            "refine": refine,
            "labels": labels,
            "indices": indices,
            "plot": plot,
        }
    )
    _check_figure(checked(description))
    return _execute(description, store, overwrite, workers, client, progress, reuse, verify)


def run(
    file: Location,
    store: Location | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    reuse: Any = None,
    verify: bool = True,
) -> "xarray.Dataset":
    """Run a sweep file or an example, or resume a store.

    Parameters
    ----------
    file
        The path of a sweep file, the name of an example, or a store.
    overrides
        Parameter, solver key or axis -> a new value. Text is read as by `--set`, so
        {"b": "1:5:20"} sweeps b.
    store, overwrite, workers, client, progress, reuse, verify
        As for `sweep`.

    Returns
    -------
    xarray.Dataset
        As from `sweep`.

    Examples
    --------
    >>> ds = odesweep.run("brusselator", overrides={"a": 1, "b": [1.5, 2.5]})
    >>> (ds.swing > 0.1).values
    array([False,  True])
    """
    description, own_store = describe(file, overrides or {})
    store = own_store if store is None else store
    return _execute(description, store, overwrite, workers, client, progress, reuse, verify)


def retry(
    store: Location,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **solver: Any,
) -> "xarray.Dataset":
    """Recompute a store's failed points with other solver settings, and keep the rest.

    Parameters
    ----------
    store
        A path or an s3:// URL.
    workers, client, progress
        As for `sweep`.
    **solver
        New values of method, rtol, atol, dt, max_step or max_steps; None drops a key.

    Returns
    -------
    xarray.Dataset
        The store. Its attribute `odesweep_retries` has the settings, and `retry` the points.

    Examples
    --------
    >>> model = odesweep.Model({"x": "-k*x"}, initial={"x": 1})
    >>> observe = {"end": "final(x)"}
    >>> ds = odesweep.sweep(model, {"k": [1]}, observe, t_end=1, max_steps=1, store="short.zarr")
    >>> odesweep.retry("short.zarr", max_steps=100).end.values.round(4)
    array([0.3679])
    """
    from .sweeps.runs.retry import retry_failed

    record = retry_failed(store, solver, choose_scheduler(workers, client), progress=progress)
    warn_of(record.warnings, depth=1)
    return open_result(store)


def describe(file: Location, overrides: Mapping[str, Any]) -> tuple[Sweep, str | None]:
    """Read a sweep file, an example or a store. For a store, also return its location."""
    from .sweeps.overrides import apply_overrides
    from .sweeps.results.stores import open_store
    from .sweeps.sweepfile import load

    if not isinstance(file, str | os.PathLike):
        raise InputError(f"expected the name of a sweep file, not {type(file).__name__}")
    name = os.fspath(file)
    if "://" not in name and not _names_a_store(name):
        _check_figure(description := load(name, overrides))
        return description, None
    store = open_store(name)
    description = described_in(store.attrs)
    if overrides:
        description = Sweep.from_dict(apply_overrides(description.to_dict(), overrides))
    if any(key.startswith("plot.") for key in overrides):
        _check_figure(checked(description))
    return checked(description), store.location


def _check_figure(description: Sweep) -> None:
    """A mistake in [plot] must show before the run, and not after it."""
    if description.plot:
        from .diagrams.plotting import check_figure

        check_figure(description.plot, lambda: blank_dataset(layout_of(evaluator_for(description))))


def _names_a_store(name: str) -> bool:
    return os.path.isfile(os.path.join(os.path.expanduser(name), "zarr.json"))


def _execute(
    description: Sweep,
    store: Location | None,
    overwrite: bool,
    workers: int | None,
    client: Any,
    progress: bool,
    reuse: Any,
    verify: bool,
) -> "xarray.Dataset":
    scheduler = choose_scheduler(workers, client)
    sources = earlier_results(reuse)
    if store is None:
        return run_in_memory(
            description, scheduler, progress, reuse_into(description, None, sources), verify
        )
    from .sweeps.runs.into_store import run_into_store
    from .sweeps.runs.reports import advise

    record = run_into_store(
        description,
        store,
        scheduler,
        overwrite=overwrite,
        progress=progress,
        sources=sources,
        verify=verify,
    )
    warn_of(record.warnings, depth=2)
    warn_of(record.findings.warnings if record.findings else (), depth=2)
    if progress:
        advise(record)
    return open_result(store)
