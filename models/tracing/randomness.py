"""Whether a function's value depends on random numbers, however seldom they matter."""

import copy
import pickle
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import BuiltinMethodType, MethodType
from typing import Any

import numpy as np

from .places import Place, holding
from .scope import in_this_thread
from .unknowns import Retrace, outcomes, unknown_like
from .values import holds_traced

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def _generator_of(value: Any) -> Any:
    """For a generator, or for one of its methods."""
    owner = value.__self__ if isinstance(value, MethodType | BuiltinMethodType) else value
    has_a_state = isinstance(owner, GENERATORS) and not isinstance(owner, random.SystemRandom)
    return owner if has_a_state else None


class _Unknowing:
    """A generator whose draws are unknown."""

    def __init__(self, generator: Any) -> None:
        self._generator = copy.deepcopy(generator)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def draw(*args: Any, **options: Any) -> Any:
            drawn = getattr(self._generator, name)(*args, **options)
            if not holds_traced(unknown := unknown_like(drawn)):  # as of a shuffle
                raise TypeError(name)
            return unknown

        return draw


class Generators:
    """Those of NumPy, of Python and of the user, and how far they had got."""

    def __init__(self, places: Iterable[Place]) -> None:
        shared = (
            Place(module.__name__, vars(module), name)
            for module in (np.random, random)
            for name in module.__all__
        )
        self._places = {p: g for p in (*places, *shared) if (g := _generator_of(p.get()))}
        self._states = self._now()

    def _now(self) -> dict[int, bytes]:
        distinct = {id(generator): generator for generator in self._places.values()}
        return {key: pickle.dumps(generator) for key, generator in distinct.items()}

    def drawn_from(self) -> list[Place]:
        """Since this was last asked. One that each call seeds anew is always where it was."""
        before, self._states = self._states, self._now()
        return [p for p, g in self._places.items() if before[id(g)] != self._states[id(g)]]

    def matter(self, drawn: list[Place], retrace: Retrace) -> bool:
        stand_ins = {id(self._places[place]): self._places[place] for place in drawn}
        stand_ins = {key: _Unknowing(generator) for key, generator in stand_ins.items()}

        def stand_in(place: Place) -> Any:
            value, unknowing = place.get(), stand_ins[id(self._places[place])]
            if value is self._places[place]:
                return unknowing
            return in_this_thread(getattr(unknowing, value.__name__), value)

        unknown = {place: stand_in(place) for place in drawn}

        def with_unknown_draws() -> bool | None:
            with holding(unknown):
                return retrace()

        # What cannot be followed, such as a draw inside a library, is taken to matter.
        return outcomes(with_unknown_draws) != {True} or bool(self.drawn_from())


@contextmanager
def fresh_seeds() -> Iterator[list[int]]:
    """Note each time that the system is asked for one, as it is by `default_rng()`."""
    asked, source = list[int](), Place("", vars(random), "_urandom")
    original = source.get()

    def noted(size: int) -> bytes:
        asked.append(size)
        return bytes(original(size))

    def seed(generator: random.Random, a: Any = None, *more: Any, **options: Any) -> None:
        asked.extend([0] * (a is None))
        plain_seed(generator, a, *more, **options)

    plain_seed, seeding = random.Random.seed, Place("", random.Random, "seed")
    with holding(
        {source: in_this_thread(noted, original), seeding: in_this_thread(seed, plain_seed)}
    ):
        yield asked
