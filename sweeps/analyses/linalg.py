"""Linear algebra on stacks of small matrices. A bad matrix gives NaN, and spoils no other."""

import numpy as np

_NAN = complex(np.nan, np.nan)
# Multipliers that span more e-folds than this are separated before LAPACK sees them.
_PLAIN_SPREAD = 8
_QR_ROUNDS = 12
_RANGE = 650  # e-folds that a double can span below one
_CANCELLED = 1e-12  # of its parts, an entry is zero after an elimination
_CONFIRMED = 1e-10  # of its terms, what may be left of a sum that was found to be zero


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
        # Wide gaps are narrowed against underflow, and share what the others leave of the range.
        gaps = -np.diff(growth, axis=1, prepend=growth[:, :1])
        wide = gaps > _RANGE / n
        left = _RANGE - np.where(wide, 0, gaps).sum(axis=1, keepdims=True)
        gaps = np.minimum(gaps, left / np.maximum(wide.sum(axis=1, keepdims=True), 1))
        rows = np.exp(-np.cumsum(gaps, axis=1))[:, :, None]
        q, r = np.linalg.qr(rows * rest)
        rest = (r / rows) @ q
    splits = [abs(q[:, i + 1 :, : i + 1]).max(axis=(1, 2), initial=0) < 1e-9 for i in range(n - 1)]
    return growth, rest, np.array(splits, dtype=bool).reshape(n - 1, len(growth)).T


def _less(a: np.ndarray, gross: np.ndarray, row: np.ndarray, column: np.ndarray) -> None:
    """Clear a column of each matrix with one of its rows, in place.

    `gross` follows what each entry would be if nothing had cancelled. That tells a zero from a
    small number, in any units.
    """
    every = np.arange(len(a))
    own, own_gross = a[every, row][:, None], gross[every, row][:, None]
    pivot = a[every, row, column][:, None]
    pivot = np.where(pivot == 0, np.inf, pivot)
    factor = a[every, :, column] / pivot
    blur = np.maximum(gross[every, :, column], abs(factor) * gross[every, row, column][:, None])
    blur = np.where(factor == 0, 0, blur / abs(pivot))
    factor[every, row] = blur[every, row] = 0
    rows = np.flatnonzero(factor.any(axis=0))
    factor, blur = factor[:, rows, None], blur[:, rows, None]
    new = a[:, rows] - factor * own
    wider = np.maximum(gross[:, rows], np.maximum(abs(factor) * own_gross, blur * abs(own)))
    is_zero = (abs(new) <= _CANCELLED * wider) & (factor != 0)
    a[:, rows], gross[:, rows] = np.where(is_zero, 0, new), np.where(is_zero, 0, wider)


def left_null_space(matrices: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """Row i of the result cancels row i of a matrix with those above it, or else is zero."""
    count, n, m = matrices.shape
    identity = np.broadcast_to(np.eye(n), (count, n, n))
    finite = _finite(gross)[:, None, None]
    matrices, terms = (np.where(finite, x, 0) for x in (matrices, gross))
    a, gross = (np.concatenate([x, identity], 2) for x in (matrices, terms))
    for i in range(n if m else 0):
        # The pivot is the entry that has cancelled least, and is largest within its column.
        size, largest = abs(a[:, i, :m]), gross[:, i:, :m].max(axis=1)
        soundness = size / np.where(size == 0, 1, largest)
        _less(a[:, i:], gross[:, i:], np.zeros(count, dtype=int), soundness.argmax(axis=1))
    weights = a[:, :, m:]
    # A long elimination can lose a small entry in its rounding, so the result is put to the test.
    is_left = abs(weights @ matrices) > _CONFIRMED * (abs(weights) @ terms)
    is_left |= a[:, :, :m] != 0
    return np.where(is_left.any(axis=2, keepdims=True) | ~finite, 0, weights)


def echelon(rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Combine the rows so that each has a 1 at its largest term, where all others have a 0.

    Also return those places. `sizes` is (point, column); rows of zeros, which come last, stay.
    """
    a, gross, every = rows.copy(), abs(rows), np.arange(len(rows))
    places = np.zeros(rows.shape[:2], dtype=int)
    sizes = np.where(sizes > 0, np.minimum(sizes, 1e200), 1e-200)
    for i in range(rows.shape[1]):
        places[:, i] = column = (abs(a[:, i]) * sizes).argmax(axis=1)
        if rows.shape[1] > 1:
            _less(a, gross, np.full(len(a), i), column)
        pivot = a[every, i, column][:, None]
        pivot = np.where(pivot == 0, 1, pivot)
        a[:, i], gross[:, i] = a[:, i] / pivot, gross[:, i] / abs(pivot)
    return a, places
