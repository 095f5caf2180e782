"""The [solver] table: its keys, their defaults, and their values at each point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.methods import METHODS, Method, Tableau, Taylor
from ...kernels.safeguards.stiffness import FIRST_PATIENCE
from ...kernels.settings import (
    ATOL,
    MAX_STEP,
    MAX_STEPS,
    PATIENCE,
    RTOL,
    T_END,
    T_OPEN,
    T_START,
)
from ...models.errors import InputError, suggestion
from ...models.graph.expression import Expr, number, walk
from ...models.graph.hidden import Hidden
from ...models.graph.numeric import evaluate
from ...models.language.entries import at, check_keys, constant, named
from ...models.tables.consistency import unknown_name
from ...models.tables.events import Event
from .sweep import DEFAULT_METHOD, Sweep

SOLVER_KEYS = (
    *("method", "t_start", "t_end", "transient", "dt"),
    *("rtol", "atol", "max_step", "max_steps", "stop", "settle"),
)
DEFAULT_RTOL = 1e-8
CANDIDATES = (DEFAULT_METHOD, "vern9", "taylor", "rodas5p")  # where no method is named
# A store of format 1 holds only the keys that were given, and goes on with the defaults of its day.
FORMAT_1_DEFAULTS = {"method": "dop853", "atol": 1e-10}
SMALLEST_RTOL = 1e-15
# With a fixed step the user has chosen the count, so the limit only catches a slip.
DEFAULT_MAX_STEPS, DEFAULT_MAX_FIXED_STEPS = 5e6, 1e9

_SCIPY_NAMES = {
    "RK45": "dopri5",
    "RK23": "bs3",
    "LSODA": "auto",
    "Radau": "rodas5p",
    "BDF": "rodas5p",
}
_MOST_STAGES = 40
_OWN_ATOL = Hidden("atol")


@dataclass(frozen=True)
class SolverSettings:
    """The [solver] table with its defaults filled in."""

    method: Method
    auto: bool  # stiff points go to the stiff method
    by_rule: bool  # the main run takes the method that was chosen for the sweep
    times: Mapping[str, Expr]  # t_start, t_end, transient, and dt or max_step
    rtol: float
    atol: float | Mapping[str, float]  # a state that has none gets one that follows its size
    max_steps: float
    stop: Expr | None
    settles: bool  # then t_end, which may be infinite, is the longest that a point runs

    @property
    def adaptive(self) -> bool:
        return "dt" not in self.times

    def atol_of(self, state: str) -> float | None:
        return self.atol.get(state) if isinstance(self.atol, Mapping) else self.atol

    def atol_input(self, state: str) -> Expr | None:
        if isinstance(self.atol, Mapping):
            return _OWN_ATOL(state) if state in self.atol else None
        return ATOL

    def atol_inputs(self) -> dict[str, float]:
        if not isinstance(self.atol, Mapping):
            return {ATOL.name: self.atol}
        each = _OWN_ATOL.given(self.atol, self.atol.values())
        return each | {ATOL.name: max(self.atol.values(), default=0.0)}

    def settings(self, known: Mapping[Expr, Any]) -> dict[str, Any]:
        """The kernel's inputs. Where the times make no sense, t_end is NaN."""
        times = dict(zip(self.times, evaluate(self.times.values(), known), strict=True))
        start, end, transient = times["t_start"], times["t_end"], times["transient"]
        step = times["max_step" if self.adaptive else "dt"]
        with np.errstate(all="ignore"):
            opening = start + np.where(end < start, -abs(transient), transient)
            usable = (step > 0) & (abs(transient) <= abs(end - start) * (1 + 1e-14))
            usable = (
                usable & ((transient >= 0) | (end < start)) & (self.adaptive | np.isfinite(step))
            )
            opening = np.where(end < start, np.maximum(opening, end), np.minimum(opening, end))
        values = {
            T_START: start,
            T_OPEN: opening,
            T_END: np.where(usable, end, np.nan),
            RTOL: self.rtol,
            MAX_STEP: step,
            MAX_STEPS: self.max_steps,
            PATIENCE: FIRST_PATIENCE,
        }
        return {key.name: value for key, value in values.items()} | self.atol_inputs()


def of_parameters(sweep: Sweep, text: str | float | Expr) -> Expr:
    """Read an expression that has one value per point."""
    root = sweep.model.expand(text)
    parameters = {*sweep.model.parameters, *sweep.swept}
    for node in walk([root]):
        if node.op in ("call", "index") or node.name in ("t", *sweep.model.states):
            raise InputError(
                f"this can depend on parameters only, not on {node.name or 'a vector'}"
            )
        if node.op == "symbol" and node.name not in parameters:
            raise InputError(unknown_name(node.name, parameters))
    return root


