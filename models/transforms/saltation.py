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
from .logarithms import log_of_multiple
from .resets import OWN, Assignment, Reset, Resets, Schedule, schedules
from .sides import Sides
from .system import System
from .variations import Variation

# This share of a tangent survives an event that sets its state to a constant. Vectors that had
# lost a direction altogether could not be made orthonormal.
_NEVER_WIPED_OUT = 1e-50


def _crossed(nodes: set[Expr]) -> set[Expr]:
    """Without those that hold for an instant only, or at which nothing can jump."""
    return {
        node
        for node in nodes
        if node.op not in ("eq", "ne")
        and not is_seam(node)
        and not (node.op == "piece" and node.args[1].table.degree)
    }


def _jumps_to_locate(system: System, variations: Sequence[Variation]) -> set[Expr]:
    continuous = [symbol(x) for x in system.states if x not in system.discrete]
    rates, found = list(system.rates.values()), set[Expr]()
    if system.discrete:  # as at the end of a refractory time, which a step could pass over
        found = jumps(rates, map(symbol, system.discrete)) & jumps(rates, [TIME])
        found = _crossed(found - jumps(rates, continuous))
    conditions = [event.when for event in system.events if event.when]
    watched = {node for when in conditions for node in comparisons(when)}
    watched &= jumps(conditions, map(symbol, system.states))
    # Tangent vectors all have the same states, and so the same jumps.
    for parameter, states in {(v.parameter, tuple(v.components)) for v in variations}:
        varied = [*filter(None, [parameter]), *map(symbol, states)]
        moving = [*(x for x in map(symbol, states) if x in continuous), TIME]
        own = [system.rates[x] for x in states]
        in_rates, in_conditions = (
            _crossed(jumps(roots, varied) & jumps(roots, moving)) for roots in (own, conditions)
        )
        found |= {*system.true_jumps(own, in_rates - found, moving), *in_conditions - watched}
    return found


def is_hybrid(system: System, variations: Sequence[Variation]) -> bool:
    return bool(system.events or _jumps_to_locate(system, variations))


def check_followable(system: System, variation: Variation) -> None:
    if any(state in system.origins for state in variation.components) and is_hybrid(
        system, [variation]
    ):
        raise InputError(
            "this needs the derivative of a sensitivity, which cannot be followed through an event "
            "or a jump of the equations"
        )


class Hybrid:
    """A system's events and located jumps, with what they do to its variations."""

    def __init__(self, system: System, t_start: Expr, tangents: Sequence[Variation] = ()) -> None:
        self._system, self._t_start = system, t_start
        self._variations = [*system.sensitivities.values(), *tangents]
        self._delays = [symbol(f"{OWN}delay{i}") for i in range(len(self._variations))]
        self._sides = Sides(_jumps_to_locate(system, self._variations))

    def internal(self, roots: Sequence[Expr]) -> tuple[Expr, ...]:
        """Rates or conditions, in the solver's variables."""
        return tuple(self._system.internal(self._sides.freeze(roots)))

    def resets(self) -> Resets:
        """Ask for these last, when `internal` has seen all the rates."""
        system, sides = self._system, self._sides
        of_events = [
            self._reset(event.name, cause, self._mapped(event.set), event.at_start)
            for event in system.events
            for cause in ([event.when] if event.when else schedules(event, self._t_start))
        ]
        of_sides = []
        for node, side in list(sides.variables.items()):
            condition, following = sides.crossing(node)
            of_sides.append(self._reset("", condition, {side: following}, None))
        first = Assignment(tuple(sides.variables.values()), tuple(system.internal(sides.variables)))
        each = (*of_sides, *of_events)
        return Resets(each, self._t_start, first, tuple(self._delays)) if each else Resets()

    def _reset(
        self, name: str, cause: Expr | Schedule, values: Mapping[Expr, Expr], at_start: bool | None
    ) -> Reset:
        if isinstance(cause, Schedule):
            delays = [derivative([cause.time], v.seeds)[0] for v in self._variations]
            is_late = any(delay is not ZERO for delay in delays)
        else:
            [cause], is_late = self._sides.freeze([cause]) if name else [cause], True
            delays = list(self._delays_of(cause))
            [cause] = self._system.internal([cause])
        steps = [Assignment(tuple(values), tuple(self._system.internal(values.values())))]
        if is_late and self._variations:
            steps = [self._shift(1), *steps, self._shift(-1)]
        return Reset(name, cause, tuple(steps), at_start, tuple(self._system.internal(delays)))

    def _delays_of(self, condition: Expr) -> Iterator[Expr]:
        """They are those of the comparison that is nearest to changing."""
        system = self._system
        rates = self._sides.freeze(system.rates.values()) if self._variations else []
        flow = {TIME: ONE} | dict(zip(map(symbol, system.states), rates, strict=False))
        flow = {x: rate for x, rate in flow.items() if rate is not ZERO}
        own = [*map(symbol, system.states), *self._sides.variables.values()]
        watched = dependents([condition], own) & dependents([condition], flow)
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

    def _shift(self, sign: int) -> Assignment:
        system, values = self._system, {}
        for variation, delay in zip(self._variations, self._delays, strict=True):
            for state, z in variation.components.items():
                rate = system.integrated_rate(state)
                if state in system.positive:
                    rate = variation.either(state, system.rates[state], rate)
                if rate is not ZERO:
                    values[z] = z + variation.in_units(state, rate) * (sign * delay)
        return Assignment(tuple(values), self.internal(list(values.values())))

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
                    kept = choose(apply("eq", own, 0), z * _NEVER_WIPED_OUT, ZERO)
                    kept = ZERO if variation.parameter else kept
                    change = variation.either(state, plain, change)
                    values[z] = plus(variation.in_units(state, change), kept)
        return values
