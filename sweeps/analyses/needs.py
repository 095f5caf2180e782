"""What a sweep's reductions ask for: observers of the main run, and analyses after it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ...kernels.observers import Final, Initial, Observer
from ...models.graph.expression import Expr
from ...models.structure.reads import Reads
from .batch import Analysis, Reader

A = TypeVar("A", bound="Analysis")
O = TypeVar("O", bound=Observer)  # noqa: E741


class Needs:
    """Each is kept once, however many reductions ask for it."""

    def __init__(self) -> None:
        self._final = Final(())
        self._observers: list[Observer] = []
        self._shared: dict[object, Any] = {}
        self.arguments: dict[Expr, list[Expr]] = {}  # of each call, those that the states change
        self.reads = Reads()
        self.analyses: dict[object, Any] = {}

    def observer(self, observer: O) -> O:
        if observer not in self._observers:
            self._observers.append(observer)
        return observer

    def shared(self, key: object, make: Callable[[], O]) -> O:
        """An observer that several reductions extend."""
        if key not in self._shared:
            self._shared[key] = make()
            self._observers.append(self._shared[key])
        observer: O = self._shared[key]
        return observer

    def final(self, expressions: Sequence[Expr]) -> Reader:
        """Ask for values at the end of the run. The reader gives (expressions, points)."""
        final = self._final
        final.expressions = tuple(dict.fromkeys([*final.expressions, *expressions]))
        place = {e: i for i, e in enumerate(final.expressions)}
        rows = [place[e] for e in expressions]
        return lambda batch: batch.main[final][rows]

    def follow(self, states: Iterable[Expr]) -> None:
        """Keep the digits of these states, however little is left of them."""
        self.reads = replace(self.reads, at_instants=(*self.reads.at_instants, *states))

    def analysis(self, key: object, make: Callable[[], A]) -> A:
        if key not in self.analyses:
            self.analyses[key] = make()
        analysis: A = self.analyses[key]
        return analysis

    def observers(self, states: int) -> list[Observer]:
        """All those of a main run with so many states. Nothing may be asked for afterwards."""
        if Initial in self._shared:
            self._shared[Initial].states = states
        return [self._final, *self._observers]
