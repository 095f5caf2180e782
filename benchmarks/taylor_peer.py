"""The default method against heyoka, on every non-stiff workload."""

import sys
import warnings
from typing import Any

import numpy as np
import peers
from timing import error_and_failures, fastest, figure, one_core, race, table
from workloads import FURTHER, LARGER, UNTUNED, WORKLOADS, Workload

ERRORS, NAMED = (1e-8, 1e-12), ("dop853", "vern9", "taylor")


def best_heyoka(workload: Workload) -> peers.Solver:
    def per_point(solver: peers.Solver) -> float:
        run = solver(1e-10)
        total, overhead = fastest([run.solve, run.overhead], 2)
        return total - overhead

    settings = [(4, False), (8, False), (16, False)]
    settings += [(8, True)] * (len(workload.start) > 10)
    return min((peers.with_heyoka(workload, b, compact=c) for b, c in settings), key=per_point)


def measure(workload: Workload) -> list[dict[str, float]]:
    """At each error; at the first also for the named methods."""
    compact = len(workload.start) > 10
    reference = peers.with_heyoka(workload, 8, fast_math=False, compact=compact)(1e-17).solve()
    solvers = {"odesweep": peers.with_odesweep(workload, None), "heyoka": best_heyoka(workload)}
    named = {name: peers.with_odesweep(workload, name) for name in NAMED}
    return [
        race(entrants, lambda run: error_and_failures(run.solve(), reference), error, rounds=3)
        for entrants, error in zip([solvers | named, solvers], ERRORS, strict=True)
    ]


def compared(workload: Workload) -> list[Any]:
    with one_core(), warnings.catch_warnings(action="ignore"):  # of the loose atols
        usual, tight = measure(workload)
    best = min(NAMED, key=lambda name: np.nan_to_num(usual[name], nan=np.inf))
    row = [workload.name, len(workload.start), best, usual["odesweep"]]
    row += [usual["odesweep"] / usual[best], *(x["heyoka"] / x["odesweep"] for x in (usual, tight))]
    print(*row, file=sys.stderr)
    return row


def report() -> str:
    groups = {
        "the six that nothing was tuned on": UNTUNED,
        "the others": WORKLOADS + LARGER + FURTHER,
    }
    rows = []
    for name, workloads in groups.items():
        found = [compared(workload) for workload in workloads]
        means = np.exp(np.log([row[4:] for row in found]).mean(axis=0))
        rows += [*found, [f"*Geometric mean of {name}*", "", "", "", *map(figure, means)]]
    header = ["workload", "states", "best method", "default, µs a point", "over the best method's"]
    return table([*header, *(f"heyoka's over ours, at {error:g}" for error in ERRORS)], rows)
