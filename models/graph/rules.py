"""Naming points by the first rule that holds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import Expr
from .numeric import evaluate
from .operators import truth

PENDING, FAILED, OTHER = range(3)
BUILT_IN_PHASES = ("pending", "failed", "other")


def phase_names(rules: Iterable[str]) -> tuple[str, ...]:
    """A phase's code is its position here."""
    return (*BUILT_IN_PHASES, *rules)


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
