"""From a right-hand side function to the text tables of a model."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from functools import partial
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.expression import Expr, symbols, walk
from ..input_limits import MAX_STATES
from ..language.entries import named
from ..language.flatten import flatten
from ..language.names import KEYWORDS, RESERVED_FUNCTIONS, checked_name, shorten
from ..transforms.system import System
from .comparison import compare, scattered_points
from .diagnosis import cause, explain
from .memory import Memory, refuse_for_earlier_calls
from .places import Reach
from .randomness import GENERATORS
from .sides import Point
from .signature import Signature, extra_arguments
from .tracer import Tracer
from .unknowns import quietly
from .values import are_alike, objects


def _initial_table(initial: Any, states: Sequence[str] | None, taken: Any) -> dict[str, Any]:
    if isinstance(initial, Mapping):
        table = named(initial, "[initial]")
        order = list(table) if states is None else [checked_name(s, "states:") for s in states]
        if sorted(order) != sorted(table):
            raise InputError("states and initial must name the same states")
        return {name: table[name] for name in order}
    values = objects(initial).ravel().tolist()
    stem = "y"
    while states is None and any(f"{stem}{i}" in taken for i in range(len(values))):
        stem += "_"
    names = [f"{stem}{i}" for i in range(len(values))] if states is None else list(states)
    if len(names) != len(values) or len(set(names)) != len(names):
        raise InputError(f"states must be {len(values)} different names, one per initial value")
    return named(dict(zip(names, values, strict=True)), "[initial]")


def _fields(record: Any) -> Any:
    if hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, SimpleNamespace):
        return vars(record)
    if is_dataclass(record) and not isinstance(record, type):
        return asdict(record)
    return record


def _parameter_table(function: Callable[..., Any], parameters: Any) -> Any:
    """Give names to SciPy's `args`."""
    if not isinstance(parameters, list | tuple):
        return parameters
    names = list(extra_arguments(function))
    if len(parameters) > len(names):
        raise InputError('[parameters]: give the values names, as in {"a": 1, "b": 2}')
    return dict(zip(names, parameters, strict=False))


