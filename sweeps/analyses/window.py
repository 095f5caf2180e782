"""The reductions that an observer of the main run gives directly."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ...kernels.observers import (
    Count,
    Deviation,
    Extremum,
    FirstFiring,
    FirstTime,
    Mean,
    Observer,
    Peaks,
    Samples,
    Section,
    TimeOfExtremum,
)
from ...kernels.observers.base import History
from ...kernels.observers.events import Occasion
from ...kernels.settings import T_END, T_FINAL, T_OPEN, T_START
from ...models.graph.expression import Expr, apply, symbol
from ...models.graph.numeric import evaluate
from ...models.transforms.resets import COINCIDENT
from ..description.solver import fixed_value
from .batch import Batch, Dimension, Quantity, Reader
from .plan import Plan


def _single(plan: Plan, observer: Observer) -> Reader:
    plan.needs.observer(observer)
    return lambda batch: batch.main[observer][0]


def final(plan: Plan, e: Expr) -> Quantity:
    read = plan.needs.final([e])
    return Quantity(lambda batch: read(batch)[0])


def mean(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_single(plan, Mean(e)))


def std(plan: Plan, e: Expr) -> Quantity:
    return Quantity(_single(plan, Deviation(e)))


def integral(plan: Plan, e: Expr) -> Quantity:
    read = _single(plan, Mean(e))
    return Quantity(lambda batch: read(batch) * (batch.main.raw[T_FINAL] - batch.column(T_OPEN)))


def first_time(plan: Plan, occasion: Occasion) -> Quantity:
    observer = FirstTime(occasion) if isinstance(occasion, Expr) else FirstFiring(occasion)
    return Quantity(_single(plan, observer))


def count(plan: Plan, occasion: Occasion) -> Quantity:
    return Quantity(_single(plan, Count(occasion)))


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


def time_of(sign: int, plan: Plan, e: Expr) -> Quantity:
    return Quantity(_single(plan, TimeOfExtremum(e.args[0] if e.op == "exp" else e, sign)))


def peaks(plan: Plan, e: Expr, n: int) -> Quantity:
    outer, inner = (np.exp, e.args[0]) if e.op == "exp" else (np.positive, e)
    observer = plan.needs.observer(Peaks(inner, n))
    return Quantity(
        lambda batch: outer(History.read(batch.main[observer], n)[0]), Dimension("peak", n)
    )


def section(plan: Plan, e: Expr, occasion: Occasion, n: int) -> Quantity:
    observer = plan.needs.observer(Section((e,), occasion, n))
    return Quantity(
        lambda batch: History.read(batch.main[observer], n)[0], Dimension("crossing", n)
    )


def _samples(plan: Plan, e: Expr, first: Expr, last: Expr, n: int) -> Reader:
    """Expressions that are sampled at the same times share their probes."""
    shared = plan.needs.shared((first, last, n), lambda: Samples((), first, last, n))
    shared.expressions += (e,)
    *_, name = shared.arrays
    return lambda batch: batch.main.arrays[name]


def value_at(plan: Plan, e: Expr, *times: Expr) -> Quantity:
    # A time that rounding puts just beyond the end is the end.
    near = COINCIDENT * (apply("abs", T_START) + apply("abs", T_END))
    ends = [apply("where", apply("le", apply("abs", x - T_END), near), T_END, x) for x in times]
    readers = [_samples(plan, e, time, time, 1) for time in ends]

    def read(batch: Batch) -> np.ndarray:
        return np.concatenate([each(batch) for each in readers], axis=1)

    if len(times) == 1:
        return Quantity(read)
    fixed = [fixed_value(plan.sweep, time) for time in times]
    if None in fixed:
        return Quantity(read, Dimension("moment", len(times)))
    return Quantity(read, Dimension("time", len(times), np.array(fixed)))


def trajectory(plan: Plan, e: Expr, n: int) -> Quantity:
    read, sweep, solver = _samples(plan, e, T_OPEN, T_END, n), plan.sweep, plan.solver
    if solver.settles or any(
        fixed_value(sweep, solver.times[key]) is None for key in ("t_start", "t_end", "transient")
    ):
        return Quantity(read, Dimension("window_fraction", n, np.linspace(0, 1, n)))
    known = {symbol(name): value for name, value in sweep.model.parameters.items()}
    settings = solver.settings(known | {symbol(name): np.nan for name in sweep.swept})
    [end] = evaluate([solver.times["t_end"]], known)
    return Quantity(read, Dimension("time", n, np.linspace(settings[T_OPEN.name], end, n)))


def strobe(plan: Plan, e: Expr, period: Expr, n: int) -> Quantity:
    origin = plan.solver.times["t_start"] if plan.solver.settles else T_START
    span = T_END - origin
    spacing = apply("where", apply("lt", 0, period), period * apply("sign", span), np.nan)
    periods = apply("floor", span / spacing * (1 + 1e-12))
    last = origin + periods * spacing
    last = apply("where", apply("lt", span / spacing, periods + 1e-9), T_END, last)
    return Quantity(_samples(plan, e, last - (n - 1) * spacing, last, n), Dimension("strobe", n))
