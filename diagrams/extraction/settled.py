"""Group starts that have settled. Each is known to be on an attractor, so a lone one counts."""

from typing import NamedTuple

import numpy as np

from ...models.graph.rules import Regime
from . import grouping

_EXACT = 0.01  # of the usual tolerance, for values on an equilibrium or a cycle
_AVERAGED = 0.05  # of its size, an average over a long stretch may vary from start to start


class Features(NamedTuple):
    """Of each one, in units of its tolerance."""

    turns: np.ndarray
    is_of_an_instant: np.ndarray  # so it tells only equilibria apart
    sizes: np.ndarray
    is_tolerance_given: bool


def group(
    points: np.ndarray, regimes: np.ndarray, features: Features
) -> tuple[np.ndarray, np.ndarray]:
    """As `grouping.group`. Starts that are unsettled, unbounded or stopped stay unresolved."""
    groups, centres = np.full(len(points), -1), points[:0]
    for regime in (Regime.STEADY, Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC):
        own = regimes == regime
        values = np.where(
            features.is_of_an_instant & (regime != Regime.STEADY), np.nan, points[own]
        )
        gaps = np.full(len(features.sizes), _EXACT)
        if regime in (Regime.QUASIPERIODIC, Regime.CHAOTIC):
            sizes = np.fmax.reduce(abs(values), axis=0, initial=0)
            gaps = np.maximum(_AVERAGED * np.fmax(features.sizes, sizes), 1)
        gaps = np.where(features.is_tolerance_given, 1, gaps)
        found, middles = grouping.group(values / gaps, features.turns / gaps, 1, np.inf)
        groups[own] = np.where(found < 0, -1, found + len(centres))
        centres = np.concatenate([centres, middles * gaps])
    return groups, centres
