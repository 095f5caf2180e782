"""The function that computes each reduction, and the checking of its arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...models.errors import InputError, suggestion
from ...models.graph.expression import Expr, walk
from ...models.graph.rules import REGIMES, Regime
from ...models.language.parser import ARITIES
from ...models.language.reductions import REDUCTIONS
from ...models.tables.consistency import bad_call
from ..description.solver import fixed_value, of_parameters
from . import counting, cycles, equilibria, floquet, lyapunov, window
from .batch import Quantity
from .plan import Plan
from .settling.reductions import ON_THE_ATTRACTOR

MOST_SAMPLES, MOST_EVENTS = 1_000_000, 10_000


def _needs_settling(*_: object) -> Quantity:
    raise InputError("this describes what a run settles on: give settle = true in [solver]")


BUILDERS: dict[str, Callable[..., Quantity]] = {
    "final": window.final,
    "mean": window.mean,
    "std": window.std,
    "integral": window.integral,
    "min": window.smallest,
    "max": window.largest,
    "time_of_min": partial(window.time_of, -1),
    "time_of_max": partial(window.time_of, 1),
    "value_at": window.value_at,
    "count": window.count,
    "first_time": window.first_time,
    "peaks": window.peaks,
    "section": window.section,
    "strobe": window.strobe,
    "trajectory": window.trajectory,
    "period": cycles.period,
    "lag": cycles.lag,
    "equilibrium": equilibria.equilibrium,
    "growth_rate": equilibria.growth_rate,
    "eigenvalues": equilibria.eigenvalues,
    "frequencies": equilibria.frequencies,
    "count_equilibria": counting.count_equilibria,
    "count_stable": counting.count_stable,
    "all_equilibria": counting.all_equilibria,
    "unstable_modes": counting.unstable_modes,
    "floquet": floquet.floquet,
    "multipliers": floquet.multipliers,
    "multiplier_angles": floquet.multiplier_angles,
    "orbit_period": floquet.orbit_period,
    "lyapunov": lyapunov.lyapunov,
    "lyapunov_error": lyapunov.lyapunov_error,
    "regime": _needs_settling,
    "loops": _needs_settling,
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


def _regime(plan: Plan, root: Expr) -> Regime:
    names = REGIMES[Regime.STEADY :]
    if root.op != "symbol" or root.name not in names:
        advice = suggestion(root.name, names) if root.op == "symbol" else ""
        raise InputError(f"expected one of the regimes {', '.join(names)}{advice}")
    return Regime[root.name.upper()]


def _at_rest(plan: Plan, root: Expr) -> Expr:
    root = plan.sweep.model.expand(root)
    if any(node.name == "sensitivity" for node in walk([root]) if node.op == "call"):
        raise InputError("sensitivity() belongs to a run, and has no value at an equilibrium")
    plan.equations.check(root)
    return plan.equations.with_limits([root])[0]


def _occasion(plan: Plan, root: Expr) -> Expr | str:
    if root.op == "symbol" and root.name in plan.sweep.model.events:
        return root.name
    return plan.equations.condition(plan.sweep.model.expand(root))


_ARGUMENTS: dict[str, Callable[[Plan, Expr], Any]] = {
    "e": lambda plan, root: plan.equations.of_states(plan.sweep.model.expand(root)),
    "condition": _occasion,
    "time": lambda plan, root: of_parameters(plan.sweep, root),
    "x": _at_rest,
    "n": lambda plan, root: _count(plan, root, 1, MOST_EVENTS),
    "samples": lambda plan, root: _count(plan, root, 2, MOST_SAMPLES),
    "T": _period,
    "NAME": _guess_name,
    "REGIME": _regime,
}


def uses_a_guess(call: Expr) -> bool:
    kinds = REDUCTIONS[call.name].arguments.split()
    return "[NAME]" in kinds[: len(call.args)]


def needs_no_run(call: Expr) -> bool:
    return uses_a_guess(call) or REDUCTIONS[call.name].finds_all_equilibria


def build(plan: Plan, call: Expr) -> Quantity:
    name = call.name
    if name == "sensitivity":
        raise InputError(
            "a sensitivity changes with time; reduce it, as in final(sensitivity(x, p))"
        )
    model = plan.sweep.model
    for node in walk([model.expand(call)]):
        if node.op == "call" and node.name not in (*REDUCTIONS, "sensitivity"):
            names, known = (
                {*plan.equations.parameters, *model.define},
                [*REDUCTIONS, *ARITIES, *model.data],
            )
            raise InputError(bad_call(node, model.states, names, known))
    function, signature = BUILDERS[name], REDUCTIONS[name].arguments
    if plan.solver.settles:
        function = ON_THE_ATTRACTOR.get(name, function)
    kinds = signature.split()
    if kinds[-1:] == ["..."]:
        kinds[-1:] = kinds[-2:-1] * (len(call.args) - len(kinds) + 1)
    if not sum("[" not in kind for kind in kinds) <= len(call.args) <= len(kinds):
        raise InputError(f"wrong number of arguments: write {name}({', '.join(signature.split())})")
    readers = (_ARGUMENTS[kind.strip("[]")] for kind in kinds)
    arguments = [read(plan, arg) for read, arg in zip(readers, call.args, strict=False)]
    plan.needs.arguments[call] = [
        argument
        for argument, kind in zip(arguments, kinds, strict=False)
        if kind in ("e", "condition") and isinstance(argument, Expr)
    ]
    return function(plan, *arguments)
