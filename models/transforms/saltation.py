"""Carrying sensitivities and tangent vectors through events and jumps.

A neighbouring solution meets an event later by a *delay*. So a variation is moved along the flow by
that delay, mapped by the derivative of the event, and moved back along the new flow. Together that
is the saltation matrix (di Bernardo, Budd, Champneys and Kowalczyk, Piecewise-smooth Dynamical
Systems, section 2.5). An event that another sets off has that one's delay.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from ..errors import InputError
from ..graph.algebra import choose, is_seam, over, plus
from ..graph.calculus import comparisons, derivative, jumps
from ..graph.expression import ONE, TIME, ZERO, Expr, apply, dependents, number, symbol
from ..tables.events import Event
from .logarithms import log_of_multiple
from .resets import OWN, Assignment, Reset, Resets, Schedule, Shift, rate_symbol, schedules
from .system import System
from .variations import Variation

# This share of a tangent survives an event that sets its state to a constant. Vectors that had
# lost a direction altogether could not be made orthonormal.
NEVER_WIPED_OUT = 1e-50


def _crossed(nodes: set[Expr]) -> set[Expr]:
    """Without those that hold for an instant only, or at which nothing can jump."""
    return {
        node
        for node in nodes
        if node.op not in ("eq", "ne")
        and not is_seam(node)
        and not (node.op == "piece" and node.args[1].table.degree)
    }


def _meets_jumps(system: System, variation: Variation) -> bool:
    states = list(map(symbol, variation.components))
    rates = [system.rates[x] for x in variation.components]
    varied = [*filter(None, [variation.parameter]), *states]
    moving = [*(x for x in states if x.name not in system.discrete), TIME]
    suspects = _crossed(jumps(rates, varied) & jumps(rates, moving))
    return bool(system.true_jumps(rates, suspects, moving))


def check_followable(system: System, variation: Variation) -> None:
    is_second_order = any(state in system.origins for state in variation.components)
    if is_second_order and (system.events or _meets_jumps(system, variation)):
        raise InputError(
            "this needs the derivative of a sensitivity, which cannot be followed through an event "
            "or a jump of the equations"
        )


class Hybrid:
    """A system's events, and what they and the jumps of its rates do to its variations."""

    def __init__(self, system: System, t_start: Expr, tangents: Sequence[Variation] = ()) -> None:
        self._system, self._t_start = system, t_start
        self._variations = [*system.sensitivities.values(), *tangents]
        self._delays = [symbol(f"{OWN}delay{i}") for i in range(len(self._variations))]

    def resets(self) -> Resets:
        each = tuple(
            self._reset(event, cause)
            for event in self._system.events
            for cause in ([event.when] if event.when else schedules(event, self._t_start))
        )
        shifts = tuple(map(self._shift, self._variations, self._delays))
        return Resets(each, self._t_start if each else ZERO, shifts)

    def _reset(self, event: Event, cause: Expr | Schedule) -> Reset:
        system, values = self._system, self._mapped(event.set)
        if isinstance(cause, Schedule):
            delays = [derivative([cause.time], v.seeds)[0] for v in self._variations]
        else:
            delays = list(self._delays_of(cause))
            [cause] = system.internal([cause])
        assignment = Assignment(tuple(values), tuple(system.internal(values.values())))
        return Reset(event.name, cause, assignment, event.at_start, tuple(system.internal(delays)))

    def _delays_of(self, condition: Expr) -> Iterator[Expr]:
        """They are those of the comparison that is nearest to changing."""
        system = self._system
        flow = {TIME: ONE}
        for state in (x for x in system.states if x not in system.discrete):
            x, rate = symbol(state), rate_symbol(system.integrated(state))
            flow[x] = x * rate if state in system.positive else rate
        varied = [
            *map(symbol, system.states),
            *(v.parameter for v in self._variations if v.parameter),
        ]
        watched = dependents([condition], varied) & dependents([condition], flow)
        gaps = [
            node.args[0] - node.args[1]
            for node in comparisons(condition)
            if node in watched and node.op in ("lt", "le")
        ]
        speeds = derivative(gaps, flow)
        for variation in self._variations:
            delay, nearest = ZERO, number(math.inf)
            for gap, speed, change in zip(
                gaps, speeds, derivative(gaps, variation.seeds), strict=True
            ):
                nearer = apply("lt", distance := apply("abs", gap / speed), nearest)
                delay = choose(nearer, over(-change, speed), delay)
                nearest = choose(nearer, distance, nearest)
            yield delay

    def _shift(self, variation: Variation, delay: Expr) -> Shift:
        system, components = self._system, []
        for state, z in variation.components.items():
            weight = (
                variation.either(state, symbol(state), ONE) if state in system.positive else ONE
            )
            [weight] = system.internal([variation.in_units(state, weight)])
            components.append((z, system.integrated(state), weight))
        seeds = zip(*map(system.internal, (variation.seeds, variation.seeds.values())), strict=True)
        return Shift(delay, tuple(components), tuple(seeds), variation.parameter)

    def _mapped(self, assigned: Mapping[str, Expr]) -> dict[Expr, Expr]:
        """The new values of the solver's variables."""
        system, values = self._system, {}
        for state, value in assigned.items():
            x = symbol(state)
            smooth = values[system.integrated(state)] = value
            if state in system.positive:
                exact = log_of_multiple(value, x)
                smooth = exact or apply("log", value)
                # Adding nothing leaves it as it is, even where it has underflowed.
                unchanged = choose(apply("eq", value, x), apply("log", x), smooth)
                values[system.integrated(state)] = exact or unchanged
            for variation, delay in zip(self._variations, self._delays, strict=True):
                if z := variation.components.get(state):
                    plain, change = derivative([value, smooth], variation.seeds | {TIME: delay})
                    [own] = derivative([value], {x: ONE})
                    kept = choose(apply("eq", own, 0), z * NEVER_WIPED_OUT, ZERO)
                    kept = ZERO if variation.parameter else kept
                    change = variation.either(state, plain, change)
                    values[z] = plus(variation.in_units(state, change), kept)
        return values
