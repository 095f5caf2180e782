"""The equations of a branch of equilibria, and of a curve of each kind of bifurcation."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np

from ..analyses.linalg import solve
from .family import Family, Local
from .normal_forms import first_lyapunov

_DELTA = 1e-6  # of a coordinate, for a central difference
_CLEAR_OF_KINKS = 3e-5  # in the coordinates, so that no difference is taken across one
_ASYMPTOTIC = 1e-5  # of a step, by which the parameters still change
_NEARBY = 0.1  # of a coordinate, over which an equation's size is measured


def _around(z: np.ndarray, directions: np.ndarray, delta: float) -> np.ndarray:
    """Each place, and then its neighbours on either side: (place * neighbour, coordinate)."""
    offsets = np.concatenate([0 * directions[:1], directions, -directions]) * delta
    return (z[..., None, :] + offsets).reshape(-1, z.shape[-1])


def _slopes(values: np.ndarray, delta: float) -> np.ndarray:
    """From values at such neighbours, as (..., neighbour, row), to (..., row, direction)."""
    ahead, behind = np.split(values[..., 1:, :], 2, axis=-2)
    return np.swapaxes(ahead - behind, -1, -2) / (2 * delta)


def _per_row(residuals: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = abs(matrix).max(axis=1)
    sizes = np.where(sizes > 0, sizes, 1)
    return residuals / sizes, matrix / sizes[:, None]


class OnFace:
    """Equilibria at which the same species are absent as at a first one."""

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray) -> None:
        from scipy.linalg import qr

        self.family, self.absent, self.n = family, absent, family.n
        self.difference = family.difference
        near = family.local(_around(z, np.eye(z.size), _NEARBY), absent)
        sizes = np.nan_to_num(abs(near.slopes), posinf=0).max(axis=(0, 2))
        self._sizes = np.where(sizes > 0, sizes, 1)
        # Each total makes one rate redundant.
        slopes = np.nan_to_num(near.slopes[0], posinf=0, neginf=0)
        spare = np.linalg.svd(_per_row(sizes, slopes)[1])[0][: self.n, self.n :]
        dropped = qr(spare.T, pivoting=True)[2][: spare.shape[1]] if spare.size else []
        self.rows = np.delete(np.arange(len(sizes)), dropped)

    def local(self, z: np.ndarray) -> Local:
        """With as many equations as unknowns, each in a unit of its own."""
        here, sizes = self.family.local(z, self.absent), self._sizes[self.rows]
        return here._replace(
            residuals=here.residuals[:, self.rows] / sizes,
            slopes=here.slopes[:, self.rows] / sizes[:, None],
            by_parameters=here.by_parameters[:, self.rows] / sizes[:, None],
        )

    def moved(self, z: np.ndarray) -> Self:
        return self

    def escapes(self, z: np.ndarray, tangent: np.ndarray) -> bool:
        return abs(tangent[self.n :]).max() < _ASYMPTOTIC and self.family.is_remote(z)

    def margin(self, z: np.ndarray) -> float:
        return self.family.margin(z, self.absent)


class Branch(OnFace):
    """One parameter varies, and any other stays as it was at first."""

    def __init__(self, family: Family, z: np.ndarray, along: int) -> None:
        super().__init__(family, z, family.absent_at(z))
        self._whole, self._free = z, [*range(self.n), self.n + along]

    def whole(self, z: np.ndarray) -> np.ndarray:
        """Places of the branch, as places of the family."""
        places = np.broadcast_to(self._whole, (*z.shape[:-1], self._whole.size)).copy()
        places[..., self._free] = z
        places[..., : self.n][..., self.absent] = 0
        return places

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here = self.local(self.whole(z[None]))
        by_parameter = here.by_parameters[0, :, self._free[-1] - self.n, None]
        residuals, matrix = here.residuals[0], np.hstack([here.slopes[0], by_parameter])
        is_held = np.isin(self.rows, np.flatnonzero(self.absent))
        residuals[is_held] = z[self.rows[is_held]] * matrix[is_held, self.rows[is_held]]
        return _per_row(residuals, matrix)

    def margin(self, z: np.ndarray) -> float:
        return super().margin(self.whole(z))

    def spectra(self, z: np.ndarray) -> np.ndarray:
        return self.family.spectra(self.whole(z), self.absent)


class Bifurcating(OnFace):
    """Equilibria that meet a further condition, as two parameters vary."""

    kind: str

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray) -> None:
        super().__init__(family, z, absent)
        self._from_kinks = self._distances(z)

    def _distances(self, z: np.ndarray) -> np.ndarray:
        """To each kink, with the sign of the side."""
        kinks = self.local(_around(z, np.eye(z.size), _DELTA)).kinks
        return np.nan_to_num(kinks[0] / abs(_slopes(kinks, _DELTA)).max(axis=1), nan=np.inf)

    def margin(self, z: np.ndarray) -> float:
        """The Jacobian jumps at a kink, and so the curve ends there."""
        is_clear = abs(self._from_kinks) > _CLEAR_OF_KINKS
        if not is_clear.any():
            return super().margin(z)
        distances = (self._distances(z) * np.sign(self._from_kinks))[is_clear]
        return min(super().margin(z), distances.min() - _CLEAR_OF_KINKS)

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        """As (place, condition)."""
        raise NotImplementedError

    def tests(self, z: np.ndarray) -> dict[str, float]:
        """By the name of a special point of the curve, what changes its sign there."""
        return {}

    def _stacked(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = _around(z, np.eye(z.size), _DELTA)
        here = self.local(places)
        if not np.isfinite(here.slopes).all():
            return np.full(1, np.nan), np.full((1, z.size), np.nan)
        values = np.hstack([here.residuals, self.conditions(places, here)])
        matrix = _slopes(values, _DELTA)
        matrix[: self.n] = np.hstack([here.slopes[0], here.by_parameters[0]])
        return values[0], matrix

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _per_row(*self._stacked(z))


class Fold(Bifurcating):
    """The Jacobian is singular. Bordered with its null vectors from a point nearby, it has a
    solution whose last entry is smooth, and zero just there (Govaerts, Numerical Methods for
    Bifurcations of Dynamical Equilibria)."""

    kind = "fold"

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray) -> None:
        super().__init__(family, z, absent)
        self._rescale(z)
        left, _, right = np.linalg.svd(self.local(z[None]).slopes[0])
        self._left, self._right = left[:, -1], right[-1]

    def _rescale(self, z: np.ndarray) -> None:
        """The equations' sizes may change by decades along a curve."""
        near = self.family.local(_around(z, np.eye(z.size), _NEARBY), self.absent)
        sizes = np.nan_to_num(abs(near.slopes), posinf=0).max(axis=(0, 2))
        self._sizes = np.where(sizes > 0, sizes, self._sizes)

    def null_vectors(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The left ones, the right ones, and what is zero where they are exact."""
        bordered = np.zeros((len(slopes), self.n + 1, self.n + 1))
        bordered[:, :-1, :-1], bordered[:, :-1, -1], bordered[:, -1, :-1] = (
            slopes,
            self._left,
            self._right,
        )
        last = np.broadcast_to(np.eye(self.n + 1)[-1], bordered.shape[:2])
        right, left = solve(bordered, last), solve(bordered.transpose(0, 2, 1), last)
        return left[:, :-1], right[:, :-1], right[:, -1:]

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        return self.null_vectors(here.slopes)[2]

    def moved(self, z: np.ndarray) -> Self:
        new = copy.copy(self)
        [left], [right], _ = self.null_vectors(self.local(z[None]).slopes)
        new._rescale(z)
        left = left * (new._sizes / self._sizes)[self.rows]
        new._left, new._right = left / np.linalg.norm(left), right / np.linalg.norm(right)
        return new

    def tests(self, z: np.ndarray) -> dict[str, float]:
        [left], [right], _ = self.null_vectors(self.local(z[None]).slopes)
        along = np.append(right, [0, 0])[None]
        ahead, behind = self.local(_around(z, along, 10 * _DELTA)).slopes[1:]
        return {
            "cusp": float(left @ (ahead - behind) @ right),
            "bogdanov_takens": self._second_eigenvalue(z),
        }

    def _second_eigenvalue(self, z: np.ndarray) -> float:
        """With the sign of the product of all but the zero. Rounding splits a double zero far
        more than it moves its sum."""
        [values] = self.family.spectra(z[None], self.absent, on_face=True, is_raw=True)
        values = values[np.argsort(abs(values))]
        if values.size < 2:
            return 1.0
        if (values[0] + values[1]).imag:
            values[1] = abs(values[1])
        return float(
            (values[0] + values[1]).real * (-1) ** np.sum(values[2:].real[values[2:].imag == 0] < 0)
        )


class Crossing(Fold):
    """Two branches cross: the left null vector also annuls the slopes by the parameters. That
    makes too many equations, which hold together because of a symmetry or an invariant face."""

    kind = "branch"

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        left, _, singular = self.null_vectors(here.slopes)
        return np.hstack([singular, (left[:, :, None] * here.by_parameters).sum(axis=1)])

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._stacked(z)  # some rows vanish, and must not be scaled up

    def tests(self, z: np.ndarray) -> dict[str, float]:
        return {}


class Invasion(Bifurcating):
    """An absent species is just able to grow."""

    kind = "branch"

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray, species: int) -> None:
        super().__init__(family, z, absent)
        self._species = species

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        return here.jacobians[:, self._species, self._species, None]


class Corner(Bifurcating):
    """Two equilibria meet on a kink, on whose sides the Jacobian's determinant differs in sign."""

    kind = "fold"

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray) -> None:
        super().__init__(family, z, absent)
        self._kink = int(abs(self._from_kinks).argmin())

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        return here.kinks[:, self._kink, None]

    def _sides(self, z: np.ndarray) -> tuple[np.ndarray, Local]:
        kinks = self.local(_around(z, np.eye(z.size), _DELTA)).kinks[:, self._kink, None]
        normal = _slopes(kinks, _DELTA)
        places = _around(z, normal / np.linalg.norm(normal), 1e-9)
        return places, self.local(places)

    def linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the kink itself the slopes may be of either side, or of none, so take their mean."""
        residuals, matrix = self._stacked(z)
        if np.isfinite(residuals).all():
            sides = self._sides(z)[1]
            matrix[: self.n] = np.dstack([sides.slopes, sides.by_parameters])[1:].mean(axis=0)
        return _per_row(residuals, matrix)

    def margin(self, z: np.ndarray) -> float:
        ahead, behind = np.linalg.det(self._sides(z)[1].slopes[1:])
        return min(super().margin(z), float(-ahead * behind / (ahead**2 + behind**2)))


class Hopf(Bifurcating):
    """Two eigenvalues add up to zero. Their product is the square of the frequency."""

    kind = "hopf"

    def __init__(self, family: Family, z: np.ndarray, absent: np.ndarray, omega: float) -> None:
        super().__init__(family, z, absent)
        self._square = self._unit = omega**2

    def _pair(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum and the product of the pair that is most like the last one."""
        values = self.family.spectra(z, self.absent, is_raw=True)
        i, j = np.triu_indices(values.shape[1], 1)
        sums, products = values[:, i] + values[:, j], values[:, i] * values[:, j]
        unlike = abs(sums) ** 2 + abs(products - self._square) + np.where(sums.imag, np.inf, 0)
        best = np.arange(len(z)), np.nan_to_num(unlike, nan=np.inf).argmin(axis=1)
        return sums[best].real, products[best].real

    def omega(self, z: np.ndarray) -> float:
        return float(np.sqrt(self._pair(z[None])[1][0]))

    def conditions(self, z: np.ndarray, here: Local) -> np.ndarray:
        return self._pair(z)[0][:, None]

    def moved(self, z: np.ndarray) -> Self:
        new = copy.copy(self)
        new._square = self._pair(z[None])[1][0]
        return new

    def square(self, z: np.ndarray) -> float:
        """That of the frequency, in a unit of its own."""
        return float(self._pair(z[None])[1][0] / self._unit)

    def margin(self, z: np.ndarray) -> float:
        square = self.square(z)
        return min(super().margin(z), square if square > 0 else square - 1e-6)

    def tests(self, z: np.ndarray) -> dict[str, float]:
        return {"bautin": first_lyapunov(self.family, z, self.absent, self.omega(z))}
