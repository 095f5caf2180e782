"""Going across the jumps of the rates that a step has ended on."""

from ...models.graph.algebra import total
from ...models.graph.calculus import derivative
from ...models.graph.expression import ZERO, apply, walk
from ...models.transforms.logarithms import factored
from ...models.transforms.resets import Resets
from ..events.crossing import NOISE_BAND
from ..run import Run
from ..settings import DIRECTION, MAX_STEPS, T_END
from ..simd import Lanes, Mask, lift, local_cell, recorded_cell, scratch, when, where
from ..status import SLIDES, Status
from .shifting import Shifting

# A point chatters if so many crossings in a row stay within so many bands of noise, and going on at
# their pace would use up its steps.
_CROSSINGS, _BANDS = 1000, 100
_HALTED = 1e-6  # of its speed, a jump leaves to a state that it stops
_LEAST = 1e-280  # stands for zero on a side that does not include it


class Switching:
    """It changes the sides, and finds out whether the solution can go on beyond them."""

    def __init__(self, run: Run, resets: Resets, shifting: Shifting) -> None:
        self._run, self._shifts, self._shifting = run, resets.shifts, shifting
        self._normals = scratch(run.surfaces.count)  # the direction, for the first arrival alone
        self._shallow, self._last, self._since = (recorded_cell() for _ in range(3))

    def cross(self, mask: Mask) -> None:
        run, surfaces, sliding = self._run, self._run.surfaces, self._run.sliding
        if not run.stepper.slopes_are_rates:
            run.refresh(mask)
        taken = local_cell(0)
        for k in surfaces.each():
            self._normals[k] = where(mask & ~taken.is_set, surfaces.arrivals[k], 0)
            taken.update(abs(self._normals[k]) > 0, 1)
        arriving = self._speed()
        is_pushed = arriving >= 0
        self._count(mask)
        self._find_delays(mask)
        self._shifting.before(mask)
        was_sliding = sliding.is_on if sliding else Mask(False)
        if sliding:
            sliding.before_a_crossing(mask)
        for k in surfaces.each():
            step = where(mask, surfaces.arrivals[k], 0) * surfaces.strides[k]
            surfaces.sides[k] = surfaces.sides[k] + step
            if sliding:
                sliding.follow(k, abs(step) > 0)
        run.refresh(mask)
        with when(halts := mask & (abs(self._speed()) < _HALTED * arriving)):
            self._put_at_zero(halts)
            run.refresh(halts)
        with when(trapped := mask & is_pushed & (self._speed() < 0)):
            run.end(trapped & was_sliding, Status.CHATTERING)
            if sliding:
                sliding.begin(trapped, self._normals)
                run.refresh(trapped)
            else:
                run.end(trapped, SLIDES)
        self._shifting.after(mask)

    def _put_at_zero(self, mask: Mask) -> None:
        """A step ends a little beyond a jump. Where that stops a state at zero, as when a harvest
        has taken all of a stock, what is left over could grow."""
        run, variables = self._run, set(self._run.dynamics.variables)
        landed = {x: (i, run.here.y[i]) for i, x in enumerate(run.dynamics.states)}
        for k, switch in enumerate(run.surfaces.switches):
            if not (switch.is_jump and switch.actual.op in ("lt", "le")):
                continue
            for x in filter(landed.__contains__, walk([switch.gap])):
                if (slope := factored(switch.gap, x)) and variables.isdisjoint(walk([slope])):
                    (i, y), arrival = landed[x], run.surfaces.arrivals[k]
                    has_zero = arrival > 0 if switch.actual.op == "le" else arrival < 0
                    zero = where(has_zero, 0, lift(_LEAST).copysign(y))
                    run.here.y.update(i, mask & (abs(arrival) > 0), zero)

    def _speed(self) -> Lanes:
        """How fast the gap of the first arrival moves on, in the direction of its crossing."""
        surfaces, speed = self._run.surfaces, local_cell(0)
        for k in surfaces.each():
            speed.update(abs(self._normals[k]) > 0, self._normals[k] * surfaces.speeds[k])
        return speed.value * self._run.setting(DIRECTION)

    def _find_delays(self, mask: Mask) -> None:
        run, switches = self._run, self._run.surfaces.switches
        translate, speed = run.dynamics.translate, self._speed() * run.setting(DIRECTION)
        jumps = {
            k: switch.gap for k, switch in enumerate(switches) if switch.is_jump and self._shifts
        }
        normals = [translate.variable("normal", self._normals.cell(k))[0] for k in jumps]
        is_kink = ~self._moves_the_states()
        for shift in self._shifts:
            changes = zip(normals, derivative(list(jumps.values()), dict(shift.seeds)), strict=True)
            terms = (
                apply("where", n, n * change, 0) for n, change in changes if change is not ZERO
            )
            [change] = run.dynamics.at(run.here, [total(terms)])
            run.variables[shift.delay].update(
                mask, where(is_kink | change.equals(0), 0, -change / speed)
            )

    def _moves_the_states(self) -> Mask:
        """Whether a rate of the model's own jumps here. At a kink only those of the variations do,
        and the vast delay of a run that starts at rest on it would cost them all their digits."""
        dynamics, surfaces, found = self._run.dynamics, self._run.surfaces, Mask(False)
        own = {x for shift in self._shifts for _, x, _ in shift.components}
        pairs = zip(dynamics.states, dynamics.rates_alone, strict=True)
        read = set(walk(rate for x, rate in pairs if x in own))
        for k, switch in enumerate(surfaces.switches):
            if switch.side in read:
                found = found | (abs(surfaces.arrivals[k]) > 0)
        return found

    def _count(self, mask: Mask) -> None:
        run, surfaces, t = self._run, self._run.surfaces, self._run.t.value
        noise = local_cell(0)
        for k in surfaces.each():
            noise.update(abs(self._normals[k]) > 0, surfaces.noise_of(k))
        is_shallow = (
            abs(self._speed() * (t - self._last.value)) <= _BANDS * NOISE_BAND * noise.value
        )
        self._last.update(mask, t)
        self._shallow.update(mask, where(is_shallow, self._shallow.value + 1, 0))
        is_full = mask & (self._shallow.value >= _CROSSINGS)
        to_go = _CROSSINGS * abs(run.setting(T_END) - t)
        left = (run.setting(MAX_STEPS) - run.steps.value) * abs(t - self._since.value)
        run.end(is_full & (to_go > left), Status.CHATTERING)
        self._shallow.update(is_full, 0)
        self._since.update(mask & self._shallow.value.equals(0), t)
