"""Signs, in the points that were computed, that their numbers are not what the user meant."""

from collections.abc import Iterator

import numpy as np

from ...kernels.safeguards.floors import DEEPEST
from ...kernels.settings import OVERESTIMATED, STEPS, T_END, T_START, TOO_DEEP
from ...kernels.solving.solving import Inputs, take
from ...kernels.status import is_computed
from ...models.graph.expression import TIME, apply, symbol
from ...models.structure.periodic import Forcing
from ..analyses.batch import Batch
from ..analyses.conserved import counts
from ..analyses.plan import Plan

# An atol swamps a state if it is over this share of the state's largest size, and over 10 rtol.
_SWAMPING = 1e-3
# Totals are checked in so many points of a batch, if a tolerance is this far below a size.
_CHECKED, _DEEP = 16, 1e-11


def doubts(plan: Plan, batch: Batch) -> Iterator[str]:
    yield from batch.warnings
    if (batch.main.raw[TOO_DEEP] > 0)[is_computed(batch.main.status)].any():
        yield (
            f"at some points a state falls below {DEEPEST:g} of its peak, where it is no "
            "longer followed, and the results may depend on it: list it under `positive`"
        )
    if (batch.main.raw[OVERESTIMATED] > 0)[is_computed(batch.main.status)].any():
        yield (
            "at some points no size was found for a state that starts at zero, so the results "
            "that depend on it may be wrong: give `atol`"
        )
    atols = [
        plan.solver.atol_of(x) if x not in plan.equations.system.positive else None
        for x in plan.equations.system.states
    ]
    if not (plan.solver.adaptive and any(atols)):
        return
    sizes, share = batch.sizes, max(_SWAMPING, 10 * plan.solver.rtol)
    ran = (is_computed(batch.main.status)) & (batch.main.raw[STEPS] > 0)
    for state, atol, size in zip(plan.equations.system.states, atols, sizes, strict=True):
        if atol and (small := size < atol / share).any() and (small & ran & (size > 0)).any():
            yield (
                f"atol = {atol:g} swamps {plan.equations.system.shown(state)}, which at some "
                f"points never exceeds {atol / share:g}: leave atol out, or give it per state"
            )
    if plan.end_state:
        implicit = batch.main.stiff | plan.solver.method.is_implicit
        yield from _drifting_totals(plan, batch, np.array([a or 0 for a in atols]), ran & implicit)


def _drifting_totals(plan: Plan, batch: Batch, atols: np.ndarray, ran: np.ndarray) -> Iterator[str]:
    """Rounding moves a conserved total by a share of its largest terms, and no step mends that."""
    if not ran.any():
        return
    assert plan.end_state
    states, n = plan.equations.core.states, len(plan.equations.core.states)
    end, sizes = plan.end_state(batch).T, batch.sizes[:n].T
    allowed = atols[:n] + plan.solver.rtol * abs(end)
    deep = ((atols[:n] > 0) & (allowed < _DEEP * sizes)).any(axis=1)
    points = np.flatnonzero(ran & deep)[:_CHECKED]
    if not points.size or plan.equations.core.positive:
        return
    start = np.stack([np.broadcast_to(x, batch.count) for x in batch.starts[:n]], axis=1)
    values = take({**batch.values, **dict(zip(states, start.T, strict=True))}, points)
    weights = plan.equations.totals(values, points.size)
    for point, rows, count in zip(points, weights, counts(weights), strict=True):
        for row in _of_fewest_states(rows[:count], allowed[point]):
            drift = abs(row @ (end - start)[point])
            if drift > 100 * abs(row) @ allowed[point]:
                names = ", ".join(x for x, w in zip(states, row, strict=True) if w)
                yield (
                    f"rounding has moved a conserved total of {names} by more than their "
                    "tolerances, so their smallest values are wrong: use the total to eliminate one"
                )


def _of_fewest_states(rows: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Eliminate the loosest states first, so that totals of the tight ones stand alone."""
    rows, free = rows.copy(), list(range(len(rows)))
    for column in np.argsort(-allowed):
        rows[abs(rows) < 1e-6 * abs(rows).max(axis=1, keepdims=True, initial=0)] = 0
        if free and rows[pivot := max(free, key=lambda i: abs(rows[i, column])), column]:
            free.remove(pivot)
            rows[free] -= np.outer(rows[free, column] / rows[pivot, column], rows[pivot])
    return rows


def forcing_out_of_phase(plan: Plan, values: Inputs) -> Iterator[str]:
    """With hysteresis, the state goes on from point to point, but time starts again."""
    doses = [
        apply("mod", TIME, e.periodic["every"]) for e in plan.equations.core.events if e.periodic
    ]
    forcing = Forcing(
        [*plan.equations.core.rates.values(), *doses], list(map(symbol, plan.equations.core.states))
    )
    known = {symbol(name): value for name, value in values.items()}
    if forcing.jumps_in_phase(known, values[T_START.name], values[T_END.name]):
        yield (
            "the forcing jumps in phase between the points of [hysteresis], which can throw the "
            'state off its branch: make t_end a whole number of periods, as in t_end = "100*2*pi/w"'
        )