def fixed_value(sweep: Sweep, root: Expr) -> float | None:
    """The value of an expression of parameters, if it is the same at all points."""
    names = [node for node in walk([root]) if node.op == "symbol"]
    if any(node.name in sweep.swept for node in names):
        return None
    return float(evaluate([root], {node: sweep.model.parameters[node.name] for node in names})[0])


def check_schedule(sweep: Sweep, solver: SolverSettings, event: Event) -> None:
    """Refuse what is wrong at every point. Single points get the status `invalid`."""
    place = f"[events.{event.name}]"
    span = fixed_value(sweep, solver.times["t_end"] - solver.times["t_start"])
    if event.times and span is not None and span < 0:
        raise InputError(f"{place}: events at given times need a run that goes forward in time")
    for key, time in [*event.periodic.items(), *(("at", time) for time in event.at if time.args)]:
        value = fixed_value(sweep, time)
        if value is not None and not (np.isfinite(value) and (value > 0 or key != "every")):
            wanted = "above zero" if key == "every" else "finite"
            raise InputError(f"{place} {key}: must be {wanted}, not {value:g}")


def solver_settings(sweep: Sweep) -> SolverSettings:
    table = sweep.solver
    check_keys(table, SOLVER_KEYS, "[solver]")
    chosen, fixed = table.get("method", DEFAULT_METHOD), "dt" in table
    with at("[solver] method"):
        method = _read_method(chosen)
        if not (fixed or method.is_adaptive):
            name = chosen if isinstance(chosen, str) else "a tableau without b_hat"
            raise InputError(f"{name} has no error estimate, so it needs a fixed step: give dt")
        if fixed and chosen == "taylor":
            raise InputError("taylor chooses its own steps: remove dt, or name another method")
        if fixed and chosen == "auto":
            raise InputError(
                "auto needs adaptive steps to detect stiffness: remove dt, or name a method"
            )
    if fixed and "max_step" in table:
        raise InputError(
            "[solver] max_step: it limits adaptive steps, and dt fixes them; remove one"
        )

    settles = table.get("settle", False)
    if not isinstance(settles, bool):
        raise InputError("[solver] settle: expected true or false")
    if settles and fixed:
        raise InputError(
            "[solver] settle: it needs adaptive steps, to trust its verdicts; remove dt"
        )

    times = {}
    defaults = {
        "t_start": 0,
        "t_end": np.inf if settles else table.get("t_start", 0),
        "transient": 0,
    }
    for key, default in (defaults | {"dt" if fixed else "max_step": np.inf}).items():
        with at(f"[solver] {key}"):
            value = table.get(key, default)
            times[key] = number(value) if value == np.inf else of_parameters(sweep, _scalar(value))
    values = {key: fixed_value(sweep, root) for key, root in times.items()}
    span = fixed_value(sweep, times["t_end"] - times["t_start"])
    if settles and span is not None and not span > 0:
        raise InputError("[solver] t_end: with settle, it must lie after t_start")
    _check_times(values | ({"t_end": None} if settles and "t_end" not in table else {}))

    def setting(key: str, default: Any, least: float, below: float) -> float:
        with at(f"[solver] {key}"):
            value = constant(_scalar(table.get(key, default)), "; it cannot be swept")
            if not least <= value < below:
                raise InputError(f"must be at least {least:g} and below {below:g}, not {value:g}")
            if key == "max_steps" and not value.is_integer():
                raise InputError(f"must be a whole number, not {value:g}")
        return value

    def tolerance(key: str, value: Any) -> float:
        return max(setting(key, value, 0, np.inf), 1e-200)  # 0 would give 0/0

    atol: Any = table.get("atol", {})
    if isinstance(atol, Mapping):
        atol = {x: tolerance(f"atol.{x}", v) for x, v in named(atol, "[solver] atol").items()}
        for name in (name for name in atol if name not in sweep.model.states):
            advice = suggestion(name, sweep.model.states)
            raise InputError(f"[solver] atol.{name}: {name} is not a state{advice}")
    elif isinstance(atol, list):
        if len(atol) != len(sweep.model.states):
            raise InputError("[solver] atol: expected one number, or a table of state = value")
        atol = {x: tolerance(f"atol.{x}", v) for x, v in zip(sweep.model.states, atol, strict=True)}
    else:
        atol = tolerance("atol", atol)
    with at("[solver] stop"):
        stop = sweep.model.expand(_scalar(table["stop"])) if "stop" in table else None
    by_rule = "method" not in table and not fixed
    rtol = setting("rtol", DEFAULT_RTOL, SMALLEST_RTOL, 1)
    return SolverSettings(
        Taylor.for_tolerance(rtol) if chosen == "taylor" else method,
        auto=chosen == "auto" or by_rule,
        by_rule=by_rule,
        times=times,
        rtol=rtol,
        atol=atol,
        max_steps=setting(
            "max_steps", DEFAULT_MAX_FIXED_STEPS if fixed else DEFAULT_MAX_STEPS, 1, 2**53
        ),
        stop=stop,
        settles=settles,
    )