def _unpacked(function: Callable[..., Any], given: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Open an argument that is a dict or a record. Returns the parameters, and its name or None."""
    bundle = None
    for name, value in list(given.items()):
        if not isinstance(fields := _fields(value), Mapping) or "value" in fields:
            continue
        arguments, entries = extra_arguments(function), named(fields, f"[parameters] {name}")
        nested = any(isinstance(v, Mapping) and "value" not in v for v in entries.values())
        if (
            bundle
            or nested
            or name not in arguments
            or entries.keys() & {*given, *arguments} - {name}
        ):
            raise InputError(f"[parameters] {name}: pass its entries themselves as the parameters")
        bundle, given = name, {k: v for k, v in given.items() if k != name} | entries
    return given, bundle


def _is_setting(value: Any) -> bool:
    """A function, a flag, a word or the like, and no number or constant such as "8/3"."""
    word = isinstance(value, str) and value.isidentifier() and value != "pi"
    function = callable(value) and not hasattr(value, "free_symbols")  # not of SymPy
    log = isinstance(value, list | deque) and not value
    flag = value is None or isinstance(value, bool | np.bool_)
    return word or function or log or flag or isinstance(value, GENERATORS)


def _check_finite(rates: Mapping[str, Expr]) -> None:
    for node in walk(rates.values()):
        if node.op == "number" and math.isinf(node.value):
            raise InputError("the function computes with infinity; use a large finite number")


def _check_memory(
    memory: Memory, tracer: Tracer, time_first: bool, points: list[Point], rates: dict[str, Expr]
) -> None:
    data, drifting = tracer.data, set[str]()

    def call(i: int) -> None:
        with suppress(Exception):  # `compare` tells of that
            tracer.plainly(time_first, points[i % len(points)], False)

    def is_unchanged() -> bool | None:
        with suppress(Exception, SystemExit):
            again = tracer.rates(time_first)
            return are_alike(again.values(), rates.values()) and tracer.data == data
        return None

    memory.check(call, is_unchanged)
    with quietly(), suppress(Exception):
        drifting = tracer.drifting(time_first, points[1]) & symbols(rates.values())
    if drifting:
        refuse_for_earlier_calls(f" (it changes the parameter {min(drifting)})")


def trace(
    function: Callable[..., Any],
    initial: Any,
    parameters: Any,
    states: Sequence[str] | None,
    tfirst: bool | None,
) -> tuple[dict[str, Any], Callable[[System, Mapping[str, float]], None]]:
    """Return the model's tables, and a check of the equations and parameters that they give."""
    parameters = _fields(parameters)
    listed = named(_parameter_table(function, parameters), "[parameters]")
    given, bundle = _unpacked(function, listed)
    start = _initial_table(initial, states, given)
    if not 0 < len(start) <= MAX_STATES:
        raise InputError(f"[initial]: there must be from 1 to {MAX_STATES:,} states")
    signature = Signature(function, list(given), bundle)
    constant = {k for k, v in given.items() if _is_setting(v) and k not in signature.not_passed()}
    # SciPy's `args` hold sizes as well as parameters, and only their use tells which is which.
    whole = {name for name, value in given.items() if isinstance(value, Integral)}
    sizes = whole if isinstance(parameters, list | tuple) else set()
    unusable = {*given, *start, *KEYWORDS, *RESERVED_FUNCTIONS}
    defaults = {
        k: v for k, v in signature.defaults().items() if k not in unusable and abs(v) < np.inf
    }
    reach = Reach(function, {name: given[name] for name in constant})
    first, indexed, memory = None, None, Memory(reach)
    while True:
        tracer = Tracer(signature, start, given | defaults, constant, indexed)
        time_first = signature.time_first() if tfirst is None else tfirst
        if time_first is None:
            time_first = tracer.find_order()
            memory.forget_stand_ins()
        try:
            try:
                rates = tracer.rates(time_first)
            finally:
                memory.forget_stand_ins()
            break
        except InputError:
            raise
        except Exception as error:
            # A default that turns out to be a size or a switch stays a constant.
            found = cause(error)
            needed = symbols([found.node]) if found and found.node else set()
            if found and found.need == "table":  # long arrays of `args` are data, not parameters
                arrays = {k for k, v in tracer.names.items() if v.ndim and needed & {*v.flat}}
                if arrays:
                    constant |= arrays
                    continue
            if not found and (argument := signature.namesake()):
                first, signature = error, Signature(function, list(given), argument)
                continue
            sized = needed & sizes if found and found.need == "index" else set()
            if not needed or not needed <= defaults.keys() | sized:
                # NumPy puts an error of its own in the place of ours.
                is_an_index = isinstance(error, IndexError) or (found and found.need == "index")
                if is_an_index and not indexed:
                    indexed = reach
                    continue
                raise InputError(f"{explain(first or error)}{memory.remark()}") from None
            constant |= sized
            defaults = {name: value for name, value in defaults.items() if name not in needed}

    _check_finite(rates)
    if tracer.changed:
        warnings.warn(
            f"the function changes its state in place ({shorten(', '.join(tracer.changed))}). That "
            "counts for the derivatives of that call, and does not last: it resets nothing",
            stacklevel=3,
        )
    define, equations = flatten(rates, {*tracer.start, *tracer.scalars})
    data = tracer.data

    def check(system: System, values: Mapping[str, float]) -> None:
        in_use = symbols(system.starts.values())
        for name in signature.not_passed():
            # It may be meant for observables, but one letter off an argument is a slip.
            if name not in in_use and (advice := suggestion(name, defaults)):
                raise InputError(f"[parameters] {name}: the function has no such argument{advice}")
        knots = next((entry["x"] for entry in data.values()), ())
        points = scattered_points(system, values, knots)
        _check_memory(memory, tracer, time_first, points, rates)
        compare(system, points, partial(tracer.plainly, time_first))

    tables = {"equations": equations, "parameters": tracer.scalars, "initial": tracer.start}
    return tables | {"define": define, "data": data}, check
