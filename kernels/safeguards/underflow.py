"""A population that has underflowed makes no error, and never returns. Would it have?"""

from ...models.transforms.logarithms import is_population
from ..dynamics.tolerances import NO_SIZE
from ..run import Run
from ..simd import Lanes, Mask, Pool, larger, local, local_cell, muladd, recorded, span, when, where

_RETURNING = 200  # e-folds: fewer than lie between the smallest double and `NO_SIZE`


class Underflow:
    """It adds up the growth per head of each population that is below `NO_SIZE`."""

    def __init__(self, run: Run) -> None:
        self._run, dynamics = run, run.dynamics
        self._populations = list(map(is_population, dynamics.rates_alone, dynamics.states))
        self._regained = recorded(dynamics.n * any(self._populations))

    def would_return(self, mask: Mask, h: Lanes) -> Mask:
        """Call this after each step in which a state is low."""
        if not any(self._populations):
            return Mask(False)
        dynamics, y, populations = self._run.dynamics, self._run.here.y, Pool(self._populations)
        seeded, rates = local(dynamics.n), local(dynamics.width)
        any_lost, returns = local_cell(0), local_cell(0)
        for i in span(0, dynamics.n, unroll=0):
            is_lost = mask & (abs(y[i]) < NO_SIZE) & (dynamics.tolerances.peaks[i] > NO_SIZE)
            seeded[i] = where(is_lost & (populations[i] > 0), NO_SIZE, y[i])
            any_lost.update(~seeded[i].equals(y[i]), 1)
        with when(any_lost.is_set):
            dynamics.rates(self._run.t.value, seeded, rates)
            for i in span(0, dynamics.n, unroll=0):
                regained = larger(muladd(rates[i] * (1 / NO_SIZE), h, self._regained[i]), 0)
                self._regained.update(i, ~seeded[i].equals(y[i]), regained)
                returns.update(self._regained[i] > _RETURNING, 1)
        return mask & returns.is_set
