"""Keeping tangent vectors orthonormal, and summing how they grow (Benettin et al., Meccanica 15,
21, 1980)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...models.transforms.saltation import NEVER_WIPED_OUT
from ..methods.step import Step
from ..run import Run
from ..settings import T_END, T_OPEN
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    copy,
    local_cell,
    loop,
    muladd,
    recorded,
    recorded_cell,
    span,
    where,
)
from ..simd.exponential import exp, log
from .base import History, Observer

# An event can leave vectors all but parallel. A pass of Gram-Schmidt then gains 16 digits, down to
# where their squares underflow.
_MOST_PASSES, _LOST = 12, 1e-300
_NORM = 630  # 1 over the mean of s^4 (1 - s)^4, for s from 0 to 1


@dataclass
class Orthonormal(Observer):
    """The growth of tangent vectors.

    The last n*k states are k vectors of length n. Each step ends with Gram-Schmidt, Y = Q R.
    The product of all R in the window is kept as diag(exp(growth)) U, with U unit triangular, so
    that it neither overflows nor loses its small entries. The results are the growths, then U if
    asked for, then the time and the growths at the ends of `parts` equal parts of the window.
    `smoothed` adds the first growth once more, from a mean whose weight fades at both ends.
    """

    n: int
    k: int
    keep_triangle: bool
    parts: int
    smoothed: bool = False

    @property
    def size(self) -> int:
        history = History.size(self.parts, 1 + self.k) if self.parts else 0
        return self.k + self.keep_triangle * self.k**2 + history + self.smoothed

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._totals = recorded(self.k + self.keep_triangle * self.k**2)
        self._history = History(self.parts, 1 + self.k) if self.parts else None
        self._parts_done = recorded_cell()
        self._smooth = recorded(2 * self.smoothed)  # the sum, and the growth that is in it

    def prepare(self) -> None:
        if self.keep_triangle:
            for i in span(0, self.k):
                self._totals[i * (self.k + 1) + self.k] = 1
        if self._history:
            self._history.clear()

    def _vectors(self, block: Block) -> Block:
        return block.part(self.run.dynamics.n - self.n * self.k, self.n * self.k)

    def _dot(self, vectors: Block, i: Index | int, j: Index | int) -> Lanes:
        total = local_cell(0)
        for m in span(0, self.n):
            total.set(muladd(vectors[i * self.n + m], vectors[j * self.n + m], total.value))
        return total.value

    def _take_out(
        self, blocks: Sequence[Block], i: Index | int, j: Index | int, share: Lanes
    ) -> None:
        n = self.n
        for m in span(0, n):
            for block in blocks:
                block[j * n + m] = muladd(-share, block[i * n + m], block[j * n + m])

    def _has_underflowed(self, vectors: Block) -> Mask:
        """Whether some state has vanished from all vectors."""
        found = local_cell(0)
        for m in span(0, self.n, unroll=0):
            total = local_cell(0)
            for i in span(0, self.k, unroll=0):
                entry = vectors[i * self.n + m]
                total.set(muladd(entry, entry, total.value))
            found.update(total.value < _LOST, 1)
        return found.is_set

    def _purify(self, vectors: Block, i: Index | int, mask: Mask) -> Mask:
        """Take the earlier vectors out of this one, until rounding has left none of them in it.
        One of which nothing is left is replaced. Return where that was due to underflow, and
        not to an event that ties one state to others."""
        n, lost, impure = self.n, local_cell(0), local_cell(mask)
        with loop(2 * _MOST_PASSES) as passes:
            gone = impure.is_set & (self._dot(vectors, i, i) < _LOST)
            lost.update(gone & self._has_underflowed(vectors), 1)
            generic = local_cell(0.3)  # the logistic map makes a vector in no special direction
            for m in span(0, n, unroll=0):
                generic.set(3.9 * generic.value * (1 - generic.value))
                vectors.update(i * n + m, gone, NEVER_WIPED_OUT * generic.value)
            before = self._dot(vectors, i, i)
            for j in span(0, i, unroll=0):
                self._take_out([vectors], j, i, where(impure.is_set, self._dot(vectors, j, i), 0))
            impure.set(impure.is_set & (self._dot(vectors, i, i) < 0.25 * before))
            passes.leave_if_none(impure.is_set)
        return lost.is_set

    def _orthonormalise(
        self, blocks: Sequence[Block], counted: Mask, jumped: Mask | None = None
    ) -> None:
        """The vectors come first, and the other blocks are transformed with them. After events,
        only the lanes that have `jumped` change."""
        n, k, growth, vectors = self.n, self.k, self._totals, blocks[0]
        unroll = 6 if n * k * k <= 100 and jumped is None else 0
        active = Mask(True) if jumped is None else jumped
        for i in span(0, k, unroll):
            lost = Mask(False) if jumped is None else self._purify(vectors, i, jumped)
            length = self._dot(vectors, i, i).sqrt()
            inverse = where(active, 1 / length, 1)
            for m in span(0, n):
                for block in blocks:
                    block[i * n + m] = block[i * n + m] * inverse
            for j in span(i + 1, k, unroll):
                overlap = where(active, self._dot(vectors, i, j), 0)
                self._take_out(blocks, i, j, overlap)
                if self.keep_triangle:
                    triangle = self._totals.part(k, k * k)
                    weight = where(
                        overlap.equals(0), 0, overlap * inverse * exp(growth[j] - growth[i])
                    )
                    for m in span(j, k, unroll):
                        entry = muladd(weight, triangle[j * k + m], triangle[i * k + m])
                        triangle.update(i * k + m, counted, entry)
            growth.update(i, counted, growth[i] + where(lost, math.nan, log(length)))

    def after_events(self, mask: Mask) -> None:
        """At once, since a step would bury what is left of a direction under the others."""
        self._orthonormalise([self._vectors(self.run.here.y)], mask & self.run.in_window, mask)

    def observe(self, step: Step, mask: Mask) -> None:
        k, growth = self.k, self._totals
        # The rates are linear in the vectors, so they are transformed and not evaluated again.
        self._orthonormalise([self._vectors(step.end.y), self._vectors(step.end.f)], mask)
        if self.smoothed:
            self._add_smoothly(step, mask)
        if self._history:
            run, done = self.run, self._parts_done.value
            time = muladd(done + 1, run.setting((T_END - T_OPEN) / self.parts), run.setting(T_OPEN))
            time = where(done + 1 < self.parts, time, run.setting(T_END))
            due = mask & run.is_reached(time, step.end.t)
            self._history.push(due, [step.end.t, *(growth[i] for i in range(k))])
            self._parts_done.update(due, done + 1)

    def _add_smoothly(self, step: Step, mask: Mask) -> None:
        run, growth, (total, counted) = self.run, self._totals[0], map(self._smooth.cell, (0, 1))
        middle = muladd(-0.5, step.h, step.end.t - run.setting(T_OPEN))
        s = middle * run.setting(1 / (T_END - T_OPEN))
        bump = (s * (1 - s)) * (s * (1 - s))
        total.update(mask, muladd(_NORM * bump * bump, growth - counted.value, total.value))
        counted.update(mask, growth)

    def results(self, out: Block) -> None:
        if self.smoothed:
            out[self.size - 1] = self._smooth[0]
        copy(self._totals, out.part(0, self._totals.size))
        if self._history:
            size = History.size(self.parts, 1 + self.k)
            self._history.results(out.part(self._totals.size, size))
