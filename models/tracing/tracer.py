"""Calling a right-hand side function, with stand-ins or with numbers."""

from collections.abc import Mapping
from contextlib import nullcontext
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..graph.expression import TIME, ZERO, Expr, symbol
from ..tables.arrays import element_names
from .diagnosis import cause
from .indexing import indexable, indexing
from .places import Reach
from .series import collected_tables
from .sides import Point
from .signature import Signature
from .values import Traced, is_complex, no_swallowed_branch, objects, parts_of, traced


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


class Tracer:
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

    def plainly(self, time_first: bool, point: Point, by_numpy: bool) -> np.ndarray:
        """The function's own rates."""
        known = {x.name: value for x, value in point.items()}
        t = np.float64(point[TIME]) if by_numpy else point[TIME]
        values = self._arguments(known, False, by_numpy)
        rates = self._call(time_first, t, known, values, compiled=by_numpy)
        return np.array(rates, dtype=complex).real.ravel()

    def drifting(self, time_first: bool, point: Point) -> set[str]:
        """The parameters that each call changes anew, for the next one."""
        known = {x.name: value for x, value in point.items()}
        values, left = self._arguments(known, False, False), []
        for _ in range(2):
            self._call(time_first, point[TIME], known, values)
            left.append({name: np.array(values[name]) for name in self.names})
        moved = (names[left[0][key] != left[1][key]] for key, names in self.names.items())
        return {x for names in moved for name in names.flat for x in (name, *_part_names(name))}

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
        with collected_tables() as self.data, stand_ins, no_swallowed_branch():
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
