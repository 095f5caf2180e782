"""Telling when steps that are too short for t to show lead nowhere, and why."""

from ..run import Run
from ..settings import DIRECTION, T_START, Scale
from ..simd import Lanes, Mask, local_cell, muladd, recorded_cell, when, where
from ..status import AT_A_ROOT, Status

_RESOLUTION = 2.0**-52  # of the time elapsed. Its square is that of t together with its remainder
_MOST_TRIES = 20_000  # in a row below the resolution
_UNDEFINED_COUNTS = 100  # as so many tries
_SHORTEST = 1e-305
_ESCAPING = 1e-6  # a stalled state has blown up if it is at its peak and gains this share in a step


def resolution_of_t(run: Run) -> Lanes:
    return _RESOLUTION * abs(run.t.value - run.setting(T_START))


class Stalls:
    """Time needs no step to be of any least length. But a blow-up is only followed to the end if
    something can end it sooner, as the reset of a spike does."""

    def __init__(self, run: Run, may_run_out: bool) -> None:
        self._run, self._may_run_out = run, may_run_out
        self._tries, self._undefined = recorded_cell(), recorded_cell()

    def _leaps(self) -> bool:
        """A pulse into a species that had all but vanished makes its logarithm leap."""
        return bool(self._run.switches) and Scale.LOGARITHM in self._run.dynamics.tolerances.scales

    def note(self, h: Lanes, undefined: Mask) -> None:
        count = where(undefined, 1 if self._leaps() else _UNDEFINED_COUNTS, 1)
        self._tries.set(where(h > resolution_of_t(self._run), 0, self._tries.value + count))
        self._undefined.set(undefined)

    def _is_stalled(self, h: Lanes) -> Mask:
        run = self._run
        may_end = run.cuts_steps or run.surfaces or self._leaps()
        shortest = _SHORTEST if may_end else muladd(_RESOLUTION, resolution_of_t(run), _SHORTEST)
        return ~(h > shortest) | (self._tries.value > _MOST_TRIES)

    def _is_at_a_boundary(self) -> Mask:
        return self._tries.is_set & (self._undefined.is_set | self._tries.value.equals(1))

    def need_attention(self, h: Lanes) -> Mask:
        may_be_at_one = self._run.cuts_steps or self._may_run_out
        return (
            self._is_stalled(h) | self._is_at_a_boundary() if may_be_at_one else self._is_stalled(h)
        )

    def judge(self, h: Lanes) -> None:
        run, here, tolerances = self._run, self._run.here, self._run.dynamics.tolerances
        with when(due := self.need_attention(h)):
            # A model is often undefined just beyond a stop or an event, as sqrt(x) is for x <= 0.
            if run.stop:
                run.end(due & run.stop.all_but_holds(here), Status.STOPPED)
            for condition in run.conditions:
                near = due & ~condition.held.is_set & condition.trigger.all_but_holds(here)
                condition.pending.update(near, 1)
                self._tries.update(near, 0)
            for condition in run.conditions:
                due = due & ~condition.pending.is_set
            escaping = local_cell(0)
            for i, scale in tolerances.states():
                y, change = here.y[i], here.f[i] * h * run.setting(DIRECTION)
                if scale is Scale.LOGARITHM:
                    escaping.update(change > _ESCAPING, 1)
                else:
                    escaping.update((abs(y) >= tolerances.peaks[i]) & (change / y > _ESCAPING), 1)
            if self._may_run_out:
                run.end(due & self._undefined.is_set, AT_A_ROOT)
            stalled = due & self._is_stalled(h)
            run.end(stalled & (escaping.is_set | self._undefined.is_set), Status.DIVERGED)
            run.end(stalled, Status.STEP_TOO_SMALL)
