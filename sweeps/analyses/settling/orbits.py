"""The evidence that a run is on a cycle: a stable closed orbit lies very near it.

The orbit is a fixed point of the return map (Poincaré's), whose slopes come from the returns of
neighbours. So any method serves, with events and stiffness, and no further kernel is compiled.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....kernels.runtime.cancel import Cancel
from ....kernels.safeguards.floors import DEEPEST
from ....models.structure.periodic import wrapped
from ..linalg import eigenvalues_descending, solve
from ..shooting import ABSENT
from .rest import GONE, ROUNDING
from .runs import PerPoint, Runs, largest
from .spans import BUDGET, Returns, Section, Span, Spans

FINE = 1e-11  # rtol of the laps
_NUDGE = 1e-5  # of a state's scale, by which a neighbour differs
_NEUTRAL = 3e-5  # a multiplier so near to 1 is that of a conserved quantity, as far as nudges tell
_DAMPING = 1e-6  # keeps Newton's method from moving along such a direction
_NEAR = 0.01  # the run is so near to the orbit, as a share of its size and of 1 - |multiplier|
_CLOSED = 5e-8  # of its size, an orbit may miss itself
_LEAST_SIZE = 1e-4  # of its scales: a smaller orbit cannot be told from rest
_ALIKE = 0.02  # the share by which neighbours' swings may differ, as the ends of steps show them
_TRAIT = 0.01  # of its own swing, a state with a neutral multiplier may miss itself
_FED = 1e-4  # a slope that is more than the rounding of a nudge
_FLAT = 1e-7  # of its scale, a state at rest may move in a period of the forcing
_ITERATIONS = 5


@dataclass
class Orbit(PerPoint):
    is_found: np.ndarray
    is_at_rest: np.ndarray  # the forcing leaves this state where it is
    drifts: np.ndarray  # a tally gains something in each period
    y: np.ndarray
    period: np.ndarray
    repulsion: np.ndarray  # the rate at which an unstable orbit repels, if the run is on one
    steps: np.ndarray
    gap: np.ndarray  # 1 less the largest multiplier that is not neutral


class OrbitTest:
    """For runs that have just come back to their anchors."""

    def __init__(
        self, spans: Spans, runs: Runs, section: Section, returns: Returns, cancel: Cancel | None
    ) -> None:
        self._spans, self._cancel, self._returns = spans, cancel, returns
        self._runs = replace(runs, longest_step=np.full(len(runs), np.inf))
        self._rtol, self._steps = min(spans.rtol, FINE), np.zeros(len(runs))
        self.is_too_deep = np.zeros(len(runs), dtype=bool)  # in some lap
        # The whole turns of an angle would only cost digits.
        self._whole_turns = runs.y - wrapped(runs.y, runs.turns)
        gone = np.where(spans.is_logarithm, ABSENT, 0)
        self._y = np.where(runs.is_absent, gone, runs.y - self._whole_turns)
        after = 0.5 * (returns.time + returns.time_before)
        gate = np.full(len(runs), np.inf)
        self._section = replace(section, anchor=self._y.copy(), gate=gate, after=after)

    def _lap(
        self, points: np.ndarray, y: np.ndarray, section: Section | None = None
    ) -> tuple[np.ndarray, Span, Returns]:
        """Also return how far each state misses y; NaN where the run did not come back."""
        runs, section = self._runs[points], section or self._section[points]
        values = self._spans.settings(runs, 1.5 * self._returns.time[points], self._rtol)
        values[BUDGET.name] = 20 * runs.steps + 1e4
        span, returns = self._spans(runs, y, values, section, self._cancel)
        np.add.at(self._steps, points, span.steps)
        self.is_too_deep[points[span.is_too_deep]] = True
        is_back = (returns.count > 0) & (returns.distance <= section.gate)
        return np.where(is_back[:, None], wrapped(span.y - y, runs.turns), np.nan), span, returns

    def _slopes(
        self,
        points: np.ndarray,
        miss: np.ndarray,
        scales: np.ndarray,
        lap: Span,
        is_absent: np.ndarray,
    ) -> np.ndarray:
        """Of the return map, in units of the scales. States without a scale have none.

        They are NaN where a neighbour has another swing than the lap. That is then the last of a
        spiral, so small that a nudge is large for it.
        """
        n, y = self._spans.n, self._y[points]
        is_nudged = np.isfinite(scales) & ~self._spans.is_label
        row, state = np.nonzero(is_nudged)
        nudges = np.where(is_absent, 0.1 * GONE, _NUDGE)[row, state]
        moved = y[row]
        moved[np.arange(row.size), state] += nudges * scales[row, state]
        missed, beside, _ = self._lap(points[row], moved)
        # A rare species that sinks out of reach, or abounds within the period, has no slope here.
        own, size = (np.arange(row.size), state), self._runs.sizes[points[row], state]
        is_beyond = (beside.low[own] < DEEPEST * moved[own]) | (beside.high[own] > _NEAR * size)
        is_gone = self._spans.keeps_its_sign[state] & (y[row, state] == 0) & (size > 0)
        self.is_too_deep[points[row[is_gone & is_beyond]]] = True
        change = missed - miss[row] + (moved - y[row])
        swing = (lap.high - lap.low)[row]
        unlike = abs((beside.high - beside.low) - swing) / np.maximum(scales[row], swing)
        is_free = self._runs.forcing[points[row]] == 0
        # The swing of an angle that turns only tells where the last step ended.
        is_aside = is_absent[row] | (swing > 0.5 * self._runs.turns[points[row]])
        change[is_free & (largest(np.where(is_aside, 0, unlike)) > _ALIKE)] = np.nan
        slopes = np.zeros((len(points), n, n))
        slopes[row, :, state] = change / scales[row] / nudges[:, None]
        # What an absent state does to the others is lost in rounding, and moves no multiplier.
        slopes = np.where(is_absent[:, None, :] & ~is_absent[:, :, None], 0, slopes)
        # One that the others move is no rare species. It is at zero as a speed is at rest.
        is_fed = is_absent & (np.max(abs(slopes) * ~is_absent[:, None, :], axis=2) > _FED)
        if (again := np.flatnonzero(is_fed.any(axis=1))).size:
            rare = (is_absent & ~is_fed)[again]
            slopes[again] = self._slopes(
                points[again], miss[again], scales[again], lap[again], rare
            )
        return slopes

    def __call__(self) -> Orbit:
        spans, runs, count = self._spans, self._runs, len(self._runs)
        no, nothing = np.zeros(count, dtype=bool), np.full(count, np.nan)
        repulsion, gap = np.zeros(count), np.ones(count)
        orbit = Orbit(no, no.copy(), no.copy(), self._y, nothing, repulsion, self._steps, gap)
        miss, span, _ = self._lap(np.arange(count), self._y)
        scales = spans.scales(runs, self._y, span.low, span.high)
        swings = np.sort(np.minimum((span.high - span.low) / scales, 1), axis=1)
        size = np.where(runs.forcing > 0, 1, swings[:, -1])
        # It takes two states to go round, but for an angle or a reset.
        may_be_one = (runs.forcing > 0) | np.isfinite(runs.turns).any(axis=1) | spans.has_events
        is_visible = np.where(may_be_one, size, swings[:, -2:][:, 0]) >= _LEAST_SIZE
        is_rare = runs.is_absent & ~spans.is_logarithm
        can_invade = runs.is_absent & np.where(is_rare, abs(miss) > GONE * runs.sizes, miss > 0)
        scales = np.where(is_rare, np.where(runs.sizes > 0, runs.sizes, 1), scales)
        off = largest(np.where(is_rare, 0, abs(miss)) / scales)
        points = np.flatnonzero((off <= _NEAR * size) & is_visible & ~can_invade.any(axis=1))
        if not points.size:
            return orbit

        slopes = self._slopes(
            points, miss[points], scales[points], span[points], runs.is_absent[points]
        )
        multipliers = eigenvalues_descending(slopes)
        top = largest(abs(multipliers))
        gap = 1 - largest(np.where(abs(multipliers - 1) < _NEUTRAL, 0, abs(multipliers)))
        # (A² + ε²)⁻¹ A is the inverse of A, but for directions that A leaves alone.
        matrix = np.eye(spans.n) - slopes
        damped = matrix @ matrix + _DAMPING**2 * np.eye(spans.n)

        def correction(rows: np.ndarray, miss: np.ndarray) -> np.ndarray:
            wanted = np.where(is_rare[points[rows]], 0, miss / scales[points[rows]])
            return solve(damped[rows], (matrix[rows] @ wanted[:, :, None])[:, :, 0])

        # A run gets no nearer than its own tolerance allows.
        value = np.where(
            spans.is_logarithm, 1 + abs(self._y) / 64, np.maximum(-span.low, span.high)
        )
        noise = largest(np.where(is_rare, 0, np.minimum(value, runs.turns)) / scales)[points]
        rows, size, off = np.arange(points.size), size[points], off[points]
        distance = largest(abs(correction(rows, miss[points]))) / size
        is_there = (off <= 30 * runs.rtol[points] * noise) & (distance <= 2 * _NEAR)
        is_stable = top <= 1 + 10 * _NEUTRAL
        orbit.repulsion[points] = np.where(
            is_there & ~is_stable, np.log(top) / span.duration[points], 0
        )
        is_near = (distance <= _NEAR * gap) | (is_there & (gap > 0))
        closed = _CLOSED * size
        is_neutral = (abs(np.einsum("pii->pi", slopes) - 1) < _NEUTRAL) & ~is_rare[points]
        rows = np.flatnonzero(is_stable & (is_near | (off <= closed)))
        miss, span = miss[points[rows]], span[points[rows]]
        # Newton's method gains less than this in a step only if the slopes are so far off that the
        # orbit may be unstable.
        shares = (1 - abs(multipliers)) / abs(1 - multipliers)
        margin = np.min(np.where(abs(multipliers - 1) < _NEUTRAL, 1, shares), axis=1)
        expected = np.full(points.size, np.inf)
        for left in reversed(range(_ITERATIONS)):
            own = points[rows]
            swing, is_plain = span.high - span.low, ~(spans.is_logarithm | spans.keeps_its_sign)
            is_aside = runs.is_absent[own] | (is_plain & (swing <= ROUNDING * runs.sizes[own]))
            ripple = largest(np.where(is_aside, 0, swing) / scales[own])
            off[rows] = largest(np.where(is_rare[own], 0, abs(miss)) / scales[own])
            # A trait that hardly moves in a period must still come back, however slow it is.
            least = np.maximum(_TRAIT * swing, ROUNDING * scales[own])
            creeps = (is_neutral[rows] & (abs(miss) > least)).any(axis=1)
            is_sound = off[rows] <= expected[rows]
            expected[rows] = np.maximum(margin[rows] * off[rows], closed[rows])
            is_closed = (off[rows] <= closed[rows]) & ~creeps
            # What is left of the approach to a rest must not pass for a ripple.
            is_forced, is_flat = runs.forcing[own] > 0, ripple <= _FLAT
            is_closed &= ~is_forced | is_flat | (off[rows] <= _NEUTRAL * ripple) | (left == 0)
            is_left = ~is_aside & ~spans.is_tally & (abs(miss) > _TRAIT * swing)
            is_closed &= ~is_left.any(axis=1) | (left == 0)
            is_zero = is_plain & (np.maximum(-span.low, span.high) <= ROUNDING * runs.sizes[own])
            self._y[own] = np.where(is_zero & is_closed[:, None], 0, self._y[own])
            orbit.is_found[own[is_closed]], orbit.period[own] = True, span.duration
            orbit.is_at_rest[own] = is_forced & is_flat
            gain = abs(miss) > 1e-6 * swing + 100 * self._rtol * abs(span.y)
            orbit.drifts[own] = (gain & spans.is_tally).any(axis=1)
            is_open = ~is_closed & is_sound
            if not is_open.any():
                break
            rows, own, miss = rows[is_open], own[is_open], miss[is_open]
            step = correction(rows, miss) * scales[own]
            self._y[own] += np.where(spans.is_label, miss, np.where(np.isfinite(step), step, 0))
            miss, span, _ = self._lap(own, self._y[own])
        # On the way round, a miss can be magnified as much as by the map's steepest slope.
        error = (off + 1e-9) / np.maximum(gap, _NEUTRAL) * np.maximum(abs(slopes).max((1, 2)), 1)
        self._shorten(orbit, points, 1 / scales, error)
        orbit.gap[points] = gap
        orbit.y = self._y + self._whole_turns
        periods = np.round(orbit.period / runs.forcing) * runs.forcing
        orbit.period = np.where(runs.forcing > 0, periods, orbit.period)
        return orbit

    def _shorten(
        self, orbit: Orbit, points: np.ndarray, weights: np.ndarray, error: np.ndarray
    ) -> None:
        """A run that nears a cycle from alternate sides closes first after two of its periods."""
        may_be_shorter = orbit.is_found[points] & (self._returns.number[points] > 1)
        points, gate = points[may_be_shorter], np.minimum(10 * error[may_be_shorter], 1e-3)
        if points.size:
            y, after = self._y[points], 0.1 * orbit.period[points] / self._returns.number[points]
            section = Section(y, self._section.normal[points], weights[points], gate, after)
            miss, span, _ = self._lap(points, y, section)
            repeats = np.round(orbit.period[points] / span.duration)
            orbit.period[points] /= np.where(np.isnan(miss[:, 0]), 1, repeats)
