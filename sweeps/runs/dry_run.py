"""What a sweep will cost, from a random sample of its points."""

import math
import time
from dataclasses import dataclass

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...storage import chunks
from ...storage.tiling import Tiling
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..formatting import byte_size, counted, duration
from ..reuse.reuse import Reuse
from ..scheduling.choice import choose_scheduler
from ..scheduling.job import supervise
from ..scheduling.progress import Progress
from .reports import failure_lines

SAMPLE_SECONDS = 2.0
FIRST_SAMPLE = 32
MANY_FILES = 20_000


@dataclass
class Sample:
    rows: int = 0
    seconds: float = 0.0
    stored_bytes: int = 0
    statuses: np.ndarray | None = None


def dry_run_report(sweep: Sweep, workers: int | None = None, reuse: Reuse | None = None) -> str:
    evaluator = evaluator_for(sweep)
    rows, threads = evaluator.rows, choose_scheduler(workers).threads()
    sample, cancel = Sample(), Cancel()
    with Progress() as progress:
        supervise(lambda: _measure(evaluator, sample, cancel), cancel, progress)
    assert sample.statuses is not None
    points, sampled = rows.count * rows.points_per_row, sample.rows * rows.points_per_row
    tiling = Tiling.choose(rows.shape, evaluator.bytes_per_point, rows.whole)
    tiles, files = tiling.count, tiling.count * len(evaluator.variables)
    taken = (
        (reuse.inside(tiling.box(tile), look_only=True) for tile in range(tiles)) if reuse else ()
    )
    reused = sum(int(each.found.sum()) for each in taken) * rows.points_per_row
    seconds = sample.seconds * (points - reused) / sampled
    lines = [
        f"size      {counted(points, 'point')} in {counted(tiles, 'tile')}",
        f"sample    {counted(sampled, 'random point')}, {duration(sample.seconds / sampled)} each",
        f"time      {seconds / 3600:.3g} core-hours, or {duration(seconds / threads)} on "
        + counted(threads, "thread"),
        f"storage   about {byte_size(sample.stored_bytes * points / sampled)} in "
        f"{counted(files, 'file')}; "
        f"{points * evaluator.bytes_per_point:,} bytes uncompressed",
    ]
    if reuse:
        lines.insert(
            1, f"reused    {counted(reused, 'point')}; {points - reused:,} are left to compute"
        )
    if files > MANY_FILES:
        lines.append(
            "files     each takes an inode, and a cluster's quota may allow fewer than these"
        )
    if sweep.refine:
        lines.append("refine    these figures are for the full grid, so they are upper limits")
    failures = failure_lines(dict(enumerate(sample.statuses.tolist())), {})
    return "\n".join(lines + [f"failed    in the sample, {line}" for line in failures])


def _measure(evaluator: Evaluator, sample: Sample, cancel: Cancel) -> None:
    """Time ever larger samples. Only the last counts: in small ones, many lanes are idle."""
    evaluator.prepare()
    rows, random = evaluator.rows, np.random.default_rng(0)
    most = min(rows.count, evaluator.rows_per_call)
    size = min(FIRST_SAMPLE, most)
    while True:
        chosen = np.sort(random.choice(rows.count, size, replace=False))
        start = time.perf_counter()
        values = evaluator(rows.points_at(chosen), cancel)
        sample.stored_bytes = sum(len(chunks.encode(column)) for column in values.values())
        previous, sample.rows, sample.seconds = sample.rows, size, time.perf_counter() - start
        sample.statuses = np.bincount(values["status"].ravel())
        if sample.seconds > SAMPLE_SECONDS / 3 or previous == most:
            return
        size = min(most, 16 * size, math.ceil(size * SAMPLE_SECONDS / sample.seconds))
