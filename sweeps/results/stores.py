"""Finding or making the store of a sweep, without ever harming what is already there."""

import errno
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...kernels.status import Status
from ...models.errors import InputError
from ...storage.errors import StoreError
from ...storage.files import locate
from ...storage.flags import flag_attrs, flag_meanings
from ...storage.layout import Layout
from ...storage.store import METADATA, Store, read_root
from ..description.compare import differences, presentation, with_presentation
from ..description.sweep import Sweep
from ..evaluation.evaluator import Evaluator, evaluator_for
from ..evaluation.trials import with_method
from ..formatting import byte_size
from .datasets import as_stored, bad_store_is_bad_input, defaults_of, described_in
from .schema import layout_of

Location = str | os.PathLike[str]

MOST_TILES = 10**7
_BAD_PATH = (errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP)


def sweep_at(location: Location, sweep: Sweep) -> Sweep:
    """The sweep as a store that is already there takes it: with its defaults and its last bits."""
    try:
        attrs = read_root(locate(location))["attributes"]
    except (StoreError, OSError):  # whatever is wrong there is reported when the store is made
        return sweep
    sweep = as_stored(sweep, attrs)
    if attrs.get("odesweep_sweep") == sweep.to_json():
        return sweep
    stored = described_in(attrs)
    return sweep if differences(stored, sweep) else with_presentation(stored, sweep)


def as_it_will_run(location: Location, sweep: Sweep, overwrite: bool) -> Sweep:
    """With the method of the store that is there, or with one that is chosen for a new store."""
    with suppress(StoreError, OSError):
        if not overwrite and read_root(locate(location)):
            return sweep_at(location, sweep)
    return with_method(sweep)


def open_store(location: Location, fsync: bool = False) -> Store:
    with bad_store_is_bad_input():
        return Store(locate(location, fsync))


@bad_store_is_bad_input()
def prepare_store(
    sweep: Sweep,
    location: Location,
    *,
    overwrite: bool = False,
    fsync: bool = False,
    reused: Sequence[Mapping[str, Any]] = (),
) -> Store:
    """Return the store for `sweep`: new, or an existing one of the same sweep. `reused` is added
    to its record of the results that it takes points from."""
    sweep = sweep if overwrite else sweep_at(location, sweep)
    evaluator = evaluator_for(sweep)
    layout = layout_of(evaluator)
    layout = replace(layout, attrs=with_sources(layout.attrs, reused))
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
    is_news = with_sources(store.attrs, reused) != store.attrs
    if store.attrs.get("odesweep_sweep") != evaluator.sweep.to_json():
        stored = described_in(store.attrs)
        if changed := differences(stored, sweep):
            heading = f"{store.location} holds a different sweep:"
            raise InputError("\n  ".join([heading, *changed]) + "\n" + _ways_on(store, changed))
        is_news |= presentation(stored) != presentation(sweep)
    store.set_up(layout)
    if not is_news:
        return store
    layout = amended_layout(store, evaluator, retries_of(store.attrs))
    return store.amend(replace(layout, attrs=with_sources(layout.attrs, reused)))


def with_current_flags(store: Store) -> Store:
    """Name every status that a run may now write, in a store that is older than some."""
    flags = flag_attrs([status.name.lower() for status in Status])
    known = flag_meanings(store.results["status"].attrs)
    return store if known.keys() >= {*flags["flag_values"]} else store.annotate(flags, "status")


def _ways_on(store: Store, changed: Sequence[str]) -> str:
    old, lines = store.location, []
    if all(line.startswith("[classify]") for line in changed):
        lines.append(f"New rules need no new run: `odesweep relabel {old} --rules FILE -o NEW`.")
    return "\n".join(
        [
            *lines,
            "To keep the points that both have, run into another store: "
            f"`odesweep run FILE -o NEW --reuse {old}` (reuse=...).",
            "To discard this one, use --overwrite (overwrite=True).",
        ]
    )


def sources_of(attrs: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The results from which points were to be reused, in order."""
    return json.loads(attrs.get("odesweep_reused", "[]"))


def with_sources(attrs: Mapping[str, Any], more: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    known = sources_of(attrs)
    new = [entry for entry in more if entry not in known]
    return {**attrs, "odesweep_reused": json.dumps(known + new)} if new else dict(attrs)


def amended_layout(
    store: Store, evaluator: Evaluator, retries: Sequence[Mapping[str, Any]]
) -> Layout:
    """New metadata for an existing store, which keeps its tiles, its record of versions and the
    attributes that users have added."""
    layout = layout_of(evaluator, store.tiling, retries)
    old_labels = described_in(store.attrs).labels

    def with_added(arrays: Mapping[str, Any]) -> dict[str, Any]:
        added = {name: store.attributes_of(name) for name in arrays}
        for name, label in old_labels.items():
            added[name] = {k: v for k, v in added.get(name, {}).items() if label.get(k) != v}
        return {name: replace(a, attrs=added[name] | dict(a.attrs)) for name, a in arrays.items()}

    layout = Layout(with_added(layout.results), with_added(layout.coordinates), layout.attrs)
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
