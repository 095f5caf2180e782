"""Small changes of a solution that are integrated along with it: sensitivities and tangents."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ..graph.algebra import choose, times
from ..graph.expression import ONE, Expr, apply, symbol


@dataclass(frozen=True)
class Variation:
    """The variable that carries the change of each of some states, in that state's unit.

    That of a positive state x is the change of x where `absolute[x]` holds, and else the change of
    log x. The first is right for a species that dies out. The second gives the same exponents for
    one that persists, and survives the underflow of x.
    """

    components: Mapping[str, Expr]
    positive: Collection[str]
    parameter: Expr | None = None  # it changes by 1
    absolute: Mapping[str, Expr] = field(default_factory=dict)
    units: Mapping[str, Expr] = field(default_factory=dict)

    def change(self, state: str) -> Expr:
        return times(self.components[state], self.units.get(state, ONE))

    def either(self, state: str, of_state: Expr, of_logarithm: Expr) -> Expr:
        """Choose what fits the component of a positive state."""
        flag = self.absolute.get(state)
        return choose(flag, of_state, of_logarithm) if flag else of_logarithm

    def in_units(self, state: str, change: Expr) -> Expr:
        return change * (1 / self.units[state]) if state in self.units else change

    @property
    def seeds(self) -> dict[Expr, Expr]:
        """The changes in the user's variables, for `derivative`."""
        seeds = {self.parameter: ONE} if self.parameter else {}
        for state in self.components:
            x, v = symbol(state), self.change(state)
            seeds[x] = v
            if state in self.positive:
                seeds[x] = self.either(state, v, x * v)
                seeds[apply("log", x)] = self.either(state, v / x, v)
        return seeds
