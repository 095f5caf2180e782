"""Group points by the gaps between them, and keep the groups' numbers from cell to cell.

Points have shape (points, features), each feature in units of its tolerance.
"""

import numpy as np

from ...models.structure.periodic import wrapped

WIDEST = 3  # in tolerances: a wider group is a smear of unsettled runs
FEWEST = 2  # a lone start may have come to rest on a saddle
MOST_ATTRACTORS = 32  # more than this are a continuum, or chaos seen through `final`
_FAR = 1e100


def _finite(points: np.ndarray) -> np.ndarray:
    """NaN is a value like any other here: all runs that have no period agree on that."""
    return np.nan_to_num(points, nan=2 * _FAR, posinf=_FAR, neginf=-_FAR)


def _unrolled(values: np.ndarray, turn: float) -> np.ndarray:
    """Put angles on one turn, cut open at their widest gap so that no group is split."""
    values = wrapped(values, np.array(turn))
    ordered = np.sort(values[np.isfinite(values)])
    if not ordered.size:
        return values
    last = ordered[np.diff(ordered, append=ordered[0] + turn).argmax()]
    return np.where(values > last, values - turn, values)


def group(
    points: np.ndarray, turns: np.ndarray, fewest: int = FEWEST, widest: float = WIDEST
) -> tuple[np.ndarray, np.ndarray]:
    """Split at every gap wider than 1. Return each point's group, -1 if unresolved, and centres."""
    points = points.copy()
    for feature in np.flatnonzero(np.isfinite(turns)):
        points[:, feature] = _unrolled(points[:, feature], turns[feature])
    data, groups, count = _finite(points), np.zeros(len(points), int), 0
    if not len(points):
        return groups, points
    while count <= groups.max():  # a split along one feature can open a gap along another
        count = groups.max() + 1
        for values in data.T:
            order = np.lexsort((values, groups))
            cuts = (np.diff(groups[order]) != 0) | (np.diff(values[order]) > 1)
            groups[order] = np.concatenate([[0], np.cumsum(cuts)])
    sizes = np.bincount(groups)
    first = np.cumsum(sizes) - sizes
    widths = np.maximum.reduceat(data[order], first) - np.minimum.reduceat(data[order], first)
    settled = (sizes >= fewest) & (widths <= widest).all(axis=1)
    settled &= settled.sum() <= MOST_ATTRACTORS
    centres = np.add.reduceat(points[order], first) / sizes[:, None]
    return np.where(settled, np.cumsum(settled) - 1, -1)[groups], wrapped(centres[settled], turns)


def neighbour(cell: int, shape: tuple[int, ...]) -> int:
    """Return an adjacent cell that comes earlier in C order."""
    stride = 1
    for size in reversed(shape):
        if cell // stride % size:
            break
        stride *= size
    return cell - stride


def match(
    centres: np.ndarray, seen: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each attractor the number of the nearest one next door, closest pairs first."""
    numbers = np.full(len(centres), -1)
    distance = np.abs(wrapped(_finite(centres)[:, None] - _finite(seen), turns)).sum(axis=2)
    for _ in range(min(distance.shape)):
        new, old = divmod(int(distance.argmin()), len(seen))
        numbers[new] = old
        distance[new, :] = distance[:, old] = np.inf
    unmatched = numbers < 0
    numbers[unmatched] = len(seen) + np.arange(unmatched.sum())
    seen = np.concatenate([seen, centres[unmatched]])
    seen[numbers] = centres
    return numbers, seen
