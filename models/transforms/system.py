"""A model as the solver sees it: with its sensitivity equations, and in logarithms."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..errors import InputError
from ..graph.algebra import over, plus, times
from ..graph.calculus import derivative
from ..graph.expression import ONE, TIME, ZERO, Expr, apply, substitute, symbol, symbols, walk
from ..graph.hidden import Hidden
from ..structure.continuity import Sample, is_continuous
from ..tables.events import Event
from .logarithms import in_logarithms, is_population, per_capita
from .variations import Variation

_LOGARITHM = Hidden("log")


def _sensitivity_calls(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "call" and node.name == "sensitivity"]


@dataclass(frozen=True)
class System:
    """States in the user's variables. Those that are not the user's are in `origins`."""

    rates: Mapping[str, Expr]
    starts: Mapping[str, Expr]
    positive: frozenset[str]
    # Typical values of the parameters and states, with which a kink is told from a jump.
    sample: Callable[[], Sample] = dict
    events: Sequence[Event] = ()
    sensitivities: Mapping[Hidden, Variation] = field(default_factory=dict)  # among the states
    # Of each state that is a sensitivity: of which state, and to what.
    origins: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    @cached_property
    def assigned(self) -> set[str]:
        """The states that some event sets."""
        return {x for event in self.events for x in event.set}

    @cached_property
    def discrete(self) -> set[str]:
        """The states that only events change."""
        return {x for x in self.assigned if self.rates[x] is ZERO}

    @cached_property
    def populations(self) -> list[str]:
        """The states that could be `positive`, and are not. An event may only multiply one."""
        changes = [*self.rates.items(), *(item for e in self.events for item in e.set.items())]
        others = {x for x, change in changes if not is_population(change, symbol(x))}
        return [x for x in self.states if x not in others and x not in self.positive]

    def shown(self, state: str) -> str:
        """A state as the user would write it."""
        if state not in self.origins:
            return state
        of, by = self.origins[state]
        return f"sensitivity({self.shown(of)}, {by})"

    def integrated(self, state: str) -> Expr:
        """The variable that the solver carries for a state."""
        return _LOGARITHM(state) if state in self.positive else symbol(state)

    def integrated_rate(self, state: str) -> Expr:
        """The rate of that variable, still in terms of the user's."""
        rate = self.rates[state]
        return per_capita(rate, symbol(state)) if state in self.positive else rate

    def integrated_start(self, state: str) -> Expr:
        start = self.starts[state]
        return apply("log", start) if state in self.positive else start

    def internal(self, roots: Iterable[Expr]) -> list[Expr]:
        """Rewrite expressions of the user's variables in those that the solver carries."""
        return in_logarithms(roots, {symbol(x): self.integrated(x) for x in self.positive})

    def influences(self, roots: Iterable[Expr], frozen: Collection[str] = ()) -> list[str]:
        """The states that can affect the roots, directly or through other states."""
        found: set[str] = set()
        while new := {x for x in symbols(roots) if x in self.rates and x not in frozen} - found:
            found |= new
            roots = [self.rates[x] for x in new]
            for event in self.events:
                values = [value for x, value in event.set.items() if x in new]
                roots += filter(None, [*values, event.when] if values else [])
        return [x for x in self.states if x in found]

    def true_jumps(
        self, rates: Sequence[Expr], suspects: Collection[Expr], moving: Sequence[Expr]
    ) -> list[Expr]:
        """Those of the nodes at which the rates really jump."""
        sample = self.sample() if suspects else {}
        return [
            n for n in walk(rates) if n in suspects and not is_continuous(rates, n, moving, sample)
        ]

    def with_own_sensitivities(self) -> System:
        """Replace `sensitivity` in the equations. States that serve as p are all frozen at once."""
        calls = _sensitivity_calls(self.rates.values())
        frozen = {call.args[-1].name for call in calls if call.args}
        system = self
        values = {}
        for call in calls:
            system, values[call] = system._with_sensitivity(call, frozen)
        rates = substitute(system.rates.values(), values)
        return replace(system, rates=dict(zip(system.states, rates, strict=True)))

    def with_sensitivities(self, root: Expr) -> tuple[System, Expr]:
        """Add the states that `sensitivity` in an observed expression needs."""
        system = self
        while calls := _sensitivity_calls([root]):  # innermost first
            system, value = system._with_sensitivity(calls[0], set())
            [root] = substitute([root], {calls[0]: value})
        return system, root

    def _with_sensitivity(self, call: Expr, frozen: set[str]) -> tuple[System, Expr]:
        """Forward sensitivities: z' = J z + df/dp (Hairer, Nørsett and Wanner I, section I.14)."""
        if len(call.args) != 2 or call.args[1].op != "symbol" or call.args[1] is TIME:
            raise InputError("write sensitivity(x, p), where p is a parameter or a state")
        target, p = call.args
        states = self.influences([target], frozen | {p.name})
        rates = [self.integrated_rate(x) for x in states]
        if _sensitivity_calls([target, *rates]):
            raise InputError(
                f"a sensitivity to {p.name} feeds back into the equations that it is derived from"
            )
        tag = Hidden(" ".join(["by", p.name, *sorted((frozen & set(self.states)) - {p.name})]))
        z = {x: tag(x) for x in states}
        value, *z_rates = derivative([target, *rates], Variation(z, self.positive, p).seeds)
        z_starts = derivative([self.starts[x] for x in states], {p: ONE})
        new_rates, new_starts = dict(self.rates), dict(self.starts)
        for x, rate, start in zip(states, z_rates, z_starts, strict=True):
            if z[x].name not in new_rates:
                new_rates[z[x].name] = rate
                new_starts[z[x].name] = over(start, self.starts[x]) if x in self.positive else start
        earlier = self.sensitivities[tag].components if tag in self.sensitivities else {}
        all_ = {**self.sensitivities, tag: Variation({**earlier, **z}, self.positive, p)}
        origins = {**self.origins, **{z[x].name: (x, p.name) for x in states}}
        return replace(
            self, rates=new_rates, starts=new_starts, sensitivities=all_, origins=origins
        ), value

    def tangent_rates(self, tangent: Variation) -> list[Expr]:
        """The variational equations for one tangent vector."""
        rates = [self.integrated_rate(state) for state in self.states]
        changes = derivative(rates, tangent.seeds)
        for i, state in enumerate(self.states):
            if state in self.positive:
                of_x = plus(
                    times(symbol(state), changes[i]), times(rates[i], tangent.change(state))
                )
                changes[i] = tangent.either(state, of_x, changes[i])
        return list(map(tangent.in_units, self.states, changes))
