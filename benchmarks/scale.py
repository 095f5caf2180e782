"""What the plumbing around the kernels costs: start-up, threads, the store and a cluster.

    python benchmarks/scale.py SECTION ...

Needs Linux, two idle cores, the `cluster` extra and 6 GB in the temporary directory.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch
from warnings import catch_warnings

import numpy as np
from timing import table

import odesweep
from odesweep.sweeps.evaluation.evaluator import evaluator_for
from odesweep.sweeps.results.stores import open_store
from odesweep.sweeps.runs import into_store as stored_runs
from odesweep.sweeps.scheduling.choice import choose_scheduler
from odesweep.sweeps.scheduling.job import Job
from odesweep.sweeps.scheduling.progress import Progress
from odesweep.sweeps.scheduling.task_sizes import TaskSizer
from odesweep.sweeps.sweepfile import load
from odesweep.sweeps.verification.self_check import check_sample

LORENZ = """
[parameters]
beta = "8/3"
[initial]
x = 1
y = 0
z = 0
[equations]
x = "sigma*(y - x)"
y = "x*(rho - z) - y"
z = "x*y - beta*z"
[grid]
sigma = {{ start = 8, stop = 12, num = {rows} }}
rho = {{ start = 0, stop = 21, num = {columns} }}
[solver]
t_end = {t_end}
[observe]
x_end = "final(x)"
[classify]
right = "x_end > 0"
left = "true"
"""
# A child's peak memory starts from its parent's, so a small process stands between them.
LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)
sys.exit(bool(status))
"""


