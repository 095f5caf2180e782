"""How much error each state may have: a + r |y|.

Where the user gave no `atol`, a is a share of the largest size that the state has had. It then has
the state's own unit, and no result depends on what that unit is.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from ...models.graph.expression import Expr, apply, number
from ..codegen.translate import Translator
from ..settings import DEPTH, RTOL, USUAL_DEPTH, Scale
from ..simd import (
    Block,
    Index,
    Lanes,
    Mask,
    larger,
    lift,
    muladd,
    recorded,
    recorded_cell,
    smaller,
    span,
    where,
)

# A state keeps its relative accuracy down to this share of its largest size.
_USUAL = number(USUAL_DEPTH)
DEPTHS = {Scale.PLAIN: _USUAL, Scale.POPULATION: DEPTH}
IS_DEEP = apply("lt", DEPTH, _USUAL)
NO_SIZE = 1e-200  # stands for zero, which would give 0/0
_FADING = 0.8  # of an expected size, with each step

Allowance = Callable[[Lanes], Lanes]  # from |y| to the error that is allowed


def _fixed(scale: Scale, atol: Expr | None) -> tuple[Expr, Expr] | None:
    """a and r, unless a follows the state's size."""
    if scale is Scale.LOGARITHM:
        # This error is the relative one of the state itself. It may grow slowly with depth, as a
        # species that far down matters only by when it returns.
        return RTOL + atol if atol else RTOL, RTOL * (1 / 64)
    if scale is Scale.UNIT_VECTOR:
        return RTOL * 0.1, RTOL
    return (atol, RTOL) if atol else None


class Tolerances:
    """The tolerances of all states, and the sizes that they follow.

    `peaks` holds the largest |y| so far. A state that starts at zero has none, and may set off as
    a high power of t, which no step gets right in relative terms. `expect` gives it a size to begin
    with, which fades, so that a wrong guess cannot spoil the run.
    """

    def __init__(
        self, translate: Translator, scales: Sequence[Scale], atols: Sequence[Expr | None]
    ) -> None:
        self._translate, self.scales = translate, scales
        self._kinds = [(s, _fixed(s, atol)) for s, atol in zip(scales, atols, strict=True)]
        self.are_automatic = any(fixed is None for _, fixed in self._kinds)
        self.are_unit_free = not any(atols)
        self.peaks = recorded(len(scales))
        if self.are_automatic:
            self._expected, self._trust = recorded(len(scales)), recorded_cell()
        self.peak_symbols = [
            translate.variable("peak", self.peaks.cell(i))[0] for i in range(len(scales))
        ]

    def _runs(self) -> Iterator[tuple[Scale, tuple[Expr, Expr] | None, Iterator[Index | int]]]:
        start = 0
        for (scale, fixed), group in groupby(self._kinds):
            yield scale, fixed, span(start, start := start + len(list(group)))

    def states(
        self, *scales: Scale, automatic: bool = False
    ) -> Iterator[tuple[Index | int, Scale]]:
        """Emit a loop over the states, or over those of some scales or with automatic a."""
        for scale, fixed, indices in self._runs():
            if scale in (scales or Scale) and not (automatic and fixed):
                yield from ((i, scale) for i in indices)

    def each(self) -> Iterator[tuple[Index | int, Allowance]]:
        """Emit a loop over the states, with the error that each may have."""
        for scale, fixed, indices in self._runs():
            a, r = self._translate(fixed or (RTOL * DEPTHS[scale], RTOL))
            if not fixed:  # a guess is never taken for a peak to fall from
                guessed = (self._translate.real(RTOL * _USUAL) * self._trust.value).rounded()
            for i in indices:
                floor = (
                    a
                    if fixed
                    else muladd(guessed, self._expected[i], (a * self.peaks[i]).rounded())
                )
                yield i, lambda y, r=r, floor=floor: muladd(r, y, floor)  # type: ignore[misc]

    def expression(self, i: int, y: Expr) -> Expr:
        scale, fixed = self._kinds[i]
        a, r = fixed or (RTOL * DEPTHS[scale] * self.peak_symbols[i], RTOL)
        return a + r * apply("abs", y)

    def size(self, i: Index | int, scale: Scale) -> Lanes:
        """How large a change of this state is a large one."""
        if scale not in DEPTHS:
            return lift(1)
        if self.are_unit_free:
            return muladd(self._trust.value, self._expected[i], self.peaks[i])
        return self.peaks[i]

    def present_size(self, i: Index | int, scale: Scale, y: Lanes) -> Lanes:
        """Like `size`, but in a deep run a population is as small as it is now."""
        remembered = self._translate.real(DEPTHS[scale] / _USUAL) * self.peaks[i]
        own = smaller(abs(y) + remembered, self.peaks[i])
        return muladd(self._trust.value, self._expected[i], own)

    def begin(self, y: Block) -> None:
        for i, _ in self.states(*DEPTHS):
            self.peaks[i] = larger(abs(y[i]), NO_SIZE)

    def see(self, y: Block, mask: Mask | None = None) -> None:
        """The run has been at y."""
        for i, _ in self.states(*DEPTHS):
            size = abs(y[i]) if mask is None else where(mask, abs(y[i]), 0)
            self.peaks[i] = larger(size, self.peaks[i])

    def expect(self, mask: Mask, sizes: Block) -> None:
        for i, _ in self.states(automatic=True):
            self._expected.update(i, mask, larger(sizes[i], self._trust.value * self._expected[i]))
        self._trust.update(mask, 1)

    def commit(self, mask: Mask) -> None:
        """These lanes have taken a step."""
        if self.are_automatic:
            trust = self._trust.value
            if Scale.POPULATION in self.scales:  # a guess must be gone before the state is deep
                trust = trust * larger(trust, self._translate.real(apply("where", IS_DEEP, 0, 1)))
            self._trust.update(mask, _FADING * trust)
