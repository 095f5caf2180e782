"""What runs into a store share: their part of it, and the record of what they did."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError
from ...storage.store import Store

Part = tuple[int, int]


@dataclass(frozen=True)
class RunRecord:
    """What one run did to a store."""

    store: Store
    part: Part | None
    tiles: np.ndarray  # the finished tiles that this run answers for
    computed: int  # points
    resumed: int  # points that were there before
    seconds: float
    threads: int
    complete: bool  # the whole store, not only this part


@contextmanager
def resumable(store: Store, overwrite: bool = False) -> Iterator[None]:
    """Tell the user how to go on, whatever ends the run."""
    try:
        yield
    except BaseException as error:
        how = ", without the option to overwrite" if overwrite else ""
        error.add_note(
            f"Finished tiles are kept in {store.location}. "
            f"To resume, run the same command again{how}."
        )
        raise


def check_part(part: Part | None) -> None:
    match part:
        case None:
            pass
        case (int() | np.integer() as index, int() | np.integer() as count) if 0 <= index < count:
            pass
        case _:
            raise InputError(f"part must be (I, N) with I from 0 to N - 1, not {part!r}")
