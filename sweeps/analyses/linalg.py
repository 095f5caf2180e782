"""Linear algebra on stacks of small matrices. A bad matrix gives NaN, and spoils no other."""

import numpy as np

_NAN = complex(np.nan, np.nan)
# Multipliers that span more e-folds than this are separated before LAPACK sees them.
_PLAIN_SPREAD = 8
_QR_ROUNDS = 12


def _finite(stack: np.ndarray) -> np.ndarray:
    return np.isfinite(stack).all(axis=tuple(range(1, stack.ndim)))


def _descending(values: np.ndarray) -> np.ndarray:
    return -np.sort(-values, axis=1)  # by real part, then by imaginary part


def eigenvalues_descending(matrices: np.ndarray) -> np.ndarray:
    result, good = np.full(matrices.shape[:2], _NAN), _finite(matrices)
    result[good] = np.linalg.eigvals(matrices[good])
    return _descending(result)


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """By least squares where a matrix is singular."""
    result = np.full(vectors.shape, np.nan)
    points = np.flatnonzero(_finite(matrices) & _finite(vectors))
    regular = np.linalg.slogdet(matrices[points])[0] != 0
    easy, hard = points[regular], points[~regular]
    result[easy] = np.linalg.solve(matrices[easy], vectors[easy, :, None])[..., 0]
    result[hard] = (np.linalg.pinv(matrices[hard]) @ vectors[hard, :, None])[..., 0]
    return result


def solve_without_null_space(
    matrices: np.ndarray, vectors: np.ndarray, cutoff: float
) -> np.ndarray:
    """Leave out the directions in which a matrix is singular to within the relative cutoff."""
    return (np.linalg.pinv(matrices, cutoff) @ vectors[:, :, None])[..., 0]


def log_eigenvalues(growth: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Complex logarithms of the eigenvalues of diag(exp(growth)) @ rest, descending.

    Each keeps its relative accuracy however small it is, as the product is never formed across a
    wide gap. Unshifted QR steps on the factors split the matrix at the gaps within a few rounds.
    """
    result = np.full(growth.shape, _NAN)
    if not result.size:
        return result
    points = np.flatnonzero(_finite(growth) & _finite(rest))
    growth, rest = growth[points], rest[points]
    n = growth.shape[1]
    splits = np.zeros((len(points), n), dtype=bool)  # a diagonal block ends at this index
    splits[:, -1] = True
    wide = np.ptp(growth, axis=1) > _PLAIN_SPREAD
    growth[wide], rest[wide], splits[wide, :-1] = _separate(growth[wide], rest[wide])
    for start in range(n):
        for stop in range(start + 1, n + 1):
            chosen = (
                splits[:, start - 1]
                & splits[:, stop - 1]
                & ~splits[:, start : stop - 1].any(axis=1)
            )
            part = growth[chosen, start:stop]
            top = part.max(axis=1, keepdims=True, initial=-np.inf)
            block = np.exp(part - top)[:, :, None] * rest[chosen, start:stop, start:stop]
            result[points[chosen], start:stop] = top + np.log(eigenvalues_descending(block))
    return _descending(result)


def _separate(growth: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n, every = growth.shape[1], np.arange(len(growth))[:, None]
    for _ in range(_QR_ROUNDS):
        sizes = abs(rest).max(axis=2, initial=1e-300)
        growth, rest = growth + np.log(sizes), rest / sizes[:, :, None]
        order = np.argsort(-growth, axis=1, kind="stable")
        growth = growth[every, order]
        rest = rest[every[:, :, None], order[:, :, None], order[:, None, :]]
        # Gaps are narrowed to what rounding can still tell from infinite, against underflow.
        gaps = np.maximum(np.diff(growth, axis=1, prepend=growth[:, :1]), -min(40, 650 / n))
        rows = np.exp(np.cumsum(gaps, axis=1))[:, :, None]
        q, r = np.linalg.qr(rows * rest)
        rest = (r / rows) @ q
    splits = [abs(q[:, i + 1 :, : i + 1]).max(axis=(1, 2), initial=0) < 1e-9 for i in range(n - 1)]
    return growth, rest, np.array(splits, dtype=bool).reshape(n - 1, len(growth)).T
