"""Group points by the gaps between them, and keep the groups' numbers from cell to cell.

Points have shape (points, features), each feature in units of its tolerance.
"""

import numpy as np

WIDEST = 3  # in tolerances: a wider group is a smear of unsettled runs
FEWEST = 2  # a lone start may have come to rest on a saddle
MOST_ATTRACTORS = 32  # more than this are a continuum, or chaos seen through `final`
_FAR = 1e100


def _finite(points: np.ndarray) -> np.ndarray:
    """NaN is a value like any other here: all runs that have no period agree on that."""
    return np.nan_to_num(points, nan=2 * _FAR, posinf=_FAR, neginf=-_FAR)


def group(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split at every gap wider than 1. Return each point's group, -1 if unresolved, and centres."""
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
    settled = (sizes >= FEWEST) & (widths <= WIDEST).all(axis=1)
    settled &= settled.sum() <= MOST_ATTRACTORS
    centres = np.add.reduceat(points[order], first) / sizes[:, None]
    return np.where(settled, np.cumsum(settled) - 1, -1)[groups], centres[settled]


def neighbour(cell: int, shape: tuple[int, ...]) -> int:
    """Return an adjacent cell that comes earlier in C order."""
    stride = 1
    for size in reversed(shape):
        if cell // stride % size:
            break
        stride *= size
    return cell - stride


def match(centres: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each attractor the number of the nearest one next door, closest pairs first."""
    numbers = np.full(len(centres), -1)
    distance = np.abs(_finite(centres)[:, None] - _finite(seen)).sum(axis=2)
    for _ in range(min(distance.shape)):
        new, old = divmod(int(distance.argmin()), len(seen))
        numbers[new] = old
        distance[new, :] = distance[:, old] = np.inf
    unmatched = numbers < 0
    numbers[unmatched] = len(seen) + np.arange(unmatched.sum())
    seen = np.concatenate([seen, centres[unmatched]])
    seen[numbers] = centres
    return numbers, seen
