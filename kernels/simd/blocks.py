"""Operations on whole arrays of `Lanes`."""

from .flow import span
from .lanes import Mask, muladd
from .memory import Block, local_cell


def copy(source: Block, target: Block, mask: Mask | None = None) -> None:
    """Fill `target` from the start of `source`, in all lanes or in those of the mask."""
    for i in span(0, target.size):
        if mask is None:
            target[i] = source[i]
        else:
            target.update(i, mask, source[i])


def all_finite(block: Block, count: int) -> Mask:
    zeros = local_cell(0)
    for i in span(0, count):
        zeros.set(muladd(0, block[i], zeros.value))
    return ~zeros.value.isnan()
