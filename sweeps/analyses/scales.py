"""The size and the turn of an observable, from those of the states."""

import numpy as np

from ...kernels.settings import T_END, T_OPEN, T_START
from ...models.graph.algebra import magnitude
from ...models.graph.calculus import derivative, is_affine
from ...models.graph.expression import ONE, TIME, ZERO, Expr, substitute, symbol, walk
from ...models.graph.numeric import evaluate
from ...models.language.reductions import traits
from ..description.sweep import Sweep
from .batch import Batch
from .observables import Observables
from .plan import Plan


def inherited_label(sweep: Sweep, root: Expr) -> dict[str, str]:
    """For a reduction of one name, the units and the long name that follow from that name's."""
    if root.op != "call" or not traits(root.name).has_unit_of_argument:
        return {}
    name = root.args[0].name if root.args[0].op == "symbol" else ""
    label = dict(sweep.labels.get(name, {}))
    if "long_name" in label and traits(root.name).is_adjective:
        label["long_name"] = f"{root.name} {label['long_name']}"
    return label


def size_expressions(plan: Plan, observables: Observables) -> dict[str, Expr]:
    """Each observable as an expression of the states, where its reductions allow that."""
    known = {*plan.equations.parameters, *plan.equations.system.states}
    known |= {T_START.name, T_OPEN.name, T_END.name}
    like: dict[Expr, Expr] = {}
    for call in observables.quantities:
        if traits(call.name).has_unit_of_argument:
            like[call] = plan.sweep.model.expand(call.args[0])
        elif call.name == "integral":
            like[call] = plan.sweep.model.expand(call.args[0]) * (T_END - T_OPEN)
        elif traits(call.name).measures == "exact":
            like[call] = ZERO
        elif traits(call.name).measures == "rate":
            like[call] = 1 / (T_END - T_START)
    found = {}
    for name, root in observables.expressions.items():
        like |= {
            node: like[node.args[0]]
            for node in walk([root])
            if node.op == "index" and node.args[0] in like
        }
        [like[symbol(name)]] = [e] = substitute(substitute([root], like), {TIME: T_END})
        if not any(
            node.op in ("call", "index") or (node.op == "symbol" and node.name not in known)
            for node in walk([e])
        ):
            found[name] = e
    return found


def _at_their_largest(plan: Plan, batch: Batch) -> dict[Expr, np.ndarray]:
    known = {symbol(name): value for name, value in batch.values.items()}
    return known | dict(zip(map(symbol, plan.equations.system.states), batch.sizes, strict=True))


def sizes_at(plan: Plan, expressions: dict[str, Expr], batch: Batch) -> dict[str, np.ndarray]:
    """Their values at each point with every state at its largest; 0 where not finite."""
    sizes = evaluate(expressions.values(), _at_their_largest(plan, batch))
    return {
        name: np.where(np.isfinite(size), size, np.zeros(batch.count))
        for name, size in zip(expressions, sizes, strict=True)
    }


def scales_of(plan: Plan, observables: Observables, batch: Batch) -> dict[str, tuple[float, float]]:
    known, expressions = _at_their_largest(plan, batch), size_expressions(plan, observables)
    turns = dict(zip(map(symbol, plan.equations.core.states), batch.turns.T, strict=True))
    scales = {}
    magnitudes = {name: magnitude(e) for name, e in expressions.items()}
    for name, size in sizes_at(plan, magnitudes, batch).items():
        e, root = expressions[name], observables.expressions[name]
        nodes = walk([e])
        turn = np.inf
        calls = (node for node in walk([root]) if node.op == "call")
        is_spread = any(traits(call.name).measures == "spread" for call in calls)
        if not is_spread and is_affine(e, turns):
            slopes = {x: derivative([e], {x: ONE})[0] for x in nodes if x in turns}
            gains = np.ravel([abs(evaluate([s], known)[0]) * turns[x] for x, s in slopes.items()])
            if gains.size and np.allclose(gains, gains[0], rtol=1e-12, atol=0) and gains[0] > 0:
                turn = gains[0]
        scales[name] = float(size.max(initial=0)), float(turn)
    return scales
