"""The two changes of [solver] by which a result is tested."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ...models.graph.calculus import is_affine
from ...models.graph.expression import TIME, Expr, substitute, symbol, walk
from ...models.language.reductions import traits
from ...models.model import parsed
from ...models.structure.periodic import phase
from ..description.solver import SMALLEST_RTOL, fixed_value, solver_settings
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for

TIGHTER, LATER = "tighter", "later"
LONGER = 4  # times the transient
_GAIN = 10  # the change then shows nine tenths of the error, at little more cost
_MOST_STEPS = 2**52
# A rule that reads one of these would change its meaning in a later window.
_OF_THE_CLOCK = ("value_at", "first_time", "time_of_min", "time_of_max", "t_final", "steps")


class Change(NamedTuple):
    keys: Mapping[str, Any]  # of [solver]
    words: str
    effort: float  # roughly, as a multiple of the sweep's own

    def applied_to(self, sweep: Sweep) -> Sweep:
        return sweep.replace(solver={**sweep.to_dict().get("solver", {}), **self.keys})


def tighter(sweep: Sweep, gain: int) -> Change:
    """Settings that divide the error by about `gain`."""
    solver = solver_settings(sweep)
    keys: dict[str, Any]
    effort = gain ** (1 / solver.method.order)
    if solver.adaptive:
        keys = {"rtol": max(solver.rtol / gain, SMALLEST_RTOL)}
        words = f"rtol = {keys['rtol']:.3g}"
        if isinstance(solver.atol, float):
            keys["atol"] = solver.atol / gain
            words += f" and atol = {keys['atol']:.3g}"
        elif solver.atol:
            keys["atol"] = {state: atol / gain for state, atol in solver.atol.items()}
            words += f" and each atol divided by {gain}"
        if keys["rtol"] == SMALLEST_RTOL:
            words += " (rtol can be no smaller)"
        more = math.ceil(2 * effort)
    else:  # a whole divisor, so that the old steps are among the new
        effort = more = math.ceil(effort)
        keys, words = {"dt": f"({sweep.solver['dt']})/{more}"}, f"dt divided by {more}"
    return Change(keys | {"max_steps": min(solver.max_steps * more, _MOST_STEPS)}, words, effort)


def longer(sweep: Sweep) -> Change:
    """A longer transient, and after it a window as long as before."""
    start, end, transient = (
        f"({sweep.solver.get(k, 0)})" for k in ("t_start", "t_end", "transient")
    )
    solver = solver_settings(sweep)
    keys = {
        "transient": f"{LONGER}*{transient}",
        "t_end": f"{end} + {LONGER - 1}*abs({transient})*sign({end} - {start})",
        "max_steps": min(LONGER * solver.max_steps, _MOST_STEPS),
    }
    times = solver.times
    part = fixed_value(sweep, times["transient"] / (times["t_end"] - times["t_start"]))
    effort = 1 + (LONGER - 1) * abs(1 if part is None else part)
    return Change(keys, f"a transient {LONGER} times as long", effort)


@lru_cache(maxsize=8)
def tests_of(sweep: Sweep) -> dict[str, Change]:
    """Those with which a run ends."""
    tests = {TIGHTER: tighter(sweep, _GAIN)}
    return tests if why_not_longer(sweep) else tests | {LATER: longer(sweep)}


def why_not_longer(sweep: Sweep) -> str | None:
    """Why a later window would say nothing about the labels. None if it would."""
    if sweep.settles:
        return "each point ran until it settled"
    if not sweep.solver.get("transient"):
        return "the sweep has no transient"
    if not sweep.classify:
        return "the sweep has no rules"
    observables, events = evaluator_for(sweep).observables, parsed(sweep.model).events
    read = walk(written_out(sweep, observables.rules))
    calls = [node for node in read if node in observables.quantities]
    for node in read:
        is_parameter = node.op == "symbol" and node.name in sweep.model.parameters
        if node.name in _OF_THE_CLOCK and not is_parameter:
            return f"a rule reads {node.name}"
    for event in events:
        if event.at or "end" in event.periodic:
            return f"the event {event.name} comes at given times"
    roots = [*sweep.model.rates.values(), *(root for event in events for root in event.roots)]
    roots += [sweep.model.expand(c.args[0]) for c in calls if traits(c.name).reads != "nothing"]
    roots += filter(None, [solver_settings(sweep).stop])
    if TIME in walk(roots, stop=set(filter(_repeats, walk(roots)))):
        return "the model depends on t, and not periodically"
    return None


def written_out(sweep: Sweep, roots: list[Expr]) -> list[Expr]:
    """With the expression of each observable in the place of its name."""
    known: dict[Expr, Expr] = {}
    for name, root in evaluator_for(sweep).observables.expressions.items():
        [known[symbol(name)]] = substitute([root], known)
    return substitute(roots, known)


def _repeats(node: Expr) -> bool:
    """Whether it is a periodic function of t, or u - T*floor(...), as in a periodic table."""
    if node.op == "sub" and any(x.op == "floor" for x in (node.args[1], *node.args[1].args)):
        return is_affine(node.args[0], [TIME])
    turns = phase(node)
    return turns is not None and is_affine(turns, [TIME])
