"""What runs into a store share: their part of it, and the record of what they did."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from warnings import warn

import numpy as np

from ...models.errors import InputError
from ...storage.store import Store
from ..verification.findings import Findings

Part = tuple[int, int]
_MOST_WARNINGS = 6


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
    warnings: Collection[str]  # about the points that were computed
    reused: int | None = None  # points, if there were earlier results to take them from
    findings: Findings | None = None  # of the check of a sample


def listed(warnings: Collection[str]) -> list[str]:
    """In one order whatever the tiling, and not one for each of a thousand states."""
    shown = sorted(warnings)[:_MOST_WARNINGS]
    return shown + [f"and {len(warnings) - len(shown)} more warnings"] * (
        len(shown) < len(warnings)
    )


def warn_of(warnings: Collection[str], depth: int) -> None:
    """`depth` is how many calls below the user's own the caller is."""
    for message in listed(warnings):
        warn(message, stacklevel=depth + 2)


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
