"""An initial value problem and what to observe of it: the program of an integration kernel."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from ..models.expression import Expr, apply, symbol, walk
from .methods import Method
from .simd.target import target

if TYPE_CHECKING:
    from .observers import Observer
    from .runtime.program import Phases
    from .simd import Block, Cell

# Settings are inputs like the parameters, so that changing one never recompiles.
T_START, T_OPEN, T_END = map(symbol, ("#t_start", "#t_open", "#t_end"))
RTOL, ATOL, MAX_STEP, MAX_STEPS = map(symbol, ("#rtol", "#atol", "#max_step", "#max_steps"))
SETTINGS = (T_START, T_OPEN, T_END, RTOL, ATOL, MAX_STEP, MAX_STEPS)
SPAN, DIRECTION = T_END - T_START, apply("where", apply("lt", T_END, T_START), -1, 1)

# The outputs begin with these; the observers' follow in order.
STATUS, STEPS, T_FINAL = range(3)
HEADER = 3

_COSTS = {
    **dict.fromkeys(["number", "symbol", "neg"], 0),
    **dict.fromkeys(["div", "sqrt", "mod"], 4),
    **dict.fromkeys(["exp", "sin", "cos"], 16),
    **dict.fromkeys(["log", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2"], 35),
}


def cost(roots: list[Expr]) -> int:
    """Roughly how many vector instructions the expressions take."""
    return sum(
        70 if node.op == "pow" and node.args[1].op != "number" else _COSTS.get(node.op, 1)
        for node in walk(roots)
    )


class Scale(Enum):
    """What a state is, which decides how its error is weighed."""

    PLAIN = "plain"
    LOGARITHM = "logarithm"
    UNIT_VECTOR = "unit vector"


@dataclass(frozen=True)
class Problem:
    """The window in which the observers look opens at T_OPEN. A fixed step is MAX_STEP."""

    parameters: tuple[str, ...]
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    scales: tuple[Scale, ...]
    method: Method
    adaptive: bool
    observers: tuple[Observer, ...]
    stop: Expr | None = None
    detect_stiffness: bool = False

    @property
    def starts(self) -> tuple[str, ...]:
        return tuple(f"{state.name}#start" for state in self.states)

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.starts, *(setting.name for setting in SETTINGS), *self.parameters)

    @property
    def outputs(self) -> int:
        return HEADER + sum(observer.size for observer in self.observers)

    def lanes(self) -> int:
        """A step is a long chain of dependent operations. Several registers per value fill the
        gaps in it, until the model has enough independent work of its own."""
        n, cpu = len(self.states), target()
        if n > 10 or cost(list(self.rates)) > 400:
            return cpu.register_lanes
        return cpu.register_lanes * (4 if n <= 3 and not cpu.has_avx512 else 2)

    def build(self, status: Cell, inputs: Block) -> Phases:
        from .integrator import Integrator

        return Integrator(self, status, inputs)
