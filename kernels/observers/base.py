"""The hooks through which the integrator calls an observer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..methods.step import Step
from ..run import Run
from ..simd import Block, Lanes, Mask, copy, recorded, recorded_cell, span, when, where


@dataclass
class Observer:
    """A measurement that is made while a point runs.

    A subclass is a dataclass, whose fields say what it observes. Each hook emits code. Masks tell
    in which lanes the hook applies; no other lane may change.
    """

    needs_window = True
    # It "samples" its expressions at some times, "integrates" them, or "watches" them for peaks
    # and roots inside the steps.
    work = "watches"

    @property
    def size(self) -> int:
        """How many numbers it gives per point."""
        return 1

    @property
    def arrays(self) -> dict[str, int]:
        """The caller's arrays that it fills: the input that has the address, and the length."""
        return {}

    def attach(self, run: Run) -> None:
        """Reserve memory in the record, and ask for watches and integrands."""
        self.run: Run = run

    def prepare(self) -> None:
        """A point starts. Its memory is zero."""

    def open(self, mask: Mask) -> None:
        """The window opens. `run.here` has no rates yet; `resume` follows."""

    def pause(self, mask: Mask) -> None:
        """Switches are about to change."""

    def resume(self, mask: Mask) -> None:
        """A stretch inside the window begins at `run.here`, where values may have jumped."""

    def event(self, name: str, mask: Mask) -> None:
        """An event is about to change `run.here`, inside the window. `resume` follows."""

    def after_events(self, mask: Mask) -> None:
        """Events have changed `run.here`, in the window or before it. Its rates are stale."""

    def integrals(self, step: Step, mask: Mask) -> list[tuple[int, Lanes]]:
        """The integrands whose error the step size must respect, with their tolerances. `mask` is
        where the step is in the window, and good for the states."""
        return []

    def observe(self, step: Step, mask: Mask) -> None:
        """A step was tried; `mask` is where it was accepted inside the window."""

    def results(self, out: Block) -> None:
        """The point has ended."""
        raise NotImplementedError


class History:
    """The last `length` rows that were pushed. Each lane is at a place of its own in the ring."""

    def __init__(self, length: int, columns: int) -> None:
        self._length, self._rows, self._next = length, recorded(length * columns), recorded_cell()

    @staticmethod
    def size(length: int, columns: int) -> int:
        return 1 + length * columns

    def clear(self) -> None:
        for i in span(0, self._rows.size):
            self._rows[i] = math.nan

    def push(self, mask: Mask, row: Sequence[Lanes]) -> None:
        with when(mask):
            place = self._next.value
            for column, value in enumerate(row):
                self._rows.part(column * self._length, self._length).scatter(place, mask, value)
            self._next.update(mask, where(place + 1 < self._length, place + 1, 0))

    def results(self, out: Block) -> None:
        out[0] = self._next.value
        copy(self._rows, out.part(1, self._rows.size))

    @staticmethod
    def read(raw: np.ndarray, length: int) -> np.ndarray:
        """Return (column, point, row), oldest first, with NaN in front where there were fewer."""
        ring = raw[1:].reshape((len(raw) - 1) // length, length, raw.shape[1]).transpose(0, 2, 1)
        order = (raw[0].astype(np.int64)[:, None] + np.arange(length)) % length
        return np.take_along_axis(ring, order[None], axis=2)
