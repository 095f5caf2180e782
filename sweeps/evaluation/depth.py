"""The sweep that takes over a point at which a population sinks out of reach."""

from ...models.graph.expression import symbols
from ...models.transforms.system import System
from ..analyses.batch import evaluate_at
from ..description.sweep import Sweep


def in_logarithms(sweep: Sweep, core: System) -> Sweep | None:
    """The same sweep with its populations `positive`; None if there is no such sweep."""
    fixed = {k: v for k, v in sweep.model.parameters.items() if k not in sweep.swept}
    more = [
        x
        for x in core.populations
        if x in sweep.model.states
        and (symbols([core.starts[x]]) - fixed.keys() or evaluate_at(core.starts[x], fixed) > 0)
    ]
    if not more or sweep.hysteresis:
        return None
    return sweep.replace(model=sweep.model.replace(positive=[*sweep.model.positive, *more]))
