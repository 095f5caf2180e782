"""The size and the turn of an observable, from those of the states."""

import numpy as np

from ...kernels.settings import T_END, T_START
from ...models.graph.algebra import magnitude
from ...models.graph.calculus import derivative, is_affine
from ...models.graph.expression import ONE, ZERO, Expr, substitute, symbol, walk
from ...models.graph.numeric import evaluate
from ..description.sweep import Sweep
from .observables import Observables
from .plan import Batch, Plan

# These have the unit of their first argument. All but the last also turn with it.
LIKE_THE_ARGUMENT = (
    "final",
    "mean",
    "min",
    "max",
    "equilibrium",
    "value_at",
    "strobe",
    "section",
    "peaks",
    "std",
)
_TIMES = (
    "period",
    "orbit_period",
    "first_time",
    "time_of_max",
    "time_of_min",
    "count",
)  # never mere noise
_RATES = ("growth_rate", "eigenvalues", "frequencies", "floquet", "lyapunov")


def inherited_label(sweep: Sweep, root: Expr) -> dict[str, str]:
    """For a reduction of one name, the units and the long name that follow from that name's."""
    if root.op != "call" or root.name not in (*LIKE_THE_ARGUMENT, "trajectory"):
        return {}
    name = root.args[0].name if root.args[0].op == "symbol" else ""
    label = dict(sweep.labels.get(name, {}))
    if "long_name" in label and root.name in ("final", "mean", "min", "max", "std", "equilibrium"):
        label["long_name"] = f"{root.name} {label['long_name']}"
    return label


def scales_of(plan: Plan, observables: Observables, batch: Batch) -> dict[str, tuple[float, float]]:
    known = {symbol(name): value for name, value in batch.values.items()}
    known |= dict(zip(map(symbol, plan.system.states), plan.sizes(batch), strict=True))
    turns = dict(zip(map(symbol, plan.core.states), plan.turns(batch).T, strict=True))
    like: dict[Expr, Expr] = {}
    for call in observables.quantities:
        if call.name in LIKE_THE_ARGUMENT:
            like[call] = plan.sweep.model.expand(call.args[0])
        elif call.name in _TIMES:
            like[call] = ZERO
        elif call.name in _RATES:
            like[call] = 1 / (T_END - T_START)
    scales = {}
    for name, root in observables.expressions.items():
        like |= {
            node: like[node.args[0]]
            for node in walk([root])
            if node.op == "index" and node.args[0] in like
        }
        [like[symbol(name)]] = [e] = substitute([root], like)
        nodes = walk([e])
        if any(n.op in ("call", "index") or (n.op == "symbol" and n not in known) for n in nodes):
            continue
        [size] = evaluate([magnitude(e)], known)
        turn = np.inf
        if "std" not in {node.name for node in walk([root])} and is_affine(e, turns):
            slopes = {x: derivative([e], {x: ONE})[0] for x in nodes if x in turns}
            gains = np.ravel([abs(evaluate([s], known)[0]) * turns[x] for x, s in slopes.items()])
            if gains.size and np.allclose(gains, gains[0], rtol=1e-12, atol=0) and gains[0] > 0:
                turn = gains[0]
        scales[name] = float(np.max(size, where=np.isfinite(size), initial=0)), float(turn)
    return scales
