"""Descriptions that were built a moment ago, for callers that run many small sweeps."""

import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from .sweep import Sweep

LARGEST_KEY = 2**20
REMEMBERED = 32  # sweeps, of which a second run repeats no preparation


class _Tables:
    """Tables that are equal if their model is the same object and the rest pickles alike."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables, self.model = tables, tables["model"]
        self.pickled = pickle.dumps({**tables, "model": None})

    def __hash__(self) -> int:
        return hash(self.pickled[-512:])

    def __eq__(self, other: Any) -> bool:
        return self.model is other.model and self.pickled == other.pickled


def described_by(tables: Mapping[str, Any]) -> Sweep:
    """`Sweep.from_dict`, whose checks would otherwise take a tenth of a 10 ms sweep."""
    if tables["points"] is not None:  # it may name a file, which can have changed
        return Sweep.from_dict(tables)
    try:
        key = _Tables(tables)
    except (pickle.PicklingError, TypeError, AttributeError):
        key = None
    return _checked(key) if key and len(key.pickled) <= LARGEST_KEY else Sweep.from_dict(tables)


@lru_cache(maxsize=REMEMBERED)
def _checked(key: _Tables) -> Sweep:
    return Sweep.from_dict(key.tables)
