"""What the reductions mean when their window is the attractor itself."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ....kernels.observers import Loops, Range, TimeOfExtremum
from ....kernels.settings import T_END, T_OPEN
from ....models.errors import InputError
from ....models.graph.expression import Expr
from ....models.graph.rules import Regime
from .. import lyapunov as exponents
from ..batch import Batch, Quantity, Reader
from ..cycles import STEADY_BELOW
from ..plan import Plan
from .runs import Fates


def _fates(batch: Batch) -> Fates:
    assert batch.fates
    return batch.fates


def _on_cycles(read: Reader) -> Quantity:
    return Quantity(
        lambda batch: np.where(_fates(batch).regime == Regime.PERIODIC, read(batch), np.nan)
    )


def _smoothest(e: Expr) -> Expr:
    return e.args[0] if e.op == "exp" else e  # a logarithm keeps its detail at any depth


def _moves(plan: Plan, e: Expr) -> Reader:
    observer = plan.needs.observer(Range(_smoothest(e), T_OPEN, T_END))

    def read(batch: Batch) -> np.ndarray:
        low, high, noise = batch.main[observer]
        is_absent = np.exp(high) == 0 if e.op == "exp" else False
        return (high - low > STEADY_BELOW * noise) & ~np.asarray(is_absent)

    return read


def regime(plan: Plan, which: Regime) -> Quantity:
    return Quantity(lambda batch: (_fates(batch).regime == which).astype(float))


def loops(plan: Plan, e: Expr) -> Quantity:
    observer, moves = plan.needs.observer(Loops(_smoothest(e))), _moves(plan, e)
    return _on_cycles(lambda batch: batch.main[observer][0] * moves(batch))


def orbit_period(plan: Plan) -> Quantity:
    return _on_cycles(lambda batch: _fates(batch).window)


def period(plan: Plan, e: Expr) -> Quantity:
    moves = _moves(plan, e)
    return _on_cycles(lambda batch: np.where(moves(batch), _fates(batch).window, np.nan))


def lag(plan: Plan, leader: Expr, follower: Expr) -> Quantity:
    tops = [plan.needs.observer(TimeOfExtremum(_smoothest(e), 1)) for e in (leader, follower)]
    movers = [_moves(plan, e) for e in (leader, follower)]

    def read(batch: Batch) -> np.ndarray:
        delay = (batch.main[tops[1]][0] - batch.main[tops[0]][0]) / _fates(batch).window % 1
        delay[delay > 1 - 1e-6] = 0  # in phase, and not a rounding error short of a whole period
        return np.where(movers[0](batch) & movers[1](batch), delay, np.nan)

    return _on_cycles(read)


def _exponents(build: Callable[[Plan, int], Quantity], is_error: bool) -> Callable[..., Quantity]:
    """Those of an equilibrium are its eigenvalues, and a cycle needs many periods."""

    def quantity(plan: Plan, k: int) -> Quantity:
        plain = build(plan, k)

        def read(batch: Batch) -> np.ndarray:
            assert batch.over_many_periods
            parts = _fates(batch).spectrum.real
            at_rest = -np.sort(-np.where(np.isneginf(parts), 0, parts), axis=1)[:, :k]
            measured = plain.read(batch.over_many_periods())
            return np.where(np.isnan(at_rest), measured, 0 if is_error else at_rest)

        return Quantity(read, *plain.dims)

    return quantity


def _of_the_way(*_: object) -> NoReturn:
    raise InputError(
        "this looks at the way to the attractor, and with settle the reductions see only the "
        "attractor: observe it in a sweep that has a t_end in place of settle"
    )


ON_THE_ATTRACTOR: dict[str, Callable[..., Quantity]] = {
    "regime": regime,
    "loops": loops,
    "period": period,
    "orbit_period": orbit_period,
    "lag": lag,
    "lyapunov": _exponents(exponents.lyapunov, is_error=False),
    "lyapunov_error": _exponents(exponents.lyapunov_error, is_error=True),
    "value_at": _of_the_way,
    "first_time": _of_the_way,
}