def method_named(name: str, rtol: float) -> Method:
    return Taylor.for_tolerance(rtol) if name == "taylor" else METHODS[name]


def _scalar(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError("expected one number or one expression")
    return value


def _check_times(times: Mapping[str, float | None]) -> None:
    """Refuse what is wrong at every point. Single points get the status `invalid`."""
    for key, value in times.items():
        if value is not None and key != "max_step" and not np.isfinite(value):
            raise InputError(f"[solver] {key}: {value} is not a finite number")
        if value is not None and key in ("dt", "max_step") and not value > 0:
            raise InputError(f"[solver] {key}: must be above zero, also when time runs backward")
    start, end, transient = times["t_start"], times["t_end"], times["transient"]
    if start is None or end is None or transient is None:
        return
    if transient < 0 <= end - start:
        raise InputError(f"[solver] transient: must not be negative, as {transient:g} is")
    if abs(transient) > abs(end - start) * (1 + 1e-14):
        raise InputError(
            f"[solver] transient: {transient:g} is longer than the run from t_start = {start:g} "
            f"to t_end = {end:g}"
        )


def _read_method(chosen: Any) -> Method:
    if isinstance(chosen, Mapping):
        return _read_tableau(chosen)
    if chosen == "auto":
        return METHODS[DEFAULT_METHOD]
    if isinstance(chosen, str) and chosen in METHODS:
        return METHODS[chosen]
    names = [*METHODS, "auto"]
    advice = suggestion(_SCIPY_NAMES.get(str(chosen), str(chosen)), names)
    raise InputError(f"unknown method {chosen}{advice or '; choose from ' + ', '.join(names)}")


def _read_tableau(table: Mapping[str, Any]) -> Tableau:
    check_keys(table, ("a", "b", "b_hat", "c", "order"))

    def row(key: str, entries: Any) -> tuple[float, ...]:
        with at(key):
            if not isinstance(entries, list) or len(entries) > _MOST_STAGES:
                raise InputError(f"expected a list of at most {_MOST_STAGES} numbers")
            return tuple(constant(_scalar(entry)) for entry in entries)

    b, b_hat = row("b", table.get("b")), row("b_hat", table.get("b_hat", []))
    if not isinstance(table.get("a"), list):
        raise InputError("a: expected a list of rows")
    a = [row("a", entries) for entries in table["a"]]
    if len(a) == len(b) - 1:
        a.insert(0, ())  # the first row is all zeros, and often left out
    if len(a) != len(b) or any(len(entries) < i for i, entries in enumerate(a)):
        raise InputError(f"for {len(b)} weights, a needs the rows of 1 to {len(b) - 1} entries")
    if any(any(entries[i:]) for i, entries in enumerate(a)):
        raise InputError("a has entries on or above its diagonal, so the method is not explicit")
    if b_hat and len(b_hat) - len(b) not in (0, 1):
        raise InputError("b_hat needs as many entries as b, or one more")
    tableau = Tableau(tuple(entries[:i] for i, entries in enumerate(a)), b, b_hat)
    if tableau.order < 1 or (b_hat and tableau.order_of(b_hat) < 1):
        raise InputError('the weights must add up to 1; write fractions such as "1/6" exactly')
    if b_hat and b_hat[: len(b)] == b:
        raise InputError("b_hat equals b, and so estimates no error")
    c = row("c", table.get("c", list(tableau.c)))
    if len(c) != len(b) or not np.allclose(c, tableau.c, rtol=0, atol=1e-10):
        raise InputError("c must be the sums of the rows of a")
    if tableau.order < constant(_scalar(table.get("order", 1))):
        raise InputError(f"the coefficients meet the conditions of order {tableau.order} only")
    return tableau
