"""Naming points by the first rule that holds."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from .expression import Expr
from .numeric import evaluate
from .operators import truth

PENDING, FAILED, OTHER = range(3)
BUILT_IN_PHASES = ("pending", "failed", "other")


class Regime(IntEnum):
    """What a point settles on. The codes are stored, so they never change."""

    PENDING = 0
    FAILED = 1
    STEADY = 2
    PERIODIC = 3
    QUASIPERIODIC = 4
    CHAOTIC = 5
    UNBOUNDED = 6
    UNSETTLED = 7
    STOPPED = 8


REGIMES = tuple(regime.name.lower() for regime in Regime)
# The reductions have values at such points.
OBSERVED = (Regime.STEADY, Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC, Regime.STOPPED)


def phase_names(rules: Iterable[str], settles: bool = False) -> tuple[str, ...]:
    """A phase's code is its position here."""
    rules = tuple(rules)
    if settles and not rules:
        return REGIMES
    return tuple(dict.fromkeys([*BUILT_IN_PHASES, *rules, *["unsettled"] * settles]))


def with_regimes(phase: np.ndarray, regime: np.ndarray, rules: Iterable[str]) -> np.ndarray:
    """Without rules the phase is the regime. With them, an unsettled point stays so."""
    names = phase_names(rules, settles=True)
    if names is REGIMES:
        return regime.astype(np.int8)
    return np.where(regime == Regime.UNSETTLED, names.index("unsettled"), phase).astype(np.int8)


def classify(
    rules: Sequence[Expr], known: Mapping[Expr, Any], computed: np.ndarray, failed: np.ndarray
) -> np.ndarray:
    """Return the phase codes of points that have results, have failed, or else are pending.

    The arrays in `known` have the shape of `computed` and one more axis, of length 1 for a scalar.
    """
    phase = np.full(computed.shape, OTHER, dtype=np.int8)
    for code, value in reversed(list(enumerate(evaluate(rules, known), len(BUILT_IN_PHASES)))):
        phase[np.broadcast_to(truth(value), (*computed.shape, 1))[..., 0]] = code
    phase[~computed] = PENDING
    phase[failed] = FAILED
    return phase
