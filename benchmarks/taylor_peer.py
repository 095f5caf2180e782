"""The default method against heyoka, on every non-stiff workload.

heyoka runs `taylor_adaptive_batch` with `fast_math` and `force_avx512`, at the best of batch sizes
4, 8 and 16, and above 10 states also in compact mode. Each workload's row goes to standard error.
"""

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


def _summaries(name: str, found: list[list[Any]]) -> list[list[str]]:
    ratios = np.array([row[4:] for row in found])
    means, worst = (
        np.exp(np.log(ratios).mean(axis=0)),
        [ratios[:, 0].max(), *ratios.min(axis=0)[1:]],
    )
    return [
        [f"*{kind} of {name}*", "", "", "", *map(figure, values)]
        for kind, values in (("Geometric mean", means), ("Worst", worst))
    ]


def report() -> str:
    untuned = [compared(workload) for workload in UNTUNED]
    others = [compared(workload) for workload in WORKLOADS + LARGER + FURTHER]
    rows = [*untuned, _summaries("these", untuned)[0], *_summaries(f"{len(others)} others", others)]
    header = ["workload", "states", "best method", "default, µs a point", "over the best method's"]
    each = ", ".join(f"{row[0]} {figure(row[5])}" for row in others)
    ratios = [f"heyoka's over ours, at {error:g}" for error in ERRORS]
    return f"{table([*header, *ratios], rows)}\n\nThe others at {ERRORS[0]:g}: {each}."
