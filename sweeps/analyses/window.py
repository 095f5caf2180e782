"""The reductions that an observer of the main run gives directly."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ...kernels.observers import (
    Deviation,
    Extremum,
    FirstTime,
    Mean,
    Observer,
    Peaks,
    Samples,
    Section,
)
from ...kernels.observers.base import History
from ...kernels.settings import T_END, T_OPEN, T_START
from ...models.expression import Expr, apply, symbol
from ...models.numeric import evaluate
from ..description.solver import fixed_value
from .plan import Plan, Quantity, Reader


def _single(plan: Plan, observer: Observer) -> Reader:
    plan.observer(observer)
    return lambda batch: batch.main[observer][0]


def final(plan: Plan, e: Expr) -> Quantity:
    read = plan.final([e])
    return Quantity(lambda batch: read(batch)[0])


def mean(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_single(plan, Mean(e)))


def std(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_single(plan, Deviation(e)))


def first_time(plan: Plan, condition: Expr) -> Quantity:
    return Quantity(_single(plan, FirstTime(condition)))


def _extreme(plan: Plan, e: Expr, sign: int, depth: int = 0) -> Reader:
    """Move the search inside exp, abs, min and max, where the expression is smoother."""
    combine = np.maximum if sign > 0 else np.minimum
    parts: list[tuple[Callable[[np.ndarray], np.ndarray], Expr, int]] = []
    if e.op == "exp":
        parts = [(np.exp, e.args[0], sign)]
    elif e.op == ("max" if sign > 0 else "min"):
        parts = [(np.positive, arg, sign) for arg in e.args]
    elif e.op == "abs" and sign > 0:
        parts = [(np.positive, e.args[0], 1), (np.negative, e.args[0], -1)]
    if not parts or depth > 8:
        return _single(plan, Extremum(e, sign))
    readers = [(outer, _extreme(plan, inner, side, depth + 1)) for outer, inner, side in parts]
    return lambda batch: reduce(combine, (outer(read(batch)) for outer, read in readers))


def largest(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_extreme(plan, e, 1))


def smallest(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_extreme(plan, e, -1))


def peaks(plan: Plan, e: Expr, n: int) -> Quantity:
    outer, inner = (np.exp, e.args[0]) if e.op == "exp" else (np.positive, e)
    observer = plan.observer(Peaks(inner, n))
    return Quantity(lambda batch: outer(History.read(batch.main[observer], n)[0]), "peak", n)


def section(plan: Plan, e: Expr, condition: Expr, n: int) -> Quantity:
    observer = plan.observer(Section((e,), condition, n))
    return Quantity(lambda batch: History.read(batch.main[observer], n)[0], "crossing", n)


def _samples(plan: Plan, e: Expr, first: Expr, last: Expr, n: int) -> Reader:
    """Expressions that are sampled at the same times share their probes."""
    shared = plan.shared((first, last, n), lambda: Samples((), first, last, n))
    shared.expressions += (e,)
    *_, name = shared.arrays
    return lambda batch: batch.main.arrays[name]


def trajectory(plan: Plan, e: Expr, n: int) -> Quantity:
    read, sweep, solver = _samples(plan, e, T_OPEN, T_END, n), plan.sweep, plan.solver
    if any(
        fixed_value(sweep, solver.times[key]) is None for key in ("t_start", "t_end", "transient")
    ):
        return Quantity(read, "window_fraction", n, np.linspace(0, 1, n))
    known = {symbol(name): value for name, value in sweep.model.parameters.items()}
    settings = solver.settings(known | {symbol(name): np.nan for name in sweep.swept})
    [end] = evaluate([solver.times["t_end"]], known)
    return Quantity(read, "time", n, np.linspace(settings[T_OPEN.name], end, n))


def strobe(plan: Plan, e: Expr, period: Expr, n: int) -> Quantity:
    span = T_END - T_START
    spacing = apply("where", apply("lt", 0, period), period * apply("sign", span), np.nan)
    periods = apply("floor", span / spacing * (1 + 1e-12))
    last = T_START + periods * spacing
    last = apply("where", apply("lt", span / spacing, periods + 1e-9), T_END, last)
    return Quantity(_samples(plan, e, last - (n - 1) * spacing, last, n), "strobe", n)
