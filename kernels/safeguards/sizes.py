"""Sizes for states whose own past does not tell how large an error is small."""

from collections.abc import Callable

from ...models.graph.algebra import magnitude
from ...models.graph.expression import TIME, apply, dependents
from ...models.graph.operators import cost
from ..dynamics.dynamics import EPSILON, Dynamics, Point, call_at
from ..dynamics.tolerances import FLOOR_SHARE, NO_SIZE
from ..run import Run
from ..settings import DIRECTION, HORIZON, IS_DEEP, RTOL, SPAN
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    Pool,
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

_AHEAD = 0.1  # of the way to the next edge is the longest time scale, and of that, rates are taken
_STEPS_AHEAD = 8  # where rates are also taken, once steps have failed
_OUT_OF_BOUNDS = 1e8  # a response that leaves the model's domain is cut by this factor
_OUTGROWN = 1000  # a guess counts if it is so many times the present size
_MOST_CUTS = 220  # by that factor: from the largest number down to zero
_BRISK = 0.02  # a state at its size that gains this share in a step may be what keeps steps short
_DEEP_GUESS = apply("where", IS_DEEP, 1e-8, 1)  # what is left of a guess in a deep run
_MERE_NOISE = 1e4  # a state below this multiple of its own rounding is only noise
_GATHERED = 1e3  # the floor of such a state is so much higher, as it collects the others' rounding
_GROWTH = 4  # the floor that rounding calls for lets a step grow by this factor
_LATE = 100  # times the length of the run
_LARGEST_ANALYSED = 5000  # instructions: a larger model gets a bound that is quicker to compile


def respond(
    dynamics: Dynamics,
    at: Point,
    push: Block,
    time: Lanes,
    found: Callable[[Index | int, Lanes], None],
) -> None:
    """Report how far each state is moved by a push on its rate: by the push times the time, or by
    less if the state's own feedback, of either sign, sets in before that."""
    moved, rates = local(dynamics.n), local(dynamics.width)
    for i in span(0, dynamics.n, unroll=0):
        moved[i] = muladd(time, push[i], at.y[i])
    dynamics.rates(at.t, moved, rates)
    for i in span(0, dynamics.n, unroll=0):
        feedback = abs((rates[i] - at.f[i]) / push[i])
        damping = where(feedback.isfinite(), larger(feedback, 1), _OUT_OF_BOUNDS)
        found(i, time * push[i] / damping)


def _cut_to_the_feedback(dynamics: Dynamics, at: Point, push: Block, responses: Block) -> None:
    """A steep feedback, as of a diode, ends a push long before a linear one would."""
    moved, rates = local(dynamics.n), local(dynamics.width)
    with loop(_MOST_CUTS) as cuts:
        for i in span(0, dynamics.n, unroll=0):
            moved[i] = muladd(1 / _OUTGROWN, responses[i], at.y[i])
        dynamics.rates(at.t, moved, rates)
        any_cut = local_cell(0)
        for i in span(0, dynamics.n, unroll=0):
            is_over = (abs(responses[i]) > 0) & ((at.f[i] - rates[i]) / push[i] > 0.5)
            responses.update(i, is_over, responses[i] * (1 / _OUTGROWN))
            any_cut.update(is_over, 1)
        cuts.leave_if_none(any_cut.is_set)


