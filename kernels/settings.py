"""The inputs and outputs that every integration kernel has."""

from enum import Enum

from ..models.graph.expression import apply, symbol
from ..models.transforms.resets import OWN

# Settings are inputs like the parameters, so that changing one never recompiles.
# The window in which the observers look opens at T_OPEN. A fixed step is MAX_STEP.
T_START, T_OPEN, T_END = map(symbol, ("#t_start", "#t_open", "#t_end"))
RTOL, ATOL, MAX_STEP, MAX_STEPS = map(symbol, ("#rtol", "#atol", "#max_step", "#max_steps"))
# How far down tolerances follow the states, and how bold the guesses of their sizes are. See
# safeguards/floors.py.
IS_DEEP, HORIZON = symbol("#is_deep"), symbol("#horizon")
PATIENCE = symbol("#patience")  # a stiff point with fewer steps to go keeps its explicit method
SETTINGS = (T_START, T_OPEN, T_END, RTOL, ATOL, MAX_STEP, MAX_STEPS, IS_DEEP, HORIZON, PATIENCE)
SPAN, DIRECTION = T_END - T_START, apply("where", apply("lt", T_END, T_START), -1, 1)
IN_WINDOW = symbol(OWN + "in_window")

# The outputs begin with these. The peak of each state follows, and then the observers' in order.
STATUS, STEPS, T_FINAL, TOO_DEEP, OVERESTIMATED = range(5)
HEADER = 5


class Scale(Enum):
    """What a state is, which decides how its error is weighed."""

    PLAIN = "plain"
    LOGARITHM = "logarithm"
    UNIT_VECTOR = "unit vector"
