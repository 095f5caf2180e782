"""Time averages. The steps integrate them along with the states, under error control."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.calculus import is_affine
from ...models.expression import Expr, apply
from ..methods.step import Step
from ..run import Run
from ..settings import ATOL, RTOL, T_OPEN
from ..simd import Block, Lanes, Mask, larger, muladd, recorded_cell, where
from .base import Observer

# An integrand that jumps, as in mean(floor(x)), could meet no tighter tolerance.
_ATOL = apply("max", ATOL, 1e-13)


class _Integral:
    def __init__(self, run: Run, integrand: Expr) -> None:
        self._run, self.place, self._total = run, run.dynamics.integrand(integrand), recorded_cell()

    def tolerance(self, step: Step, of_the_mean: Lanes) -> tuple[int, Lanes]:
        """An error is measured against the integral so far, as it would be for a state."""
        run = self._run
        size = larger(abs(self._total.value), abs(step.h * step.average(self.place)))
        elapsed = larger(abs(step.end.t - run.setting(T_OPEN)), 0.1 * abs(step.end.t))
        return self.place, muladd(run.setting(RTOL), size, of_the_mean * elapsed)

    def add(self, step: Step, mask: Mask) -> None:
        self._total.update(mask, muladd(step.h, step.average(self.place), self._total.value))

    def mean(self) -> Lanes:
        run = self._run
        elapsed = run.t.value - run.setting(T_OPEN)
        mean = where(elapsed.equals(0), run.here.f[self.place], self._total.value / elapsed)
        return where(run.in_window, mean, math.nan)


@dataclass
class Mean(Observer):
    """The time average of an expression."""

    expression: Expr

    def attach(self, run: Run) -> None:
        super().attach(run)
        integrand = run.indicators.freeze(self.expression)
        self._integral = _Integral(run, integrand)
        # An explicit step that is good for the states is good for their integrals.
        self._is_safe = run.stepper.slopes_are_rates and is_affine(
            integrand, run.dynamics.variables
        )

    def integrals(self, step: Step) -> list[tuple[int, Lanes]]:
        return [] if self._is_safe else [self._integral.tolerance(step, self.run.setting(_ATOL))]

    def observe(self, step: Step, mask: Mask) -> None:
        self._integral.add(step, mask)

    def results(self, out: Block) -> None:
        out[0] = self._integral.mean()


@dataclass
class Deviation(Observer):
    """The standard deviation of an expression in time.

    Moments are taken about the first value, so that a large mean does not swamp them.
    """

    expression: Expr

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._frozen = run.indicators.freeze(self.expression)
        centre, self._centre = run.dynamics.translate.variable("centre")
        self._first = _Integral(run, self._frozen - centre)
        self._second = _Integral(run, (self._frozen - centre) ** 2)

    def open(self, mask: Mask) -> None:
        self._centre.update(mask, *self.run.dynamics.at(self.run.here, [self._frozen]))

    def integrals(self, step: Step) -> list[tuple[int, Lanes]]:
        noise = muladd(self.run.setting(RTOL), abs(self._centre.value), self.run.setting(_ATOL))
        # The square inherits the noise of the value times twice the distance from the centre.
        distance = larger(abs(step.start.f[self._first.place]), abs(step.end.f[self._first.place]))
        of_square = noise * muladd(0.01, distance, noise)
        return [self._first.tolerance(step, noise), self._second.tolerance(step, of_square)]

    def observe(self, step: Step, mask: Mask) -> None:
        self._first.add(step, mask)
        self._second.add(step, mask)

    def results(self, out: Block) -> None:
        mean = self._first.mean()
        out[0] = larger(0, self._second.mean() - mean * mean).sqrt()
