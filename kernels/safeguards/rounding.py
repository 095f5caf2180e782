"""Edges that fall between two values of t.

A step ends on the nearest value. That is harmless, unless a pulse is so short and so strong that
the difference is a real part of it.
"""

from ...models.graph.expression import apply
from ..run import Run
from ..settings import RTOL, Scale
from ..simd import (
    Index,
    Lanes,
    Mask,
    copy,
    larger,
    lift,
    local,
    local_cell,
    muladd,
    recorded,
    when,
    where,
)

# An effect of this share of a state is put right, to first order. What that leaves is its square.
_NOTICEABLE, _TOO_LARGE = apply("max", RTOL, 1e-6), apply("sqrt", apply("max", RTOL, 1e-6))


class EdgeRounding:
    """The account of what the rounding of edges has done to each state."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._needed = recorded(run.dynamics.n)  # a state must reach this size for it not to matter

    def mend(self, mask: Mask) -> None:
        """Call this when the switches have changed, while `run.here` still has the old rates."""
        run = self._run
        dynamics, here, switches = run.dynamics, run.here, run.switches
        late, skipped = where(mask, switches.late, 0), where(mask, switches.skipped, 0)
        with when((abs(late) > 0) | (skipped > 0)):
            after, between = local(dynamics.width), local(dynamics.width)
            dynamics.rates(here.t, here.y, after)
            copy(after, between)
            with when(skipped > 0), switches.before_skipped_edges():
                dynamics.rates(here.t, here.y, between)
            ahead = abs(run.edge.value - here.t)
            per_noticeable, per_too_large = (
                run.setting(1 / _NOTICEABLE),
                run.setting(1 / _TOO_LARGE),
            )
            for i, scale in dynamics.tolerances.states():
                # A fast rate that lasts, as in a stiff state, only shifts in time.
                size = muladd(abs(after[i]), ahead, self._size(i, scale))
                effect, missed = (here.f[i] - after[i]) * late, (between[i] - after[i]) * skipped
                needed = larger(abs(effect) * per_too_large, abs(missed) * per_noticeable)
                self._needed.update(i, needed > larger(size, self._needed[i]), needed)
                here.y.update(i, abs(effect) * per_noticeable > size, here.y[i] + effect)

    def _size(self, i: Index | int, scale: Scale) -> Lanes:
        peak = self._run.dynamics.tolerances.peaks[i] if scale is Scale.PLAIN else lift(1)
        return larger(abs(self._run.here.y[i]), peak)

    def has_spoilt(self) -> Mask:
        """At the end of a run."""
        spoilt = local_cell(0)
        for i, scale in self._run.dynamics.tolerances.states():
            spoilt.update(self._needed[i] > self._size(i, scale), 1)
        return spoilt.is_set
