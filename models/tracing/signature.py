"""How to call a user's right-hand side: the order of t and y, and where parameters go."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

from ..errors import InputError, suggestion
from ..language.pasted import plain
from .scope import Slot, outer_slots, replaced
from .values import as_in_numba

_TIME_NAMES = ("t", "_t", "t_", "time", "_time", "_", "tt")
_BUNDLE_NAMES = ("p", "par", "pars", "param", "params", "parameters", "args", "theta")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Bundle:
    """All parameters as one argument, read as p[0], p["a"], p.a or a, b = p."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else list(self)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())

    def __len__(self) -> int:
        return len(vars(self))

    def get(self, key: str, default: Any = None) -> Any:
        return vars(self).get(key, default)

    def keys(self) -> list[str]:
        return list(vars(self))

    def values(self) -> list[Any]:
        return list(self)

    def items(self) -> list[tuple[str, Any]]:
        return list(vars(self).items())


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"expected a function like f(t, y, ...), not {function!r}") from None
    if len(arguments) < 2 or any(a.kind not in _POSITIONAL for a in arguments[:2]):
        raise InputError("the function must begin with (t, y) or (y, t), as for SciPy")
    return arguments


def extra_arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named arguments after t and y."""
    rest = _arguments(function)[2:]
    return {a.name: a for a in rest if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)}


class Signature:
    def __init__(self, function: Callable[..., Any], given: list[str], bundle: str | None) -> None:
        """`given` are the listed names, in order; `bundle` is an argument known to take them."""
        self._as_given = function
        self.function = function = getattr(function, "py_func", function)  # inside numba's njit
        arguments = _arguments(function)
        self.leading = [argument.name for argument in arguments[:2]]
        kinds = {argument.kind for argument in arguments}
        self.extra = extra_arguments(function)
        self.slots = outer_slots(function)
        required = [k for k, a in self.extra.items() if a.default is a.empty and k not in given]
        unplaced = [name for name in given if name not in self.extra or name == bundle]

        # Parameters that are not arguments by name go in one of four ways.
        self.bundle, self._given = bundle, given
        self.positional: list[str] = []
        self.keywords: list[str] = []
        self.outer: dict[str, Slot] = {}
        for name in unplaced:
            if not (required or bundle) and (slot := self._outer_slot(name)):
                self.outer[name] = slot
        self.unplaced = unplaced = [name for name in unplaced if name not in self.outer]
        if not bundle and len(required) == 1 and len(unplaced) > (required[0] not in _BUNDLE_NAMES):
            self.bundle = required[0]
        if required := [name for name in required if name != self.bundle]:
            for name in unplaced:
                if advice := suggestion(name, required):
                    raise InputError(f"[parameters] {name}: there is no such argument{advice}")
            raise InputError(f"[parameters]: the argument {required[0]} needs a value")
        if not self.bundle and inspect.Parameter.VAR_POSITIONAL in kinds:
            self.positional = unplaced
        elif not self.bundle and inspect.Parameter.VAR_KEYWORD in kinds:
            self.keywords = unplaced

    def _outer_slot(self, name: str) -> Slot | None:
        for slot in self.slots:
            if slot.name == name and (isinstance(slot.value, Real) or hasattr(slot.value, "dtype")):
                return slot
        return None

    def namesake(self) -> str | None:
        """The only further argument, if a parameter has its name. It may mean all, as in p["p"]."""
        is_alone = len(self.extra) == 1 and not self.bundle
        return next((name for name in self.extra if is_alone and name in self._given), None)

    def not_passed(self) -> list[str]:
        """The given parameters that the function has no way to receive."""
        return [] if self.bundle or self.positional or self.keywords else self.unplaced

    def defaults(self) -> dict[str, Any]:
        """The arguments with a number for their default."""
        return {
            name: a.default
            for name, a in self.extra.items()
            if isinstance(a.default, Real)
            and not isinstance(a.default, bool)
            and plain(name) == name
        }

    def time_first(self) -> bool | None:
        """Tell (t, y) from (y, t) by the names, where they say."""
        for name in _TIME_NAMES:
            if name in self.leading:
                return self.leading[0] == name
        return None

    def call(
        self,
        leading: tuple[Any, Any],
        values: dict[str, Any],
        tracing: bool,
        prepared: Callable[[Any], Any] = lambda argument: argument,
        compiled: bool = False,
    ) -> Any:
        """What the function assigns to its parameters is left in `values`."""
        named = {name: prepared(values.get(name, a.default)) for name, a in self.extra.items()}
        bundle = Bundle({name: prepared(values[name]) for name in self.unplaced})
        if self.bundle:
            named[self.bundle] = bundle
        args = [named.pop(name) for name, a in self.extra.items() if a.kind in _POSITIONAL]
        args += [bundle[name] for name in self.positional]
        named |= {name: bundle[name] for name in self.keywords}
        outer = {slot: prepared(values[name]) for name, slot in self.outer.items()}
        in_numba = as_in_numba(self._as_given is not self.function)
        with replaced(outer, self.slots if tracing else None), in_numba:
            result = (self._as_given if compiled else self.function)(*leading, *args, **named)
            values |= vars(bundle) | {name: slot.get() for name, slot in self.outer.items()}
        return result
