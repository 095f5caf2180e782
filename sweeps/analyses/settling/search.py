"""Waiting for a span, looking, and waiting longer, until each point has a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ....kernels.runtime.cancel import Cancel
from ....kernels.settings import PATIENCE, T_END, T_OPEN, T_START
from ....kernels.solving.solving import Inputs
from ....kernels.status import Status
from ....models.graph.calculus import jacobian
from ....models.graph.expression import TIME, Expr, symbol
from ....models.graph.numeric import evaluate
from ....models.graph.rules import Regime
from ..plan import Plan
from .creeping import Creeping
from .orbits import FINE, OrbitTest
from .rest import GONE, ROUNDING, RestTest
from .runs import Fates, Runs, largest
from .spans import BUDGET, Span, Spans
from .wandering import Wandering

_FIRST_STEPS = 64  # of the first span. Each further one may take as many as all before it
_EXPLICIT_STEPS = 2000  # before so many, the stiff method is not worth its compile
_SLOW_STEPS = 20_000  # after so many, the error of the steps could outweigh the attraction
_STROBE = 0.381966  # the phase of the forcing at which spans end, away from where doses usually are
_GATE, _LEAST_GATE = 1e-3, 1e-6
_RETURNS = 32  # in a span, none of them close, for a run to count as wandering
_LATER = 1.2  # a factor between the times of two returns that tells them apart
# Chaos must last until neighbours have parted by the first number of e-folds. Weak chaos needs
# only the second, over so many returns.
_LONG_LOOK, _SHORT_LOOK, _LOOKED = 4000, 100, 8000
_STRETCH = 1000  # returns, over which a torus or chaos is observed
_HUGE = 1e90  # no quantity in any units is so large
_SOARING = 1e10  # at a blow-up, a state changes so many times faster than the run has lasted
_DEEPEST = -1e6  # a logarithm that comes back from below this has lost its digits
_REPELLED = 1500  # e-folds, after which a run that is still on something unstable never leaves it
_STILL, _LONG_STILL = 1e-7, 1e4  # of its size, and times as long as it took to get there
_FOREVER = 1e290
_MOST_ROUNDS = 400  # by then a span has grown to that, or has ceased to grow


class Settling:
    """The kernels and tests that settle the points of a sweep."""

    def __init__(self, plan: Plan) -> None:
        self.spans = Spans(plan)
        self.rest, self.wandering = RestTest(self.spans), Wandering(self.spans)
        self.creeping = Creeping(self.spans)

    def compile(self) -> None:
        _ = self.spans.solver.kernel

    @cached_property
    def _loops(self) -> list[tuple[Expr, float]]:
        """Products of the Jacobian's entries that are powers of a rate, whatever the units."""
        rows = jacobian(self.spans.problem.rates, self.spans.states, finite=True)
        pairs = ((i, j) for i, row in enumerate(rows) for j in row if j <= i and i in rows[j])
        return [(rows[i][j], 1) if i == j else (rows[i][j] * rows[j][i], 0.5) for i, j in pairs]

    def _time_scale(self, known: dict[Expr, Any], y: np.ndarray) -> np.ndarray:
        """It only sizes the first span, which also ends after its steps."""
        spans = self.spans
        known = known | dict(zip(spans.states, y.T, strict=True))
        fastest = np.zeros(len(y))
        loops = evaluate([root for root, _ in self._loops], known)
        rates = [abs(x) ** power for x, (_, power) in zip(loops, self._loops, strict=True)]
        own = np.where(spans.is_logarithm, 1, y).T
        rates += [
            abs(f / x) for f, x in zip(evaluate(spans.problem.rates, known), own, strict=True)
        ]
        for rate in rates:
            fastest = np.where(np.isfinite(rate), np.maximum(rate, fastest), fastest)
        return np.where(fastest > 0, 1 / fastest, 1)

    def __call__(
        self, count: int, values: Inputs, starts: Sequence[Any], cancel: Cancel | None
    ) -> Fates:
        runs, calm = self._runs(count, values, starts)
        return _Search(self, runs, cancel)(np.maximum(calm, values[T_OPEN.name]))

    def at_the_first_phase(
        self, fates: Fates, values: Inputs, chosen: np.ndarray, cancel: Cancel | None
    ) -> np.ndarray:
        """The last states, with the chosen forced runs taken on to a whole number of periods."""
        y = fates.last.copy()
        if (points := np.flatnonzero(chosen & (fates.forcing > 0) & (fates.forcing < np.inf))).size:
            runs = self._runs(len(y), values, list(y.T))[0][points]
            runs.t = fates.t[points]
            wait = (runs.values[T_START.name] - runs.t) % runs.forcing
            y[points] = self.spans.wait(runs, wait, cancel).y
        return y

    def _runs(self, count: int, values: Inputs, starts: Sequence[Any]) -> tuple[Runs, np.ndarray]:
        """Also return the times at which their pulses are over."""

        def column(value: Any) -> np.ndarray:
            return np.array(np.broadcast_to(value, count), dtype=float)

        spans, equations = self.spans, self.spans.plan.equations
        y, t = np.column_stack([column(start) for start in starts]), column(values[T_START.name])
        known = {symbol(name): value for name, value in values.items()}
        calm, forcing, pace, beat = map(column, spans.drive(known, values[T_START.name]))
        turns = [column(equations.angles.turn(symbol(x), known)) for x in equations.core.states]
        no, none = np.zeros(count, dtype=bool), np.zeros(y.shape, dtype=bool)
        runs = Runs(
            place=np.arange(count),
            values=dict(values),
            t=t,
            until=column(values[T_END.name]),
            forcing=forcing,
            pace=pace,
            y=y,
            turns=np.column_stack(turns),
            rates=np.zeros_like(y),
            sizes=abs(spans.plain(y)),
            low=y.copy(),
            high=y.copy(),
            is_absent=none,
            is_rising=none.copy(),
            steps=np.zeros(count),
            stiff=no,
            span=np.where(forcing > 0, 4 * pace, 1000 * self._time_scale(known | {TIME: t}, y)),
            longest_step=column(np.inf),
            step_limit=column(np.inf),
            gate=column(-1),
            still_since=t.copy(),
            repelled=np.zeros(count),
            nearest=np.where(np.isinf(forcing), beat, np.nan),
            recurs=np.isinf(forcing),
            is_level=no.copy(),
            wanders=no.copy(),
            rtol=column(spans.rtol),
            thickness=column(1),
            stretched=np.zeros(count),
            looked=np.zeros(count),
        )
        return runs, calm


