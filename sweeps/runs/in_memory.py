"""Running a sweep without a store."""

from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.status import Status, has_failed
from ...models.errors import InputError
from ..description.recent import REMEMBERED
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..evaluation.trials import with_method
from ..formatting import byte_size, counted
from ..results.datasets import blank_dataset, filled
from ..results.schema import layout_of
from ..results.stores import with_sources
from ..reuse.reuse import Reuse
from ..scheduling.job import Scheduler, supervise
from ..scheduling.progress import Progress
from ..scheduling.resources import usable_memory
from ..verification.reading import InMemory
from ..verification.self_check import Effort, check_sample
from .point_lists import evaluate_numbered, evaluate_rows
from .record import warn_of

if TYPE_CHECKING:
    import xarray

SURELY_FITS = 64 * 2**20
USABLE_SHARE = 0.8


def run_in_memory(
    sweep: Sweep,
    scheduler: Scheduler,
    progress: bool = True,
    reuse: Reuse | None = None,
    verify: bool = True,
) -> "xarray.Dataset":
    evaluator = evaluator_for(sweep)
    rows = evaluator.rows
    _refuse_if_too_large(evaluator)
    with Progress(rows.count * rows.points_per_row, shown=progress) as meter:
        evaluator = evaluator_for(sweep := supervise(partial(with_method, sweep), Cancel(), meter))
        if sweep.refine:
            from .refine import refine_in_memory

            values = refine_in_memory(evaluator, scheduler, meter, reuse)
        else:
            if reuse:
                values = evaluate_numbered(
                    evaluator, np.arange(rows.count), reuse, scheduler, meter
                )
            else:
                shape = (rows.count, *rows.row_shape)
                values = evaluate_rows(evaluator, shape, rows.points_at, scheduler, meter)
            values = {name: rows.to_grid(v, rows.everything) for name, v in values.items()}
        effort = Effort(*meter.seconds(), meter.done - meter.reused)
        findings = verify and check_sample(
            evaluator, InMemory(evaluator, values, not reuse), scheduler, effort
        )
    warn_of(meter.warnings, depth=3)
    if progress and has_failed(values["status"]).any():
        from .failures import evident_causes
        from .reports import failure_lines

        counts = {code.value: int(np.sum(values["status"] == code.value)) for code in Status}
        for line in failure_lines(counts, evident_causes(sweep, values, (0,) * len(sweep.axes))):
            meter.note(line)
    result = filled(_blank(evaluator), values)
    if findings:
        result.attrs |= findings.as_attribute()
        warn_of(findings.warnings, depth=3)
    if reuse:
        result.attrs = with_sources(result.attrs, reuse.records)
        if progress:
            meter.note(f"reused {counted(meter.reused, 'point')}")
    return result


@lru_cache(maxsize=REMEMBERED)
def _blank(evaluator: Evaluator) -> "xarray.Dataset":
    return blank_dataset(layout_of(evaluator))


def _refuse_if_too_large(evaluator: Evaluator) -> None:
    points = evaluator.rows.count * evaluator.rows.points_per_row
    needed = points * evaluator.bytes_per_point
    if needed > SURELY_FITS and needed > USABLE_SHARE * (usable := usable_memory()):
        raise InputError(
            f"the results of {points:,} points take {byte_size(needed)}, too much for the "
            f'{byte_size(usable)} of memory that is free: pass store="results.zarr" to write '
            "them to disk as they come"
        )
