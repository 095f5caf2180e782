"""Recomputing a store's failed points with other solver settings, which the store records."""

import json
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.status import FAILED
from ...models.errors import InputError, suggestion
from ...models.graph.rules import Regime
from ...storage.audit import count_per_tile
from ...storage.store import Store
from ..description.sweep import Sweep
from ..evaluation.evaluator import checked, evaluator_for
from ..results.datasets import as_stored, bad_store_is_bad_input, described_in
from ..results.handle import StoreHandle
from ..results.stores import Location, amended_layout, open_store, retries_of, with_current_flags
from ..scheduling.job import Scheduler, supervise
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import scattered
from .record import Part, RunRecord, check_part, resumable
from .tile_tasks import RetryTiles, run_tiles

# The other keys say what is computed, not how: changing them would mix two problems in one store.
RETRY_KEYS = ("method", "rtol", "atol", "dt", "max_step", "max_steps")
MOST_RETRIES = 127


def retry_failed(
    location: Location,
    changes: Mapping[str, Any],
    scheduler: Scheduler,
    *,
    part: Part | None = None,
    fsync: bool = False,
    progress: bool = True,
) -> RunRecord:
    """Retry with the sweep's own [solver] table and these `changes`; None drops a key."""
    start = time.perf_counter()
    check_part(part)
    store = open_store(location, fsync)
    sweep = described_in(store.attrs)
    changed = checked(as_stored(sweep.replace(solver=_changed_solver(sweep, changes)), store.attrs))
    done = store.done()
    mine = scattered(store.tiling.counts, part or (0, 1))
    mine = mine[done[mine]]
    failures = _open_points(store, sweep, mine)
    meter = Progress(shown=progress)
    if failures.any():
        with meter:
            supervise(evaluator_for(changed).prepare, Cancel(), meter)
            store = _record(store, sweep, changed.to_dict().get("solver", {}))
            store = with_current_flags(store)
            with resumable(store):
                number = len(retries_of(store.attrs))
                destination = StoreHandle(store, fsync)
                _retry(changed, number, destination, mine[failures > 0], scheduler, meter)
    seconds, computed = time.perf_counter() - start, int(failures.sum())
    resumed = store.tiling.points_in(mine) - computed
    return RunRecord(
        store,
        part,
        mine,
        computed,
        resumed,
        seconds,
        scheduler.threads(),
        bool(done.all()),
        meter.warnings,
    )


def _open_points(store: Store, sweep: Sweep, tiles: np.ndarray) -> np.ndarray:
    if sweep.settles:
        return count_per_tile(store, "regime", (Regime.FAILED, Regime.UNSETTLED), tiles)
    return count_per_tile(store, "status", FAILED, tiles)


def repeat_retries(
    sweep: Sweep,
    destination: StoreHandle,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
) -> None:
    """Give tiles that were computed after a retry the same treatment as the others."""
    store = destination.open()
    for number, solver in enumerate(retries_of(store.attrs), 1):
        tiles = tiles[_open_points(store, sweep, tiles) > 0]
        _retry(sweep.replace(solver=solver), number, destination, tiles, scheduler, progress)


def _retry(
    sweep: Sweep,
    number: int,
    destination: StoreHandle,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
) -> None:
    store = destination.open()
    (mark,) = set(store.results) - set(store.required())
    progress.total += store.tiling.points_in(tiles)
    task = RetryTiles(evaluator_for(sweep), destination, mark, number)
    run_tiles(task, tiles, scheduler, progress)


def _changed_solver(sweep: Sweep, changes: Mapping[str, Any]) -> dict[str, Any]:
    if not changes:
        raise InputError(
            "the same settings would fail again: change one, as in --set method=auto "
            "or --set max_steps=1e8"
        )
    changes = {key.removeprefix("solver."): value for key, value in changes.items()}
    allowed = (*RETRY_KEYS, *["t_end"] * sweep.settles)  # there it is only a limit
    for key in (key for key in changes if key not in allowed):
        raise InputError(
            f"a retry can change only {', '.join(allowed)}, not {key}{suggestion(key, allowed)}"
        )
    solver = {**sweep.to_dict().get("solver", {}), **changes}
    return {key: value for key, value in solver.items() if value is not None}


@bad_store_is_bad_input()
def _record(store: Store, sweep: Sweep, solver: Mapping[str, Any]) -> Store:
    """Make `solver` the store's latest retry. Each number is claimed, as runs may be racing."""
    evaluator = evaluator_for(sweep)
    retries = retries_of(store.attrs)
    store.set_up(amended_layout(store, evaluator, retries))
    text = json.dumps(solver)
    while not retries or retries[-1] != json.loads(text):
        if len(retries) == MOST_RETRIES:
            raise InputError(f"a store records at most {MOST_RETRIES} retries")
        key = f"{store.scratch}/retry-{len(retries) + 1}.json"
        store.files.claim(key, text.encode())
        retries.append(json.loads(store.files.read(key) or text))
    if retries == retries_of(store.attrs):
        return store
    return store.amend(amended_layout(store, evaluator, retries))
