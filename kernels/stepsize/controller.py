"""Step size control, with a step size per lane (Hairer, Nørsett and Wanner I, section II.4)."""

from collections.abc import Callable

from ..dynamics.dynamics import Dynamics, Point
from ..dynamics.tolerances import NO_SIZE
from ..methods.step import Step, Stepper
from ..settings import RTOL
from ..simd import (
    Index,
    Lanes,
    Mask,
    larger,
    lift,
    local,
    local_cell,
    muladd,
    recorded_cell,
    smaller,
    span,
    where,
)
from ..simd.exponential import rough_exp2, rough_log2
from .base import Integrals

# These three are in log2 of the step size. At equal achieved error, a safety factor of 0.8 costs
# less than the customary 0.9, whose steps are rejected more often.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = -0.32, -2.5, 3
_NO_HISTORY = -1000
# With d the change of the admissible step since the last one, in log2, the next step is changed by
# a further min(0, 0.6 d, 0.08 - 0.45 min(d, 1)). Tuned on benchmarks/workloads.py.
_FALL_EXPECTED, _RISE_BELIEVED, _RISE_DOUBTED = 0.6, 0.08, 0.45
_COARSE_WEIGHT = 0.01  # of the second estimate's square in DOP853 (section II.10)
# Far too long a step can fool the error estimate. Its last stage then lies far from its end: by
# over a tenth of the cube root of rtol. This is 1 over that, in tolerances.
_STRAYING = 10 * RTOL ** (2 / 3)
_TRIAL_CHANGE = 0.01  # the share of its size by which a trial step changes a state (section II.4)


class Controller:
    """A predictive controller for a stepper's error estimate."""

    def __init__(self, dynamics: Dynamics, stepper: Stepper) -> None:
        self._dynamics, self._exponent = dynamics, stepper.error_exponent
        self._weight_of_check = stepper.weight_of_check if stepper.chooses_steps else None
        # log2 of the step that would just have met the tolerance last time, over the present one
        self._previous = recorded_cell()

    def squared_error(self, step: Step, integrals: Integrals) -> Lanes:
        """The mean square of the errors in units of their tolerances.

        The integrals add to the error and not to the count, so that observing something never
        loosens the control of the states.
        """
        sums, tolerances = [local_cell(0) for _ in step.errors], self._dynamics.tolerances
        factors, n = [factor for factor, _ in step.errors], self._dynamics.n

        strays = local_cell(0)

        def add(i: Index | int, tolerance: Lanes, is_state: bool) -> None:
            inverse, errors = 1 / tolerance, [error(i) for _, error in step.errors]
            weight = step.h * inverse
            if is_state:
                tolerances.errors[i] = errors[0]
            if is_state and step.last_stage:
                stray = (step.last_stage[i] - step.end.y[i]) * inverse
                strays.set(muladd(stray, stray, strays.value))
            for total, error in zip(sums, errors, strict=True):
                scaled = error * weight
                # An observable that is NaN stays so, and the point goes on.
                scaled = scaled if is_state else where(scaled.isnan(), 0, scaled)
                total.set(muladd(scaled, scaled, total.value))

        def tempering() -> Lanes:
            fine = sums[0].value + 1e-300  # squares that underflow must not hide an error
            if len(sums) == 1:
                return lift(1)
            weight = _COARSE_WEIGHT * (factors[1] / factors[0]) ** 2
            return fine / muladd(sums[1].value, weight, fine)

        def so_far() -> Lanes:
            return sums[0].value * (factors[0] ** 2 / n) * tempering()

        for i, allowed in tolerances.each():
            add(i, allowed(larger(abs(step.start.y[i]), abs(step.end.y[i]))), is_state=True)
        tolerances.error_weight.set((step.h * step.h) * (factors[0] ** 2 * tempering()))
        if self._weight_of_check:
            sums[0].set(sums[0].value * self._weight_of_check(so_far()))
        for j, tolerance in integrals(step, so_far() <= 1):
            add(j, tolerance, is_state=False)
        if not step.last_stage:
            return so_far()
        strayed = strays.value * self._dynamics.translate.real(_STRAYING**2 / n)
        return where(strayed > larger(so_far(), 1), strayed, so_far())

    def forget(self, mask: Mask) -> None:
        self._previous.update(mask, _NO_HISTORY)

    def factor(self, squared_error: Lanes, accepted: Mask) -> Lanes:
        """By how much to change the step. An error that is NaN counts as huge.

        Where the admissible step has been falling, it is expected to go on falling (Gustafsson,
        ACM TOMS 20, 496, 1994). A sudden rise is only half believed: it is often an error
        estimate passing through zero.
        """
        room = smaller(rough_log2(squared_error) * (-0.5 / self._exponent), _MOST_GROWTH)
        previous = self._previous.value
        trend = where(accepted & (previous > 0.5 * _NO_HISTORY), room - previous, 0)
        doubt = muladd(-_RISE_DOUBTED, smaller(trend, 1), _RISE_BELIEVED)
        caution = smaller(_FALL_EXPECTED * smaller(trend, 0), doubt)
        change = larger((room + _SAFETY) + caution, _MOST_SHRINKING)
        self._previous.set(where(accepted, room, previous) - change)
        return rough_exp2(change)

    def first_step(self, start: Point, longest: Lanes) -> Lanes:
        """Guess the length of a step from two rates. `longest` bounds it and gives its direction.

        Unlike the book's rule, this one has no unit of time of its own.
        """
        dynamics, tolerances = self._dynamics, self._dynamics.tolerances
        trial, rtol = (
            Point(start.t, local(dynamics.n), local(dynamics.width)),
            dynamics.translate.real(RTOL),
        )

        def largest(term: Callable[[Index | int], Lanes]) -> Lanes:
            """In units of the states' sizes."""
            worst = local_cell(0)
            for i, allowed in tolerances.each():
                size = allowed(larger(tolerances.sizes[i], tolerances.peaks[i])) / rtol
                worst.update(size > 2 * NO_SIZE, larger(abs(term(i)) / size, worst.value))
            return worst.value

        rate = largest(start.f.__getitem__)
        h = (_TRIAL_CHANGE * smaller(1 / rate, abs(longest))).copysign(longest)
        for i in span(0, dynamics.n):
            trial.y[i] = muladd(h, start.f[i], start.y[i])
        dynamics.rates(start.t + h, trial.y, trial.f)
        curvature = largest(lambda i: trial.f[i] - start.f[i]) / abs(h)
        share = dynamics.translate.real((_TRIAL_CHANGE * RTOL) ** (1 / self._exponent))
        return larger(share / larger(larger(curvature.sqrt(), rate), 1 / abs(longest)), NO_SIZE)
