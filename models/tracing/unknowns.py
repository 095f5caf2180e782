"""Tracing a function again with some numbers unknown, to see whether its value needs them."""

import io
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from numbers import Number
from typing import Any

import numpy as np

from ..graph.expression import symbol
from .values import Traced, choosing, traced

UNKNOWN = Traced(symbol("#unknown"))
_MOST_PATHS = 24
_MOST_CHOICES = 64  # on one path, which ends a loop on an unknown

# Whether a new trace equals the first; None if the function raised an error.
Retrace = Callable[[], bool | None]


def unknown_like(value: Any) -> Any:
    """The same structure, with each number unknown."""
    if isinstance(value, np.ndarray):
        return traced(np.full(value.shape, UNKNOWN, object))
    if type(value) in (list, tuple):
        return type(value)(map(unknown_like, value))
    return UNKNOWN if isinstance(value, Number | np.bool_ | Traced) else value


def outcomes(retrace: Retrace) -> set[bool | None]:
    """Where the function branches on an unknown, as it may in order to log, go both ways."""
    found, paths = set[bool | None](), deque[tuple[int, ...]]([(), (1,) * _MOST_CHOICES])
    for _ in range(_MOST_PATHS):
        if not paths or False in found:
            break
        path, made = paths.popleft(), list[int]()

        def choose(path: tuple[int, ...] = path, made: list[int] = made) -> int:
            if len(made) >= _MOST_CHOICES:
                raise RecursionError
            made.append(path[len(made)] if len(made) < len(path) else 0)
            return made[-1]

        with choosing(choose):
            found.add(retrace())
        if not (path or made):
            break
        paths += ((*made[:i], 1) for i in range(len(path), len(made)))
    return found


@contextmanager
def quietly() -> Iterator[None]:
    """A function that prints its calls should not print these."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
        yield
