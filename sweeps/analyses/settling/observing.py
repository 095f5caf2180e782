"""The main run of a sweep that settles: on each attractor, over a window that suits it."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ....kernels.runtime.cancel import Cancel
from ....kernels.safeguards.floors import DEEPEST
from ....kernels.settings import MAX_STEPS, RTOL, STATUS, T_END, T_OPEN, T_START
from ....kernels.solving.solving import Inputs, Solution
from ....kernels.status import Status, has_failed
from ....models.errors import InputError
from ....models.graph.expression import symbol
from ....models.graph.rules import OBSERVED, Regime
from ....models.language.names import shorten
from ....models.language.printing import to_text
from ..batch import Batch
from ..plan import Plan
from .runs import Fates
from .search import Settling

# For the exponents of a cycle, in periods. One that attracts weakly takes up to so many times more.
_LEAD_IN, _PERIODS, _MOST_SLOWING = 50, 250, 20
_ON_A_CYCLE = 1e-10  # rtol
_RARE = 1e-20  # of its first start, is what hysteresis carries on of a state that has died out


class Attractors:
    """It settles points, and then shows the reductions what they have settled on."""

    def __init__(self, plan: Plan) -> None:
        if len(plan.equations.system.states) > len(plan.equations.core.states):
            raise InputError(
                "sensitivity() belongs to a run of a given length, so settle cannot observe it"
            )
        self._plan, self.settling = plan, Settling(plan)
        # A window may end while a state is on its way back from far below.
        plan.needs.follow(self.settling.spans.states)
        self._is_needed = any(
            c.name not in ("regime", "orbit_period") for c in plan.needs.arguments
        )

    def compile(self) -> None:
        self.settling.compile()
        if self._is_needed:
            self._plan.compile()

    def __call__(
        self, count: int, values: Inputs, starts: Sequence[Any], cancel: Cancel | None
    ) -> Batch:
        fates = self.settling(count, values, starts, cancel)
        window = np.where(np.isin(fates.regime, OBSERVED), fates.window, np.nan)
        batch = self._observed(fates, values, cancel, 0, window)
        is_lost = has_failed(batch.main.status) & ~np.isnan(window)
        fates.regime[is_lost], fates.status[is_lost] = Regime.FAILED, batch.main.status[is_lost]

        period = np.where(fates.regime == Regime.PERIODIC, window, np.nan)
        period = np.where(
            (fates.regime == Regime.STEADY) & (fates.forcing > 0), fates.forcing, period
        )
        period = period * np.ceil(np.clip(0.5 / np.maximum(fates.gap, 1e-9), 1, _MOST_SLOWING))
        wait = np.where(np.isnan(period), 0, _LEAD_IN * period)
        longer = np.where(np.isnan(period), np.where(window > 0, window, np.nan), _PERIODS * period)
        batch.over_many_periods = cache(
            partial(self._observed, fates, values, cancel, wait, longer)
        )
        return batch

    def _observed(
        self, fates: Fates, values: Inputs, cancel: Cancel | None, wait: Any, window: np.ndarray
    ) -> Batch:
        """A window of NaN leaves a point out."""
        plan, count, opening = self._plan, len(window), fates.clock + wait
        times = {T_START: fates.clock, T_OPEN: opening, T_END: opening + window}
        values = {**values, **{key.name: time for key, time in times.items()}}
        values[MAX_STEPS.name] = values[MAX_STEPS.name] + 100 * fates.steps
        # One period costs little, and its ripple may be small beside the states.
        rtol = values[RTOL.name]
        values[RTOL.name] = np.where(
            (fates.regime == Regime.PERIODIC) & (window == fates.window),
            np.minimum(rtol, _ON_A_CYCLE),
            rtol,
        )
        starts = list(fates.y.T.copy())
        if self._is_needed:
            main = plan.main(count, values, starts, cancel)
        else:
            main = Solution(
                plan.main.problem, np.zeros((plan.main.problem.outputs, count)), fates.stiff
            )
            main.raw[STATUS] = Status.OK
        batch = Batch(plan.equations, count, values, starts, main, cancel, fates)
        batch.sizes = np.fmax(batch.sizes, np.where(batch.sizes > 0, 0, fates.sizes.T))
        return batch

    def to_carry(self, batch: Batch, values: Inputs, starts: Sequence[Any]) -> np.ndarray:
        """Where the runs got to, as (state, point), at the phase of the forcing at t_start.

        That is near the attractor and not on it, so that the next point can leave an unstable one.
        """
        assert batch.fates
        fates, is_log = batch.fates, self.settling.spans.is_logarithm
        goes_on = (fates.status == Status.OK) & (fates.regime != Regime.UNBOUNDED)
        y = self.settling.at_the_first_phase(fates, values, goes_on, batch.cancel)
        first = np.column_stack([np.broadcast_to(x, batch.count) for x in starts])
        rare = np.copysign(np.maximum(abs(y), _RARE * abs(first)), np.where(y == 0, first, y))
        y = np.where(is_log, np.maximum(y, first + np.log(_RARE)), rare)
        return np.where(goes_on[:, None], y, np.nan).T

    def doubts(self, batch: Batch, values: Inputs) -> Iterator[str]:
        assert batch.fates
        if batch.fates.is_too_deep.any():
            yield (
                f"some points are unsettled because a state falls below {DEEPEST:g} of its peak "
                "and comes back. Unless that is a heteroclinic cycle, list it under `positive`"
            )
        if (batch.fates.regime[batch.fates.steps == 0] == Regime.UNSETTLED).any():
            drive, known = self.settling.spans.drive, {symbol(k): v for k, v in values.items()}
            for term in drive.transients:
                if np.isinf(drive.calm_of(term, known, values[T_START.name])).any():
                    yield (
                        f"some points are unsettled because the term {shorten(to_text(term))} "
                        "neither repeats nor comes to rest"
                    )
