"""Sizes for states whose own past does not tell how large an error is small."""

from collections.abc import Callable

from ...models.graph.calculus import rounding
from ...models.graph.expression import TIME, apply
from ...models.graph.operators import cost
from ..dynamics.dynamics import call_at
from ..dynamics.tolerances import DEPTHS, IS_DEEP, NO_SIZE
from ..run import Run
from ..settings import DIRECTION, RTOL, Scale
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Subroutine,
    larger,
    local,
    local_cell,
    loop,
    muladd,
    recorded_cell,
    scratch,
    smaller,
    span,
    when,
    where,
)
from ..simd.lanes import lift
from .forcing import ForcingLimit

# Rates are taken this share of the time scale ahead, which is at most this share of the way to
# the next edge.
_AHEAD = 0.1
_OUT_OF_BOUNDS = 1e8  # a response that leaves the model's domain is cut by this factor
# Where rounding in the rates would move a state by over this share of its size, the state may err
# by as much. The rounding of t averages out over the steps, and counts only when it is far larger.
_ROUNDING_COUNTS, _ROUNDING_OF_T_COUNTS = 1e-9, 1e-5
# A state within so many times its own rounding is mere noise, and gathers that of all the others.
_MERE_NOISE, _GATHERED = 1e4, 1e3
_EPSILON = 2.0**-52
_LARGEST_ANALYSED = 5000  # instructions: in a larger model the bounds would take long to compile


