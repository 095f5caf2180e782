"""The table of reductions, and the checking of their arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ...models.errors import InputError, suggestion
from ...models.graph.expression import Expr, walk
from ...models.language.parser import ARITIES
from ...models.tables.consistency import bad_call
from ..description.solver import fixed_value, of_parameters
from . import cycles, equilibria, floquet, lyapunov, window
from .plan import Plan, Quantity

MOST_SAMPLES, MOST_EVENTS = 1_000_000, 10_000


class Reduction(NamedTuple):
    build: Callable[..., Quantity]
    arguments: str  # the keys of _ARGUMENTS; one in brackets may be left out, "..." repeats


REDUCTIONS = {
    "final": Reduction(window.final, "e"),
    "mean": Reduction(window.mean, "e"),
    "std": Reduction(window.std, "e"),
    "integral": Reduction(window.integral, "e"),
    "min": Reduction(window.smallest, "e"),
    "max": Reduction(window.largest, "e"),
    "time_of_min": Reduction(partial(window.time_of, -1), "e"),
    "time_of_max": Reduction(partial(window.time_of, 1), "e"),
    "value_at": Reduction(window.value_at, "e time ..."),
    "count": Reduction(window.count, "condition"),
    "first_time": Reduction(window.first_time, "condition"),
    "peaks": Reduction(window.peaks, "e n"),
    "section": Reduction(window.section, "e condition n"),
    "strobe": Reduction(window.strobe, "e T n"),
    "trajectory": Reduction(window.trajectory, "e samples"),
    "period": Reduction(cycles.period, "e"),
    "lag": Reduction(cycles.lag, "e e"),
    "equilibrium": Reduction(equilibria.equilibrium, "x [NAME]"),
    "growth_rate": Reduction(equilibria.growth_rate, "[NAME]"),
    "eigenvalues": Reduction(equilibria.eigenvalues, "[NAME]"),
    "frequencies": Reduction(equilibria.frequencies, "[NAME]"),
    "floquet": Reduction(floquet.floquet, "[T]"),
    "multipliers": Reduction(floquet.multipliers, "[T]"),
    "multiplier_angles": Reduction(floquet.multiplier_angles, "[T]"),
    "orbit_period": Reduction(floquet.orbit_period, ""),
    "lyapunov": Reduction(lyapunov.lyapunov, "n"),
    "lyapunov_error": Reduction(lyapunov.lyapunov_error, "n"),
}


def _count(plan: Plan, root: Expr, least: int, most: int) -> int:
    value = fixed_value(plan.sweep, of_parameters(plan.sweep, root))
    if value is None:
        raise InputError("the length of a vector cannot be swept")
    if not (value.is_integer() and least <= value <= most):
        raise InputError(f"expected a whole number from {least} to {most:,}, not {value:g}")
    return int(value)


def _period(plan: Plan, root: Expr) -> Expr:
    root = of_parameters(plan.sweep, root)
    value = fixed_value(plan.sweep, root)
    if value is not None and not 0 < value < float("inf"):
        raise InputError(f"a period must be above zero and finite, not {value:g}")
    return root


def _guess_name(plan: Plan, root: Expr) -> str:
    names = plan.sweep.equilibria
    if root.op != "symbol":
        raise InputError("expected the name of an [equilibria.NAME] table")
    if root.name not in names:
        raise InputError(f"there is no [equilibria.{root.name}]{suggestion(root.name, names)}")
    return root.name


def _at_rest(plan: Plan, root: Expr) -> Expr:
    root = plan.sweep.model.expand(root)
    if any(node.name == "sensitivity" for node in walk([root]) if node.op == "call"):
        raise InputError("sensitivity() belongs to a run, and has no value at an equilibrium")
    plan.check(root)
    return plan.with_limits([root])[0]


def _occasion(plan: Plan, root: Expr) -> Expr | str:
    if root.op == "symbol" and root.name in plan.sweep.model.events:
        return root.name
    return plan.condition(plan.sweep.model.expand(root))


_ARGUMENTS: dict[str, Callable[[Plan, Expr], Any]] = {
    "e": lambda plan, root: plan.of_states(plan.sweep.model.expand(root)),
    "condition": _occasion,
    "time": lambda plan, root: of_parameters(plan.sweep, root),
    "x": _at_rest,
    "n": lambda plan, root: _count(plan, root, 1, MOST_EVENTS),
    "samples": lambda plan, root: _count(plan, root, 2, MOST_SAMPLES),
    "T": _period,
    "NAME": _guess_name,
}


def uses_a_guess(call: Expr) -> bool:
    kinds = REDUCTIONS[call.name].arguments.split()
    return "[NAME]" in kinds[: len(call.args)]


def build(plan: Plan, call: Expr) -> Quantity:
    name = call.name
    if name == "sensitivity":
        raise InputError(
            "a sensitivity changes with time; reduce it, as in final(sensitivity(x, p))"
        )
    model = plan.sweep.model
    for node in walk([model.expand(call)]):
        if node.op == "call" and node.name not in (*REDUCTIONS, "sensitivity"):
            names, known = {*plan.parameters, *model.define}, [*REDUCTIONS, *ARITIES, *model.data]
            raise InputError(bad_call(node, model.states, names, known))
    function, signature = REDUCTIONS[name]
    kinds = signature.split()
    if kinds[-1:] == ["..."]:
        kinds[-1:] = kinds[-2:-1] * (len(call.args) - len(kinds) + 1)
    if not sum("[" not in kind for kind in kinds) <= len(call.args) <= len(kinds):
        raise InputError(f"wrong number of arguments: write {name}({', '.join(signature.split())})")
    readers = (_ARGUMENTS[kind.strip("[]")] for kind in kinds)
    return function(plan, *(read(plan, arg) for read, arg in zip(readers, call.args, strict=False)))
