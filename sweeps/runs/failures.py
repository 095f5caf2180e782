"""Why a point failed: the equation, the term and the time."""

import math
from collections.abc import Mapping

import numpy as np

from ...kernels.status import ADVICE, FAILED, Status
from ...models.faults import Moment
from ...models.graph.expression import symbol, walk
from ...models.graph.numeric import evaluate
from ...models.language.names import free_name
from ...models.model import parsed
from ..description.solver import solver_settings
from ..description.sweep import Sweep
from .point_lists import evaluate_points

# A run that fails keeps nothing, so it is repeated up to these parts of the way to its failure.
_SHORT_OF_FAILURE = (1 - 1e-10, 1 - 1e-6, 0.999, 0.99, 0.9, 0.5)
_NEAR = 1000  # steps
Point = Mapping[str, float]


def alone(sweep: Sweep, point: Point, observe: Mapping[str, str], **solver: float) -> Sweep:
    """The sweep of one point, with other observables and no transient."""
    along = sweep.hysteresis and sweep.hysteresis.along
    return sweep.replace(
        parameters={**sweep.model.parameters, **point},
        grid={axis.name: axis.to_dict() for axis in sweep.axes if axis.name == along},
        observe=observe,
        solver={**sweep.solver, "transient": 0, "settle": False, **solver},
        **dict.fromkeys(["points", "classify", "equilibria", "search", "refine", "plot", "labels"]),
    )


def spare_names(sweep: Sweep, count: int) -> list[str]:
    taken = {*sweep.model.states, *sweep.model.define, *sweep.model.parameters, *sweep.swept}
    return [free_name(f"trace{i}_", taken) for i in range(count)]


def times_at(sweep: Sweep, point: Point) -> list[float]:
    """t_start, t_end and the transient."""
    known = {symbol(name): value for name, value in {**sweep.model.parameters, **point}.items()}
    return list(map(float, evaluate(solver_settings(sweep).times.values(), known)[:3]))


class Failure:
    """A point that ended with this status at the time `t`."""

    def __init__(self, sweep: Sweep, point: Point, status: Status, t: float) -> None:
        self._sweep, self._point, self._status, self._t = sweep, point, status, t
        self._parameters = {**sweep.model.parameters, **point}
        self._t_start = times_at(sweep, point)[0]
        # A carried start is not known, and NumPy cannot compute a sensitivity.
        has_calls = any(node.op == "call" for node in walk(parsed(sweep.model).roots))
        self._is_opaque = bool(sweep.hysteresis) or has_calls or status == Status.INVALID

    def explanation(self) -> str:
        cause = None if self._is_opaque else self._at_start() or self._on_the_way()
        return f"{self._status.name.lower()} at t = {self._t:.6g}: {cause or ADVICE[self._status]}"

    def evident_cause(self) -> str | None:
        """Only what the usual advice would miss, since the rest takes another kernel to find."""
        if self._is_opaque:
            return None
        cause = self._at_start()
        if not cause and self._status == Status.CHATTERING:
            cause = self._on_the_way()
        return cause and f"at t = {self._t:.6g}, {cause}"

    def _at_start(self) -> str | None:
        start = Moment.at_start(self._sweep.model, self._parameters, self._t_start)
        return start.bad_start() or start.bad_rate() if self._t == self._t_start else None

    def _on_the_way(self) -> str | None:
        last, within, fired = self._last_moment()
        if self._status == Status.PILED_UP and fired:
            name = max(fired, key=fired.__getitem__)
            return (
                f"the event {name} has fired {fired[name]:,.0f} times, and {ADVICE[self._status]}"
            )
        if self._status == Status.CHATTERING:
            return "; ".join(filter(None, [last.sliding(within), ADVICE[self._status]]))
        if cause := last.bad_rate():
            return cause
        if self._status == Status.MAX_STEPS:
            return f"{last.fastest()}; {ADVICE[self._status]}"
        span = self._t - self._t_start or times_at(self._sweep, self._point)[1] - self._t_start
        span = span if math.isfinite(span) else 1  # a sweep that settles may have no t_end
        gap = self._t - last.t or 1e-10 * span
        ahead = (last.later(gap * 4**k).bad_rate() for k in range(9) if gap * 4**k / span <= 1)
        earlier = self._last_moment((0.9,))[0]
        return (
            last.dying(100 * abs(gap)) or last.soaring(earlier) or next(filter(None, ahead), None)
        )

    def _last_moment(
        self, parts: tuple[float, ...] = _SHORT_OF_FAILURE
    ) -> tuple[Moment, float, dict[str, float]]:
        """The latest state to be had, a time that counts as near it, and the events so far."""
        model, span = self._sweep.model, self._t - self._t_start
        texts = [*(f"final({x})" for x in model.states), *(f"count({e})" for e in model.events)]
        observe = dict(zip(spare_names(self._sweep, len(texts)), texts, strict=True))
        most = min(2 * solver_settings(self._sweep).max_steps, 2**52)
        for end in (self._t_start + part * span for part in parts if span):
            single = alone(self._sweep, self._point, observe, t_end=end, max_steps=most)
            found = {name: float(v[0]) for name, v in evaluate_points(single, {}, 1).items()}
            if found["status"] not in FAILED:
                values = dict(
                    zip(
                        [*model.states, *model.events],
                        (found[name] for name in observe),
                        strict=True,
                    )
                )
                fired = {name: values.pop(name) for name in model.events}
                near = abs(self._t - end) + abs(span) * min(_NEAR / max(found["steps"], 1), 0.01)
                return Moment(model, {**self._parameters, **values, "t": end}), 2 * near, fired
        return Moment.at_start(model, self._parameters, self._t_start), abs(span), {}


def point_text(point: Point) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def evident_causes(
    sweep: Sweep, results: Mapping[str, np.ndarray], corner: tuple[int, ...]
) -> dict[int, str]:
    """For each kind of failure in a box of the results, the cause at its first point."""
    causes = {}
    for status in FAILED if not sweep.hysteresis else ():
        if (here := results["status"] == int(status)).any():
            place = np.unravel_index(here.argmax(), here.shape)
            point = {
                name: float(axis.columns[name][first + i])
                for axis, first, i in zip(sweep.axes, corner, place, strict=True)
                for name in axis.swept
            }
            cause = Failure(sweep, point, status, float(results["t_final"][place])).evident_cause()
            where = f"for example with {point_text(point)}: " * bool(point)
            causes[int(status)] = where + cause if cause else ADVICE[status]
    return causes
