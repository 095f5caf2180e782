"""All that is known of the runs that have not settled yet, and of those that have."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ....kernels.solving.solving import Inputs, take
from ....kernels.status import Status


@dataclass
class PerPoint:
    """Arrays that have the points first."""

    def __getitem__(self, points: np.ndarray) -> Self:
        parts = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(take(x, points) if isinstance(x, dict) else x[points] for x in parts))

    def __setitem__(self, points: np.ndarray, other: Self) -> None:
        for field in fields(self):
            if isinstance(part := getattr(self, field.name), np.ndarray):
                part[points] = getattr(other, field.name)


@dataclass
class Runs(PerPoint):
    """States are in the solver's variables, so a `positive` one is its logarithm."""

    place: np.ndarray  # in the batch
    values: Inputs
    t: np.ndarray
    until: np.ndarray  # the user's t_end
    forcing: np.ndarray  # its period: 0 if there is none, and infinite if it never repeats
    pace: np.ndarray  # the shortest period in the forcing, or the mean time between returns
    y: np.ndarray
    turns: np.ndarray  # of each state; infinite if it is no angle
    rates: np.ndarray
    sizes: np.ndarray  # the largest values so far, in the user's variables
    low: np.ndarray  # in the last span
    high: np.ndarray
    is_absent: np.ndarray  # the states that are negligible, and not on the rise
    is_rising: np.ndarray  # those that moved away from zero in the last span
    steps: np.ndarray
    stiff: np.ndarray
    span: np.ndarray  # the length of the next one
    longest_step: np.ndarray  # in the next span
    step_limit: np.ndarray  # in all that follow
    gate: np.ndarray  # how near a return must be for the orbit to be examined
    still_since: np.ndarray
    repelled: np.ndarray  # e-folds spent on something unstable
    nearest: np.ndarray  # the time to the nearest return, in the last span that had many
    recurs: np.ndarray  # a later return has come nearer still
    is_level: np.ndarray  # the last long look found neither a trend nor chaos
    wanders: np.ndarray  # it keeps coming back to where it was, and never closes
    rtol: np.ndarray
    thickness: np.ndarray  # of a torus, as far as the returns show it
    stretched: np.ndarray  # e-folds by which neighbours have parted while it looked chaotic
    looked: np.ndarray  # for so many returns

    def __len__(self) -> int:
        return len(self.place)


@dataclass
class Fates(PerPoint):
    """What became of the points of a batch. States are in the solver's variables."""

    regime: np.ndarray
    status: np.ndarray
    steps: np.ndarray
    stiff: np.ndarray
    t: np.ndarray  # when the verdict fell
    clock: np.ndarray  # the kernel's time then
    last: np.ndarray  # where the run was
    y: np.ndarray  # on the attractor
    sizes: np.ndarray
    window: np.ndarray  # how long to observe from there: 0, a period, or a long stretch
    gap: np.ndarray  # of a cycle: the share by which its nearest neighbours close in per period
    forcing: np.ndarray
    spectrum: np.ndarray  # of an equilibrium
    is_too_deep: np.ndarray  # it is unsettled, as a state fell further than it can be followed

    @classmethod
    def pending(cls, runs: Runs) -> Fates:
        count, shape = len(runs), runs.y.shape
        return cls(
            regime=np.zeros(count, np.int8),
            status=np.full(count, Status.OK, np.int8),
            gap=np.ones(count),
            forcing=runs.forcing.copy(),
            spectrum=np.full(shape, complex(np.nan, np.nan)),
            **{name: np.zeros(count, dtype=bool) for name in ("stiff", "is_too_deep")},
            **{name: np.zeros(count) for name in ("steps", "t", "clock", "window")},
            **{name: np.zeros(shape) for name in ("last", "y", "sizes")},
        )


def largest(table: Any) -> np.ndarray:
    """Over the states. NaN counts as largest."""
    return np.max(table, axis=1, initial=0)
