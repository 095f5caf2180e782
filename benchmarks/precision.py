"""Time against achieved error, for odesweep and its peers, on one core.

diffrax and SciPy run at tolerances from 1e-5 to 1e-11, and the others from 1e-4 to 1e-13. Scalar
numba and CyRK take 256 sampled points, and SciPy 15. diffrax takes the best of batch sizes 32 and
512, with the state as an array or a tuple, on every third batch (on both large ones of pairs).
Its `exp` is capped, without which many points of pairs get stuck.
"""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
import peers
from timing import (
    MOST_FAILURES,
    TARGET_ERROR,
    Sample,
    at_target_error,
    error_and_failures,
    fastest,
    one_core,
    seconds,
    table,
)
from workloads import WORKLOADS, Workload

PICTURE = Path(__file__).parents[1] / "docs" / "work-precision.png"
TOLERANCES = 10.0 ** -np.arange(4, 14)
OURS = {"odesweep": None}
RACED_ELSEWHERE = ("odesweep", "heyoka")  # taylor_peer.py has their figures
SLOW = ("diffrax", "SciPy")
ROUNDS, SECONDS_PER_RUN = 5, 0.4

Curves = dict[str, list[Sample]]


def _best_of(solvers: Sequence[peers.Solver]) -> peers.Solver:
    def per_point(solver: peers.Solver) -> float:
        run = solver(1e-10)
        count = len(run.solve())
        total, overhead = fastest(
            [run.solve, run.overhead or (lambda: None)], 3 if run.overhead else 1
        )
        return (total - overhead) / count

    return min(solvers, key=per_point)


def measure(workload: Workload, solvers: dict[str, peers.Solver]) -> Curves:
    reference = peers.with_heyoka(workload, 8, fast_math=False)(1e-15).solve()
    runs = {
        (name, tolerance): solver(tolerance)
        for tolerance in TOLERANCES
        for name, solver in solvers.items()
        if name not in SLOW or tolerance in TOLERANCES[1:-2]
    }
    accuracy = {
        key: error_and_failures(run.solve(), reference[run.points]) for key, run in runs.items()
    }
    times: dict[tuple[str, float], list[float]] = {key: [] for key in runs}
    overheads: dict[tuple[str, float], list[float]] = {key: [] for key in runs}
    for _ in range(ROUNDS):  # in turns, so that a slow spell of the machine hits all alike
        for key, run in runs.items():
            if key[0] in (*OURS, "heyoka") or sum(times[key]) < SECONDS_PER_RUN:
                times[key].append(seconds(run.solve))
                overheads[key].append(seconds(run.overhead) if run.overhead else 0)
    curves: Curves = {name: [] for name in solvers}
    for key, run in runs.items():
        per_point = (min(times[key]) - min(overheads[key])) / len(reference[run.points])
        curves[key[0]].append(Sample(key[1], 1e6 * per_point, *accuracy[key]))
    return curves


def _all_solvers(workload: Workload) -> dict[str, peers.Solver]:
    return {
        **{name: peers.with_odesweep(workload, method) for name, method in OURS.items()},
        "heyoka": _best_of([peers.with_heyoka(workload, b) for b in (4, 8, 16)]),
        "scalar numba": peers.with_scalar_numba(workload),
        "CyRK": peers.with_cyrk(workload),
        "diffrax": _best_of(
            [peers.with_diffrax(workload, b, s) for b in (32, 512) for s in (True, False)]
        ),
        "SciPy": peers.with_scipy(workload),
    }


def _draw(results: dict[str, Curves]) -> None:
    from matplotlib.figure import Figure

    colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#555555"]
    page = Figure(figsize=(11, 3.9), layout="constrained")
    for axes, (name, curves) in zip(page.subplots(1, len(results)), results.items(), strict=True):
        for colour, (solver, samples) in zip(colours, curves.items(), strict=True):
            valid = [s for s in samples if s.failures <= MOST_FAILURES]
            axes.loglog(
                [s.error for s in valid],
                [s.microseconds for s in valid],
                "o-",
                ms=3,
                color=colour,
                label=solver,
            )
        axes.axvline(TARGET_ERROR, color="0.8", zorder=0)
        axes.set(title=name, xlabel="median error", xlim=(1e-3, 1e-14))
    page.axes[0].set_ylabel("µs per point")
    page.legend(
        *page.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    page.savefig(PICTURE, dpi=90)


def _mean(ratios: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def report() -> str:
    with one_core():
        results = {w.name: measure(w, _all_solvers(w)) for w in WORKLOADS}
    _draw(results)

    def times(solver: str) -> np.ndarray:
        return np.array([at_target_error(curves[solver]) for curves in results.values()])

    solvers, ours = (
        [name for name in results["lorenz"] if name not in RACED_ELSEWHERE],
        times("odesweep"),
    )
    rows = []
    for solver in solvers:
        ratios = times(solver) / ours
        rows.append([solver, *ratios.tolist(), _mean(ratios)])
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("heyoka", "diffrax", "CyRK", "scipy", "numba")
    )
    return "\n\n".join(
        [
            "The time of each over that of our default, at a median error of 1e-8:",
            table(["solver", *results, "geometric mean"], rows),
            f"Versions: {versions}.",
        ]
    )
