"""From a right-hand side function to the text tables of a model."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import asdict, is_dataclass
from functools import partial
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.expression import TIME, ZERO, Expr, symbol, symbols, walk
from ..input_limits import MAX_STATES
from ..language.entries import named
from ..language.flatten import flatten
from ..language.names import KEYWORDS, RESERVED_FUNCTIONS, checked_name, shorten
from ..tables.arrays import element_names
from ..transforms.system import System
from .comparison import compare, scattered_points
from .diagnosis import cause, explain
from .indexing import indexable, indexing
from .memory import Memory, refuse_for_earlier_calls
from .places import Reach
from .series import collected_tables
from .sides import Point
from .signature import Signature, extra_arguments
from .unknowns import quietly
from .values import Traced, is_complex, objects, parts_of, traced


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
    """A function, a flag or a word, as opposed to a number or a constant such as "8/3"."""
    word = isinstance(value, str) and value.isidentifier() and value != "pi"
    function = callable(value) and not hasattr(value, "free_symbols")  # not of SymPy
    return word or function or value is None or isinstance(value, bool | np.bool_)


def _element_names(name: str, value: Any) -> np.ndarray:
    shape = () if isinstance(value, Mapping) else objects(value).shape
    return objects(element_names(name, shape)).reshape(shape)


def _in_parts(values: Mapping[str, Any]) -> dict[str, Any]:
    """A complex z is the two real numbers z_re and z_im."""
    parts = {}
    for name, value in values.items():
        if not is_complex(value):
            parts[name] = value
            continue
        for part, number in zip(_part_names(name), (value.real, value.imag), strict=True):
            if part in values:
                raise InputError(f"{name} is complex, and its part needs the name {part}")
            parts[part] = number
    return parts


def _part_names(name: str) -> tuple[str, str]:
    return f"{name}_re", f"{name}_im"


def _joined(name: str, parts: Mapping[str, Any]) -> Any:
    if name in parts:
        return parts[name]
    real, imaginary = (parts[part] for part in _part_names(name))
    return Traced(real.node, imaginary.node) if isinstance(real, Traced) else real + 1j * imaginary


def _array(names: np.ndarray, known: Mapping[str, Any], tracing: bool) -> Any:
    items = [_joined(name, known) for name in names.flat]
    whole = np.array(items, dtype=object if tracing else None).reshape(names.shape)
    return traced(whole) if tracing else whole[()]


class _Tracer:
    def __init__(
        self,
        signature: Signature,
        start: dict[str, Any],
        values: dict[str, Any],
        constant: set[str],
        indexed: Reach | None,
    ) -> None:
        """`indexed` is given if data there must take an index that varies."""
        self.signature, self._vector, self._indexed = signature, list(start), indexed
        self._is_complex = any(map(is_complex, start.values()))
        if self._is_complex:  # as in SciPy, they all are then
            start = {x: v + 0j if isinstance(v, Real) else v for x, v in start.items()}
        self.start = _in_parts(start)
        self.changed: list[str] = []  # the states that the function assigned to
        self.data: dict[str, dict[str, Any]] = {}
        self.constants = {name: values[name] for name in constant}
        values = {name: value for name, value in values.items() if name not in constant}
        self._of_numpy = {name for name, value in values.items() if isinstance(value, np.generic)}
        self.names = {name: _element_names(name, value) for name, value in values.items()}
        self.scalars = _in_parts(
            {
                element: value
                for name, names in self.names.items()
                for element, value in zip(names.flat, objects(values[name]).flat, strict=True)
            }
        )

    def _arguments(self, known: Mapping[str, Any], tracing: bool, by_numpy: bool) -> dict[str, Any]:
        values = {name: _array(names, known, tracing) for name, names in self.names.items()}
        for name, value in values.items():
            if not (by_numpy or self.names[name].ndim or name in self._of_numpy):
                values[name] = value.item()
        return self.constants | values

    def plainly(self, time_first: bool, point: Point, by_numpy: bool, times: int = 1) -> np.ndarray:
        """The function's own rates. Further calls get the parameters as the last one left them."""
        known = {x.name: value for x, value in point.items()}
        values = self._arguments(known, False, by_numpy)
        t = np.float64(point[TIME]) if by_numpy else point[TIME]
        for _ in range(times):
            rates = self._call(time_first, t, known, values, compiled=by_numpy)
        return np.array(rates, dtype=complex).real.ravel()

    def _call(
        self,
        time_first: bool,
        t: Any,
        known: Mapping[str, Any],
        values: dict[str, Any],
        **options: Any,
    ) -> list[Any]:
        """The rates of the real states."""
        tracing = isinstance(t, Traced)
        given = list(y := _array(objects(self._vector), known, tracing))
        result = self.signature.call((t, y) if time_first else (y, t), values, tracing, **options)
        if tracing and result is not y:  # else the derivatives were written over the state
            self.changed = [x for x, a, b in zip(self._vector, given, y, strict=True) if a is not b]
        if result is None:
            raise InputError("the function returned nothing; it must return the derivatives")
        rates = objects(result).ravel()
        if len(rates) != len(given):
            raise InputError(
                f"the function returned {len(rates)} derivatives for {len(given)} states"
            )
        return [
            part
            for x, rate in zip(self._vector, rates, strict=True)
            for part in ([rate] if x in self.start else [rate.real, rate.imag])
        ]

    def rates(self, time_first: bool) -> dict[str, Expr]:
        known = {name: Traced(symbol(name)) for name in (*self.start, *self.scalars)}
        values, t = self._arguments(known, True, False), Traced(TIME).of_python()
        options = {"prepared": indexable} if self._indexed else {}
        stand_ins = indexing(self._indexed) if self._indexed else nullcontext()
        with collected_tables() as self.data, stand_ins:
            rates = self._call(time_first, t, known, values, **options)
        for state, rate in zip(self.start, rates, strict=True):
            if is_complex(rate) and parts_of(rate)[1].node is not ZERO:
                raise InputError(
                    f"the rate of {state} is complex, and its initial value is not: give a complex "
                    "one, such as 1 + 0j, or take the rate's .real"
                )
        return {x: parts_of(rate)[0].node for x, rate in zip(self.start, rates, strict=True)}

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
        tracer = _Tracer(signature, start, given | defaults, constant, indexed)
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
        points, original = (
            scattered_points(system, values, knots),
            partial(tracer.plainly, time_first),
        )

        def call(i: int, times: int = 1) -> np.ndarray | None:
            with suppress(Exception):  # `compare` tells of that
                return original(points[i % len(points)], False, times)
            return None

        def is_unchanged() -> bool | None:
            with suppress(Exception, SystemExit):
                return tracer.rates(time_first) == rates and tracer.data == data
            return None

        memory.check(call, is_unchanged)
        with quietly():
            once, again = call(1), call(1, times=3)
        if once is not None and again is not None and not np.allclose(once, again, 1e-12, 0, True):
            refuse_for_earlier_calls(" (it changes a parameter)")
        compare(system, points, original)

    tables = {"equations": equations, "parameters": tracer.scalars, "initial": tracer.start}
    return tables | {"define": define, "data": data}, check
