"""When two numbers are one value that was computed in two ways."""

from typing import Any

import numpy as np

ULPS = 4 * 2.0**-52


def is_close(a: Any, b: Any, slack: Any = 0) -> Any:
    with np.errstate(invalid="ignore"):
        return (a == b) | (abs(a - b) <= np.maximum(ULPS * np.minimum(abs(a), abs(b)), slack))


def slack_of(values: np.ndarray) -> np.ndarray:
    """The rounding of evenly spaced values, which goes by their ends and not by each itself."""
    slack = np.zeros(len(values))
    if len(values) < 3:
        return slack
    with np.errstate(all="ignore"):
        logarithms = np.log(abs(values))
        if _is_even(values):
            slack[1:-1] = ULPS * abs(values).max() * (values[1:-1] != 0)
        elif _is_even(logarithms):
            slack[1:-1] = ULPS * (1 + abs(logarithms).max()) * abs(values[1:-1])
    return slack


def _is_even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps[0] != 0 and (abs(steps - steps[0]) <= 1e-6 * abs(steps[0])).all())
