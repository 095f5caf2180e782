"""Timing, and comparison at equal error."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

TARGET_ERROR = 1e-8
MOST_FAILURES = 0.01


class Sample(NamedTuple):
    tolerance: float
    microseconds: float  # per point
    error: float
    failures: float  # as a share of the points


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits all."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


def error_and_failures(states: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    errors = (abs(states - reference) / (1 + abs(reference))).max(axis=1)
    failed = ~np.isfinite(errors)
    return float(np.median(np.where(failed, np.inf, errors))), float(failed.mean())


def at_target_error(samples: Sequence[Sample], target: float = TARGET_ERROR) -> float:
    """The time at an error, interpolated in logarithms between the neighbouring tolerances.

    Where even the loosest valid run is more accurate, it is that run's time; NaN if none is.
    """
    valid = sorted((s for s in samples if s.failures <= MOST_FAILURES), reverse=True)
    for i, sample in enumerate(valid):
        if sample.error <= target:
            pair = [sample, valid[max(i - 1, 0)]]
            errors, times = np.log([[s.error, s.microseconds] for s in pair]).T
            return float(np.exp(np.interp(np.log(target), errors, times)))
    return float("nan")


def around(target: float, error_at: Callable[[float], float], first: float) -> list[float]:
    """The two neighbouring tolerances, a decade apart, between which the error meets the target.
    It is one, if even the loosest is more accurate, and none if the tightest is not."""
    decade = round(-np.log10(first))
    while decade <= 15 and not error_at(10.0**-decade) <= target:
        decade += 1
    while 2 < decade <= 15 and error_at(10.0 ** (1 - decade)) <= target:
        decade -= 1
    return [10.0**-d for d in (decade - 1, decade) if d >= 2 and decade <= 15]


def race(
    solvers: Mapping[str, Callable[[float], Any]],
    accuracy: Callable[[Any], tuple[float, float]],
    target: float,
    rounds: int = 5,
) -> dict[str, float]:
    """Each solver's microseconds per point at the target error, timed in turns.

    A solver maps a tolerance to a `peers.Run`, and `accuracy` maps that to error and failures.
    """
    runs = {name: cache(solver) for name, solver in solvers.items()}
    measured = cache(lambda name, tolerance: accuracy(runs[name](tolerance)))

    def error(name: str, tolerance: float) -> float:
        value, failures = measured(name, tolerance)
        return value if failures <= MOST_FAILURES else np.inf

    keys = [(name, tol) for name in runs for tol in around(target, partial(error, name), target)]
    chosen = [runs[name](tolerance) for name, tolerance in keys]
    works = [work or (lambda: None) for run in chosen for work in (run.solve, run.overhead)]
    times = np.reshape(fastest(works, rounds), (-1, 2))
    samples: dict[str, list[Sample]] = {name: [] for name in runs}
    for key, run, (total, overhead) in zip(keys, chosen, times, strict=True):
        samples[key[0]].append(
            Sample(key[1], 1e6 * (total - overhead) / run.count, *measured(*key))
        )
    return {name: at_target_error(each, target) for name, each in samples.items()}


@contextmanager
def one_core() -> Iterator[None]:
    """Threads started inside stay on that core too."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def in_a_new_process(script: str, task: str, **environment: str) -> Any:
    """What the script prints as JSON, when it runs with an empty compile cache."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, **environment, "ODESWEEP_CACHE_DIR": folder}
        return json.loads(subprocess.check_output([sys.executable, script, task], env=environment))


def hardware() -> str:
    from odesweep.kernels.simd.target import target

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cpu, bits = target(), 64 * target().register_lanes
    name = names[0] if names else platform.processor()
    cores = f"{os.cpu_count()} cores"
    return f"{name} ({cpu.name}, {bits}-bit vectors), {cores}, Python {platform.python_version()}"


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    if not np.isfinite(value):
        return "-"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - int(np.floor(np.log10(abs(rounded) or 1))))}f}"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    cells = [[figure(x) if isinstance(x, float) else str(x) for x in row] for row in rows]
    lines = [header, ["---"] * len(header), *cells]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