class SizeEstimator:
    """An estimator of sizes from the rates, for the tolerances that follow them.

    Both of its estimates are the response of a state to a push: the push times the time scale of
    the other states, or less if the state's own feedback, of either sign, sets in before that.
    """

    def __init__(self, run: Run, forcing: ForcingLimit) -> None:
        self._forcing = forcing
        self._run, self._tolerances = run, run.dynamics.tolerances
        self._due, self._time = scratch(1).cell(0), scratch(1).cell(0)
        self.has_noise = recorded_cell()  # whether a review has found a state that is mostly that
        self._onsets = Subroutine("onsets", self._emit_onsets)
        self._rounding = Subroutine("rounding", self._emit_rounding)
        self._bounds = Subroutine("rounding_bounds", self._emit_bounds)
        self._weight_of_t, self._with_t = run.dynamics.translate.variable(
            "with_t", scratch(1).cell(0)
        )

    def begin(self, mask: Mask) -> None:
        """Give a size to the states that have been zero so far, or in a deep run may be now."""
        at_zero = local_cell(0)
        if Scale.POPULATION in self._tolerances.scales:
            at_zero.update(mask, self._run.setting(apply("where", IS_DEEP, 1, 0)))
        for i, _ in self._tolerances.states(automatic=True):
            at_zero.update(mask & (self._tolerances.peaks[i] <= NO_SIZE), 1)
        with when(at_zero.is_set):
            self._set_up(at_zero.is_set, lift(0))
            self._onsets()

    def review(self, mask: Mask, h: Lanes) -> None:
        """The steps, of length h, are suspiciously short or many in these lanes."""
        self._set_up(mask, h)
        self._onsets()
        if cost(self._run.dynamics.written) <= _LARGEST_ANALYSED:
            self._rounding()

    def _set_up(self, mask: Mask, h: Lanes) -> None:
        run, here = self._run, self._run.here
        time = local_cell(_AHEAD * abs(run.edge.value - here.t))
        for i, scale in self._tolerances.states():
            size = self._tolerances.size(i, scale)
            time.update(size > NO_SIZE, smaller(size / abs(here.f[i]), time.value))
        self._due.set(mask)
        ahead = self._forcing(_AHEAD * time.value, mask)
        self._time.set((1 / _AHEAD) * larger(ahead, 2 * abs(h)) * run.setting(DIRECTION))

    def _respond(
        self, t: Lanes, y: Block, f: Block, push: Block, found: Callable[[Index | int, Lanes], None]
    ) -> None:
        """Report each state's response to its push, at y where the rates are f."""
        dynamics, time = self._run.dynamics, self._time.value
        moved, rates = local(dynamics.n), local(dynamics.width)
        for i in span(0, dynamics.n, unroll=0):
            moved[i] = muladd(time, push[i], y[i])
        dynamics.rates(t, moved, rates)
        for i in span(0, dynamics.n, unroll=0):
            feedback = abs((rates[i] - f[i]) / push[i])
            damping = where(feedback.isfinite(), larger(feedback, 1), _OUT_OF_BOUNDS)
            found(i, time * push[i] / damping)

    def _emit_onsets(self) -> None:
        """A state that sets off pushes the next in turn, so this goes on until none is new."""
        dynamics, here, time = self._run.dynamics, self._run.here, self._time.value
        n, ahead = dynamics.n, (_AHEAD * time).rounded()
        y, f, push, sizes = local(n), local(dynamics.width), local(n), local(n)
        for i, scale in self._tolerances.states():
            has_size = self._tolerances.size(i, scale) > NO_SIZE
            y[i] = where(has_size, muladd(ahead, here.f[i], here.y[i]), here.y[i])
            push[i] = sizes[i] = 0

        def found(i: Index | int, response: Lanes) -> None:
            sizes.update(i, abs(push[i]) > 0, abs(response))
            y[i] = y[i] + response

        with loop(n) as spreading:
            dynamics.rates(here.t + ahead, y, f)
            any_new = local_cell(0)
            for i, scale in self._tolerances.states(automatic=True):
                small = abs(time * f[i]) > 2 * self._tolerances.present_size(i, scale, here.y[i])
                new = self._due.is_set & sizes[i].equals(0) & small & f[i].isfinite()
                push[i] = where(new, f[i], 0)
                any_new.update(new, 1)
            spreading.leave_if_none(any_new.is_set)
            self._respond(here.t + ahead, y, f, push, found)
        self._tolerances.expect(self._due.is_set, sizes)

    def _emit_rounding(self) -> None:
        """A state that is zero but for rounding has no relative accuracy to offer."""
        dynamics, here, peaks = self._run.dynamics, self._run.here, self._tolerances.peaks
        n, time = dynamics.n, abs(self._time.value)
        f, push, responses = local(dynamics.width), local(n), local(n)
        dynamics.rates(here.t, here.y, f)
        self._with_t.set(0)
        with loop(2):
            counts = where(self._with_t.is_set, _ROUNDING_OF_T_COUNTS, _ROUNDING_COUNTS)
            gathered = where(self._with_t.is_set, 1, _GATHERED)
            call_at(self._bounds, here.t, here.y, push)
            for i in span(0, n, unroll=0):
                noise = _EPSILON * push[i]
                push[i] = where(
                    (gathered * time * noise > counts * peaks[i]) & noise.isfinite(), noise, 0
                )
            self._respond(here.t, here.y, f, push, responses.__setitem__)
            for i, scale in self._tolerances.states(automatic=True):
                own = abs(responses[i])
                noise = where(abs(here.y[i]) < _MERE_NOISE * own, gathered * own, own)
                noisy = self._due.is_set & (noise > counts * peaks[i])
                size = noise * self._run.setting(1 / (RTOL * DEPTHS[scale]))
                peaks.update(i, noisy, larger(size, peaks[i]))
                self.has_noise.update(noisy & ~self._with_t.is_set, 1)
            self._with_t.set(1)

    def _emit_bounds(self, time: Block, y: Block, results: Block) -> None:
        dynamics = self._run.dynamics
        errors = {x: apply("abs", x) for x in dynamics.states}
        errors[TIME] = self._weight_of_t * apply("abs", TIME)
        dynamics.evaluate_into(rounding(dynamics.written[: dynamics.n], errors), time, y, results)
