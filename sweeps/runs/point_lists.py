"""Computing any list of points on a scheduler, with the results in memory."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...models.errors import InputError
from ..description.sweep import Sweep
from ..evaluation.evaluator import Computed, Evaluator, evaluator_for
from ..evaluation.rows import Points, Results, select
from ..reuse.reuse import Reuse, Taken
from ..scheduling.choice import choose_scheduler
from ..scheduling.job import Job, Scheduler
from ..scheduling.progress import Progress
from ..scheduling.task_sizes import TaskSizer, scattered

BLOCKS = 512  # neighbouring rows stay together in blocks, and the blocks are scattered
LARGEST_BLOCK = 4096


def evaluate_points(
    sweep: Sweep,
    points: Mapping[str, np.ndarray],
    workers: int | None = None,
    client: Any = None,
) -> Results:
    """Compute every variable of `sweep` at `points`, which has an array for each swept name.

    The arrays have one shape: (n,), or (lines, m) to carry the state along lines for hysteresis.
    """
    columns = {name: np.asarray(values, float) for name, values in points.items()}
    shapes = {values.shape for values in columns.values()} or {(1,)}
    shape = shapes.pop()
    if set(columns) != set(sweep.swept) or shapes or len(shape) not in (1, 2):
        raise InputError(f"give one array, all of one length, for each of {', '.join(sweep.swept)}")
    return evaluate_rows(
        evaluator_for(sweep),
        (*shape, 2) if len(shape) == 2 else shape,
        lambda rows: select(columns, rows),
        choose_scheduler(workers, client),
        Progress(shown=False),
    )


def evaluate_numbered(
    evaluator: Evaluator,
    numbers: np.ndarray,
    reuse: Reuse | None,
    scheduler: Scheduler,
    progress: Progress,
    on_batch: Callable[[np.ndarray, Results], None] | None = None,
) -> Results:
    """The sweep's rows of these numbers. `on_batch` gets the numbers of those that are computed."""
    rows = evaluator.rows
    taken = reuse.at(numbers) if reuse and len(numbers) else Taken({}, np.zeros(len(numbers), bool))
    missing = numbers[~taken.found]
    progress.count_reused(reused := (len(numbers) - len(missing)) * rows.points_per_row)
    progress.skip(reused)
    computed = evaluate_rows(
        evaluator,
        (len(missing), *rows.row_shape),
        lambda some: rows.points_at(missing[some]),
        scheduler,
        progress,
        on_batch and (lambda some, values: on_batch(missing[some], values)),
    )
    return taken.completed(computed)


def evaluate_rows(
    evaluator: Evaluator,
    shape: tuple[int, ...],
    points_at: Callable[[np.ndarray], Points],
    scheduler: Scheduler,
    progress: Progress,
    on_batch: Callable[[np.ndarray, Results], None] | None = None,
) -> Results:
    """Compute `shape[0]` rows, whose parameters are asked for as they are needed."""
    count = shape[0]
    block = max(1, min(count // BLOCKS, LARGEST_BLOCK, evaluator.rows_per_call // 16))
    blocks, full = -(-count // block), count // block
    results = evaluator.allocate(shape)

    def rows_of(batch: np.ndarray) -> np.ndarray:
        if len(batch) == blocks:
            return np.arange(count)
        rows = (batch[:, None] * block + np.arange(block)).ravel()
        return rows[: len(rows) - (blocks * block - count)] if batch[-1] == full else rows

    def receive(batch: np.ndarray, values: Computed) -> int:
        progress.warnings.update(values.warnings)
        if len(batch) == blocks:
            results.update(values)
        else:
            whole = batch[batch < full]  # batches are sorted, so the short block comes last
            for name, result in results.items():
                new, split = values[name], len(whole) * block
                in_blocks = result[: full * block].reshape((full, block, *result.shape[1:]))
                in_blocks[whole] = new[:split].reshape((len(whole), *in_blocks.shape[1:]))
                if len(whole) < len(batch):
                    result[full * block :] = new[split:]
        if on_batch is not None:
            on_batch(rows_of(batch), values)
        return values["status"].size

    sizer = TaskSizer(
        scattered((blocks,)),
        block,
        most=evaluator.rows_per_call // block,
        seconds_per_row=evaluator.seconds_per_row,
    )
    job = Job(evaluator, sizer, lambda batch: points_at(rows_of(batch)), receive)
    scheduler.run(job, progress)
    evaluator.seconds_per_row = sizer.seconds_per_row
    return results
