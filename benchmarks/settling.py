"""Maps that run until settled, against theory and against very long runs.

The tutorial's run of a given length looks at its last third, with thresholds of 1e-4 and 0.01. In
the long runs, the last 400 peaks tell the period, and the largest Lyapunov exponent tells chaos
from a torus.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from timing import fastest, figure, one_core, seconds, table

import odesweep
from odesweep.sweeps.sweepfile import load

PREDATOR = odesweep.Model(
    {"prey": "prey*(1 - prey/K) - eaten*predator", "predator": "(eaten - m)*predator"},
    initial={"prey": "K/2", "predator": 0.5},
    define={"eaten": "prey/(1 + prey)"},
    positive=["prey", "predator"],
)
GRID = {"K": np.linspace(0.2, 8, 120), "m": np.linspace(0.2, 0.8, 61)}
OBSERVE = {"predators": "mean(predator)", "swing": "max(prey) - min(prey)"}
SETTLED = {"extinct": "predators == 0", "cycling": "regime(periodic)", "steady": "true"}
TIMED = {"extinct": "predators < 1e-4", "cycling": "swing > 0.01", "steady": "true"}
# For each example: the very long run's transient, and the least exponent that counts as chaos.
LONG_RUNS = {
    "rossler-periods": (4e4, 1e-3),
    "hindmarsh-rose-bursts": (1e5, 2e-4),
    "van-der-pol-locking": (4e4, 1e-3),
}
SAME = 1e-5  # two peaks


def _names(ds: Any, variable: str) -> np.ndarray:
    return np.array(ds[variable].flag_meanings.split())[ds[variable].values]


def tutorial() -> list[list[Any]]:
    sweep = partial(odesweep.sweep, PREDATOR, GRID, OBSERVE, workers=1, progress=False)
    runs = {
        "`settle`": partial(sweep, SETTLED, settle=True),
        "`t_end = 30000`": partial(sweep, TIMED, t_end=30000, transient=20000),
    }
    k, m = np.meshgrid(*GRID.values(), indexing="ij")
    right = np.select([k <= m / (1 - m), k <= (1 + m) / (1 - m)], ["extinct", "steady"], "cycling")
    results = [run() for run in runs.values()]
    rows = []
    for name, ds, time in zip(runs, results, fastest(list(runs.values()), 2), strict=True):
        phase = _names(ds, "phase")
        wrong = (phase != right) & (phase != "unsettled")
        counts = int(wrong.sum()), int((phase == "unsettled").sum())
        rows.append([f"The tutorial's, with {name}", k.size, *counts, float(ds.steps.mean()), time])
    return rows


def _after_a_long_run(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The regime, and the number of peaks that repeat."""
    sweep, (wait, chaos) = load(name), LONG_RUNS[name]
    grid = {axis.name: axis.values for axis in sweep.grid}
    observe = {"last": "peaks(x, 400)", "exponent": "lyapunov(1)", "swing": "max(x) - min(x)"}
    ds = odesweep.sweep(
        sweep.model, grid, observe, transient=wait, t_end=2 * wait, rtol=1e-9, verify=False
    )
    last, loops = ds["last"].values, np.full(ds.status.shape, np.nan)
    for n in range(200, 0, -1):
        loops[(abs(last[..., -200:] - last[..., -200 - n : -n]) < SAME).all(axis=-1)] = n
    cases = [ds.status > 1, ds.swing < SAME, loops > 0, ds.exponent[..., 0] > chaos]
    return np.select(cases, ["unbounded", "steady", "periodic", "chaotic"], "quasiperiodic"), loops


def example(name: str) -> list[Any]:
    found: list[Any] = []
    time = seconds(lambda: found.append(odesweep.run(name, progress=False)))
    [ds], (right, loops) = found, _after_a_long_run(name)
    regime = _names(ds, "regime")
    differs = regime != right
    for counted in load(name).observe:
        differs |= (regime == "periodic") & (ds[counted].values != loops)
    counts = int((differs & (regime != "unsettled")).sum()), int((regime == "unsettled").sum())
    return [f"`{name}`", regime.size, *counts, float(ds.steps.mean()), time]


def report() -> str:
    with warnings.catch_warnings(action="ignore"):
        with one_core():
            rows = tutorial()
        rows += map(example, LONG_RUNS)
    header = ["map", "points", "labels that differ", "unsettled", "steps a point", "seconds"]
    return table(header, [[*row[:-2], figure(row[-2]), figure(row[-1])] for row in rows])
