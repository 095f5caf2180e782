"""The eigenvalues that decide whether an equilibrium is stable."""

import numpy as np

from .conserved import alike, counts
from .linalg import echelon, eigenvalues_descending

_SUSPECT = 1e-7  # of the fastest rate: rounding moves a double eigenvalue by nearly this much
_ROUNDING = 2e-15  # of each entry of a Jacobian


def _restricted(
    matrices: np.ndarray, gross: np.ndarray, rows: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The maps on the subspace where the rows vanish, and the coordinates that span it."""
    (count, k, n), every = rows.shape, np.arange(len(rows))[:, None]
    if not k:
        return matrices, gross, np.broadcast_to(np.arange(n), (count, n))
    rows, bound = echelon(rows, sizes)
    is_free = np.ones((count, n), dtype=bool)
    is_free[every, bound] = False
    free = np.nonzero(is_free)[1].reshape(count, n - k)
    weights = np.take_along_axis(rows, free[:, None, :], axis=2)
    results = []
    for whole, factors in ((matrices, -weights), (gross, abs(weights))):
        part = whole[every[:, :, None], free[:, :, None], free[:, None, :]]
        for i in range(k):
            part += whole[every, free, bound[:, [i]]][:, :, None] * factors[:, None, i]
        results.append(part)
    return results[0], results[1], free


def reduced(
    matrices: np.ndarray, gross: np.ndarray, totals: np.ndarray, free: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Jacobians within the totals and modulo the free angles, of which all points have as many."""
    matrices, gross, kept = _restricted(matrices, gross, totals, sizes)
    if free.shape[1]:
        free = np.take_along_axis(free, kept[:, None, :], axis=2)
        transposed = matrices.transpose(0, 2, 1), gross.transpose(0, 2, 1)
        matrices, gross, _ = _restricted(*transposed, free, np.ones(kept.shape))
        return matrices.transpose(0, 2, 1), gross.transpose(0, 2, 1)
    return matrices, gross


def _without_rounding(matrices: np.ndarray, gross: np.ndarray, fastest: np.ndarray) -> np.ndarray:
    """An eigenvalue moves by y'Ex/y'x if its matrix does by E, where x and y are its vectors."""
    values, right = np.linalg.eig(matrices)
    values, right = values.astype(complex), right.astype(complex)
    regular = np.linalg.slogdet(right)[0] != 0
    left = np.full_like(right, np.inf)
    left[regular] = np.linalg.inv(right[regular])
    missed = abs(matrices @ right - right * values[:, None, :])
    error = (abs(left).transpose(0, 2, 1) * (_ROUNDING * gross @ abs(right) + 2 * missed)).sum(1)
    error = np.minimum(np.where(np.isfinite(error), error, 0), _SUSPECT * fastest[:, None])
    real, imaginary = (np.where(abs(x) <= error, 0, x) for x in (values.real, values.imag))
    return -np.sort(-(real + 1j * imaginary), axis=1) + 0


def _eigenvalues(matrices: np.ndarray, gross: np.ndarray) -> np.ndarray:
    values = eigenvalues_descending(matrices)
    fastest = np.maximum(abs(values), gross.diagonal(axis1=1, axis2=2)).max(axis=1)
    suspects = ((abs(values.real) <= _SUSPECT * fastest[:, None]) & (values.real != 0)).any(axis=1)
    if suspects.any():
        values[suspects] = _without_rounding(matrices[suspects], gross[suspects], fastest[suspects])
    return values


def spectrum_within(
    matrices: np.ndarray,
    diagonals: np.ndarray,
    totals: np.ndarray,
    free: np.ndarray,
    sizes: np.ndarray,
    is_raw: bool = False,
) -> np.ndarray:
    """Eigenvalues as (point, mode), descending. Unless raw, a part that is only rounding is 0.

    Each total and each free angle takes away a mode, whose place at the end holds -inf.
    `diagonals` is what the diagonal entries would be if none of their terms cancelled.
    """
    n, gross = matrices.shape[1], abs(matrices)
    gross[:, range(n), range(n)] = diagonals
    result = np.full(matrices.shape[:2], complex(-np.inf, 0))
    numbers = np.column_stack([counts(totals), counts(free)])
    for points in alike(numbers):
        k, m = numbers[points[0]]
        if k + m < n:
            own = matrices[points], gross[points], totals[points, :k], free[points, :m]
            within, terms = reduced(*own, sizes[points])
            values = eigenvalues_descending(within) if is_raw else _eigenvalues(within, terms)
            result[points, : n - k - m] = values
    return result
