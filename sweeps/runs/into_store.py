"""Running a sweep into a store: whatever is missing there is computed, and nothing else."""

import time

import numpy as np

from ... import __version__
from ...kernels.runtime.cancel import Cancel
from ...models.errors import InputError
from ..description.sweep import Sweep
from ..errors import RunError
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..evaluation.rows import select
from ..results.stores import Location, prepare_store, retries_of, sweep_at
from ..scheduling.job import Scheduler, supervise
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import scattered
from .lattice import check_refinable
from .point_lists import evaluate_rows
from .record import Part, RunRecord, check_part, resumable
from .refine import refine_into_store
from .retry import repeat_retries
from .tile_tasks import ComputeTiles, Destination, run_tiles


def run_into_store(
    sweep: Sweep,
    location: Location,
    scheduler: Scheduler,
    *,
    part: Part | None = None,
    overwrite: bool = False,
    fsync: bool = False,
    progress: bool = True,
) -> RunRecord:
    start = time.perf_counter()
    sweep = sweep if overwrite else sweep_at(location, sweep)
    evaluator = evaluator_for(sweep)
    _check_options(sweep, part, overwrite)
    with Progress(shown=progress) as meter:
        if overwrite:  # a sweep that does not compile must not cost the old results
            supervise(evaluator.prepare, Cancel(), meter)
        store = prepare_store(sweep, location, overwrite=overwrite, fsync=fsync)
        with resumable(store, overwrite):
            mine = scattered(store.tiling.counts, part or (0, 1))
            missing = mine[~store.done(reopen=True)[mine]]
            meter.total = store.tiling.points_in(mine)
            resumed = meter.total - store.tiling.points_in(missing)
            if len(missing) and (began := store.attrs.get("odesweep_version")) != __version__:
                meter.note(
                    f"this store was begun by odesweep {began}, and {__version__} goes on with it: "
                    "the last digits of the new tiles may differ"
                )
            if len(missing) and sweep.refine:
                computed = refine_into_store(evaluator, store, missing, scheduler, meter)
            else:
                meter.skip(resumed)
                _compute(evaluator, Destination(store, fsync), missing, scheduler, meter)
                computed = meter.total - resumed
            if retries_of(store.attrs):
                repeat_retries(sweep, Destination(store, fsync), missing, scheduler, meter)
            done = store.done()
            if not done[mine].all():
                raise RunError(
                    f"{np.count_nonzero(~done[mine]):,} tiles that were written are not in "
                    f"{store.location}: was it changed during the run, or do the workers see a "
                    "copy of it?"
                )
    if done.all():
        store.tidy()
    seconds = time.perf_counter() - start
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


def _compute(
    evaluator: Evaluator,
    destination: Destination,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
) -> None:
    task, store, rows = ComputeTiles(evaluator, destination), destination.open(), evaluator.rows
    count = store.tiling.points_in(tiles) // rows.points_per_row
    if 0 < len(tiles) < min(scheduler.threads(), count) and count <= evaluator.rows_per_call:
        # Too few tiles to fill the cores: share out their rows, and write the little there is.
        task.write(
            tiles.tolist(),
            lambda points: evaluate_rows(
                evaluator,
                (count, *rows.row_shape),
                lambda some: select(points, some),
                scheduler,
                progress,
            ),
            Cancel(),
        )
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
