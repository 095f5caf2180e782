"""Finding or making the store of a sweep, without ever harming what is already there."""

import errno
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...models.errors import InputError
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.layout import Layout
from ...storage.store import METADATA, Store, read_root
from ..description.compare import differences, presentation
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..formatting import byte_size
from .datasets import as_stored, bad_store_is_bad_input, defaults_of, described_in
from .schema import layout_of

Location = str | os.PathLike[str]

MOST_TILES = 10**7
_BAD_PATH = (errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP)


def sweep_at(location: Location, sweep: Sweep) -> Sweep:
    """The sweep as a store that is already there takes it: an old one keeps its defaults."""
    try:
        return as_stored(sweep, read_root(locate(location))["attributes"])
    except (StoreError, OSError):  # whatever is wrong there is reported when the store is made
        return sweep


def open_store(location: Location, fsync: bool = False) -> Store:
    with bad_store_is_bad_input():
        return Store(locate(location, fsync))


@bad_store_is_bad_input()
def prepare_store(
    sweep: Sweep, location: Location, *, overwrite: bool = False, fsync: bool = False
) -> Store:
    """Return the store for `sweep`: new, or an existing one of the same sweep."""
    sweep = sweep if overwrite else sweep_at(location, sweep)
    evaluator = evaluator_for(sweep)
    layout = layout_of(evaluator)
    _refuse_if_vast(evaluator, layout)
    files = locate(location, fsync)
    if overwrite and files.exists(METADATA):
        store = Store(files).replace(layout)
    else:
        try:
            store = Store.create(files, layout)
        except OSError as error:
            if not isinstance(error, FileNotFoundError) and error.errno not in _BAD_PATH:
                raise
            cause = "it is a file" if os.path.isfile(files.location) else error.strerror
            cause = cause or "there is no such bucket"
            raise InputError(f"cannot make a store at {files.location}: {cause}") from None
    if store.attrs.get("odesweep_sweep") != evaluator.sweep.to_json():
        stored = described_in(store.attrs)
        if changed := differences(stored, sweep):
            raise InputError(
                f"{store.location} holds a different sweep:\n  "
                + "\n  ".join(changed)
                + "\nChoose another store, or replace this one with --overwrite (overwrite=True)."
            )
        if presentation(stored) != presentation(sweep):  # no reason to compute anything again
            store.set_up(layout)
            return store.amend(amended_layout(store, evaluator, retries_of(store.attrs)))
    store.set_up(layout)
    return store


def amended_layout(
    store: Store, evaluator: Evaluator, retries: Sequence[Mapping[str, Any]]
) -> Layout:
    """New metadata for an existing store, which keeps its tiles and its record of versions."""
    layout = layout_of(evaluator, store.tiling, retries)
    versions = {
        key: value for key, value in store.attrs.items() if key.endswith(("_version", "_format"))
    }
    return replace(layout, attrs={**store.attrs, **layout.attrs, **versions})


def retries_of(attrs: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The [solver] tables with which failed points were retried, in order."""
    tables = json.loads(attrs.get("odesweep_retries", "[]"))
    return [dict(sorted({**defaults_of(attrs), **table}.items())) for table in tables]


def _refuse_if_vast(evaluator: Evaluator, layout: Layout) -> None:
    status, tiles = layout.results["status"], 1
    for size, edge in zip(status.shape, status.chunk, strict=True):
        tiles *= -(-size // edge)
    if tiles > MOST_TILES:
        size = evaluator.rows.count * evaluator.rows.points_per_row
        raise InputError(
            f"the results would take {byte_size(size * evaluator.bytes_per_point)} in "
            f"{tiles:,} tiles, and a store holds at most {MOST_TILES:,}: split the sweep"
        )
