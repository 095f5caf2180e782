"""Keeping steps short enough that no smooth but narrow feature falls between their stages."""

import math

from ...models.graph.calculus import is_affine
from ...models.graph.expression import TIME, symbols
from ...models.structure.narrow import Argument, narrow_arguments
from ..codegen.rewrites import fold_numbers
from ..dynamics.dynamics import EPSILON, call_at
from ..methods.step import Step
from ..run import Run
from ..settings import DIRECTION, Scale
from ..simd import (
    Block,
    Cell,
    Lanes,
    Mask,
    Pool,
    Subroutine,
    copy,
    larger,
    local,
    local_cell,
    muladd,
    recorded,
    scratch,
    smaller,
    span,
    when,
    where,
)
from ..status import Status

_LEEWAY = 1.2  # a step is refused if an argument moves by so many times what it may
_RECEDING = 4  # an argument may move so many times further away from zero than towards it
# A divisor may pass zero where it is this share of its largest value, or so many of its roundings.
_NEGLIGIBLE, _ROUNDINGS = 1e-40, 1000
_PROBE = 1e-6  # the share of a step over which the arguments' speeds are first measured
_SHORTEST_PULSE = 2.0**-37  # of |t|: in a shorter one, the rounding of t shows in the fifth digit


def arguments_of(run: Run) -> list[Argument]:
    dynamics = run.dynamics
    gaps = [switch.gap for switch in run.surfaces.switches] if run.surfaces else []
    gaps += [comparison.watch.expression for comparison in run.watches.comparisons]
    scales = zip(dynamics.states, dynamics.tolerances.scales, strict=True)
    logarithms = {x.name for x, scale in scales if scale is Scale.LOGARITHM}
    others = {x.name for x in dynamics.variables} - logarithms
    return [
        argument
        for argument in narrow_arguments(dynamics.written, gaps, dynamics.variables)
        # The exp that undoes a logarithm sharpens nothing.
        if symbols([argument.node]) & others
        or not (argument.width and is_affine(argument.node, dynamics.variables))
    ]


class NarrowFeatures:
    """A limit on the steps, from how far each of these arguments has moved in the last one.

    An argument that nears zero does so by a share of its distance at a time. Like Newton's method
    on a convex function, that never leaps across a bump.
    """

    def __init__(self, run: Run, arguments: list[Argument]) -> None:
        self._run, self._arguments, count = run, arguments, len(arguments)
        self._latest = run.dynamics.keep([argument.node for argument in arguments])
        self._before, self._largest, self._after = recorded(count), recorded(count), scratch(count)
        self._bound = Subroutine("argument_rounding", self._emit_bound)

    def _emit_bound(self, time: Block, y: Block, results: Block) -> None:
        dynamics = self._run.dynamics
        roots = dynamics.rounding([argument.node for argument in self._arguments])
        dynamics.evaluate_into(fold_numbers(roots), time, y, results)

    def _is_pulse(self, argument: Argument) -> bool:
        of_states = symbols([argument.node]) & symbols(self._run.dynamics.states)
        return bool(argument.width) and not (of_states or is_affine(argument.node, [TIME]))

    def restart(self, mask: Mask, length: Lanes) -> Lanes:
        """The longest first step after an edge, where the last step is no guide."""
        run, dynamics, here = self._run, self._run.dynamics, self._run.here
        y, f = local(dynamics.n), local(dynamics.width)
        dynamics.rates(here.t, here.y, f)
        copy(self._latest, self._before, mask)
        probe = larger(_PROBE * smaller(length, abs(run.to_edge)), 1e-13 * abs(here.t))
        h = (probe * run.setting(DIRECTION)).rounded()
        for i in span(0, dynamics.n, unroll=0):
            y[i] = muladd(h, f[i], here.y[i])
        dynamics.rates(here.t + h, y, f)
        widths, shares, longest = *self._pools(), local_cell(math.inf)
        for j in span(0, len(self._arguments), unroll=0):
            a = self._before[j]
            limit = probe * muladd(shares[j], abs(a), widths[j]) / abs(self._latest[j] - a)
            longest.update(limit > 0, smaller(larger(limit, probe), longest.value))
        return longest.value

    def _pools(self) -> tuple[Pool, Pool]:
        return Pool(a.width for a in self._arguments), Pool(a.share for a in self._arguments)

    def check(self, step: Step, length: Lanes, proposal: Lanes) -> tuple[Mask, Lanes]:
        """Whether the step was short enough, and the longest that the next may be."""
        growth, excess = larger(proposal / length, 1), local_cell(0)
        for j, (_, width, share) in enumerate(self._arguments):
            a, b = self._before[j], self._latest[j]
            self._after[j] = b
            over = (
                -(a * b)
                if share == math.inf
                else abs(b - a) * growth - muladd(share, abs(b), width)
            )
            excess.set(larger(over, excess.value))
        refused, longest = local_cell(0), local_cell(math.inf)
        with when(excess.is_set):
            self._limit(step, length, excess.is_set, refused, longest)
        return ~refused.is_set, longest.value

    def _limit(self, step: Step, length: Lanes, mask: Mask, refused: Cell, longest: Cell) -> None:
        run, (widths, shares), rounding = self._run, self._pools(), local(len(self._arguments))
        pulses = Pool(map(self._is_pulse, self._arguments))
        call_at(self._bound, step.start.t, step.start.y, rounding)
        for j in span(0, len(self._arguments), unroll=0):
            a, b, width, share = self._before[j], self._after[j], widths[j], shares[j]
            self._largest.update(j, mask, larger(abs(a), self._largest[j]))
            of_divisor = muladd(_NEGLIGIBLE, self._largest[j], _ROUNDINGS * rounding[j])
            width = where(width > 0, width + rounding[j], of_divisor)
            moved = abs(b - a)
            nearer = where(share > 0, where(a > 0, a - b, where(a < 0, b - a, 0)), moved)
            room = muladd(smaller(share, 1 / _LEEWAY), abs(a), width)
            is_far = mask & (nearer > _LEEWAY * room)
            ahead = muladd(share, abs(b), width) * where(nearer > 0, 1, _RECEDING) / moved
            limit = length * where(is_far, larger(room / nearer, 0.01), ahead)
            refused.update(is_far, 1)
            longest.update(mask & (limit > 0), smaller(limit, longest.value))
            shortest = _SHORTEST_PULSE * abs(step.end.t)
            is_measured = length > 2 * EPSILON * abs(step.end.t)
            blurred = (pulses[j] > 0) & (nearer > 0) & is_measured & (limit < shortest)
            run.end(mask & blurred, Status.STEP_TOO_SMALL)

    def commit(self, accepted: Mask) -> None:
        copy(self._after, self._before, accepted)
