"""`data[int(t)]`: whole numbers that vary, and lists and arrays that they can index."""

import builtins
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from numbers import Real
from types import FunctionType
from typing import Any

import numpy as np

from .places import Place, Reach, holding
from .values import Traced, holds_traced, looked_up, record, varying_whole_numbers


class _Whole(type):
    def __call__(cls, *args: Any, **options: Any) -> Any:
        is_traced = len(args) == 1 and isinstance(args[0], Traced)
        return args[0].astype(int).item() if is_traced else int(*args, **options)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, int)


class _Int(metaclass=_Whole):
    dtype = np.dtype(int)  # for `dtype=int`


def _extreme(name: str) -> Callable[..., Any]:
    """As in `min(int(t), len(data) - 1)`."""

    def extreme(*args: Any, **options: Any) -> Any:
        if len(args) < 2 or options or not holds_traced(args):
            return getattr(builtins, name)(*args, **options)
        return reduce(lambda a, b: record(f"{name}imum", a, b), args)

    return extreme


_BUILT_IN = {"int": _Int, "min": _extreme("min"), "max": _extreme("max")}


class _Indexable:
    def __getitem__(self, key: Any) -> Any:
        return looked_up(super().__getitem__, self, key)  # type: ignore[misc]


class _Array(_Indexable, np.ndarray):  # type: ignore[misc]
    pass


class _List(_Indexable, list[Any]):
    pass


class _Tuple(_Indexable, tuple[Any, ...]):
    pass


def indexable(value: Any) -> Any:
    """Numbers in a form that a traced value can index; anything else as it is."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value.view(_Array)
    if type(value) in (list, tuple) and value and isinstance(value[0], Real | list | tuple):
        return (_List if type(value) is list else _Tuple)(value)
    return value


@contextmanager
def indexing(reach: Reach) -> Iterator[None]:
    """Put the stand-ins in place, for a function that cannot be traced without them."""
    stand_ins: dict[Any, tuple[Place, Any]] = {}
    for place in reach.places():
        value = place.get()
        if (other := indexable(value)) is not value:
            stand_ins[place.address] = place, other
        elif isinstance(value, FunctionType) and reach.is_own(value):
            for name in _BUILT_IN.keys() - value.__globals__.keys():
                shadow = Place(name, value.__globals__, name)
                stand_ins[shadow.address] = shadow, _BUILT_IN[name]
    with holding(dict(stand_ins.values())), varying_whole_numbers():
        yield
