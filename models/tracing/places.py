"""The places outside a function that it can reach, and what a call leaves in them."""

import inspect
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from numbers import Number
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .scope import is_users, names_in, own_function

ABSENT: Any = object()
_RECORDS = ("SimpleNamespace", "Namespace", "_local")  # of the standard library
_MOST_PLACES = 20_000
_MOST_ITEMS = 200  # that are followed out of one container; data can have millions
_LARGEST_COPY = 10**6


@dataclass(frozen=True, eq=False)
class Place:
    """A variable, an attribute or an item. Without a home, it cannot be given another value."""

    name: str
    home: Any
    key: Any
    fixed: Any = field(default=ABSENT, repr=False)

    @property
    def address(self) -> tuple[int, Any]:
        return (id(self.fixed), None) if self.home is None else (id(self.home), self.key)

    def get(self) -> Any:
        if self.home is None:
            return self.fixed
        with suppress(LookupError, AttributeError, ValueError):
            if isinstance(self.home, dict):
                return self.home.get(self.key, ABSENT)
            if isinstance(self.home, CellType):
                return self.home.cell_contents
            return getattr(self.home, self.key)
        return ABSENT

    def set(self, value: Any) -> None:
        if self.home is None or value is self.get():
            return
        if isinstance(self.home, dict):
            if value is ABSENT:
                del self.home[self.key]
            else:
                self.home[self.key] = value
            return
        key = "cell_contents" if isinstance(self.home, CellType) else self.key
        with suppress(AttributeError):  # a frozen object
            delattr(self.home, key) if value is ABSENT else setattr(self.home, key, value)


@contextmanager
def holding(values: Mapping[Place, Any]) -> Iterator[None]:
    before = {place: place.get() for place in values}
    try:
        for place, value in values.items():
            place.set(value)
        yield
    finally:
        for place, value in before.items():
            place.set(value)


class Reach:
    """What a function can get at, through the user's own functions, objects and containers."""

    def __init__(self, function: Any, arguments: Mapping[str, Any]) -> None:
        first = own_function(function)
        self._package = _package_of(first) if first else ""
        self._roots = [
            _fixed(name, x) for name, x in {"the function": function, **arguments}.items()
        ]

    def places(self) -> list[Place]:
        found = {place.address: place for place in self._roots}
        queue, seen = list(self._roots), set[int]()
        for place in islice(queue, _MOST_PLACES):
            if id(value := place.get()) not in seen:
                seen.add(id(value))
                for inner in self._inside(place.name, value):
                    if found.setdefault(inner.address, inner) is inner:
                        queue.append(inner)
        return queue

    def is_own(self, thing: Any) -> bool:
        """For a function, a class or a module."""
        if isinstance(thing, FunctionType):
            return is_users(thing.__code__.co_filename) or _package_of(thing) == self._package
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        if module is None or _package_of(module) in ("__main__", self._package):
            return True
        file = vars(module).get("__file__")
        return isinstance(file, str) and is_users(file)

    def _inside(self, name: str, value: Any) -> Iterable[Place]:
        if isinstance(value, Number | str | np.ndarray | ModuleType) or value is ABSENT:
            return ()
        if isinstance(value, dict):
            return [Place(f"{name}[{key!r}]", value, key) for key in islice(value, _MOST_ITEMS)]
        if isinstance(value, list | tuple | deque):
            return [
                _fixed(name, x) for x in islice(value, _MOST_ITEMS) if not isinstance(x, Number)
            ]
        if isinstance(value, partial):
            return [_fixed(name, x) for x in (value.func, value.args, value.keywords)]
        if isinstance(value, MethodType):
            return [_fixed("self", value.__self__), _fixed(name, value.__func__)]
        if isinstance(value, staticmethod | classmethod):
            return [_fixed(name, value.__func__)]
        if isinstance(value, property):
            return [_fixed(name, value.fget)]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if type(value).__module__.startswith("numba"):
            return [_fixed(name, getattr(value, "py_func", None))]
        if type(value).__module__.startswith("scipy.stats"):
            return [_fixed(name, getattr(value, "random_state", None))]
        kind = value if isinstance(value, type) else type(value)
        if not (self.is_own(kind) or kind.__name__ in _RECORDS):
            return [_fixed(name, inspect.getattr_static(value, "__wrapped__", None))]
        if value is not kind:
            slots = (
                k
                for base in kind.__mro__
                for k, v in vars(base).items()
                if inspect.ismemberdescriptor(v)
            )
            return [
                _fixed(kind.__name__, kind),
                *(Place(f"{name}.{key}", value, key) for key in slots if key[:2] != "__"),
                *_attributes(name, getattr(value, "__dict__", {})),
            ]
        methods = (x for x in vars(kind).values() if hasattr(type(x), "__get__"))
        data = (
            k for k, x in vars(kind).items() if k[:2] != "__" and not hasattr(type(x), "__get__")
        )
        return [
            *(_fixed(name, x) for x in (*methods, *kind.__bases__)),
            *(Place(f"{name}.{key}", kind, key) for key in data),
        ]

    def _of_function(self, function: FunctionType) -> Iterator[Place]:
        yield from _attributes(function.__name__, vars(function))
        if not self.is_own(function):
            return
        code, names = function.__code__, sorted(names_in(function.__code__))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            yield Place(name, cell, None)
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        for name, value in (defaults | (function.__kwdefaults__ or {})).items():
            yield _fixed(name, value)
        for name in (name for name in names if name in function.__globals__):
            yield Place(name, function.__globals__, name)
            module = function.__globals__[name]
            if isinstance(module, ModuleType) and self.is_own(module):
                yield from (
                    Place(f"{name}.{k}", vars(module), k) for k in names if k in vars(module)
                )


