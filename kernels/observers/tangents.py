"""Keeping tangent vectors orthonormal, and summing how they grow (Benettin et al., Meccanica 15,
21, 1980)."""

from __future__ import annotations

from dataclasses import dataclass

from ..codegen.dynamics import copy
from ..methods.step import Step
from ..run import Run
from ..settings import T_END, T_OPEN
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    local,
    local_cell,
    muladd,
    recorded,
    recorded_cell,
    smaller,
    span,
    when,
    where,
)
from ..simd.exponential import exp, log
from .base import History, Observer

# An event can leave two vectors parallel to within 1e-50, and a pass gains 16 digits.
_FURTHER_PASSES = 3
_COLLAPSED = 1e-4  # a vector this short would magnify the rounding in its rates


@dataclass
class Orthonormal(Observer):
    """The growth of tangent vectors.

    The last n*k states are k vectors of length n. Each step ends with Gram-Schmidt, Y = Q R.
    The product of all R in the window is kept as diag(exp(growth)) U, with U unit triangular, so
    that it neither overflows nor loses its small entries. The results are the growths, then U if
    asked for, then the time and the growths at the ends of `parts` equal parts of the window.
    """

    n: int
    k: int
    keep_triangle: bool
    parts: int

    @property
    def size(self) -> int:
        history = History.size(self.parts, 1 + self.k) if self.parts else 0
        return self.k + self.keep_triangle * self.k**2 + history

    def attach(self, run: Run) -> None:
        super().attach(run)
        self._totals = recorded(self.k + self.keep_triangle * self.k**2)
        self._history = History(self.parts, 1 + self.k) if self.parts else None
        self._parts_done = recorded_cell()

    def prepare(self) -> None:
        if self.keep_triangle:
            for i in span(0, self.k):
                self._totals[i * (self.k + 1) + self.k] = 1
        if self._history:
            self._history.clear()

    def observe(self, step: Step, mask: Mask) -> None:
        n, k, growth = self.n, self.k, self._totals
        first = step.end.y.size - n * k
        # The rates are linear in the vectors, so they are transformed and not evaluated again.
        vectors, rates = step.end.y.part(first, n * k), step.end.f.part(first, n * k)
        unroll = 6 if n * k * k <= 100 else 0

        def dot(i: Index | int, j: Index | int) -> Lanes:
            total = local_cell(0)
            for m in span(0, n):
                total.set(muladd(vectors[i * n + m], vectors[j * n + m], total.value))
            return total.value

        def take_out(i: Index | int, j: Index | int) -> Lanes:
            overlap = dot(i, j)
            for m in span(0, n):
                for block in (vectors, rates):
                    block[j * n + m] = muladd(-overlap, block[i * n + m], block[j * n + m])
            return overlap

        shortest = local_cell(1)
        for i in span(0, k, unroll):
            length = dot(i, i).sqrt()
            shortest.set(smaller(length, shortest.value))
            inverse = 1 / length
            for m in span(0, n):
                for block in (vectors, rates):
                    block[i * n + m] = block[i * n + m] * inverse
            for j in span(i + 1, k, unroll):
                overlap = take_out(i, j)
                for _ in span(0, _FURTHER_PASSES, unroll=0) if self.run.causes else ():
                    take_out(i, j)
                if self.keep_triangle:
                    triangle = self._totals.part(k, k * k)
                    weight = where(
                        overlap.equals(0), 0, overlap * inverse * exp(growth[j] - growth[i])
                    )
                    for m in span(j, k, unroll):
                        entry = muladd(weight, triangle[j * k + m], triangle[i * k + m])
                        triangle.update(i * k + m, mask, entry)
            growth.update(i, mask, growth[i] + log(length))
        if self.run.causes:
            with when(collapsed := shortest.value < _COLLAPSED):
                fresh = local(step.end.f.size)
                self.run.dynamics.rates(step.end.t, step.end.y, fresh)
                copy(fresh.part(first, n * k), rates, collapsed)
        if self._history:
            run, done = self.run, self._parts_done.value
            time = muladd(done + 1, run.setting((T_END - T_OPEN) / self.parts), run.setting(T_OPEN))
            time = where(done + 1 < self.parts, time, run.setting(T_END))
            due = mask & run.is_reached(time, step.end.t)
            self._history.push(due, [step.end.t, *(growth[i] for i in range(k))])
            self._parts_done.update(due, done + 1)

    def results(self, out: Block) -> None:
        copy(self._totals, out.part(0, self._totals.size))
        if self._history:
            self._history.results(out.part(self._totals.size, self.size - self._totals.size))