class SizeEstimator:
    """It raises sizes in two cases. A state that sets off from nothing, as a high power of t, gets
    a guess of where it is going. One that is lost in rounding gets a floor of that size.

    No guess exceeds its entry in `measured`.
    """

    def __init__(self, run: Run, measured: Block) -> None:
        self._run, self._tolerances, self._measured = run, run.dynamics.tolerances, measured
        self.needs_watching = recorded_cell()  # set with each guess, and kept by `Floors`
        self.has_guessed = recorded_cell()
        self.is_held_back = scratch(1).cell(0)  # by rounding, as the last review has found
        self._due, self._h, self._time = (scratch(1).cell(0) for _ in range(3))
        self._guess = Subroutine("guess", self._emit_guess)
        self._rounding = Subroutine("rounding", self._emit_rounding)
        self._bounds = Subroutine("rounding_bounds", self._emit_bounds)

    def begin(self, mask: Mask) -> None:
        """Give a size to the states that have been zero so far."""
        at_zero = local_cell(0)
        for i in self._tolerances.automatic(rarely=True):
            at_zero.update(mask & (self._tolerances.sizes[i] <= NO_SIZE), 1)
        with when(at_zero.is_set):
            self._due.set(at_zero.is_set)
            self._h.set(0)
            self._time.set(self._time_scale())
            self._guess()

    def review(self, mask: Mask, h: Lanes) -> None:
        """Steps of length h have failed, or have become many, in these lanes."""
        self.measure_rounding(mask, h)
        longest, shortest = self._time_scale(), h * (_STEPS_AHEAD / _AHEAD)
        # A pulse may be over before the first horizon, and hardly begun at the last.
        for time in (longest, longest.sqrt() * shortest.sqrt(), shortest):
            self._time.set(time)
            self._guess()

    def measure_rounding(self, mask: Mask, h: Lanes) -> None:
        self._due.set(mask)
        self._h.set(h)
        self.is_held_back.set(0)
        self._rounding()

    def _time_scale(self) -> Lanes:
        run, here = self._run, self._run.here
        time = local_cell(_AHEAD * abs(run.to_edge))
        for i, scale in self._tolerances.states():
            size = self._tolerances.size(i, scale)
            time.update(size > NO_SIZE, smaller(size / abs(here.f[i]), time.value))
        return time.value

    def _sets_off(self, i: Index | int, push: Lanes) -> Mask:
        """Whether the state has no size of its own, or is outgrowing it. Any other state may well
        be pushed hard for a moment, as in a collision, but its past is the better guide."""
        here, size, peak = self._run.here, self._tolerances.sizes[i], self._tolerances.peaks[i]
        y, gain = here.y[i], self._h.value * self._run.setting(DIRECTION) * here.f[i]
        is_outgrowing = (abs(y + gain) >= size) & (gain / y > _BRISK) & (push / y > 0)
        return (peak <= NO_SIZE) | (size > larger(peak, self._tolerances.least[i])) | is_outgrowing

    def _emit_guess(self) -> None:
        """A state that sets off pushes the next in turn, so this goes on until none is new."""
        run, tolerances = self._run, self._tolerances
        time = (self._time.value * run.setting(HORIZON * DIRECTION)).rounded()
        dynamics, here, n, ahead = run.dynamics, run.here, run.dynamics.n, (_AHEAD * time).rounded()
        at, push, guesses = (
            Point(here.t + ahead, local(n), local(dynamics.width)),
            local(n),
            local(n),
        )
        for i in span(0, n, unroll=0):
            most = _AHEAD * larger(tolerances.sizes[i], tolerances.peaks[i])
            at.y[i] = here.y[i] + larger(smaller(ahead * here.f[i], most), -most)
            push[i] = guesses[i] = 0

        responses = local(n)
        with loop(n) as spreading:
            dynamics.rates(at.t, at.y, at.f)
            any_new = local_cell(0)
            for i in tolerances.automatic(rarely=True):
                is_small = abs(time * at.f[i]) > _OUTGROWN * tolerances.sizes[i]
                new = self._due.is_set & guesses[i].equals(0) & is_small & at.f[i].isfinite()
                new = new & self._sets_off(i, at.f[i] * time)
                push[i] = where(new, at.f[i], 0)
                any_new.update(new, 1)
            spreading.leave_if_none(any_new.is_set)
            respond(dynamics, at, push, time, responses.__setitem__)
            _cut_to_the_feedback(dynamics, at, push, responses)
            for i in span(0, n, unroll=0):
                guesses.update(i, abs(push[i]) > 0, abs(responses[i]))
                at.y[i] = at.y[i] + responses[i]
        for i in tolerances.automatic(rarely=True):
            guess = smaller(guesses[i], self._measured[i]) * run.setting(_DEEP_GUESS)
            counts = guess > _OUTGROWN * tolerances.sizes[i]
            tolerances.sizes.update(i, counts, guess)
            self.needs_watching.update(counts, 1)
            self.has_guessed.update(counts, 1)

    def _emit_rounding(self) -> None:
        """The floor is just enough for rounding not to keep the next steps from growing."""
        run, sizes, here = self._run, self._tolerances.sizes, self._run.here
        dynamics, n = run.dynamics, run.dynamics.n
        at, push, noise = Point(here.t, here.y, local(dynamics.width)), local(n), local(n)
        dynamics.rates(at.t, at.y, at.f)
        call_at(self._bounds, at.t, at.y, push)
        # A push as small as rounding would show no feedback, so a larger one is scaled back.
        for i in span(0, n, unroll=0):
            push[i] = where(push[i].isfinite(), _GATHERED * push[i], 0)
        respond(dynamics, at, push, _GROWTH * self._h.value, noise.__setitem__)
        timed = dependents(dynamics.rates_alone, [TIME])
        is_timed = Pool(rate in timed for rate in dynamics.rates_alone)
        for i in self._tolerances.automatic(rarely=True):
            own = abs(noise[i]) * (1 / _GATHERED)
            # The rounding of a late t can be a real part of a state, and is not made larger.
            is_late = (is_timed[i] > 0) & (abs(here.t) > _LATE * abs(run.setting(SPAN)))
            floor = where(abs(here.y[i]) < _MERE_NOISE * own, _GATHERED * own, own)
            floor = where(is_late, own * (1 / _GROWTH), floor)
            size = floor * run.setting(1 / (RTOL * FLOOR_SHARE))
            counts = self._due.is_set & (size > abs(here.y[i]))
            self._tolerances.least.update(i, self._due.is_set, where(counts, size, 0))
            self.is_held_back.update(counts & (size > 2 * sizes[i]), 1)
            sizes.update(i, counts, larger(size, sizes[i]))

    def _emit_bounds(self, time: Block, y: Block, results: Block) -> None:
        dynamics = self._run.dynamics
        rates = dynamics.written[: dynamics.n]
        if cost(rates) <= _LARGEST_ANALYSED:
            bounds = dynamics.rounding(rates)
        else:
            bounds = [EPSILON * magnitude(rate) for rate in rates]
        dynamics.evaluate_into(bounds, time, y, results)
