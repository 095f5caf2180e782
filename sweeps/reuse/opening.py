"""From what the user names, or a store remembers, to the results that are reused."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ...models.errors import InputError
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.store import read_root
from ..description.sweep import Sweep
from ..results.stores import Location, open_store, sources_of
from .reuse import Reuse
from .sources import Source, StoreSource


def reuse_into(
    sweep: Sweep, location: Location | None, sources: Sequence[Source], overwrite: bool = False
) -> Reuse | None:
    """A store that was begun with other results goes on with those too."""
    attrs: dict[str, Any] = {}
    with suppress(StoreError, OSError):
        attrs = read_root(locate(location))["attributes"] if location is not None else {}
    named = [source.record.get("odesweep_id") for source in sources]
    for source in (source for source in sources if attrs and isinstance(source, StoreSource)):
        if _is_same_place(source.name, locate(location or "").location):
            raise InputError(
                f"{source.name} is being reused, and is never changed: write to another store"
            )
    remembered = []
    is_this_sweep = attrs.get("odesweep_sweep") == sweep.to_json() and not overwrite
    for record in sources_of(attrs) if is_this_sweep else ():
        if "store" in record and record.get("odesweep_id") not in named:
            remembered += _reopened(record)
    return Reuse(sweep, [*remembered, *sources]) if remembered or sources else None


def _is_same_place(a: str, b: str) -> bool:
    return a == b or ("://" not in a + b and os.path.samefile(a, b))


def _reopened(record: dict[str, Any]) -> list[Source]:
    with suppress(InputError, OSError):
        if (store := open_store(record["store"])).identity == record.get("odesweep_id"):
            return [StoreSource(store)]
    warnings.warn(
        f"{record['store']}, from which this store took points, is gone or was overwritten, so "
        "what is missing is computed; if it has moved, name it with --reuse",
        stacklevel=1,
    )
    return []
