"""The inputs and outputs that every integration kernel has."""

from enum import Enum

from ..models.graph.expression import apply, symbol

# Settings are inputs like the parameters, so that changing one never recompiles.
# The window in which the observers look opens at T_OPEN. A fixed step is MAX_STEP.
T_START, T_OPEN, T_END = map(symbol, ("#t_start", "#t_open", "#t_end"))
RTOL, ATOL, MAX_STEP, MAX_STEPS = map(symbol, ("#rtol", "#atol", "#max_step", "#max_steps"))
DEPTH = symbol("#depth")  # see tolerances.py and depth.py
USUAL_DEPTH = 0.01
PATIENCE = symbol("#patience")  # a stiff point with fewer steps to go keeps its explicit method
RESTART_COST = symbol("#restart_cost")  # or with fewer than so many times the steps that are done
CRAWLING = symbol("#crawling")  # or while a step moves a state by over this share of its size
_STIFFNESS = PATIENCE, RESTART_COST, CRAWLING
SETTINGS = (T_START, T_OPEN, T_END, RTOL, ATOL, MAX_STEP, MAX_STEPS, DEPTH, *_STIFFNESS)
SPAN, DIRECTION = T_END - T_START, apply("where", apply("lt", T_END, T_START), -1, 1)

# The outputs begin with these; the observers' follow in order.
STATUS, STEPS, T_FINAL, TOO_DEEP = range(4)
HEADER = 4


class Scale(Enum):
    """What a state is, which decides how its error is weighed."""

    PLAIN = "plain"
    POPULATION = "population"  # it keeps its sign, and can come back from any depth by itself
    LOGARITHM = "logarithm"
    UNIT_VECTOR = "unit vector"
