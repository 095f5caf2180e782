"""Sliding along a jump of the rates towards which both of its sides push.

The solution then follows the one mixture of the two sides' rates that keeps it on the surface
(Filippov, Differential Equations with Discontinuous Righthand Sides, 1988, section 4).
"""

from collections.abc import Sequence

from ...models.graph.algebra import plus, times, total
from ...models.graph.calculus import derivative
from ...models.graph.expression import ONE, TIME, Expr, apply, substitute, symbol
from ...models.graph.hidden import Hidden
from ...models.transforms.resets import OWN, Shift
from ...models.transforms.sides import Sides
from ..codegen.translate import Translator
from ..settings import DIRECTION
from ..simd import Block, Index, Lanes, Mask, copy, recorded, span

_IS_ON = symbol(OWN + "is_sliding")
_OTHER, _NORMAL = Hidden("other"), Hidden("normal")


class Sliding:
    """The mixed `rates`, as expressions, so that every method and derivative can take them.

    While a lane slides, each side has an *other*, which is the side from which the lane came. The
    two differ for the switches on the surface. `normals` is the direction in which it was crossed.
    """

    def __init__(
        self,
        translate: Translator,
        sides: Sides,
        states: Sequence[Expr],
        rates: Sequence[Expr],
        shifts: Sequence[Shift],
    ) -> None:
        self._translate, self._all, self._switches = translate, sides, sides.switches
        self._is_on = translate.declare(_IS_ON)
        self._others = {s.side: _OTHER(s.side) for s in self._switches if s.is_jump}
        gaps = [switch.gap for switch in self._switches if switch.is_jump]
        speeds = derivative(gaps, {TIME: ONE} | dict(zip(states, rates, strict=True)))
        normals = map(_NORMAL, self._others)
        beyond = DIRECTION * total(
            apply("where", n, n * v, 0) for n, v in zip(normals, speeds, strict=True)
        )
        # How fast each side's rates carry the solution towards the surface.
        self._back, [self._forth] = -beyond, substitute([beyond], self._others)
        self._exits = len(self._switches)
        for push in (self._back, self._forth):
            sides.comparison(apply("le", 0, apply("where", _IS_ON, push, 1)), is_jump=True)
        mixed = dict(zip(states, self.mixed(rates), strict=True))
        plain = dict(zip(states, rates, strict=True))
        for shift in shifts:  # a neighbouring solution has another mixture
            [change] = derivative([self._forth / (self._forth + self._back)], dict(shift.seeds))
            for z, x, weight in shift.components:
                if (other := substitute([plain[x]], self._others)[0]) is not plain[x]:
                    extra = times(weight, times(plain[x] - other, change))
                    mixed[z] = plus(mixed[z], apply("where", self._is_mixed, extra, 0))
        self.rates = list(mixed.values())

    @property
    def _is_mixed(self) -> Expr:
        return apply("and", _IS_ON, self._forth + self._back)

    def mixed(self, roots: Sequence[Expr]) -> list[Expr]:
        """Written so that the rate of a state which is itself the gap comes out as exactly 0."""
        forth, back = self._forth, self._back
        return [
            root
            if other is root
            else apply(
                "where", self._is_mixed, (forth * root + back * other) / (forth + back), root
            )
            for root, other in zip(roots, substitute(roots, self._others), strict=True)
        ]

    def on_the_surface(self, conditions: Sequence[Expr], sides: Sides) -> list[Expr]:
        """A flux is a mixture of its two values there, but a condition is true or false."""
        literal = {
            s.side: apply(
                "where",
                apply("and", _IS_ON, s.side - _OTHER(s.side)),
                int(s.actual.op == "le"),
                s.side,
            )
            for s in sides.switches
            if s.actual.op in ("lt", "le")
        }
        return substitute(conditions, literal)

    def attach(self, sides: Block) -> None:
        self._sides, self._other, self._normals = sides, recorded(sides.size), recorded(sides.size)
        for k, switch in enumerate(self._all.switches):  # with those of the observables
            self._translate.declare(_OTHER(switch.side), self._other.cell(k))
            self._translate.declare(_NORMAL(switch.side), self._normals.cell(k))
        self._is_held = recorded(sides.size)

    @property
    def is_on(self) -> Mask:
        return self._is_on.is_set

    def holds(self, k: Index | int) -> Mask:
        """Whether the lane is held on switch k, which it then cannot cross."""
        return self._is_held[k] > 0

    def before_a_crossing(self, mask: Mask) -> None:
        copy(self._sides, self._other, mask & ~self.is_on)

    def follow(self, k: Index | int, mask: Mask) -> None:
        """Side k has changed in these lanes. Where they slide along another switch, both of the
        mixed rates take the new side."""
        self._other.update(k, mask & self.is_on & ~self.holds(k), self._sides[k])

    def begin(self, mask: Mask, normals: Block) -> None:
        copy(normals, self._normals, mask)
        for k in span(0, self._exits, unroll=0):
            self._is_held.update(k, mask & (abs(self._sides[k] - self._other[k]) > 0), 1)
        self._is_on.update(mask, 1)

    def settle(self, k: Index | int, jumped: Mask, actual: Lanes) -> None:
        """Where gap k has jumped, side k is `actual` now."""
        self.follow(k, jumped)
        thrown_off = jumped & self.holds(k)
        self._other.update(k, thrown_off, actual)
        self._is_held.update(k, thrown_off, 0)
        self._sides.update(self._exits, thrown_off & (abs(self._normals[k]) > 0), 0)

    def leave_if_due(self, mask: Mask) -> Mask:
        """Where a side has stopped pushing, go off into it. Return those lanes."""
        onward, backward = (self._sides[self._exits + j] < 1 for j in range(2))
        leaves = mask & self.is_on & (onward | backward)
        for k in span(0, self._exits, unroll=0):
            self._sides.update(k, leaves & ~onward & self.holds(k), self._other[k])
            self._is_held.update(k, leaves, 0)
        for j in range(2):
            self._sides.update(self._exits + j, leaves, 1)
        self._is_on.update(leaves, 0)
        return leaves
