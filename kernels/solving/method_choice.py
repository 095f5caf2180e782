"""The method for a sweep that names none.

It is chosen by counting operations, and never by timing or by the CPU, so that a sweep takes the
same steps wherever it runs.
"""

from ...models.graph.expression import TIME, Expr, dependents
from ...models.graph.operators import COMPARISONS, JUMPS, KINKS, cost, is_plain_exponent, own_cost
from ...models.transforms.taylor_series import Series
from ..codegen.rewrites import cheapen, fold_numbers
from ..methods import METHODS, Method, Taylor
from ..observers import Samples
from ..programs.problem import Problem
from .solving import expressions_of

_TIGHT = 3e-10  # below this rtol, the longer steps of vern9 pay for its further stages
# By the order of the series: the cost of a Runge-Kutta method over one of its steps, in stages.
# These and the weights below are fitted to benchmarks/taylor_peer.py.
_RATES_PER_STEP = {12: 13, 14: 15, 18: 35, 22: 48}
_PER_STAGE, _PER_ORDER, _PER_PRODUCT = 7, 6, 0.6  # instructions for a state, a state, and a sum
_WITH_INTERPOLANT = 1.5  # the cost of a step of dop853 that gives one, in plain steps
_DIVISION = 16  # instructions
_PRODUCTS_IN_CACHE = 24  # further ones cost twice as much
_WHEN_WATCHED = 1.5  # peaks and events must be resolved, which shortens the steps of a series
_LARGEST_TRIED = 20_000  # instructions


def _divides(node: Expr, varying: set[Expr]) -> bool:
    """Whether it waits for the divider, which also takes square roots."""
    if node.op == "pow" and is_plain_exponent(node.args[1]):
        return node.args[1].value < 0 or not node.args[1].value.is_integer()
    return node.op in ("sqrt", "quick_div") or (node.op == "div" and node.args[1] in varying)


def _relative_cost(series: Series, rates: list[Expr], states: list[Expr], order: int) -> float:
    """That of the Taylor method, over that of a Runge-Kutta method."""
    variables = [TIME, *states]

    def work(roots: list[Expr], variables: list[Expr]) -> tuple[int, int]:
        """In arithmetic, and in functions."""
        varying = dependents(roots, variables)
        costs = [_DIVISION if _divides(node, varying) else own_cost(node) for node in varying]
        functions = sum(each for each in costs if each >= _DIVISION)
        return sum(costs) - functions, functions

    arithmetic, functions = work(rates, variables)
    products = len(series.convolutions)
    taylor = order * (arithmetic + _PER_ORDER * len(states) + 3 * products) + 2 * functions
    taylor += int(_PER_PRODUCT * order**2 * (products + max(products - _PRODUCTS_IN_CACHE, 0)))
    cheaper = cheapen(rates, variables)
    # Functions of the states count twice, as each stage waits for those of the last.
    stage = sum(work(cheaper, variables)) + work(cheaper, states)[1] + _PER_STAGE * len(states)
    return taylor / (_RATES_PER_STEP[order] * stage)


def fastest_method(problem: Problem, rtol: float) -> Method:
    rates, states = fold_numbers(problem.rates), list(problem.states)
    followed = [
        root for o in problem.observers if o.work != "samples" for root in expressions_of(o)
    ]
    followed += problem.resets.conditions
    varying = dependents([*followed, *filter(None, [problem.stop])], [TIME, *states])
    rough = any(x.op in (JUMPS | KINKS) - COMPARISONS - {"sqrt"} for x in varying)
    if rough or cost(rates) > _LARGEST_TRIED or (series := Series(rates, states)).has_kinks:
        return METHODS["dop853"]
    taylor = Taylor.for_tolerance(rtol)
    dense = any(isinstance(o, Samples) and o.are_many for o in problem.observers)
    watched = problem.stop or any(o.work == "watches" for o in problem.observers)
    relative = _relative_cost(series, rates, states, taylor.order)
    if relative * (_WHEN_WATCHED if watched else 1) < (_WITH_INTERPOLANT if dense else 1):
        return taylor
    return METHODS["vern9" if rtol < _TIGHT and not dense else "dop853"]  # vern9 has none
