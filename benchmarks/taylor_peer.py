"""The default method against heyoka, on every non-stiff workload."""

import sys
import warnings
from typing import Any

import numpy as np
import peers
from timing import error_and_failures, fastest, figure, one_core, race, table
from workloads import FURTHER, LARGER, UNTUNED, WORKLOADS, Workload

ERRORS = (1e-8, 1e-12)


def best_heyoka(workload: Workload) -> peers.Solver:
    def per_point(solver: peers.Solver) -> float:
        run = solver(1e-10)
        total, overhead = fastest([run.solve, run.overhead], 2)
        return total - overhead

    settings = [(4, False), (8, False), (16, False)]
    settings += [(8, True)] * (len(workload.start) > 10)
    return min((peers.with_heyoka(workload, b, compact=c) for b, c in settings), key=per_point)


def measure(workload: Workload) -> list[dict[str, float]]:
    compact = len(workload.start) > 10
    reference = peers.with_heyoka(workload, 8, fast_math=False, compact=compact)(1e-17).solve()
    solvers = {"odesweep": peers.with_odesweep(workload, None), "heyoka": best_heyoka(workload)}
    return [
        race(solvers, lambda run: error_and_failures(run.solve(), reference), error)
        for error in ERRORS
    ]


def compared(workload: Workload) -> list[Any]:
    row: list[Any] = [workload.name, len(workload.start)]
    with one_core(), warnings.catch_warnings(action="ignore"):  # of the loose atols
        for times in measure(workload):
            row += [times["odesweep"], times["heyoka"], times["heyoka"] / times["odesweep"]]
    print(*row, file=sys.stderr)
    return row


def mean_row(name: str, rows: list[list[Any]]) -> list[str]:
    means = np.exp(np.log([row[4::3] for row in rows]).mean(axis=0))
    return [f"*Geometric mean of {name}*", "", *(x for m in means for x in ("", "", figure(m)))]


def report() -> str:
    groups = {
        "the first nine": WORKLOADS + LARGER,
        "three that the rule was also fitted to": FURTHER,
        "three that nothing was tuned on": UNTUNED,
    }
    rows, everything = [], []
    for name, workloads in groups.items():
        found = [compared(workload) for workload in workloads]
        rows += [*found, mean_row(name, found)]
        everything += found
    header = [x for e in ERRORS for x in (f"odesweep at {e:g}", "heyoka", "ratio")]
    return table(["µs per point", "states", *header], [*rows, mean_row("all", everything)])
