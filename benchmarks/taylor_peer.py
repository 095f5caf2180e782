"""The default method against heyoka, on every non-stiff workload."""

import sys

import numpy as np
import peers
from timing import error_and_failures, fastest, figure, one_core, race, table
from workloads import LARGER, UNTUNED, WORKLOADS, Workload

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


def compared(workloads: list[Workload]) -> str:
    rows, ratios = [], []
    with one_core():
        for workload in workloads:
            times = measure(workload)
            ratios.append([t["heyoka"] / t["odesweep"] for t in times])
            cells = [
                (t["odesweep"], t["heyoka"], r) for t, r in zip(times, ratios[-1], strict=True)
            ]
            rows.append([workload.name, len(workload.start), *cells[0], *cells[1]])
            print(*map(str, rows[-1]), file=sys.stderr)
    means = np.exp(np.log(ratios).mean(axis=0))
    rows.append(["geometric mean", "", "", "", figure(means[0]), "", "", figure(means[1])])
    header = [x for e in ERRORS for x in (f"odesweep at {e:g}", "heyoka", "ratio")]
    return table(["µs per point", "states", *header], rows)


def report() -> str:
    tuned, untuned = compared(WORKLOADS + LARGER), compared(UNTUNED)
    return f"{tuned}\n\nOn three models that nothing was tuned on:\n\n{untuned}"
