"""Telling when it matters how few are left of a population that is below its tolerance."""

from collections.abc import Sequence

from ...models.graph.algebra import magnitude
from ...models.graph.expression import Expr, apply, substitute
from ...models.structure.populations import is_proportional
from ..dynamics.dynamics import Dynamics, Point
from ..dynamics.tolerances import NO_SIZE
from ..methods.step import Step
from ..settings import DEPTH, RTOL, Scale
from ..simd import Index, Lanes, Mask, larger, local_cell, muladd, recorded_cell, smaller

# Below this share of its largest size, a population's error is 1e-4 of itself, or more.
_TOO_DEEP = apply("min", 1e4 * RTOL * DEPTH, 1e-3)
_LEAP = 1e20  # one that gains this factor in a step is fed, and has not multiplied


class DepthCheck:
    """`matters` is set where a population comes back from too deep, or where one of the `critical`
    expressions, which need relative accuracy, rests on one that is there."""

    def __init__(self, dynamics: Dynamics, critical: Sequence[Expr]) -> None:
        self._dynamics, self._tolerances = dynamics, dynamics.tolerances
        self._critical, self.matters = critical, recorded_cell()
        scales = enumerate(zip(dynamics.states, self._tolerances.scales, strict=True))
        self._members = {x: i for i, (x, scale) in scales if scale is Scale.POPULATION}

    def _level(self, i: Index | int) -> Lanes:
        return muladd(self._dynamics.translate.real(_TOO_DEEP), self._tolerances.peaks[i], -NO_SIZE)

    def _rise(self, i: Index | int, before: Lanes, after: Lanes) -> Lanes:
        """Positive if it goes from too deep to above that."""
        return smaller(self._level(i) - abs(before), abs(after) - self._level(i))

    def step(self, step: Step, mask: Mask) -> None:
        rises = local_cell(0)
        for i, _ in self._tolerances.states(Scale.POPULATION):
            before, after = step.start.y[i], step.end.y[i]
            gradual = muladd(_LEAP, abs(before), -abs(after))
            rises.set(larger(smaller(self._rise(i, before, after), gradual), rises.value))
            if step.damps_growth:  # it would never be seen to come back
                is_deep = (abs(before) > 0) & (abs(before) < self._level(i))
                rises.update(is_deep & step.damps_growth(i), 1)
        self.matters.update(mask & rises.is_set, 1)

    def jump(self, x: Expr, value: Expr, before: Lanes, after: Lanes, mask: Mask) -> None:
        """An event sets x to this value. A dose does not care what was left, but a birth does."""
        if x in self._members and is_proportional(value, x, self._dynamics.states, self._members):
            rises = self._rise(self._members[x], before, after) > 0
            self.matters.update(mask & rises & (abs(before) > 0), 1)

    def look(self, here: Point, mask: Mask) -> None:
        """Call this before events and at the end. In between, none can leave the depths unseen."""
        peaks = self._tolerances.peak_symbols
        raised = {x: apply("abs", x) + _TOO_DEEP * peaks[i] for x, i in self._members.items()}
        for size in map(magnitude, self._critical):
            now, at_most = self._dynamics.at(here, [size, *substitute([size], raised)])
            self.matters.update(mask & (now > 0) & (at_most > 2 * now), 1)
