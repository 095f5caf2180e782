"""What is wrong with a model's rates at a state, in the user's own terms."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .graph.calculus import jacobian, jumps
from .graph.expression import ONE, TIME, Expr, call, dependents, number, substitute, symbol, walk
from .graph.numeric import evaluate
from .language.names import shorten
from .language.printing import to_text
from .model import Model, parsed
from .transforms.limits_at_zero import with_limits

# A jump's values below and above its zero.
_SIDES: dict[str, tuple[float, float]] = {"sign": (-1, 1), "lt": (1, 0), "le": (1, 0)}
_SOARING = 100  # times the rate of a moment before


def jumps_of_states(model: Model) -> set[Expr]:
    """With each abs that divides or is divided, as in v/abs(v)."""
    rates, states = list(model.rates.values()), list(map(symbol, model.states))
    moving = dependents(rates, states)
    quotients = (node for node in moving if node.op == "div" and moving.issuperset(node.args))
    return jumps(rates, states) | {x for node in quotients for x in node.args if x.op == "abs"}


class Moment:
    """A model at one time and state."""

    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        """`values` has the parameters, the states and t."""
        self.model, self.values = model, values
        self._known = {symbol(name): value for name, value in values.items()}

    @classmethod
    def at_start(cls, model: Model, parameters: Mapping[str, float], t: float) -> "Moment":
        known = {symbol(name): value for name, value in parameters.items()}
        starts = evaluate(with_limits(model.starts.values(), parameters), known)
        states = dict(zip(model.states, map(float, starts), strict=True))
        return cls(model, {**parameters, **states, TIME.name: t})

    @property
    def t(self) -> float:
        return self.values[TIME.name]

    @cached_property
    def _of(self) -> dict[Expr, float]:
        nodes = walk([*self.model.starts.values(), *self.model.rates.values()])
        plain = dict(zip(nodes, evaluate(nodes, self._known), strict=True))
        # The solver takes the limit of 0/0, so such a quotient is no fault.
        open_ = [n for n in nodes if n.op == "div" and plain[n.args[0]] == plain[n.args[1]] == 0]
        limits = evaluate(with_limits(open_, self.model.parameters), self._known)
        values = evaluate(nodes, self._known | dict(zip(open_, limits, strict=True)))
        return dict(zip(nodes, map(float, values), strict=True))

    @property
    def rates(self) -> dict[str, float]:
        return {state: self._of[root] for state, root in self.model.rates.items()}

    def later(self, duration: float) -> "Moment":
        """By one Euler step."""
        moved = {x: self.values[x] + duration * rate for x, rate in self.rates.items()}
        return Moment(self.model, {**self.values, **moved, TIME.name: self.t + duration})

    def _text(self, node: Expr) -> str:
        names = {
            root: symbol(name) for name, root in parsed(self.model).definitions.items() if root.args
        }
        names.pop(node, None)
        # A look-up has been written out in terms of the table's rows.
        places = walk(piece.args[0] for piece in walk([node]) if piece.op == "piece")
        for written in (call(table, x) for table in self.model.data for x in places):
            names[parsed(self.model).resolved(written)] = written
        return shorten(to_text(substitute([node], names)[0]), 80)

    def _first_bad(self, node: Expr) -> str:
        """Follow a value that is not finite down to the term that made it so."""
        while True:
            args = node.args
            if node.op == "where":
                args = (args[1] if abs(self._of[args[0]]) > 0 else args[2],)
            bad = [arg for arg in args if not np.isfinite(self._of[arg])]
            if not bad:
                break
            node = bad[0]
        value = "NaN" if np.isnan(self._of[node]) else "infinite"
        varying = [arg for arg in dict.fromkeys(node.args) if arg.op not in ("number", "table")]
        given = " and ".join(f"{self._text(arg)} = {self._of[arg]:.3g}" for arg in varying)
        return f"{self._text(node)} is {value}" + f", as {given}" * bool(given)

    def bad_start(self) -> str | None:
        for state, root in self.model.starts.items():
            if not np.isfinite(self.values[state]):
                return f"in [initial] {state}, the term {self._first_bad(root)}"
            if state in self.model.positive and self.values[state] <= 0:
                return f"{state} is listed under positive, but starts at {self.values[state]:.3g}"
        return None

    def bad_rate(self) -> str | None:
        for state, root in self.model.rates.items():
            if not np.isfinite(self._of[root]):
                return f"in the equation of {state}, the term {self._first_bad(root)}"
        return None

    def soaring(self, before: "Moment") -> str | None:
        """The rate that has grown most since a moment before, and its largest term."""
        earlier = before.rates
        gains = {x: abs(rate) / max(abs(earlier[x]), 1e-300) for x, rate in self.rates.items()}
        state = max(gains, key=gains.__getitem__)
        if not gains[state] > _SOARING:
            return None
        term = self.model.rates[state]
        while term.op in ("add", "sub", "neg"):
            term = max(term.args, key=lambda arg: abs(self._of[arg]))
        return (
            f"in the equation of {state}, the term {self._text(term)} grows without bound: it has "
            f"reached {self._of[term]:.3g}, with {state} = {self.values[state]:.6g}"
        )

    def dying(self, within: float) -> str | None:
        for state in self.model.positive:
            if 0 <= self.values[state] < -within * self.rates[state]:
                return f"{state} is listed under positive, but its equation takes it through zero"
        return None

    def sliding(self, within: float) -> str | None:
        """A jump that the solution meets `within` this time, and is pushed back to from beyond."""
        variables, rates = (
            [*map(symbol, self.model.states), TIME],
            [*self.model.rates.values(), ONE],
        )
        switches = jumps_of_states(self.model)
        for node in (node for node in walk(rates) if node in switches):
            gap, sides = node.args[0], _SIDES.get(node.op)
            if node.op == "floor":
                level = np.round(self._of[gap])
                gap, sides = gap - level, (level - 1, level)
            elif node.op == "abs":
                sides = (-self._of[gap], self._of[gap])
            elif node.op in ("lt", "le"):
                gap = gap - node.args[1]
            if not sides:
                continue
            [slopes] = jacobian([gap], variables)
            speed = sum((slope * rates[i] for i, slope in slopes.items()), number(0))
            below, above = (evaluate([speed], self._known | {node: side})[0] for side in sides)
            [distance] = evaluate([gap], self._known)
            if below > 0 > above and abs(distance) <= within * max(below, -above):
                state = next(x for x, root in self.model.rates.items() if node in walk([root]))
                return f"in the equation of {state}, both sides of {self._text(node)} push back"
        return None

    def fastest(self) -> str:
        rows = jacobian(list(self.model.rates.values()), list(map(symbol, self.model.states)))
        own = np.abs(evaluate([row.get(i, number(0)) for i, row in enumerate(rows)], self._known))
        if not np.nan_to_num(own).any():
            return "no term is out of bounds"
        i = int(np.nanargmax(own))
        state = self.model.states[i]
        return f"the fastest equation is that of {state}, with a time scale of {1 / own[i]:.2g}"
