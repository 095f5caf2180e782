"""Running a point again in logarithms, where a state has lost its digits: because it sank out of
reach, or because it is a frequency that came near to its ceiling."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...models.graph.expression import symbol, symbols
from ...models.graph.rules import Regime
from ...models.language.names import free_name
from ...models.language.printing import to_text
from ...models.language.reductions import traits
from ...models.model import parsed
from ...models.transforms.frequencies import frequencies
from ..analyses.batch import Batch, evaluate_at
from ..analyses.plan import Plan
from ..description.sweep import Sweep

_NEAR = 1e-3  # of a ceiling. Nearer than that, the gap has lost three digits


class Depth:
    """Which points of a sweep need that, and the sweep that serves them."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._sweep = plan, plan.sweep
        assigned = plan.equations.core.assigned
        found = frequencies(parsed(plan.sweep.model).rates) if plan.solver.adaptive else {}
        self._frequencies = {x: each for x, each in found.items() if x not in assigned}
        # A further state would add a mode to every spectrum.
        self._may_split = not any(traits(c.name).counts_modes for c in plan.needs.arguments)

    def _heights(self, batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
        """Each frequency's peak over its ceiling; 0 unless it starts between zero and that."""
        core = self._plan.equations.core
        for x, (ceiling, _) in self._frequencies.items():
            sizes = batch.fates.sizes.T if batch.fates else batch.sizes
            top, start = batch.column(ceiling), batch.column(core.starts[x])
            yield x, np.where((start > 0) & (start < top), sizes[core.states.index(x)] / top, 0)

    def is_near_a_ceiling(self, batch: Batch) -> np.ndarray:
        heights = [height for _, height in self._heights(batch)]
        return (np.max([np.zeros(batch.count), *heights], axis=0) > 1 - _NEAR) & self._may_split

    def _spoilt(self, batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
        """Where a frequency has passed its ceiling, or a verdict rests on its return from there."""
        for x, height in self._heights(batch):
            if batch.fates:
                moves = ~np.isin(batch.fates.regime, (Regime.STEADY, Regime.STOPPED, Regime.FAILED))
                yield x, moves & (height > 1 - 0.1 * _NEAR)
            else:
                yield x, height > 1 + _NEAR

    def withdraw_verdicts(self, batch: Batch) -> None:
        if batch.fates:
            for _, is_spoilt in self._spoilt(batch):
                batch.fates.regime[is_spoilt] = Regime.UNSETTLED

    def doubts(self, batch: Batch, is_left: np.ndarray) -> Iterator[str]:
        outcome = "they are unsettled" if batch.fates else "their results are wrong"
        for x, is_spoilt in self._spoilt(batch):
            if (is_left & is_spoilt).any():
                yield (
                    f"at some points {x} comes too near to its ceiling to be followed, so {outcome}"
                    ": give its distance from the ceiling a `positive` state of its own"
                )

    def in_logarithms(self) -> Sweep | None:
        """The same sweep with its populations `positive`; None if there is no such sweep."""
        sweep, core = self._sweep, self._plan.equations.core
        fixed = {k: v for k, v in sweep.model.parameters.items() if k not in sweep.swept}

        def may_be_positive(x: str) -> bool:
            start = core.starts[x]
            return bool(symbols([start]) - fixed.keys() or evaluate_at(start, fixed) > 0)

        more = [x for x in sweep.model.states if x in core.populations and may_be_positive(x)]
        split = list(filter(may_be_positive, self._frequencies)) if self._may_split else []
        if not (more or split) or sweep.hysteresis:
            return None
        tables, solver = sweep.model.to_dict(), dict(sweep.to_dict().get("solver", {}))
        tables["positive"] = [*sweep.model.positive, *more]
        for x in split:
            self._split(tables, x)
        if isinstance(atols := solver.get("atol"), dict):
            solver["atol"] = {x: atol for x, atol in atols.items() if x not in split} or None
        solver = {key: value for key, value in solver.items() if value is not None}
        return sweep.replace(**tables, solver=solver)

    def _split(self, tables: dict[str, Any], x: str) -> None:
        """Make the frequency a definition: the share of one of two populations."""
        sweep, (ceiling, selection) = self._sweep, self._frequencies[x]
        taken = {*sweep.swept, *sweep.observe}.union(*tables.values())
        u, w = (symbol(free_name(f"{x}_{part}", taken)) for part in ("below", "above"))
        start, flow = parsed(sweep.model).starts[x], selection * (u * w / (u + w))
        del tables["equations"][x], tables["initial"][x]
        for state, rate, first in ((u, flow, start), (w, -flow, ceiling - start)):
            tables["equations"][state.name] = to_text(rate)
            tables["initial"][state.name] = to_text(first / ceiling)
        tables.setdefault("define", {})[x] = to_text(ceiling * (u / (u + w)))
        tables["positive"] = [*(name for name in tables["positive"] if name != x), u.name, w.name]
