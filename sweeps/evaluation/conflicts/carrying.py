"""What [hysteresis] defeats, and what defeats it."""

from collections.abc import Iterator, Mapping

import numpy as np

from ....kernels.settings import T_START
from ....kernels.status import Status
from ....models.graph.expression import TIME, apply, symbol, symbols, walk
from ....models.graph.numeric import evaluate
from ....models.graph.operators import truth
from ....models.language.names import shorten
from ...analyses.batch import Batch
from ...analyses.conserved import counts
from ...analyses.plan import Plan
from .settings import Settings

_MOVED = 1e-6  # of a total's terms
_CARRIED = "each point goes on from the end of the one before"


def hysteresis_in_vain(settings: Settings) -> Iterator[str]:
    if not (carry := settings.sweep.hysteresis):
        return
    model, solver, along = settings.model, settings.solver, carry.along
    if not settings.needs_a_run:
        yield f"[hysteresis] has no effect, because {settings.why_no_run}"
        return
    if settings.is_timed and settings.always([apply("eq", settings.span, 0)]):
        yield "[hysteresis] has no effect, because t_end is t_start, and so the state never moves"
        return
    in_starts, in_dynamics = symbols(model.starts.values()), symbols(settings.dynamics)
    acting = in_dynamics | symbols(map(model.expand, carry.reseed.values()))
    in_run = acting | symbols([*solver.times.values(), *filter(None, [solver.stop])])
    if along in in_starts - acting:
        yield (
            f"[hysteresis] along: {along} sets only a start, and {_CARRIED}, so all come "
            "from its lowest value: remove [hysteresis], or go along a parameter of the equations"
        )
    elif along not in in_run:
        yield f"[hysteresis] along: {along} does not enter the run, which merely goes on and on"
    elif along in in_starts and (states := _in_a_moved_total(settings, along)):
        yield (
            f"[hysteresis] along: {along} sets the start of {shorten(', '.join(states))}, but "
            f"{_CARRIED}, so a conserved total keeps the value that it has at the lowest {along}"
        )
    for node in walk(map(model.expand, settings.calls)):
        is_varied = node.op == "call" and node.name == "sensitivity"
        if is_varied and node.args[1].name in in_starts - in_dynamics:
            yield (
                f"the sensitivity to {node.args[1].name} is 0 after the first point of "
                f"[hysteresis], since that sets only a start, and {_CARRIED}"
            )


def _in_a_moved_total(settings: Settings, along: str) -> list[str]:
    """The states through whose starts a conserved total differs between the ends of a line."""
    sweep, core = settings.sweep, settings.plan.equations.core
    columns = {name: values for axis in sweep.axes for name, values in axis.columns.items()}
    values = {**sweep.model.parameters, **{name: x[len(x) // 2] for name, x in columns.items()}}
    known = {symbol(name): np.full(2, value) for name, value in values.items()}
    known[symbol(along)] = np.array([columns[along].min(), columns[along].max()])
    *starts, known[TIME] = evaluate([*core.starts.values(), settings.end], known)
    ends = np.stack([np.broadcast_to(start, 2) for start in starts], axis=1)
    if not np.isfinite(ends).all():
        return []
    values = {x.name: v for x, v in known.items()} | dict(zip(core.states, ends.T, strict=True))
    weights = settings.plan.equations.totals(values, 2)
    totals, change = weights[0, : counts(weights).min()], ends[1] - ends[0]
    least = _MOVED * abs(totals) @ abs(ends).max(axis=0)
    moved = abs(totals @ change) > least
    is_cause = (abs(totals * change) > least[:, None])[moved].any(axis=0)
    return [state for state, flag in zip(core.states, is_cause, strict=True) if flag]


def events_passed_over(plan: Plan, batch: Batch, before: Mapping[str, np.ndarray]) -> Iterator[str]:
    """The step from the parameters `before` can make a condition true without its turning so."""
    system = plan.equations.system
    for event in (event for event in system.events if event.when and not event.at_start):
        [when] = system.internal(filter(None, [event.when]))
        known = {symbol(x): batch.values[x] for x in symbols([when]) if x in batch.values}
        known |= zip(map(system.integrated, system.states), batch.starts, strict=True)
        known[TIME] = batch.values[T_START.name]
        earlier = known | {symbol(name): values for name, values in before.items()}
        if np.any(truth(evaluate([when], known)[0]) & ~truth(evaluate([when], earlier)[0])):
            yield (
                f"[events.{event.name}] does not fire where [hysteresis] carries the state to a "
                "point at which its condition already holds, and may never fire again: add "
                "at_start = true"
            )


def lines_cut_short(status: np.ndarray) -> Iterator[str]:
    """`status` is (line, position, direction)."""
    if ((status == Status.STOPPED).mean(axis=(1, 2)) > 0.5).any():
        yield (
            "[solver] stop ends most points of a line of [hysteresis], and after each of them the "
            "next starts from [initial], so little is carried: remove stop"
        )
