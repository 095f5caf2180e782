"""A model as the solver sees it: with its sensitivity equations, and in logarithms."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .algebra import choose, over, plus, times
from .calculus import derivative, jumps
from .continuity import Sample, is_continuous
from .errors import InputError
from .expression import ONE, TIME, Expr, apply, substitute, symbol, symbols, walk
from .logarithms import in_logarithms, per_capita
from .populations import populations


def shown(state: str) -> str:
    """A state as the user would write it."""
    name, *rest = state.split("#by#")
    for tag in rest:
        name = f"sensitivity({name}, {tag.partition('#')[0]})"
    return name


def _sensitivity_calls(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "call" and node.name == "sensitivity"]


@dataclass(frozen=True)
class System:
    """States in the user's variables. A name that holds "#" was made here."""

    rates: Mapping[str, Expr]
    starts: Mapping[str, Expr]
    positive: frozenset[str]
    # Typical values of the parameters and states, with which a kink is told from a jump.
    sample: Callable[[], Sample] = dict

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rates)

    def integrated(self, state: str) -> Expr:
        """The variable that the solver carries for a state."""
        return symbol(f"{state}#log" if state in self.positive else state)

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
        return [x for x in self.states if x in found]

    def true_jumps(
        self, rates: Sequence[Expr], suspects: Collection[Expr], moving: Sequence[Expr]
    ) -> list[Expr]:
        """Those of the nodes at which the rates really jump."""
        sample = self.sample() if suspects else {}
        return [
            n for n in walk(rates) if n in suspects and not is_continuous(rates, n, moving, sample)
        ]

    @cached_property
    def populations(self) -> set[str]:
        """The states that keep their sign and have no source outside this set."""
        return {x.name for x in populations({symbol(x): f for x, f in self.rates.items()})}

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
        moving = [symbol(x) for x in states]
        suspects = jumps(rates, [*moving, p]) & jumps(rates, [*moving, TIME])
        if self.true_jumps(rates, suspects, [*moving, TIME]):
            raise InputError(
                f"the equations jump at a time that depends on {p.name} or on a state, and "
                "sensitivity() cannot follow a jump. Use min, max or abs, or a smooth switch"
            )
        # For a positive state, z is the sensitivity of its logarithm.
        tag = "#".join([p.name, *sorted((frozen & set(self.states)) - {p.name})])
        z = {x: symbol(f"{x}#by#{tag}") for x in states}
        seeds = {p: ONE}
        for x in states:
            seeds[symbol(x)] = z[x]
            if x in self.positive:
                seeds |= {symbol(x): symbol(x) * z[x], apply("log", symbol(x)): z[x]}
        value, *z_rates = derivative([target, *rates], seeds)
        z_starts = derivative([self.starts[x] for x in states], {p: ONE})
        new_rates, new_starts = dict(self.rates), dict(self.starts)
        for x, rate, start in zip(states, z_rates, z_starts, strict=True):
            if z[x].name not in new_rates:
                new_rates[z[x].name] = rate
                new_starts[z[x].name] = over(start, self.starts[x]) if x in self.positive else start
        return replace(self, rates=new_rates, starts=new_starts), value

    def tangent_rates(self, tangent: Sequence[Expr], absolute: Mapping[str, Expr]) -> list[Expr]:
        """The variational equations for one tangent vector.

        The component of a positive state x is the change of x where `absolute[x]` holds, and else
        the change of log x. The first is right for a species that dies out. The second gives the
        same exponents for one that persists, and survives the underflow of x.
        """
        seeds = {}
        for state, v in zip(self.states, tangent, strict=True):
            x = symbol(state)
            seeds[x] = v
            if state in self.positive:
                seeds[x] = choose(absolute[state], v, x * v)
                seeds[apply("log", x)] = choose(absolute[state], v / x, v)
        rates = [self.integrated_rate(state) for state in self.states]
        changes = derivative(rates, seeds)
        for i, state in enumerate(self.states):
            if state in self.positive:
                of_x = plus(times(symbol(state), changes[i]), times(rates[i], tangent[i]))
                changes[i] = choose(absolute[state], of_x, changes[i])
        return changes
