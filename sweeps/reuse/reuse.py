"""The rows of a sweep that earlier results hold."""

import math
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.status import Status, is_computed
from ...models.errors import InputError
from ...models.graph.expression import symbol, symbols
from ...models.graph.numeric import evaluate
from ...models.graph.rules import Regime, classify, with_regimes
from ...storage.tiling import Box
from ..description.solver import solver_settings
from ..description.sweep import Sweep
from ..evaluation.evaluator import evaluator_for
from ..evaluation.rows import Results
from ..results.datasets import as_stored
from ..results.stores import retries_of
from .locating import Locator
from .matching import STORED, Matching
from .sources import Source

_OWN = ("status", "steps", "t_final")


class OlderDefaults(InputError):
    """A result would serve if the sweep had the defaults of its day, which `options` set."""

    options: Sequence[str] = ()


class Taken(NamedTuple):
    """Results for some rows, which mean something only where they were `found`."""

    values: Results
    found: np.ndarray

    def completed(self, rest: Results) -> Results:
        """With the results of the other rows filled in."""
        if not self.found.any():
            return rest
        missing = np.flatnonzero(~self.found)
        for name, values in rest.items() if len(missing) else ():
            self.values[name][missing] = values
        return self.values


class _Donor:
    """The points of a source that one solver setting computed: its own, or that of a retry."""

    def __init__(self, source: Source, retry: int, old: Sweep, sweep: Sweep) -> None:
        self._source, self._retry, self._sweep = source, retry, sweep
        matching, solver = Matching(source, old, sweep), solver_settings(sweep)
        self._formulas, self._rules = matching.formulas, matching.rules
        self._locate = Locator(source.axes, sweep, matching.pairs)
        self._most_steps, self._may_be_stiff = solver.max_steps, solver.auto
        self._needs = symbols([*self._formulas.values(), *(self._rules or ())])
        stored = {name.removeprefix(STORED) for name in self._needs if name.startswith(STORED)}
        optional = {"stiff", source.retry or ""} & source.variables.keys()
        optional |= {"regime"} if sweep.settles else set()
        self._may_be_unsettled = solver.max_steps == solver_settings(old).max_steps
        self._checks = ["status", "steps", *optional]
        labels = {"phase"} if self._rules is None else set()
        self._names = sorted((stored - {"stopped"}) | {*_OWN} | optional | labels)
        for name in (name for name in (*_OWN, *optional) if name not in source.variables):
            raise InputError(f"it has lost its variable {name}")

    def take(
        self,
        indices: Sequence[np.ndarray],
        shape: tuple[int, ...],
        wanted: np.ndarray,
        look_only: bool,
    ) -> Taken | None:
        places, found = self._locate(indices)
        found = np.broadcast_to(found, shape).reshape(len(wanted), -1)
        if not (found := wanted & _whole(found)).any():
            return None
        places += indices[len(self._sweep.axes) :]  # the direction
        stored = self._source.read(self._checks if look_only else self._names, places, shape)
        status = stored["status"]
        good = is_computed(status)
        good &= stored["steps"] <= self._most_steps
        if self._sweep.settles and not self._may_be_unsettled:
            good &= stored["regime"] != Regime.UNSETTLED
        if self._source.retry:
            good &= stored[self._source.retry] == self._retry
        if "stiff" in stored and not self._may_be_stiff:
            good &= stored["stiff"] == 0
        found = found & _whole(good.reshape(len(wanted), -1))
        return Taken({} if look_only else self._results(stored, indices, shape), found)

    def _results(
        self, stored: Any, indices: Sequence[np.ndarray], shape: tuple[int, ...]
    ) -> Results:
        count, sweep = math.prod(shape), self._sweep
        given = {**sweep.model.parameters, **{STORED + name: v for name, v in stored.items()}}
        given[STORED + "stopped"] = stored["status"] == int(Status.STOPPED)
        for axis, index in zip(sweep.axes, indices, strict=False):
            for name in self._needs.intersection(axis.columns):
                given[name] = np.broadcast_to(axis.columns[name][index], shape).reshape(count, 1)
        known = {symbol(name): given[name] for name in self._needs}
        values = {"stiff": 0, **stored}
        values |= zip(self._formulas, evaluate(self._formulas.values(), known), strict=True)
        if self._rules:
            values["phase"] = classify(
                self._rules, known, np.ones(count, bool), np.zeros(count, bool)
            )[:, None]
        if sweep.settles and self._rules is not None:
            values["phase"] = with_regimes(values.get("phase", 0), stored["regime"], sweep.classify)
        evaluator, results, unclaimed = evaluator_for(sweep), {}, set(map(id, stored.values()))
        for name, variable in evaluator.variables.items():
            value = values[name]
            if id(value) in unclaimed and value.dtype == variable.dtype:
                unclaimed.remove(id(value))
            else:
                with np.errstate(invalid="ignore"):  # in rows that are not used
                    value = np.broadcast_to(value, (count, variable.size)).astype(variable.dtype)
            results[name] = value.reshape(-1, *evaluator.rows.row_shape, *variable.shape)
        return results