def _package_of(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return str(name).partition(".")[0]


def _fixed(name: str, value: Any) -> Place:
    return Place(name, None, None, value)


def _attributes(name: str, attributes: dict[str, Any]) -> list[Place]:
    return [Place(f"{name}.{key}", attributes, key) for key in attributes]


def _contents(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array(value) if value.size <= _LARGEST_COPY and value.flags.writeable else None
    if isinstance(value, dict):
        return dict(value)
    return list(value) if isinstance(value, list | deque | set) else None


def is_same(a: Any, b: Any) -> bool:
    """Without asking a stand-in for its truth."""
    if a is b:
        return True
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(
            a[key] is b[key] or is_same(a[key], b[key]) for key in a
        )
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(is_same, a, b))
    return isinstance(a, Number | str | np.bool_) and type(a) is type(b) and bool(a == b)


class Snapshot:
    """What the places hold at one moment."""

    def __init__(self, reach: Reach) -> None:
        self._reach, self.places = reach, reach.places()
        self._held = {p.address: (value := p.get(), _contents(value)) for p in self.places}

    def at(self, place: Place) -> Any:
        """The value, or a copy of the contents of a container."""
        value, contents = self._held.get(place.address, (ABSENT, None))
        return value if contents is None else contents

    def changes_since(self, earlier: "Snapshot") -> list[Place]:
        return [place for place in self.places if not is_same(earlier.at(place), self.at(place))]

    def restore(self) -> None:
        for place in self.places:
            value, contents = self._held[place.address]
            place.set(value)
            if contents is None or is_same(_contents(value), contents):
                continue
            if isinstance(value, np.ndarray):
                np.asarray(value)[...] = contents
            else:
                value.clear()
                (value.update if isinstance(value, dict | set) else value.extend)(contents)
        owners = {id(getattr(value, "__dict__", None)) for value, _ in self._held.values()}
        owners |= {id(p.home) for p in self.places if p.home is not None}
        for place in self._reach.places():
            if place.address not in self._held and id(place.home) in owners:
                place.set(ABSENT)