class _Search:
    """The rounds of one batch."""

    def __init__(self, settling: Settling, runs: Runs, cancel: Cancel | None) -> None:
        self._settling, self._spans, self._runs, self._cancel = (
            settling,
            settling.spans,
            runs,
            cancel,
        )
        self._fates = Fates.pending(runs)

    def _end(self, runs: Runs, chosen: np.ndarray, regime: Any, **facts: Any) -> None:
        """Give a verdict to the chosen runs, unless they have one."""
        fates = self._fates
        chosen = chosen & (fates.regime[runs.place] == Regime.PENDING)
        if not chosen.any():
            return
        known = {"steps": runs.steps, "stiff": runs.stiff, "t": runs.t, "sizes": runs.sizes}
        known |= {"clock": self._spans.clock(runs), "last": runs.y, "y": runs.y, "regime": regime}
        for name, value in (known | facts).items():
            getattr(fates, name)[runs.place[chosen]] = value[chosen] if np.ndim(value) else value

    def _open(self, runs: Runs) -> Runs:
        is_open = self._fates.regime[runs.place] == Regime.PENDING
        return runs if is_open.all() else runs[np.flatnonzero(is_open)]

    def _whole_periods(self, runs: Runs, duration: np.ndarray) -> np.ndarray:
        """The next duration that ends at the phase of the strobe, if the forcing has a period."""
        elapsed = runs.t - runs.values[T_START.name]
        periods = np.ceil((elapsed + duration) / runs.forcing - _STROBE - 1e-3) + _STROBE
        is_strobed = (runs.forcing > 0) & (runs.forcing < np.inf)
        duration = np.where(is_strobed, periods * runs.forcing - elapsed, duration)
        return np.minimum(duration, runs.until - runs.t)

    def _advance(self, runs: Runs, span: Span) -> None:
        """Move the runs to the end of a span, and end those that cannot go on."""
        spans, before = self._spans, runs.y
        is_log, reach = spans.is_logarithm, np.maximum(abs(span.low), abs(span.high))
        top, old_top = (
            np.where(is_log, high, np.log(np.maximum(abs(low), abs(high))))
            for low, high in ((span.low, span.high), (runs.low, runs.high))
        )
        # So far down a value is noise, and must at least keep its sign.
        is_noise = ~is_log & (abs(span.y) < 1e-30 * reach)
        is_flipped = spans.keeps_its_sign & (span.y * np.sign(before) < 0) & ~is_noise
        is_noise |= is_flipped & (reach <= GONE * runs.sizes)
        runs.y = np.where(is_noise, np.copysign(span.y, before), span.y)
        is_too_deep = span.is_too_deep | (is_flipped & ~is_noise).any(axis=1)
        runs.t, runs.steps = runs.t + span.duration, runs.steps + np.maximum(span.steps, 1)
        runs.stiff, runs.rates = runs.stiff | span.stiff, span.rates
        runs.sizes = np.fmax(runs.sizes, np.where(is_log, np.exp(top), reach))
        keeps_its_sign = (span.low > 0) | (span.high < 0)
        runs.is_rising = np.where(
            is_log, runs.y > before, keeps_its_sign & (abs(runs.y) > abs(before))
        )
        depth = top - np.log(runs.sizes)
        is_sinking = (depth <= np.log(GONE)) & (top < old_top - 0.5)
        is_rounding = ~is_log & ((reach <= ROUNDING * runs.sizes) & ~(top > old_top + 2))
        runs.is_absent = (is_sinking | is_rounding | (reach == 0) & ~is_log) & ~np.isfinite(
            runs.turns
        )
        runs.low, runs.high = span.low, span.high

        is_lost = (is_log & (span.low < _DEEPEST) & (span.high > before)).any(axis=1)
        self._end(runs, is_lost | is_too_deep, Regime.UNSETTLED, is_too_deep=is_too_deep)
        elapsed = runs.t - runs.values[T_START.name]
        outward = runs.rates * elapsed[:, None] / np.where(is_log, 1, runs.y)
        is_at_its_peak = abs(spans.plain(runs.y)) >= 0.99 * runs.sizes
        soars = (span.status == Status.DIVERGED) & (is_at_its_peak & (outward > _SOARING)).any(
            axis=1
        )
        has_run = span.steps > 0
        self._end(runs, soars | (has_run & (largest(runs.sizes) > _HUGE)), Regime.UNBOUNDED)
        self._end(runs, span.status == Status.STOPPED, Regime.STOPPED, status=Status.STOPPED)
        has_failed = ~np.isin(span.status, (Status.OK, Status.MAX_STEPS))
        self._end(runs, has_failed, Regime.FAILED, status=span.status)

    def _give_up(self, runs: Runs) -> None:
        is_late = (runs.t >= runs.until - 1e-12 * abs(runs.t)) | (runs.t > _FOREVER)
        is_spent = runs.steps >= self._spans.plan.solver.max_steps
        self._end(runs, is_late | is_spent | (runs.repelled > _REPELLED), Regime.UNSETTLED)

    def __call__(self, earliest: np.ndarray) -> Fates:
        runs = self._runs
        is_invalid = np.isnan(runs.until + earliest + runs.forcing) | (runs.until < runs.t)
        self._end(runs, is_invalid, Regime.FAILED, status=Status.INVALID)
        self._end(runs, np.isinf(earliest), Regime.UNSETTLED)
        if (
            points := np.flatnonzero(np.isfinite(earliest) & (earliest > runs.t) & ~is_invalid)
        ).size:
            part = runs[points]
            wait = self._whole_periods(part, earliest[points] - part.t)
            self._advance(part, self._spans.wait(part, wait, self._cancel))
            part.still_since = part.t
            runs[points] = part
        for _ in range(_MOST_ROUNDS):
            if not len(runs := self._open(runs)):
                break
            # While a run is chaotic, no return of it can be that of a stable cycle.
            if (points := np.flatnonzero(runs.stretched == 0)).size:
                self._round(part := runs[points])
                self._give_up(part)
                runs[points] = part
            is_due = runs.wanders & (runs.recurs | ~runs.is_level)
            is_due &= ~(runs.is_absent | self._spans.is_tally).all(axis=1)
            points = np.flatnonzero(is_due & (self._fates.regime[runs.place] == Regime.PENDING))
            if points.size:
                self._look(part := runs[points])
                self._give_up(part)
                runs[points] = part
        self._end(runs, np.ones(len(runs), dtype=bool), Regime.UNSETTLED)
        return self._fates

    def _round(self, runs: Runs) -> None:
        """One span, which ends early if the run comes back to where it began, and the tests."""
        spans, is_forced = self._spans, runs.forcing > 0
        is_slow = (runs.steps > _SLOW_STEPS) & ~runs.wanders & ~runs.stiff
        runs.rtol = np.where(is_slow, min(spans.rtol, FINE), spans.rtol)
        share = np.where(runs.wanders & runs.recurs, 0.2, 1)  # the long look takes the rest
        budget = np.maximum(runs.steps, _FIRST_STEPS) * share
        values = spans.settings(runs, self._whole_periods(runs, runs.span * share), runs.rtol)
        values[BUDGET.name] = np.minimum(values[BUDGET.name], np.where(is_forced, np.inf, budget))
        is_young = (runs.steps < _EXPLICIT_STEPS) & ~is_forced
        values[PATIENCE.name] = np.where(is_young, np.inf, values[PATIENCE.name])
        section, is_absent = spans.section(runs, runs.gate), runs.is_absent
        span, returns = spans(runs, runs.y, values, section, self._cancel)
        start = runs.t, runs.y, runs.rates
        self._advance(runs, span)
        is_back = (returns.count > 0) & (returns.distance <= runs.gate)
        runs.is_absent = np.where(is_back[:, None], is_absent, runs.is_absent)
        self._plan_the_next(runs, span, is_back)

        is_open = self._fates.regime[runs.place] == Regime.PENDING
        step = span.duration / np.maximum(span.steps, 1)
        is_slow = self._settling.rest.is_worth_it(runs, step)
        is_repelled = np.zeros(len(runs), dtype=bool)
        runs.longest_step = np.full(len(runs), np.inf)
        if (points := np.flatnonzero(is_open & is_slow)).size:
            is_repelled[points] = self._test_rest(part := runs[points], span.duration[points])
            runs[points] = part
        self._test_stillness(runs, is_repelled)
        is_open = self._fates.regime[runs.place] == Regime.PENDING
        is_back &= ~self._take_back_if_damped(runs, span, is_open, start)
        if (points := np.flatnonzero(is_open & is_back)).size:
            part = runs[points]
            test = OrbitTest(spans, part, section[points], returns[points], self._cancel)
            orbit = test()
            self._end(part, test.is_too_deep, Regime.UNSETTLED, is_too_deep=True)
            part.steps = part.steps + orbit.steps
            folds = np.minimum(orbit.repulsion * part.span, 0.2 * _REPELLED)
            part.repelled = np.where(orbit.repulsion > 0, part.repelled + folds, 0)
            regime = np.where(orbit.is_at_rest, Regime.STEADY, Regime.PERIODIC)
            regime = np.where(orbit.drifts, Regime.UNBOUNDED, regime)
            window = np.where(regime == Regime.PERIODIC, orbit.period, 0)
            self._end(part, orbit.is_found, regime, y=orbit.y, window=window, gap=orbit.gap)
            runs[points] = part

        # After a return that led nowhere, one span only waits. The next asks for a nearer return.
        tighter = np.maximum(0.1 * returns.distance, _LEAST_GATE)
        runs.gate = np.where(
            is_back, -tighter, np.where(runs.gate < 0, np.minimum(-runs.gate, _GATE), _GATE)
        )
        # The span between two looks is short, and only asks whether the run closes.
        has_returns = (returns.count >= _RETURNS) & ~(runs.is_level & runs.recurs)
        runs.pace = np.where(has_returns & ~is_forced, span.duration / returns.count, runs.pace)
        runs.thickness = np.where(
            has_returns, np.minimum(returns.distance * returns.count, 1), runs.thickness
        )
        # On a torus, a longer wait brings a later return that is nearer. On the way to a cycle,
        # however slowly, the nearest return is always the one after its period.
        lateness = returns.time / runs.nearest
        is_later = (returns.count > 0) & (lateness > _LATER) & (returns.distance > _LEAST_GATE)
        runs.recurs = (runs.recurs & ~(has_returns & (lateness < 1 / _LATER))) | is_later
        runs.recurs &= ~(is_back & (returns.distance <= 10 * _LEAST_GATE))  # it may yet close
        runs.nearest = np.where(has_returns, returns.time, runs.nearest)
        # The first return of a spiral is its nearest.
        wanders = (has_returns & (returns.number > 1) & ~is_back) | np.isinf(runs.forcing)
        has_left = (returns.count == 0) & (section.gate >= 0) & ~is_forced
        runs.wanders = (runs.wanders & ~has_left | wanders) & self._settling.wandering.is_possible

    def _take_back_if_damped(
        self, runs: Runs, span: Span, chosen: np.ndarray, start: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Such a run returns to the start of its span, and keeps to short steps from then on."""
        needed = self._settling.creeping.step_needed(runs, span, chosen)
        back = needed < runs.step_limit
        runs.step_limit[back], runs.repelled[back] = needed[back], 0
        runs.t[back], runs.y[back], runs.rates[back] = (each[back] for each in start)
        runs.still_since[back] = runs.t[back]
        return back

    def _plan_the_next(self, runs: Runs, span: Span, is_back: np.ndarray) -> None:
        """A forced run has spans of whole periods. Others are ended by their steps, and only need
        a span that is long enough."""
        steps = np.maximum(runs.steps, _FIRST_STEPS)
        length = span.duration * steps / np.maximum(span.steps, 1)
        spare = np.where(runs.forcing > 0, 1, np.where(4 * span.steps < steps, 100, 4))
        length = np.where(
            is_back & (runs.forcing == 0), np.minimum(length * 4, _FOREVER), length * spare
        )
        shortest = np.maximum(runs.pace * (runs.forcing > 0), 1e-6 * abs(self._spans.clock(runs)))
        runs.span = np.clip(length, shortest, _FOREVER)

    def _test_rest(self, runs: Runs, duration: np.ndarray) -> np.ndarray:
        """Return where the run lingers at an equilibrium that is unstable."""
        rest = self._settling.rest(runs, self._cancel)
        self._end(runs, rest.has_arrived, Regime.STEADY, y=rest.y, spectrum=rest.spectrum)
        is_repelled = rest.is_near & (rest.growth_rate > 0)
        # Long steps would damp its growth. A logarithm rises with any steps, and for any time.
        is_held = is_repelled & ~(
            self._spans.is_logarithm & runs.is_rising & (runs.low < -20 + np.log(runs.sizes))
        ).any(axis=1)
        speed = largest(np.where(rest.spectrum.real > 0, abs(rest.spectrum), 0))
        runs.longest_step = np.where(is_held, 1 / speed, np.inf)
        folds = np.minimum(rest.growth_rate * duration, 0.2 * _REPELLED)
        runs.repelled = np.where(is_held, runs.repelled + folds, 0)
        return is_repelled

    def _test_stillness(self, runs: Runs, is_repelled: np.ndarray) -> None:
        """Rest where the rates have no root, as when friction holds a block."""
        low, high = self._spans.plain(runs.low), self._spans.plain(runs.high)
        swing = np.where(self._spans.is_logarithm, runs.high - runs.low, (high - low) / abs(high))
        is_still = (high - low <= _STILL * np.minimum(runs.sizes, runs.turns)) & ~(
            runs.is_rising & (swing > 0.01)
        )
        is_still = is_still.all(axis=1) & ~is_repelled
        runs.still_since = np.where(is_still, runs.still_since, runs.t)
        start = runs.values[T_START.name]
        wait = np.where(runs.forcing > 0, 10, _LONG_STILL) * (runs.still_since - start)
        # Where a forcing repeats, the test of orbits has the last word.
        is_long = (
            is_still & (runs.t - start > wait) & ((runs.forcing == 0) | np.isinf(runs.forcing))
        )
        y = np.where(runs.is_absent & ~self._spans.is_logarithm, 0, runs.y)
        self._end(runs, is_long & (runs.steps > 0), Regime.STEADY, y=y)

    def _look(self, runs: Runs) -> None:
        per_step = (runs.t - runs.values[T_START.name]) / runs.steps
        duration = np.maximum(
            per_step * runs.steps * np.where(runs.is_level, 0.3, 1), 4 * _RETURNS * runs.pace
        )
        # Chaos that has nearly lasted long enough needs no span of the full length.
        per_fold = runs.looked / runs.stretched
        enough = np.clip(_LOOKED, _SHORT_LOOK * per_fold, _LONG_LOOK * per_fold)
        to_go = (enough - runs.looked) * runs.pace
        duration = np.where(
            runs.stretched > 0, np.clip(1.1 * to_go, 0.1 * duration, 2 * duration), duration
        )
        span, look = self._settling.wandering(
            runs, self._whole_periods(runs, duration), self._cancel
        )
        self._advance(runs, span)
        runs.stretched = np.where(look.is_chaotic, runs.stretched + look.stretching, 0)
        runs.looked = np.where(look.is_chaotic, runs.looked + span.duration / runs.pace, 0)
        runs.span = np.where(runs.forcing > 0, 2 * span.duration, 8 * span.duration)
        has_lasted = runs.stretched >= np.where(runs.looked >= _LOOKED, _SHORT_LOOK, _LONG_LOOK)
        # A second look must bear the first out, and the span between them must not close: on a
        # cycle, the evidence that the run recurs is left over from its transient.
        is_torus = look.is_neutral & runs.is_level & runs.recurs & (runs.gate == _GATE)
        runs.is_level = look.is_torus
        runs.gate = np.where(runs.is_level & runs.recurs, _LEAST_GATE, runs.gate)
        regime = np.where(is_torus, Regime.QUASIPERIODIC, Regime.CHAOTIC)
        regime = np.where(look.drifts, Regime.UNBOUNDED, regime)
        # A torus is covered evenly in the time that it takes to come back nearly to one place.
        lap = np.where(is_torus & (runs.nearest > 0), runs.nearest, runs.pace)
        window = np.where(look.drifts, 0, np.ceil(_STRETCH * runs.pace / lap) * lap)
        self._end(runs, is_torus | has_lasted, regime, window=window)
