"""Stand-ins for names outside a function, for the length of one call."""

import builtins
import inspect
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .functions import BY_NAME, listed_array
from .series import interp1d, pchip
from .values import TracedArray, as_in_numba, holds_traced

_LIBRARIES = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))
_HERE = str(Path(__file__).parent)
_lock = threading.RLock()


def is_users(filename: str) -> bool:
    return not filename.startswith((*_LIBRARIES, _HERE, "<frozen"))


def own_function(function: Any) -> FunctionType | None:
    """Return the Python function inside a method, a partial or a callable object."""
    function = inspect.unwrap(function)
    if isinstance(function, partial):
        return own_function(function.func)
    if not inspect.isroutine(function):
        function = type(function).__call__
    function = getattr(function, "__func__", function)
    return function if isinstance(function, FunctionType) else None


def names_in(code: CodeType) -> set[str]:
    inner = (names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)


class Slot:
    """A global or an enclosed variable."""

    def __init__(self, name: str, home: dict[str, Any] | CellType) -> None:
        self.name, self.home = name, home
        self.value = self.get()

    def get(self) -> Any:
        return self.home[self.name] if isinstance(self.home, dict) else self.home.cell_contents

    def set(self, value: Any) -> None:
        if isinstance(self.home, dict):
            self.home[self.name] = value
        else:
            self.home.cell_contents = value


def _slots_of(function: FunctionType) -> Iterator[Slot]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            yield Slot(name, cell)
    for name in sorted(names_in(function.__code__) & function.__globals__.keys()):
        yield Slot(name, function.__globals__)


def outer_slots(function: Any) -> list[Slot]:
    """List the outer variables of a function, then those of the user's functions that it calls."""
    first = own_function(function)
    owner = getattr(function, "__self__", function)
    queue, slots = [first] if first else [], {}
    for current in queue:
        names = names_in(current.__code__)
        found = list(_slots_of(current))
        slots.update({(id(slot.home), slot.name): slot for slot in found})
        values = [slot.value for slot in found]
        for holder in [owner, *values]:
            if not isinstance(holder, ModuleType) or is_users(getattr(holder, "__file__", _HERE)):
                values += [inspect.getattr_static(holder, name, None) for name in names]
        for value in values:
            callee = own_function(value) if callable(value) else None
            if callee and callee not in queue and is_users(callee.__code__.co_filename):
                queue.append(callee)
    return list(slots.values())


def in_this_thread(stand_in: Callable[..., Any], original: Callable[..., Any]) -> Any:
    thread = threading.get_ident()
    return lambda *a, **k: (stand_in if threading.get_ident() == thread else original)(*a, **k)


class _TakingLists:
    """NumPy, or a function of it, that takes a list of traced values as it would their array."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._original(*map(listed_array, args), **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        wrap = found is np.linalg or (callable(found) and not isinstance(found, type))
        return _TakingLists(found) if wrap else found


def _importer(stand_ins: Mapping[int, Any]) -> Callable[..., Any]:
    """An `import numpy` inside a user's function binds no outer name that could be replaced."""
    original, thread = builtins.__import__, threading.get_ident()

    def import_(*args: Any, **options: Any) -> Any:
        module, caller = original(*args, **options), sys._getframe(1).f_code
        # A module's own imports would outlive the call.
        in_function = caller.co_flags & inspect.CO_NEWLOCALS
        if in_function and threading.get_ident() == thread and is_users(caller.co_filename):
            return stand_ins.get(id(module), module)
        return module

    return import_


def _tracing_stand_ins(slots: list[Slot]) -> dict[Slot, Any]:
    """Replace NumPy, sparse matrices and numba's compiled functions, in the user's code only."""
    module = _TakingLists(np)
    vars(module).update({k: in_this_thread(v, getattr(np, k)) for k, v in BY_NAME.items()})
    by_identity = {id(np): module, **{id(getattr(np, k)): getattr(module, k) for k in BY_NAME}}
    by_identity[id(np.linalg)] = module.linalg
    stand_ins = {
        slot: by_identity[id(slot.value)] for slot in slots if id(slot.value) in by_identity
    }
    stand_ins[Slot("__import__", vars(builtins))] = _importer(by_identity)
    for slot in slots:
        if type(slot.value).__module__.startswith("numba") and hasattr(slot.value, "py_func"):
            stand_ins[slot] = as_in_numba()(slot.value.py_func)
        elif type(slot.value).__module__.startswith("scipy.sparse") and hasattr(slot.value, "nnz"):
            stand_ins[slot] = slot.value.toarray()
    return stand_ins


def _inside_numba(compiled: Any, *args: Any, **options: Any) -> Any:
    with replaced({}, outer_slots(compiled.py_func)), as_in_numba():
        return compiled.py_func(*args, **options)


# Objects of these classes can be reached in any way, so their calls are taken over in the class.
_CALLS: dict[tuple[str, str], Callable[..., Any]] = {
    ("numba.core.registry", "CPUDispatcher"): _inside_numba,
    ("scipy.interpolate", "interp1d"): interp1d,
    ("scipy.interpolate", "PchipInterpolator"): pchip,
}


@contextmanager
def _taking_traced_calls(kind: Any, stand_in: Callable[..., Any]) -> Iterator[None]:
    original, own = kind.__call__, vars(kind).get("__call__")

    def call(self: Any, *args: Any, **options: Any) -> Any:
        is_traced = any(isinstance(arg, TracedArray) or holds_traced(arg) for arg in args)
        return (stand_in if is_traced else original)(self, *args, **options)

    kind.__call__ = call
    try:
        yield
    finally:
        if own:
            kind.__call__ = own
        else:
            del kind.__call__


@contextmanager
def replaced(values: Mapping[Slot, Any], traced_in: list[Slot] | None) -> Iterator[None]:
    """Set `values`, and put the stand-ins for tracing into the slots `traced_in`."""
    with _lock, ExitStack() as restore:
        stand_ins = {} if traced_in is None else _tracing_stand_ins(traced_in)
        for slot, value in {**stand_ins, **values}.items():
            restore.callback(slot.set, slot.value)
            slot.set(value)
        for (module, name), stand_in in _CALLS.items() if traced_in is not None else ():
            if kind := getattr(sys.modules.get(module), name, None):
                restore.enter_context(_taking_traced_calls(kind, stand_in))
        yield
