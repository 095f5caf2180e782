"""Walk through a Dataset in pieces of bounded size."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

BLOCK_VALUES = 2**21


def blocks(
    sizes: Mapping[str, int], chunk: Mapping[str, int], most: int = BLOCK_VALUES
) -> Iterator[dict[str, slice]]:
    """Yield boxes of whole chunks, of about `most` values. With no chunks they follow C order."""
    edges = {dim: min(chunk.get(dim, 1), size) for dim, size in sizes.items()}
    for dim in reversed(list(sizes)):
        edges[dim] = min(sizes[dim], edges[dim] * max(1, most // math.prod(edges.values())))
    for corner in product(*(range(0, sizes[dim], edges[dim]) for dim in sizes)):
        yield {
            dim: slice(start, min(start + edges[dim], sizes[dim]))
            for dim, start in zip(sizes, corner, strict=True)
        }
