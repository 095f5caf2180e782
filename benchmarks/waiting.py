"""The wait for a first result, with an empty kernel cache."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from timing import figure, one_core, seconds, table

import odesweep

Case = tuple[odesweep.Model, dict[str, str]]
OSCILLATOR = {"x": "v", "v": "-r*x", "n": "0"}
# Lorenz's model at 256² points, as a whole program.
OURS = """
import numpy as np, odesweep
rates = {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - b*z"}
model = odesweep.Model(rates, initial={"x": 1, "y": 0, "z": 0})
grid = {"rho": np.linspace(0, 21, 256), "b": np.linspace(2, 3, 256)}
odesweep.sweep(model, grid, {"end": "final(x)"}, t_end=10, workers=1, progress=False)
"""
HEYOKA = """
import numpy as np, heyoka
x, y, z = heyoka.make_vars("x", "y", "z")
rates = [(x, 10*(y - x)), (y, x*(heyoka.par[0] - z) - y), (z, x*y - heyoka.par[1]*z)]
start = np.repeat([[1.0], [0], [0]], 8, axis=1)
grid = np.array(np.meshgrid(np.linspace(0, 21, 256), np.linspace(2, 3, 256))).reshape(2, -1, 8)
run = heyoka.taylor_adaptive_batch(rates, start, pars=grid[:, 0], tol=1e-8, fast_math=True)
ends = []
for i in range(grid.shape[1]):
    run.state[:], run.pars[:] = start, grid[:, i]
    run.set_time(0.0)
    run.propagate_until(10.0)
    ends.append(run.state[0].copy())
"""


def _of_states(rates: list[str]) -> Case:
    equations = {f"x{i}": rate for i, rate in enumerate(rates)}
    starts = {x: 1 + i / len(rates) for i, x in enumerate(equations)}
    return odesweep.Model(equations, initial=starts), {"top": "max(x0)"}


def ring(n: int) -> Case:
    return _of_states(
        [f"(x{(i + 1) % n} - x{(i - 2) % n})*x{(i - 1) % n} - x{i} + r" for i in range(n)]
    )


def dense(n: int) -> Case:
    rows = ([f"{np.cos(i + j * j) ** 2 / n}*x{j}" for j in range(n)] for i in range(n))
    return _of_states([f"x{i}*(r - {' - '.join(row)})" for i, row in enumerate(rows)])


def events(n: int) -> Case:
    resets = {f"e{i}": {"when": f"x > {i / n}", "set": {"n": f"n + {i}"}} for i in range(n)}
    model = odesweep.Model(OSCILLATOR, initial={"x": -1, "v": 0, "n": 0}, events=resets)
    return model, {"end": "final(n)"}


def observables(n: int) -> Case:
    kinds = ["max", "mean", "min", "std"]
    observe = {f"o{i}": f"{kinds[i % 4]}(x*v + {i}*x)" for i in range(n)}
    return odesweep.Model(OSCILLATOR, initial={"x": -1, "v": 0, "n": 0}), observe


CASES: dict[str, tuple[Callable[[int], Case], int]] = {
    "States, each coupled to 3": (ring, 20),
    "States, each coupled to all": (dense, 20),
    "`when` events": (events, 10),
    "Observables": (observables, 20),
}


def _first_sweep(model: odesweep.Model, observe: dict[str, str]) -> float:
    grid = {"r": [1, 2]}
    return seconds(lambda: odesweep.sweep(model, grid, observe, t_end=1, progress=False))


def _whole_process(program: str, cache: Path, kept: list[Path]) -> float:
    """The best of three, each of which finds only the kept files in the cache."""
    times = []
    for _ in range(3):
        for path in set(cache.iterdir()) - set(kept):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        environment = os.environ | {"XDG_CACHE_HOME": str(cache)}  # heyoka has a cache too
        command = [sys.executable, "-c", program]
        times.append(seconds(lambda c=command, e=environment: subprocess.check_call(c, env=e)))
    return min(times)


def report() -> str:
    rows: list[list[Any]] = []
    with tempfile.TemporaryDirectory() as folder, one_core():
        cache, usual = Path(folder), os.environ.get("ODESWEEP_CACHE_DIR", "")
        os.environ["ODESWEEP_CACHE_DIR"] = folder
        on_a_new_machine = _whole_process(OURS, cache, [])
        driver = [min(cache.iterdir(), key=lambda path: path.stat().st_size)]
        processes = [_whole_process(program, cache, driver) for program in (OURS, HEYOKA)]
        _first_sweep(*ring(4))  # which imports the rest
        for name, (make, n) in CASES.items():
            few, many = (_first_sweep(*make(size)) for size in (n, 10 * n))
            rows.append([f"{name}: {n} and {10 * n}", few, many, many / few])
        os.environ["ODESWEEP_CACHE_DIR"] = usual
    times = map(figure, [*processes, on_a_new_machine])
    return table(["seconds for the first sweep", "fewer", "more", "ratio"], rows) + (
        "\n\nA whole process that maps 256² points of lorenz takes {} s, and one with heyoka {} s. "
        "The first on a machine, which compiles the driver too, takes {} s."
    ).format(*times)
