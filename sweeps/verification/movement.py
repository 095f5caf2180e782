"""How far observables moved between two runs of the same points, and when that is too far."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ...models.graph.expression import walk
from ...models.language.reductions import traits
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from .settings import written_out

_SMALL = 0.1  # of an observable's size: a smaller value is measured against this
_ONE_ENTRY_IN = 20  # of a long vector may move freely: a sample can lie right on a jump
_TOO_FAR = 0.01
_TOO_FAR_FOR_A_STATISTIC = 0.25  # on a chaotic orbit, it has a sampling error at any tolerance
# What they give of a chaotic orbit means something, though the orbit itself is lost.
_STATISTICS = ("mean", "std", "integral", "min", "max", "count", "lyapunov", "lyapunov_error")


@lru_cache(maxsize=8)
def limits(sweep: Sweep) -> dict[str, float]:
    """For each observable, the relative change beyond which it cannot be trusted."""
    observables, found = evaluator_for(sweep).observables, {}
    roots = written_out(sweep, list(observables.expressions.values()))
    for name, root in zip(observables.expressions, roots, strict=True):
        nodes = walk([root], stop=observables.quantities)
        calls = [node.name for node in nodes if node in observables.quantities]
        if any(node.name == "steps" for node in nodes) and "steps" not in sweep.model.parameters:
            continue  # it is meant to move
        statistical = any(call in _STATISTICS or traits(call).is_section for call in calls)
        found[name] = _TOO_FAR_FOR_A_STATISTIC if statistical else _TOO_FAR
    return found


def relative_changes(
    sweep: Sweep,
    old: Mapping[str, np.ndarray],
    new: Mapping[str, np.ndarray],
    sizes: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """For each observable and point. It is 1 where a value is NaN in one run only.

    A value near zero, such as the swing of a steady state, is all error. It is measured against
    the observable's size, which is what it would be with every state at its largest.
    """
    variables, changes = evaluator_for(sweep).variables, {}
    with np.errstate(all="ignore"):
        for name in limits(sweep).keys() & old.keys():
            a, b = (run[name].reshape(len(run[name]), -1) for run in (old, new))
            if traits(variables[name].attrs.get("reduction")).is_section:
                a, b = _as_sets(a), _as_sets(b)
            both = np.fmax(abs(a), abs(b))
            own = np.max(both, axis=1, where=np.isfinite(both), initial=0)
            size = np.where(sizes[name] > 0, np.maximum(sizes[name], np.median(own)), own.max())
            change = np.minimum(abs(b - a) / np.maximum(own, _SMALL * size)[:, None], 1)
            same = (a == b) | (np.isnan(a) & np.isnan(b))
            entries = np.sort(np.where(same, 0, np.nan_to_num(change, nan=1)), axis=1)
            changes[name] = entries[:, -1 - entries.shape[1] // _ONE_ENTRY_IN]
    return changes


def _as_sets(returns: np.ndarray) -> np.ndarray:
    """The returns of an orbit are drawn without their order or number, so compare their range."""
    return np.column_stack([np.fmin.reduce(returns, axis=1), np.fmax.reduce(returns, axis=1)])
