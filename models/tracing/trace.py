"""From a right-hand side function to the text tables of a model."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, is_dataclass
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..expression import TIME, Expr, symbol, symbols, walk
from ..limits import MAX_STATES
from ..names import BUILT_IN_FUNCTIONS, KEYWORDS, checked_name, shorten
from ..system import System
from ..tables import named
from .comparison import compare
from .diagnosis import cause, explain
from .flatten import flatten
from .signature import Signature, extra_arguments
from .values import Traced, node_of, objects, traced


def _initial_table(initial: Any, states: Sequence[str] | None) -> dict[str, Any]:
    if isinstance(initial, Mapping):
        table = named(initial, "[initial]")
        order = list(table) if states is None else [checked_name(s, "states:") for s in states]
        if sorted(order) != sorted(table):
            raise InputError("states and initial must name the same states")
        return {name: table[name] for name in order}
    values = objects(initial).ravel().tolist()
    names = [f"y{i}" for i in range(len(values))] if states is None else list(states)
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
        if bundle or nested or name not in arguments or entries.keys() & {*given, *arguments}:
            raise InputError(f"[parameters] {name}: pass its entries themselves as the parameters")
        bundle, given = name, {k: v for k, v in given.items() if k != name} | entries
    return given, bundle


def _is_setting(value: Any) -> bool:
    """A function, a flag or a word, as opposed to a number or a constant such as "8/3"."""
    word = isinstance(value, str) and value.isidentifier() and value != "pi"
    function = callable(value) and not hasattr(value, "free_symbols")  # not of SymPy
    return word or function or value is None or isinstance(value, bool | np.bool_)


def _element_names(name: str, value: Any) -> np.ndarray:
    """The entries of an array A are the parameters A_0_0, A_0_1 and so on."""
    shape = () if isinstance(value, Mapping) else objects(value).shape
    names = ["_".join([name, *map(str, index)]) for index in np.ndindex(shape)]
    return objects(names).reshape(shape)


class _Tracer:
    def __init__(
        self, signature: Signature, states: list[str], values: dict[str, Any], constant: set[str]
    ) -> None:
        self.signature, self.states = signature, states
        self.changed: list[str] = []  # the states that the function assigned to
        self.constants = {name: values[name] for name in constant}
        values = {name: value for name, value in values.items() if name not in constant}
        self.names = {name: _element_names(name, value) for name, value in values.items()}
        self.scalars = {
            element: value
            for name, names in self.names.items()
            for element, value in zip(names.flat, objects(values[name]).flat, strict=True)
        }

    def call(self, time_first: bool, t: Any, y: Any, scalars: Mapping[str, Any]) -> Any:
        tracing = isinstance(t, Traced)
        values = dict(self.constants)
        for name, names in self.names.items():
            items = [scalars[element] for element in names.flat]
            array = np.array(items, dtype=object if tracing else float).reshape(names.shape)
            values[name] = traced(array) if tracing else array[()]
        return self.signature.call((t, y) if time_first else (y, t), values, tracing)

    def rates(self, time_first: bool) -> dict[str, Expr]:
        given = [Traced(symbol(state)) for state in self.states]
        y = traced(objects(given))
        scalars = {name: Traced(symbol(name)) for name in self.scalars}
        result = self.call(time_first, Traced(TIME), y, scalars)
        self.changed = [x.node.name for x, now in zip(given, y, strict=True) if now is not x]
        if result is y:  # the derivatives were written over the state
            self.changed = []
        if result is None:
            raise InputError("the function returned nothing; it must return the derivatives")
        rates = objects(result).ravel()
        if len(rates) != len(self.states):
            raise InputError(
                f"the function returned {len(rates)} derivatives for {len(self.states)} states"
            )
        return dict(zip(self.states, map(node_of, rates), strict=True))

    def find_order(self) -> bool:
        """Try (t, y) and (y, t), where the names of the arguments do not tell."""
        works = []
        for time_first in (True, False):
            try:
                self.rates(time_first)
            except Exception as error:
                if cause(error) is None:
                    continue
            works.append(time_first)
        if len(works) == 2:
            first, second = self.signature.leading
            raise InputError(f"is {first} or {second} the time? Pass tfirst=True or tfirst=False")
        return works != [False]


def _check_finite(rates: Mapping[str, Expr]) -> None:
    for node in walk(rates.values()):
        if node.op == "number" and math.isinf(node.value):
            raise InputError("the function computes with infinity; use a large finite number")


def trace(
    function: Callable[..., Any],
    initial: Any,
    parameters: Any,
    states: Sequence[str] | None,
    tfirst: bool | None,
) -> tuple[dict[str, Any], Callable[[System, Mapping[str, float]], None]]:
    """Return the model's tables, and a check of the equations and parameters that they give."""
    start = _initial_table(initial, states)
    if not 0 < len(start) <= MAX_STATES:
        raise InputError(f"[initial]: there must be from 1 to {MAX_STATES:,} states")
    parameters = _fields(parameters)
    listed = named(_parameter_table(function, parameters), "[parameters]")
    given, bundle = _unpacked(function, listed)
    signature = Signature(function, list(given), bundle)
    constant = {k for k, v in given.items() if _is_setting(v) and k not in signature.not_passed()}
    # SciPy's `args` hold sizes as well as parameters, and only their use tells which is which.
    whole = {name for name, value in given.items() if isinstance(value, Integral)}
    sizes = whole if isinstance(parameters, list | tuple) else set()
    unusable = {*given, *start, *KEYWORDS, *BUILT_IN_FUNCTIONS}
    defaults = {
        k: v for k, v in signature.defaults().items() if k not in unusable and abs(v) < np.inf
    }
    while True:
        tracer = _Tracer(signature, list(start), given | defaults, constant)
        time_first = signature.time_first() if tfirst is None else tfirst
        if time_first is None:
            time_first = tracer.find_order()
        try:
            rates = tracer.rates(time_first)
            break
        except InputError:
            raise
        except Exception as error:
            # A default that turns out to be a size or a switch stays a constant.
            found = cause(error)
            needed = symbols([found.node]) if found and found.node else set()
            sized = needed & sizes if found and found.need == "index" else set()
            if not needed or not needed <= defaults.keys() | sized:
                raise explain(error) from None
            constant |= sized
            defaults = {name: value for name, value in defaults.items() if name not in needed}

    _check_finite(rates)
    if tracer.changed:
        warnings.warn(
            f"the function changes its state in place ({shorten(', '.join(tracer.changed))}). That "
            "counts for the derivatives of that call, and does not last: it resets nothing",
            stacklevel=3,
        )
    define, equations = flatten(rates, {*start, *tracer.scalars})

    def check(system: System, values: Mapping[str, float]) -> None:
        in_use = symbols(system.starts.values())
        for name in signature.not_passed():
            # It may be meant for observables, but one letter off an argument is a slip.
            if name not in in_use and (advice := suggestion(name, defaults)):
                raise InputError(f"[parameters] {name}: the function has no such argument{advice}")
        compare(system, values, lambda t, y, scalars: tracer.call(time_first, t, y, scalars))

    tables = {"equations": equations, "parameters": tracer.scalars, "initial": start}
    return tables | {"define": define}, check
