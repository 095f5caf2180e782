"""How a point's run ended."""

from enum import IntEnum
from functools import reduce
from operator import or_
from typing import Any


class Status(IntEnum):
    """The codes are stored, so they never change."""

    PENDING = 0
    OK = 1
    STOPPED = 2
    DIVERGED = 3
    STEP_TOO_SMALL = 4
    MAX_STEPS = 5
    INFERRED = 6
    INVALID = 7
    PILED_UP = 8
    CHATTERING = 9


# These are never stored, as another kernel takes such a point.
STIFF = 100
SLIDES = 101  # along a jump of the rates
AT_A_ROOT = 102  # it has come to a zero under a root
NO_SERIES = 103  # the Taylor method cannot go on

COMPUTED = (Status.OK, Status.STOPPED)  # the observables of such a point are results
FAILED = (
    Status.DIVERGED,
    Status.STEP_TOO_SMALL,
    Status.MAX_STEPS,
    Status.INVALID,
    Status.PILED_UP,
    Status.CHATTERING,
)


def _is_among(codes: Any, statuses: tuple[Status, ...]) -> Any:
    # Plain integers, with which NumPy does not widen an array of bytes.
    return reduce(or_, (codes == int(status) for status in statuses))


def is_computed(codes: Any) -> Any:
    """For a code or an array of them, whether the point has results."""
    return _is_among(codes, COMPUTED)


def has_failed(codes: Any) -> Any:
    """Whether the point was tried, and has no results."""
    return _is_among(codes, FAILED)


def reached_end(codes: Any) -> Any:
    """Whether the run went on to its end, so that its last state tells of the long run."""
    return _is_among(codes, (Status.OK,))


ADVICE = {
    Status.DIVERGED: (
        "a state or a rate became infinite or NaN. If the model escapes there, end the run with "
        "`stop`; list populations under `positive`; with a fixed step, try a smaller dt"
    ),
    Status.STEP_TOO_SMALL: (
        "the step fell below the resolution of t, at a singularity or a very fast transient. "
        'Loosen rtol; or if you named an explicit method for a stiff model, use method = "auto"'
    ),
    Status.MAX_STEPS: (
        "the run used up max_steps. Raise it; or if you named an explicit method for a stiff "
        'model, use method = "auto"'
    ),
    Status.INVALID: (
        "the settings make no sense there: a time is not finite, the transient is negative or "
        "longer than the run, dt, max_step or an event's period is not positive, or the run "
        "goes backward through events at given times"
    ),
    Status.PILED_UP: (
        "events came ever faster, as when a ball stops bouncing, or two events undo each other. "
        "End the run before that with `stop`, or give the switch a gap between on and off"
    ),
    Status.CHATTERING: (
        "the solution is held on two jumps of the equations at once, or crosses one ever faster. "
        "Sliding along a single jump is followed: smooth the others, as with tanh"
    ),
}