def lorenz(rows: int, columns: int, t_end: float = 10) -> str:
    name = f"lorenz-{rows}-{columns}-{t_end}.toml"
    Path(name).write_text(LORENZ.format(rows=rows, columns=columns, t_end=t_end))
    return name


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def process(*words: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of `python WORDS`."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *words]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def command(*words: str) -> tuple[float, float]:
    return process("-m", "odesweep", *words)


def into_store(file: str, **options: Any) -> float:
    with tempfile.TemporaryDirectory(dir=".") as store:
        return timed(odesweep.run, file, store, progress=False, **options)


_noted: list[tuple[str, str]] = []


def note(what: str, value: str) -> None:
    _noted.append((what, value))


def startup() -> None:
    run = ("run", lorenz(32, 32), "--overwrite")
    command(*run)
    for what, words in {
        "`odesweep --help`": ("--help",),
        "`odesweep run`, 32 by 32, cached, with its PNG": run,
        "the same with `--no-plot`": (*run, "--no-plot"),
    }.items():
        note(what, f"{statistics.median(command(*words)[0] for _ in range(5)):.2f} s")


def overhead() -> None:
    """A whole `sweep` call whose integration, to t = 0, is next to nothing."""
    model = load(lorenz(2, 2)).model.replace(parameters={"sigma": 10})
    options: Any = {"observe": {"x_end": "final(x)"}, "t_end": 0, "workers": 1, "verify": False}
    for size in (1024, 16384):
        grids = [{"rho": np.linspace(0, 21 + repeat, size)} for repeat in range(50)]
        pairs = [[timed(odesweep.sweep, model, g, **options) for _ in range(2)] for g in grids]
        new, same = 1e3 * np.median(pairs, axis=0)
        note(
            f"`sweep()` in memory with `t_end=0`, {size:,} points, one thread",
            f"{new:.1f} ms on a new grid, {same:.1f} ms repeated",
        )


def verification() -> None:
    """The check is timed inside the run, since its share is below the noise between two runs."""
    spent: list[float] = []

    def watched(*arguments: Any) -> Any:
        start, findings = time.perf_counter(), check_sample(*arguments)
        spent.append(time.perf_counter() - start)
        return findings

    with patch.object(stored_runs, "check_sample", watched), catch_warnings(action="ignore"):
        for what, file in {
            "1e6 cheap points": lorenz(1000, 1000),
            "4e4 costly points": lorenz(200, 200, t_end=5000),
            "`brusselator`, with a transient": "brusselator",
        }.items():
            seconds = [into_store(file) for _ in range(6)][1:]
            shares = [check / run for check, run in zip(spent[-5:], seconds, strict=True)]
            note(f"{what}, into a store", f"{max(shares):.1%} of {min(seconds):.1f} s at most")


def cores() -> None:
    odesweep.run("bg-boundary", store="warm.zarr", progress=False)
    evaluator = evaluator_for(load("bg-boundary"))
    points = evaluator.rows.points_at(np.arange(evaluator.rows.count))
    rounds = [
        [timed(evaluator, points), *(into_store("bg-boundary", workers=n) for n in (1, 2))]
        for _ in range(2)
    ]
    bare, one, two = np.min(rounds, axis=0)
    note("`bg-boundary` into a store, one thread", f"{one:.2f} s, {bare / one:.0%} of one call")
    note("the same on two threads", f"{two:.2f} s, {one / two:.2f} times as fast")


def store() -> None:
    into_store(lorenz(8, 8))
    file = lorenz(3000, 3000)
    evaluator = evaluator_for(load(file))
    rows, rounds = evaluator.rows, []
    for _ in range(2):
        batches = np.array_split(np.arange(rows.count), 256)
        bare = sum(timed(evaluator, rows.points_at(batch)) for batch in batches)
        rounds.append([bare, into_store(file, workers=1)])
    bare, stored = np.min(rounds, axis=0)
    note(
        f"9e6 points of {bare / 9:.2f} µs into a store, one thread",
        f"{stored:.1f} s, {bare / stored:.0%} of the bare evaluator's rate",
    )


def growth() -> None:
    command("run", lorenz(8, 8, 1), "--no-plot")
    for rows in (1000, 10_000):
        run = ("run", lorenz(rows, 10_000, 1))
        what = f"`run` of {rows * 10_000:,} cheap points"
        note(what, "{:.1f} s, {:.0f} MB".format(*command(*run, "--no-plot")))
        note("and drawing its PNG", "{:.1f} s, {:.0f} MB".format(*command(*run)))


def reuse() -> None:
    command("run", lorenz(8, 8, 1), "--no-plot")
    command("run", file := lorenz(10_000, 10_000, 1), "-o", "old.zarr", "--no-plot")
    wider = ("--set", "rho.num=19999", "--set", "rho.stop=42", "-o", "wider.zarr")
    taken = command("run", file, *wider, "--reuse", "old.zarr", "--no-plot")
    note("doubling one axis of 1e8 points", "{:.1f} s, {:.0f} MB".format(*taken))
    shifted = ("--set", "rho.num=9999", "--set", "rho.start=21/9999", "-o", "shifted.zarr")
    words = ("run", file, *shifted, "--reuse", "old.zarr", "--no-plot", "--workers", "1")
    copying, old = command(*words)[0], open_store("old.zarr")
    command("init", file, "-o", "plain.zarr")
    new, names, tiles = open_store("plain.zarr"), list(old.results), range(old.tiling.count)
    plain = timed(lambda: [new.write_tile(i, old.read_tile(i, names)) for i in tiles])
    note(
        "copying them into shifted tiles, one thread",
        f"{copying:.1f} s, {copying / plain:.2f} times as long as to read and write each tile",
    )


def followup() -> None:
    command("run", lorenz(8192, 8192, 1), "-o", "s.zarr", "--no-plot")
    commands = {
        "plot": (),
        "relabel": ("far=x_end > 5", "-o", "new.zarr"),
        "contours": (),
        "boundary": ("--along", "rho"),
        "verify": (),
        "export": ("-o", "s.nc"),
    }
    peaks = (f"`{name}` {command(name, 's.zarr', *more)[1]:.0f}" for name, more in commands.items())
    note("MB on a store of 8192 by 8192", ", ".join(peaks))


def refinement() -> None:
    model = odesweep.Model({"x": "b - 0.6*sin(3*a) - 0.1"}, initial={"x": 0})
    grid = dict.fromkeys("ab", np.linspace(-1, 1, 2049))
    rules = {"above": "end > 0", "below": "true"}
    run = partial(odesweep.sweep, model, grid, {"end": "final(x)"}, rules, t_end=1, progress=False)
    full, shares, wrong = run(), [], 0
    for levels in (2, 3, 5, 8):
        ds = run(refine=levels)
        shares.append(f"{float(ds.end.notnull().mean()):.2%}")
        wrong += int((ds.phase != full.phase).sum())
    note(
        "points computed for b = 0.6 sin 3a + 0.1 at 2049 by 2049, with 2, 3, 5 and 8 levels",
        f"{', '.join(shares)}; {wrong} labels differ from the full sweep's",
    )


def billion() -> None:
    file, name = lorenz(40_000, 25_000, 1), "billion.zarr"
    command("run", lorenz(8, 8, 1), "--no-plot")
    note("1e9 points: `init`", "{:.1f} s, {:.0f} MB".format(*command("init", file, "-o", name)))
    full = open_store(name)
    one_tile = ("run", name, "--part", f"0/{full.tiling.count}", "--no-plot")
    command(*one_tile)
    # A full store, without the hours: every other tile is a hard link to the one computed.
    for array in full.results:
        for tile in range(1, full.tiling.count):
            os.link(Path(name, full.key(array, 0)), Path(name, full.key(array, tile)))
    full.discard(0)
    read = f"import odesweep; odesweep.open_result({name!r}).x_end[12345].values"
    views = (
        "import odesweep; from odesweep.explorer import views;"
        f"ds = odesweep.open_result({name!r});"
        "sides = 'sigma', 'rho'; ranges = [views.whole_range(ds[side]) for side in sides];"
        "pictures = views.pictures(ds, views.View('phase', sides, {}, ranges), bool);"
    )
    for what, (seconds, megabytes) in {
        "a resume that computes the last tile": command(*one_tile),
        f"`status` of all {full.tiling.count:,} tiles": command("status", name),
        "opening it and reading one line of the grid": process("-c", read),
        "reading the explorer's first picture": process("-c", views + "next(pictures)"),
        "and all up to its finest": process("-c", views + "list(pictures)"),
    }.items():
        note(f"1e9 points: {what}", f"{seconds:.1f} s, {megabytes:.0f} MB")


def two_workers() -> Any:
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    return LocalCluster(n_workers=2, threads_per_worker=1, **loopback)


def cluster() -> None:
    probe = lorenz(2000, 200, 200)
    into_store(lorenz(8, 8))
    file = lorenz(round(2000 * 30 / into_store(probe, workers=2)), 200, 200)
    threads = into_store(file, workers=2)
    with two_workers() as workers, workers.get_client() as client:
        into_store(lorenz(64, 64), client=client)
        processes = into_store(file, client=client)
    note(
        f"two worker processes, where two threads take {threads:.1f} s",
        f"{processes:.1f} s, {threads / processes:.0%} of the rate",
    )


def tasks() -> None:
    """The client and the scheduler share this process, so its CPU time is what a task costs."""
    evaluator, count = evaluator_for(load(lorenz(8, 8, 1))), 1000
    point = evaluator.rows.points_at(np.arange(1))
    with two_workers() as workers, workers.get_client() as client:
        for size in (20, count):
            job = Job(
                evaluator, TaskSizer(np.arange(size), 1, most=1), lambda _: point, lambda *_: 1
            )
            start = time.process_time()
            choose_scheduler(client=client).run(job, Progress(shown=False))
            seconds = time.process_time() - start
    note("CPU time of the client and the scheduler per task", f"{1e3 * seconds / count:.1f} ms")


_ALL = (
    startup,
    overhead,
    verification,
    cores,
    store,
    growth,
    reuse,
    followup,
    refinement,
    billion,
    cluster,
    tasks,
)
SECTIONS = {section.__name__: section for section in _ALL}


def report(names: Iterable[str] = SECTIONS) -> str:
    rows = []
    for name in names:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            SECTIONS[name]()
        rows += [[f"`{name}`" * (i == 0), *row] for i, row in enumerate(_noted)]
        _noted.clear()
    return table(["section", "what", "result"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="+", choices=SECTIONS)
    print(report(parser.parse_args().sections))
