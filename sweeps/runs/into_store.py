"""Running a sweep into a store: whatever is missing there is computed, and nothing else."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ... import __version__
from ...kernels.runtime.cancel import Cancel
from ...models.errors import InputError
from ...storage.store import Store
from ..description.sweep import Sweep
from ..errors import RunError
from ..evaluation.computation import Computation, computation_for, select
from ..results.stores import Location, prepare_store, retries_of
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import Pacer, scattered
from ..scheduling.threads import Job, Scheduler, supervise
from .point_lists import evaluate_rows
from .tile_tasks import ComputeTiles, Destination, RetryTiles, rows_per_tile

Part = tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    store: Store
    part: Part | None
    tiles: np.ndarray  # the finished tiles that this run answers for
    computed: int  # points
    resumed: int  # points that were there before
    seconds: float
    threads: int
    complete: bool  # the whole store, not only this part


def run_into_store(
    sweep: Sweep,
    location: Location,
    scheduler: Scheduler,
    *,
    part: Part | None = None,
    overwrite: bool = False,
    fsync: bool = False,
    progress: bool = True,
) -> Outcome:
    start = time.perf_counter()
    computation = computation_for(sweep)
    _check_options(sweep, part, overwrite)
    with Progress(shown=progress) as meter:
        if overwrite:  # a sweep that does not compile must not cost the old results
            supervise(computation.prepare, Cancel(), meter)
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
                from .refine import refine_into_store

                computed = refine_into_store(computation, store, missing, scheduler, meter)
            else:
                meter.skip(resumed)
                _compute(computation, Destination(store, fsync), missing, scheduler, meter)
                computed = meter.total - resumed
            if retries_of(store.attrs):
                from .retry import repeat_retries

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
    return Outcome(
        store, part, mine, computed, resumed, seconds, scheduler.threads(), bool(done.all())
    )


@contextmanager
def resumable(store: Store, overwrite: bool = False) -> Iterator[None]:
    """Tell the user how to go on, whatever ends the run."""
    try:
        yield
    except BaseException as error:
        how = ", without the option to overwrite" if overwrite else ""
        error.add_note(
            f"Finished tiles are kept in {store.location}. "
            f"To resume, run the same command again{how}."
        )
        raise


def run_tiles(
    task: ComputeTiles | RetryTiles, tiles: np.ndarray, scheduler: Scheduler, progress: Progress
) -> None:
    store = task.destination.open()
    pacer = Pacer(tiles, rows_per_tile(task.computation, store), cautious=True)
    job = Job(task, pacer, lambda batch: batch, lambda batch, _: store.tiling.points_in(batch))
    scheduler.run(job, progress)


def _compute(
    computation: Computation,
    destination: Destination,
    tiles: np.ndarray,
    scheduler: Scheduler,
    progress: Progress,
) -> None:
    task, store, rows = ComputeTiles(computation, destination), destination.open(), computation.rows
    count = store.tiling.points_in(tiles) // rows.points_per_row
    if 0 < len(tiles) < min(scheduler.threads(), count) and count <= computation.rows_per_call:
        # Too few tiles to fill the cores: share out their rows, and write the little there is.
        task.write(
            tiles.tolist(),
            lambda points: evaluate_rows(
                computation,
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
        from .refine import check_refinable

        check_refinable(sweep)
        if part is not None and part[1] > 1:
            raise InputError(
                "[refine] cannot run in parts, because each round needs all of the last: "
                "use one job, or --scheduler"
            )


def check_part(part: Part | None) -> None:
    match part:
        case None:
            pass
        case (int() | np.integer() as index, int() | np.integer() as count) if 0 <= index < count:
            pass
        case _:
            raise InputError(f"part must be (I, N) with I from 0 to N - 1, not {part!r}")
