"""Time averages. The steps integrate them along with the states, under error control."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...models.graph.calculus import is_affine
from ...models.graph.expression import Expr
from ..methods.step import Step
from ..run import Run
from ..settings import RTOL, T_OPEN
from ..simd import Block, Lanes, Mask, larger, muladd, recorded_cell, smaller, where
from .base import Observer

_GROSS_SHARE = 0.01  # of the integral of |g|, which stands in where that of g cancels
_NOISE_SHARE = 0.1  # no integrand need be more accurate than this, beside what the states allow
_LEAST = 1e-280  # a tolerance must not underflow before the error does
_JUMP_ULPS = 2.0**-46  # an integrand that rises steeply in t is known no better than t


class _Integral:
    def __init__(self, run: Run, integrand: Expr) -> None:
        self._run, self.place = run, run.dynamics.integrand(integrand)
        self._total, self._gross = recorded_cell(), recorded_cell()

    def tolerance(self, step: Step, mask: Mask, noise: Lanes) -> tuple[int, Lanes]:
        """An error is measured against the integral so far, as it would be for a state.

        Steps that are too long for the integrand count towards its size, or one that sets off from
        zero as a high power of t would never have any.
        """
        run, before, after = self._run, step.start.f[self.place], step.end.f[self.place]
        part = abs(step.h * step.average(self.place))
        if run.stepper.has_polynomial:  # beyond its reach, a series is no guide to anything
            part = smaller(part, abs(step.h) * larger(abs(before), abs(after)))
        self._gross.update(mask & part.isfinite(), larger(part, self._gross.value))
        size = muladd(_GROSS_SHARE, self._gross.value, larger(abs(self._total.value), part))
        jump = (_JUMP_ULPS * abs(step.end.t)) * abs(after - before) + _LEAST
        floor = muladd(_NOISE_SHARE * abs(step.h), where(noise.isnan(), 0, noise), jump)
        return self.place, muladd(run.setting(RTOL), size, floor)

    def add(self, step: Step, mask: Mask) -> None:
        average = step.average(self.place)
        self._total.update(mask, muladd(step.h, average, self._total.value))
        self._gross.update(mask, muladd(abs(step.h), abs(average), self._gross.value))

    def mean(self) -> Lanes:
        run = self._run
        elapsed = run.t.value - run.setting(T_OPEN)
        mean = where(elapsed.equals(0), run.here.f[self.place], self._total.value / elapsed)
        return where(run.in_window, mean, math.nan)


@dataclass
class Mean(Observer):
    """The time average of an expression."""

    expression: Expr
    work = "integrates"

    def attach(self, run: Run) -> None:
        super().attach(run)
        integrand = run.watches.frozen(self.expression)
        self._integral, self._noise = _Integral(run, integrand), run.dynamics.noise(integrand)
        # An explicit step that is good for the states is good for their integrals.
        # But a factor could take the terms of a series out of the range of float32.
        is_plain = integrand.op == "symbol" or not run.stepper.has_polynomial
        is_linear = is_plain and is_affine(integrand, run.dynamics.variables)
        self._is_safe = run.stepper.slopes_are_rates and is_linear

    def integrals(self, step: Step, mask: Mask) -> list[tuple[int, Lanes]]:
        if self._is_safe:
            return []
        return [
            self._integral.tolerance(step, mask, *self.run.dynamics.at(step.start, [self._noise]))
        ]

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
    work = "integrates"

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._frozen = run.watches.frozen(self.expression)
        centre, self._centre = run.dynamics.translate.variable("centre")
        self._first = _Integral(run, self._frozen - centre)
        self._second = _Integral(run, (self._frozen - centre) ** 2)

    def open(self, mask: Mask) -> None:
        self._centre.update(mask, *self.run.dynamics.at(self.run.here, [self._frozen]))

    def integrals(self, step: Step, mask: Mask) -> list[tuple[int, Lanes]]:
        [noise] = self.run.dynamics.at(step.start, [self.run.dynamics.noise(self._frozen)])
        # The square inherits the noise of the value times twice the distance from the centre.
        distance = larger(abs(step.start.f[self._first.place]), abs(step.end.f[self._first.place]))
        of_square = noise * muladd(0.1, distance, noise)
        return [
            self._first.tolerance(step, mask, noise),
            self._second.tolerance(step, mask, of_square),
        ]

    def observe(self, step: Step, mask: Mask) -> None:
        self._first.add(step, mask)
        self._second.add(step, mask)

    def results(self, out: Block) -> None:
        mean = self._first.mean()
        out[0] = larger(0, self._second.mean() - mean * mean).sqrt()
