"""Moving sensitivities and tangent vectors along the flow, before a jump and after it."""

from collections.abc import Sequence

from ...models.graph.expression import TIME, apply
from ...models.transforms.resets import Shift, rate_symbol
from ..codegen.rewrites import fold_numbers
from ..run import Run
from ..simd import Mask, Subroutine, scratch


class Shifting:
    """Call `before` and `after` around a jump, each with fresh rates and the delays set."""

    def __init__(self, run: Run, shifts: Sequence[Shift]) -> None:
        self._run, self._shifts = run, shifts
        self._mask, self._sign = (
            scratch(1).cell(0),
            run.dynamics.translate.variable("sign", scratch(1).cell(0)),
        )
        self._shift = Subroutine("shift", self._emit)

    def before(self, mask: Mask) -> None:
        self._move(mask, 1)

    def after(self, mask: Mask) -> None:
        self._move(mask, -1)

    def _move(self, mask: Mask, sign: int) -> None:
        if self._shifts:
            self._mask.set(mask)
            self._sign[1].set(sign)
            self._shift()

    def _emit(self) -> None:
        run, dynamics, here = self._run, self._run.dynamics, self._run.here
        new = {
            z: apply(
                "where",
                apply("eq", shift.delay, 0),
                z,
                z + weight * rate_symbol(x) * (self._sign[0] * shift.delay),
            )
            for shift in self._shifts
            for z, x, weight in shift.components
        }
        cells = {x: here.y.cell(i) for i, x in enumerate(dynamics.states)} | {TIME: run.t}
        cells |= {x: here.f.cell(i) for i, x in enumerate(dynamics.rate_symbols)}
        values = scratch(len(new))
        dynamics.translate.into(fold_numbers(new.values()), values, cells)
        for i, z in enumerate(new):
            cells[z].update(self._mask.is_set, values[i])
