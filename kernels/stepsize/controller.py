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
    local,
    local_cell,
    muladd,
    recorded_cell,
    smaller,
    span,
    where,
)
from ..simd.exponential import exp, rough_exp2, rough_log2
from .base import Integrals

# These are in log2 of the step size. The safety factor is 0.8: at equal achieved error, that costs
# less than the customary 0.9, whose steps are rejected more often.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = -0.32, -2.5, 3
_NO_HISTORY = -1000
# The share of a fall in the admissible step that is expected to go on; the share of a rise that is
# doubted, up to one doubling; and the rise that passes undoubted. Tuned on benchmarks/workloads.py.
_FALL_EXPECTED, _RISE_DOUBTED, _LARGEST_RISE, _RISE_BELIEVED = 0.6, 0.45, 1, 0.08
_COARSE_WEIGHT = 0.01  # of the second estimate's square in DOP853 (section II.10)
# The first step (section II.4): a trial step changes the state by this share, unless state or rate
# is negligible in units of the tolerance; then it is a part of the span.
_TRIAL_CHANGE, _NEGLIGIBLE, _TRIAL_PART = 0.01, 1e-5, 1e-6
_BEYOND_TRIAL = 100  # the first step is at most this many trial steps
# Where a stepper has chosen its step, a squared error below the first counts as next to none.
_CHECK_FAILS, _CHECK_WEIGHT = 9, 1e-7
_LN2 = 0.693
_SHORTEST_FIRST = 1e-13  # relative to |t|


class Controller:
    """A predictive controller for a stepper's error estimate."""

    def __init__(self, dynamics: Dynamics, stepper: Stepper) -> None:
        self._dynamics, self._exponent = dynamics, stepper.error_exponent
        self._only_checks = stepper.chooses_steps
        # log2 of the step that would just have met the tolerance last time, over the present one
        self._previous = recorded_cell()

    def squared_error(self, step: Step, integrals: Integrals) -> Lanes:
        """The mean square of the errors in units of their tolerances.

        The integrals add to the error and not to the count, so that observing something never
        loosens the control of the states.
        """
        sums = [local_cell(0) for _ in step.errors]
        factors, n = [factor for factor, _ in step.errors], self._dynamics.n

        def add(i: Index | int, tolerance: Lanes, ignore_nan: bool = False) -> None:
            weight = step.h / tolerance
            for total, (_, error) in zip(sums, step.errors, strict=True):
                scaled = error(i) * weight
                scaled = where(scaled.isnan(), 0, scaled) if ignore_nan else scaled
                total.set(muladd(scaled, scaled, total.value))

        def so_far() -> Lanes:
            fine = sums[0].value
            if len(sums) == 1:
                return fine * (factors[0] ** 2 / n)
            weight = _COARSE_WEIGHT * (factors[1] / factors[0]) ** 2
            return (
                fine * (factors[0] ** 2 / n) * (fine / muladd(sums[1].value, weight, fine + 1e-300))
            )

        for i, allowed in self._dynamics.tolerances.each():
            add(i, allowed(larger(abs(step.start.y[i]), abs(step.end.y[i]))))
        if self._only_checks:
            sums[0].update(so_far() < _CHECK_FAILS, _CHECK_WEIGHT * sums[0].value)
        for j, tolerance in integrals(step, so_far() <= 1):
            add(j, tolerance, ignore_nan=True)  # that observable turns NaN; the point goes on
        return so_far()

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
        doubt = muladd(-_RISE_DOUBTED, smaller(trend, _LARGEST_RISE), _RISE_BELIEVED)
        caution = smaller(_FALL_EXPECTED * smaller(trend, 0), doubt)
        change = larger((room + _SAFETY) + caution, _MOST_SHRINKING)
        self._previous.set(where(accepted, room, previous) - change)
        return rough_exp2(change)

    def first_step(self, start: Point, longest: Lanes) -> Lanes:
        """Guess a step from two rates. `longest` bounds it and gives its sign."""
        dynamics = self._dynamics
        trial = Point(start.t, local(dynamics.n), local(dynamics.width))
        tolerances = dynamics.tolerances

        def largest(term: Callable[[Index | int], Lanes]) -> Lanes:
            """In units of the tolerances, or of the states' sizes if those follow them."""
            worst = local_cell(0)
            if tolerances.are_unit_free:
                for i, scale in tolerances.states():
                    size = tolerances.size(i, scale)
                    worst.update(size > NO_SIZE, larger(abs(term(i)) / size, worst.value))
            else:
                for i, allowed in tolerances.each():
                    worst.set(larger(abs(term(i)) / allowed(abs(start.y[i])), worst.value))
            return worst.value

        rate = largest(start.f.__getitem__)
        if tolerances.are_unit_free:
            cautious = smaller(_TRIAL_CHANGE / rate, _TRIAL_CHANGE * abs(longest))
        else:
            state = largest(start.y.__getitem__)
            unknown = (state < _NEGLIGIBLE) | (rate < _NEGLIGIBLE)
            cautious = where(unknown, _TRIAL_PART * abs(longest), _TRIAL_CHANGE * state / rate)
        h = smaller(cautious, abs(longest)).copysign(longest)
        for i in span(0, dynamics.n):
            trial.y[i] = muladd(h, start.f[i], start.y[i])
        dynamics.rates(start.t + h, trial.y, trial.f)
        curvature = largest(lambda i: trial.f[i] - start.f[i]) / abs(h)
        if tolerances.are_unit_free:  # the book's rule mixes units of time
            share = dynamics.translate.real((_TRIAL_CHANGE * RTOL) ** (1 / self._exponent))
            admissible = share / larger(larger(curvature.sqrt(), rate), 1 / abs(longest))
        else:
            steepest = (1 / _TRIAL_CHANGE) * larger(curvature, rate)
            admissible = exp(rough_log2(steepest) * (-_LN2 / self._exponent))
        shortest = larger(_SHORTEST_FIRST * abs(start.t), 1e-200)
        guess = larger(smaller(_BEYOND_TRIAL * abs(h), admissible), shortest)
        return smaller(guess, abs(longest)).copysign(longest)