def _whole(points: np.ndarray) -> np.ndarray:
    """The rows all of whose points count."""
    return points[:, 0] if points.shape[1] == 1 else np.asarray(points.all(axis=1))


def _donors(source: Source, sweep: Sweep) -> Iterator[_Donor]:
    retried = (source.sweep.replace(solver=solver) for solver in retries_of(source.attrs))
    errors, settings = [], [source.sweep, *retried]
    for retry, old in enumerate(settings):
        try:
            yield _Donor(source, retry, _as_read_today(old, sweep), sweep)
        except InputError as error:
            errors.append(error)
    if len(errors) == len(settings):
        raise _refusal(source, sweep, f"nothing can be reused from {source.name}:\n  {errors[0]}\n")


def _as_read_today(old: Sweep, sweep: Sweep) -> Sweep:
    """A store of version 0.2 has an SBML model in other words."""
    from ...models.sbml.released import TABLES, Readings

    today = sweep.model.to_dict()
    readings = Readings(old.model.to_dict(), today)
    if not readings.are_of_one_model() or readings.may_fire_otherwise():
        return old
    return old.replace(**{key: today.get(key) for key in TABLES})


def _refusal(source: Source, sweep: Sweep, reasons: str) -> InputError:
    """The old defaults are not taken over unasked, since the new ones can be more accurate."""
    as_then = as_stored(sweep, source.attrs)
    added = {key: value for key, value in as_then.solver.items() if key not in sweep.solver}
    try:
        Matching(source, source.sweep, as_then)
    except InputError:
        added = {}
    if not added:
        return InputError(reasons + "Make the two agree, or run without reusing it.")
    options = [word for key, value in added.items() for word in ("--set", f"{key}={value}")]
    error = OlderDefaults(
        f"{reasons}Those were the defaults when it was computed. To keep them and reuse it, add "
        f"{shlex.join(options)} ({', '.join(f'{k}={v!r}' for k, v in added.items())})."
    )
    error.options = options
    return error


class Reuse:
    """Earlier results, of which the first that has a row gives it. It can be sent to workers."""

    def __init__(self, sweep: Sweep, sources: Sequence[Source]) -> None:
        self._sweep, self._sources = sweep, sources
        self.records = [source.record for source in sources]
        self._donors = [donor for source in sources for donor in _donors(source, sweep)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Reuse, (self._sweep, self._sources)  # a copy of an expression would not equal it

    def at(self, rows: np.ndarray) -> Taken:
        """The rows of these numbers."""
        own = evaluator_for(self._sweep).rows
        sides = [own.shape[axis] for axis in own.across]
        return self._take(np.unravel_index(rows, sides) if sides else [], rows.shape, False)

    def inside(self, box: Box, look_only: bool = False) -> Taken:
        """The rows of a box. With `look_only`, there are no values."""
        across = evaluator_for(self._sweep).rows.across
        ranges = [np.arange(box[axis].start, box[axis].stop) for axis in across]
        return self._take(np.ix_(*ranges), tuple(map(len, ranges)), look_only)

    def _take(self, across: Sequence[np.ndarray], shape: tuple[int, ...], look_only: bool) -> Taken:
        rows = evaluator_for(self._sweep).rows
        found, values = np.zeros(math.prod(shape), bool), Results()
        ones = (1,) * len(rows.whole)
        by_axis = {
            axis: x.reshape(x.shape + ones) for axis, x in zip(rows.across, across, strict=True)
        }
        by_axis |= zip(rows.whole, np.ix_(*map(np.arange, rows.row_shape)), strict=True)
        indices = [by_axis[axis] for axis in range(len(rows.shape))]
        for donor in self._donors:
            if taken := donor.take(indices, shape + rows.row_shape, ~found, look_only):
                for name, earlier in values.items():
                    earlier[taken.found] = taken.values[name][taken.found]
                found, values = found | taken.found, values or taken.values
        return Taken(values, found)
