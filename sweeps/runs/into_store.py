"""Running a sweep into a store: whatever is missing there is computed, and nothing else."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ... import __version__
from ...kernels.runtime.cancel import Cancel
from ...models.errors import InputError, RunError
from ...storage.errors import StoreError
from ...storage.store import Store
from ..description.releases import redefined_since
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..evaluation.rows import Points, Results, select
from ..results.datasets import as_stored
from ..results.handle import StoreHandle
from ..results.stores import (
    Location,
    as_it_will_run,
    prepare_store,
    retries_of,
    sweep_at,
    with_current_flags,
)
from ..reuse.opening import reuse_into
from ..reuse.sources import Source
from ..scheduling.job import Scheduler, supervise
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import scattered
from ..verification.findings import Findings
from ..verification.reading import InStore
from ..verification.self_check import Effort, check_sample
from .lattice import check_refinable
from .point_lists import evaluate_rows
from .record import Part, RunRecord, check_part, resumable
from .refine import refine_into_store
from .retry import repeat_retries
from .tile_tasks import ComputeTiles, run_tiles


def run_into_store(
    sweep: Sweep,
    location: Location,
    scheduler: Scheduler,
    *,
    part: Part | None = None,
    overwrite: bool = False,
    fsync: bool = False,
    progress: bool = True,
    sources: Sequence[Source] = (),
    verify: bool = True,
) -> RunRecord:
    start = time.perf_counter()
    sweep = sweep if overwrite else sweep_at(location, sweep)
    _check_options(sweep, part, overwrite)
    reuse = reuse_into(sweep, location, sources, overwrite)
    with Progress(shown=progress) as meter:
        sweep = supervise(partial(as_it_will_run, location, sweep, overwrite), Cancel(), meter)
        if overwrite:  # a sweep that does not compile must not cost the old results
            supervise(evaluator_for(sweep).prepare, Cancel(), meter)
        store = prepare_store(
            sweep, location, overwrite=overwrite, fsync=fsync, reused=reuse.records if reuse else ()
        )
        # Another job may have made the store first, and chosen the method.
        evaluator = evaluator_for(sweep := as_stored(sweep, store.attrs))
        with resumable(store, overwrite):
            mine = scattered(store.tiling.counts, part or (0, 1))
            missing = mine[~store.done(reopen=True)[mine]]
            meter.total = store.tiling.points_in(mine)
            resumed = meter.total - store.tiling.points_in(missing)
            if len(missing) and (began := store.attrs.get("odesweep_version")) != __version__:
                meter.note(
                    f"this store was begun by odesweep {began}, and {__version__} goes on with it: "
                    + (
                        redefined_since(store.attrs, sweep)
                        or "new tiles may differ within the tolerance, or where a fault was mended"
                    )
                )
            if len(missing):
                store = with_current_flags(store)
            if len(missing) and sweep.refine:
                computed = refine_into_store(evaluator, store, missing, scheduler, meter, reuse)
            else:
                meter.skip(resumed)
                task = ComputeTiles(evaluator, StoreHandle(store, fsync), reuse)
                _compute(task, missing, scheduler, meter)
                computed = meter.total - resumed - meter.reused
            if retries_of(store.attrs):
                repeat_retries(sweep, StoreHandle(store, fsync), missing, scheduler, meter)
            done = store.done()
            if not done[mine].all():
                raise RunError(
                    f"{np.count_nonzero(~done[mine]):,} tiles that were written are not in "
                    f"{store.location}: was it changed during the run, or do the workers see a "
                    "copy of it?"
                )
    seconds, findings = time.perf_counter() - start, None
    if verify and part is not None and part[1] > 1:
        findings = Findings(summary=["a job array does not test itself"])
    elif verify:
        effort = Effort(*meter.seconds(), computed) if len(missing) else None
        findings = _checked(evaluator, store, scheduler, effort)
    if done.all():
        store.tidy()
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
        meter.reused if reuse else None,
        findings,
    )


def _checked(
    evaluator: Evaluator, store: Store, scheduler: Scheduler, effort: Effort | None
) -> Findings:
    """Check a finished store, and record that in it. Without an effort, the run wrote nothing."""
    earlier = Findings.recorded_in(store.attrs)
    if effort is None:
        return earlier or Findings(summary=["this run computed nothing, and tested nothing"])
    findings = check_sample(evaluator, InStore(store), scheduler, effort)
    if earlier and findings.is_empty:
        return earlier
    with suppress(OSError, StoreError):  # the summary still has it
        store.annotate(findings.as_attribute())
    return findings


def _compute(
    task: ComputeTiles, tiles: np.ndarray, scheduler: Scheduler, progress: Progress
) -> None:
    evaluator, rows = task.evaluator, task.evaluator.rows
    count = task.destination.open().tiling.points_in(tiles) // rows.points_per_row

    def share_out(points: Points, count: int) -> Results:
        shape = (count, *rows.row_shape)
        return evaluate_rows(evaluator, shape, partial(select, points), scheduler, progress)

    if 0 < len(tiles) < min(scheduler.threads(), count) and count <= evaluator.rows_per_call:
        # Too few tiles to fill the cores: share out their rows, and write the little there is.
        progress.count_reused(task.write(tiles.tolist(), share_out, Cancel()))
    else:
        run_tiles(task, tiles, scheduler, progress)


def _check_options(sweep: Sweep, part: Part | None, overwrite: bool) -> None:
    check_part(part)
    if part is not None and overwrite:
        raise InputError(
            "with --overwrite each part would delete the work of the others: "
            "run `odesweep init --overwrite` once, then the parts"
        )
    if sweep.refine:
        check_refinable(sweep)
        if part is not None and part[1] > 1:
            raise InputError(
                "[refine] cannot run in parts, because each round needs all of the last: "
                "use one job, or --scheduler"
            )
