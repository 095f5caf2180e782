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
from ..description.releases import redefined_since
from ..description.sweep import Sweep
from ..results.stores import Location, open_store, sources_of
from .reuse import Reuse
from .sources import MissingSource, Source, StoreSource


def reuse_into(
    sweep: Sweep, location: Location | None, sources: Sequence[Source], overwrite: bool = False
) -> Reuse | None:
    """A store that was begun with other results goes on with those too."""
    attrs: dict[str, Any] = {}
    with suppress(StoreError, OSError):
        attrs = read_root(locate(location))["attributes"] if location is not None else {}
    is_this_sweep = attrs.get("odesweep_sweep") == sweep.to_json() and not overwrite
    records = [record for record in sources_of(attrs) if is_this_sweep and "store" in record]
    known = {record["store"] for record in records}
    # The command that began a store must also resume it, whatever has become of its sources.
    sources = [each for each in sources if each.location not in known or _serves(each, sweep)]
    for source in sources:
        if isinstance(source, MissingSource):
            raise source.error
        if attrs and _is_same_place(source.location, locate(location or "").location):
            raise InputError(
                f"{source.name} is being reused, and is never changed: write to another store"
            )
    identities = {source.record.get("odesweep_id") for source in sources}
    places = {source.location for source in sources}
    remembered = [
        source
        for record in records
        if record.get("odesweep_id") not in identities and record["store"] not in places
        for source in _reopened(record)
    ]
    if not (remembered or sources):
        return None
    reuse = Reuse(sweep, [*remembered, *sources])
    for source in sources:
        if change := redefined_since(source.attrs, sweep):
            warnings.warn(f"{source.name} is from an earlier odesweep: {change}", stacklevel=1)
    return reuse


def _serves(source: Source, sweep: Sweep) -> bool:
    with suppress(InputError):
        return not isinstance(source, MissingSource) and bool(Reuse(sweep, [source]))
    return False


def _is_same_place(a: str | None, b: str) -> bool:
    return a == b or (a is not None and "://" not in a + b and os.path.samefile(a, b))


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
