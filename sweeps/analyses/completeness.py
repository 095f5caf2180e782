"""Checks on the roots that a search has found: are they isolated, and is one missing?

Where the flow points into a region, the indices of its equilibria add up to 1 (the theorem of
Poincaré and Hopf), or to 0 if a state is an angle. One on a face counts only if nothing that is
absent there can invade.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...kernels.runtime.cancel import Cancel
from ...kernels.solving.solving import take
from ...models.graph.algebra import magnitude
from ...models.graph.calculus import jacobian
from ...models.graph.expression import ZERO, Expr, dependents, walk
from ...models.graph.operators import JUMPS, KINKS
from .conserved import counts
from .linalg import eigenvalues_descending
from .newton import AtRest, Newton, Roots
from .ranges import columns
from .region import Region

_NUDGE = 3e-3  # of a state and its size
_MOVED = 0.05  # of the nudge: a root this far from the first is another one
_NUDGES = 4
_ROUNDING = 1e-15  # of a rate's terms
_FAR = 1e6  # times the sizes, where an unbounded range is taken to end
_TRIALS = 128  # places on the region's boundary


class Checks:
    def __init__(self, rest: AtRest, newton: Newton) -> None:
        self._rest, self._newton = rest, newton
        self._terms = list(map(magnitude, rest.rates))
        varying = dependents(rest.rates, rest.states)
        self._is_smooth = [
            not any(n.op in JUMPS | KINKS and n in varying for n in walk([rate]))
            for rate in rest.rates
        ]
        self._jumps = any(node.op in JUMPS or node.op == "tan" for node in varying)
        self._divides = any(n.op == "div" and n.args[1] in varying for n in varying)

    def _whole(self, region: Region, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
        states = region.starts[owners]
        states[:, self._rest.places] = x
        return states

    def solved(
        self,
        region: Region,
        owners: np.ndarray,
        x: np.ndarray,
        cancel: Cancel | None,
        anchors: np.ndarray | None = None,
    ) -> Roots:
        starts, sizes = (self._whole(region, owners, a) for a in (x, region.sizes[owners]))
        anchors = None if anchors is None else self._whole(region, owners, anchors)
        return self._newton(take(region.values, owners), starts, sizes, cancel, anchors)

    def _at(
        self, roots: Sequence[Expr], region: Region, owners: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        values = self._rest.inputs(take(region.values, owners), self._whole(region, owners, x))
        return columns(list(roots), values, len(x))

    def flat(
        self, region: Region, owners: np.ndarray, x: np.ndarray, cancel: Cancel | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of roots with a singular Jacobian: which are false, and which lie on a line of roots.

        A smooth rate that is zero all around a place, but not everywhere, has only been rounded
        to zero there, as 1 - tanh(x) is at x = 20.
        """
        (count, n), each = x.shape, np.repeat(np.arange(len(x)), _NUDGES)
        if not count:
            return np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
        random = np.random.default_rng(0)
        signs = random.uniform(0.5, 1, (_NUDGES // 2, n)) * random.choice(
            [-1, 1], (_NUDGES // 2, n)
        )
        owners, x = owners[each], x[each]
        unit = _NUDGE * (abs(x) + np.minimum(region.sizes, region.hints)[owners])
        nudge = unit * np.tile(np.concatenate([signs, -signs]), (count, 1))
        near = np.where(region.clipped(owners, x + nudge) == x + nudge, x + nudge, x - nudge)
        is_total = ((region.weights != 0).sum(axis=2, keepdims=True) == 1) & (region.weights != 0)
        net, gross = (
            self._at(roots, region, owners, near) for roots in (self._rest.rates, self._terms)
        )
        is_rounding = (abs(net) <= _ROUNDING * gross).reshape(count, _NUDGES, n).all(axis=1)
        vanishes = is_rounding | (net == 0).reshape(count, _NUDGES, n).any(axis=1)
        is_false = (vanishes & ~is_total.any(axis=1)[owners[::_NUDGES]] & self._is_smooth).any(
            axis=1
        )
        roots = self.solved(region, owners, near, cancel, x)
        other = roots.states[:, self._rest.places]
        distance = abs((other - x) / unit).max(axis=1)
        is_other = (distance > _MOVED) & (roots.spectrum == 0).any(axis=1) & (distance < 1 / _MOVED)
        is_other &= region.contains(owners, region.canonical(owners, other), 1e-9 * unit)
        return is_false, is_other.reshape(count, -1).any(axis=1) & ~is_false

    def are_multiple(
        self, region: Region, owners: np.ndarray, x: np.ndarray, blur: np.ndarray
    ) -> np.ndarray:
        """Of blurred roots, whether the Jacobian may be singular within the blur. The others are
        only ill-conditioned, as where fast reactions nearly cancel."""
        n, rows = self._rest.n, jacobian(self._rest.rates, self._rest.states)
        entries, unit = [row.get(j, ZERO) for row in rows for j in range(n)], abs(x) + blur

        def slopes(at: np.ndarray) -> np.ndarray:
            own = np.nan_to_num(self._at(entries, region, owners, at), posinf=0, neginf=0)
            return np.hstack([own.reshape(-1, n, n), region.weights[owners]]) * unit[:, None]

        here = slopes(x)
        sides = [slopes(x + side * blur) for side in (-1, 1)]
        sizes = abs(np.array([here, *sides])).max(axis=(0, 3))[..., None] + 1e-300
        left, values, right = np.linalg.svd(here / sizes, full_matrices=False)
        w, v = left[:, :, -1], right[:, -1]
        step = v * unit / abs(v * unit / blur).max(axis=1, keepdims=True)
        changes = [
            np.einsum("pi,pij,pj->p", w, (slopes(x + side * step) - here) / sizes, v)
            for side in (-2, 2)
        ]
        is_finite = np.isfinite(self._at(entries, region, owners, x)).all(axis=1)
        return is_finite & (abs(np.array(changes)).max(axis=0) >= values[:, -1])

    def have_no_value(self, region: Region, points: np.ndarray) -> np.ndarray:
        """Whether the rates are numbers nowhere, as where a parameter of 0 divides one."""
        x = region.scattered(points, np.random.default_rng(0), _TRIALS).reshape(self._rest.n, -1)
        rates = self._at(self._rest.rates, region, np.repeat(points, _TRIALS), x.T)
        return ~np.isfinite(rates).all(axis=1).reshape(-1, _TRIALS).any(axis=1)

    def counts_in_sum(
        self, region: Region, owners: np.ndarray, x: np.ndarray, jacobians: np.ndarray
    ) -> np.ndarray:
        """Whether nothing that is absent at a root can invade it."""
        absent = (x == 0) & (region.low[owners] == 0)
        blocks = np.where(absent[:, :, None] & absent[:, None, :], jacobians, 0)
        growth = blocks.diagonal(axis1=1, axis2=2).max(axis=1)
        coupled = (growth <= 0) & ((blocks != 0) & ~np.eye(x.shape[1], dtype=bool)).any(axis=(1, 2))
        growth[coupled] = eigenvalues_descending(blocks[coupled])[:, 0].real
        return ~(growth > 0)

    def expected_sum(self, region: Region) -> np.ndarray:
        return (np.isfinite(region.turns).sum(axis=1) <= counts(region.turning)) * 1

    def is_confined(self, region: Region, points: np.ndarray) -> np.ndarray:
        """Whether the rates are continuous, and point inward at samples of the boundary."""
        result, n = np.zeros(points.size, dtype=bool), self._rest.n
        random = np.random.default_rng(0)
        u, side = random.random((_TRIALS, n)) ** 3, random.random((_TRIALS, n)) < 0.5
        # Some lie on the axes, since elsewhere a high power of one state hides what another does.
        on_axes = min(2 * n, _TRIALS // 2)
        u[:on_axes], side[:on_axes] = 0, np.arange(on_axes)[:, None] < n
        u[np.arange(_TRIALS), np.arange(_TRIALS) % n] = 1
        size = max(1, 2**18 // u.size)
        for i in range(0, 0 if self._jumps else points.size, size):
            own = points[i : i + size]
            low, high, turns, sizes = (
                a[own, None] for a in (region.low, region.high, region.turns, region.sizes)
            )
            is_angle = np.isfinite(turns)
            bottom = np.where(np.isinf(low), np.minimum(high, 0) - _FAR * sizes, low)
            top = np.where(np.isinf(high), np.maximum(low, 0) + _FAR * sizes, high)
            top = np.where(is_angle, low + turns, top)
            middle = np.where(np.isinf(high), np.maximum(low, 0), 0.5 * (bottom + top))
            x = middle + u * (np.where(side | (middle == bottom), top, bottom) - middle)
            owners = np.repeat(own, _TRIALS)
            rates = self._at(self._rest.rates, region, owners, x.reshape(-1, n)).reshape(x.shape)
            outward = np.where(is_angle, 0, (x - middle) * rates / (top - bottom) ** 2)
            is_inward = (outward.sum(axis=2) < 0) | is_angle.all(axis=2)
            is_whole = ~(is_angle & (high - low < turns)).any(axis=(1, 2))
            has_pole = self._divides & (low < 0).any(axis=(1, 2))
            is_cut = ((low > 0) & ~is_angle).any(axis=(1, 2)) | (counts(region.weights[own]) > 0)
            result[i : i + size] = is_inward.all(axis=1) & is_whole & ~has_pole & ~is_cut
        return result
