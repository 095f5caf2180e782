"""A store: creating it, writing tiles so that each is all there or not done, and reading them."""

import errno
import json
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from . import chunks
from .errors import StoreError
from .files import PARTIAL, Files
from .layout import FORMAT, Array, Layout, to_json
from .tiling import Tiling, shape_of

METADATA = "zarr.json"
NOTES = "odesweep-notes"  # not an identifier, so no array can have this name
COMMIT = "status"  # a tile is done once this array's chunk exists
ATTRIBUTES = "attributes.json"
REPLACING = "replacing-"
BLANK = "blank-"  # before a tile's name: the note that lists its blank chunks
_USUALLY_BLANK = frozenset({"stiff"})  # a tile needs no note for these
# Zarr warns of every file in a group that is no node, but does not look into an array's folder.
_CLOSED_NODE = Array((), (), (), np.dtype(np.int8), 0)


class Store:
    """An existing store, as its root metadata was when it was opened."""

    def __init__(self, files: Files) -> None:
        self.files, self.location = files, files.location
        root = read_root(files)
        try:
            self.attrs: dict[str, Any] = root["attributes"]
            self.identity: str = self.attrs["odesweep_id"]
            names = self.attrs["odesweep_results"].split()
            _check_names([self.identity, *names])
            self._listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
            self.results = {name: Array.from_metadata(self._metadata_of(name)) for name in names}
            coordinates = [
                name
                for array in self.results.values()
                for name in (*array.dims, *array.attrs.get("coordinates", "").split())
            ]
            _check_names(coordinates)
            # Of odesweep's own arrays. Users may add others.
            self.metadata = {name: self._metadata_of(name) for name in (*coordinates, *names)}
            self.tiling = Tiling(self.results[COMMIT].shape, self.results[COMMIT].chunk)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise StoreError(
                f"{self.location} was changed by another program, or is a copy made by one: "
                "it can be read, but odesweep cannot write to it"
            ) from None
        # Drafts are written here and renamed into place. The folder goes when the store is
        # replaced, so a run that is still alive cannot put its chunks into the new one.
        self.scratch = f"{NOTES}/{self.identity}"

    def _metadata_of(self, name: str) -> dict[str, Any]:
        return self._listed.get(name) or self._own_file(name)

    def _own_file(self, name: str) -> dict[str, Any]:
        """An array's metadata as its folder has it. A ValueError if that is missing or damaged."""
        return json.loads(self.files.read(f"{name}/{METADATA}") or "")

    def foreign(self) -> dict[str, Any]:
        """The metadata of the arrays and groups that others have added."""
        found = dict(self._listed)
        for name in set(self.files.names("")) - {*self.metadata, *found, NOTES, METADATA}:
            with suppress(ValueError, OSError):
                found[name] = self._metadata_of(name)
        return {
            name: metadata
            for name, metadata in found.items()
            if name.partition("/")[0] not in (*self.metadata, NOTES)
            and self.files.exists(f"{name}/{METADATA}")
        }

    def attributes_of(self, name: str) -> dict[str, Any]:
        """Those of an array, with any that others have added to its own file."""
        own = {}
        with suppress(ValueError, TypeError, KeyError):
            own = dict(self._own_file(name)["attributes"])
        return {**self.metadata.get(name, {}).get("attributes", {}), **own}

    @classmethod
    def create(cls, files: Files, layout: Layout) -> "Store":
        """Open the store, claiming the location for `layout` if it is free. Then `set_up`."""
        if not files.exists(METADATA):
            files.make_folder("")
            others = [name for name in files.names("") if not name.endswith(PARTIAL)]
            if others and not files.exists(METADATA):
                raise StoreError(
                    f"{files.location} is not an odesweep store and is not empty, so it is left "
                    "alone: choose another name"
                )
            _check_case(files, layout)
            files.claim(METADATA, layout.root_metadata(uuid.uuid4().hex))
        return cls(files)

    def replace(self, layout: Layout) -> "Store":
        """Delete this store's arrays and notes, and nothing else, and start `layout` here."""
        _check_case(self.files, layout)
        if foreign := self.foreign():
            raise StoreError(
                f"{self.location} also holds {', '.join(sorted(foreign)[:5])}, which odesweep did "
                "not write, so it is left alone: choose another name, or delete it yourself"
            )
        # First disown the old store, so that no run can join it while it is being deleted.
        root = read_root(self.files)
        root["attributes"]["odesweep_id"] = mark = REPLACING + uuid.uuid4().hex
        self.files.write(METADATA, to_json(root))
        for folder in (NOTES, COMMIT, *self.metadata):
            self.files.delete_folder(folder)
        if Store(self.files).identity != mark:
            raise StoreError(f"another run is overwriting {self.location} at the same time")
        self.files.write(METADATA, layout.root_metadata(uuid.uuid4().hex))
        return Store(self.files)

    def amend(self, layout: Layout) -> "Store":
        """Change the metadata and keep the results."""
        self._insist_current()
        foreign = self.foreign()
        for name in foreign.keys() & layout.results.keys():
            raise StoreError(f"{self.location} has an array {name}, whose name odesweep needs")
        # One array without names for its dimensions would keep xarray from opening any.
        foreign = {k: v for k, v in foreign.items() if k in self._listed or suits_xarray(v)}
        self.write(METADATA, layout.root_metadata(self.identity, foreign))
        store = Store(self.files)
        for name, metadata in store.metadata.items():
            self.files.make_folder(name)
            store._ensure(f"{name}/{METADATA}", to_json(metadata))
        store.set_up(layout)
        return store

    def annotate(self, attrs: Mapping[str, Any], array: str | None = None) -> "Store":
        """Set some attributes of the group or of one array, and leave all else as it is now."""
        if array and self.has_metadata(array):
            own = self._own_file(array)
            own.setdefault("attributes", {}).update(attrs)
            self.write(f"{array}/{METADATA}", _as_found(own))
        root = read_root(self.files)
        if root["attributes"].get("odesweep_id") != self.identity:
            raise self._gone()
        listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
        (listed.get(array, {}) if array else root).setdefault("attributes", {}).update(attrs)
        self.write(METADATA, _as_found(root))
        self.write(f"{self.scratch}/{ATTRIBUTES}", _as_found(root["attributes"]))
        return Store(self.files)

    def set_up(self, layout: Layout) -> None:
        """Write whatever is missing besides the results. Any number of runs may do this at once."""
        if self.identity.startswith(REPLACING):
            raise StoreError(
                f"{self.location} is being overwritten. If that was cut short, overwrite it again"
            )
        self.files.make_folder(self.scratch)
        if Store(self.files).identity != self.identity:
            self.files.delete_folder(self.scratch)
            raise self._gone()
        self._ensure(f"{NOTES}/{METADATA}", to_json({"zarr_format": 3, "node_type": "group"}))
        with _unless_read_only():
            self._ensure(f"{self.scratch}/{METADATA}", to_json(_CLOSED_NODE.metadata()))
        for name, metadata in self.metadata.items():
            self.files.make_folder(name)
            if not self.has_metadata(name):
                self.write(f"{name}/{METADATA}", to_json(metadata))
        self._keep_attributes()
        for name, coordinate in layout.coordinates.items():
            for chunk, data in coordinate.encoded():
                if not chunks.is_intact(self.files.read(f"{name}/{chunk}") or b""):
                    self.write(f"{name}/{chunk}", data)
        self._ensure(f"{self.scratch}/ready", b"")

    def has_metadata(self, name: str) -> bool:
        """Whether an array's own file is sound. Others may have added attributes to it."""
        try:
            found = Array.from_metadata(self._own_file(name))
        except (KeyError, TypeError, ValueError):
            return False
        own = Array.from_metadata(self.metadata[name])
        return (found.dims, found.shape, found.chunk, found.dtype) == (
            own.dims,
            own.shape,
            own.chunk,
            own.dtype,
        )

    def _keep_attributes(self) -> None:
        """xarray replaces a group's attributes when it adds an array. So the notes have a copy,
        from which they are put back."""
        root = json.loads(self.files.read(METADATA) or "{}")
        attrs = _restored(self.files, root["attributes"])
        if attrs.get("odesweep_id") != self.identity:
            raise self._gone()
        with _unless_read_only():
            self._ensure(f"{self.scratch}/{ATTRIBUTES}", to_json(attrs))
            if attrs != root["attributes"]:
                self.write(METADATA, to_json({**root, "attributes": attrs}))

    def is_current(self) -> bool:
        """Whether the location still holds this very store, set up."""
        return self.files.exists(f"{self.scratch}/ready")

    def key(self, name: str, tile: int) -> str:
        return f"{name}/{self.tiling.chunk_name(tile, self._extra_dims(name))}"

    def is_committed(self, tile: int) -> bool:
        return self.files.exists(self.key(COMMIT, tile))

    def stored(self, name: str) -> np.ndarray:
        """Mark the tiles for which the array has a chunk."""
        return self.tiling.named_in(self.files.names(name), self._extra_dims(name))

    def required(self) -> list[str]:
        """The arrays for which every tile writes a chunk."""
        return [name for name, array in self.results.items() if "odesweep_role" not in array.attrs]

    def blank(self, tile: int) -> frozenset[str]:
        """The arrays that hold only their fill value in this tile. Zarr deletes such a chunk
        when a user writes the array back, and nothing is lost by that."""
        note = self.files.read(self._blank_note(tile))
        return _USUALLY_BLANK if note is None else frozenset(note.decode(errors="replace").split())

    def _blank_note(self, tile: int) -> str:
        return f"{self.scratch}/{BLANK}{self.tiling.chunk_name(tile, 0)}"

    def _with_blank_notes(self) -> np.ndarray:
        notes = (name for name in self.files.names(self.scratch) if name.startswith(BLANK))
        return self.tiling.named_in([name.removeprefix(BLANK) for name in notes])

    def _lost(self, tiles: np.ndarray) -> np.ndarray:
        """Mark those of these tiles that lack a chunk that was not blank."""
        lost, noted = np.zeros_like(tiles), None
        for name in (name for name in self.required() if name != COMMIT):
            lacking = tiles & ~lost & ~self.stored(name)
            if lacking.any():
                noted = self._with_blank_notes() if noted is None else noted
                lost |= lacking & ~noted & (name not in _USUALLY_BLANK)
                for tile in np.flatnonzero(lacking & noted).tolist():
                    lost[tile] = name not in self.blank(tile)
        return lost

    def done(self, reopen: bool = False) -> np.ndarray:
        """Mark the finished tiles. With `reopen`, one that lacks a chunk loses its commit mark."""
        committed = self.stored(COMMIT)  # listed first: what it marks was whole by then
        lost = self._lost(committed)
        if reopen:
            for tile in np.flatnonzero(lost):
                self.discard(int(tile))
        return committed & ~lost

    def write_tile(self, tile: int, values: Mapping[str, np.ndarray]) -> None:
        self._insist_current()

        def write(name: str) -> None:
            self.write(self.key(name, tile), self.results[name].encode(values[name]))

        data = [name for name in dict.fromkeys([*self.required(), *values]) if name != COMMIT]
        if self.files.concurrency > 1:
            with ThreadPoolExecutor(self.files.concurrency) as pool:
                list(pool.map(write, data))
        else:
            for name in data:
                write(name)
        required = set(self.required())
        blank = {name for name in required if self.results[name].is_blank(values[name])}
        if blank != _USUALLY_BLANK & required:
            self.write(self._blank_note(tile), f"{' '.join(sorted(blank))}\n".encode())
        elif values.keys() - required:  # a retry, which may have filled what was blank
            self.files.delete(self._blank_note(tile))
        write(COMMIT)

    def read_tile(self, tile: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        inside: Any = (*map(slice, shape_of(self.tiling.box(tile))), ...)
        return {name: chunk[inside] for name, chunk in self.read_chunks(tile, names).items()}

    def read_chunks(self, tile: int, names: Iterable[str]) -> dict[str, np.ndarray]:
        """With the padding of a tile at an edge."""
        values = {}
        for name in names:
            array, key = self.results[name], self.key(name, tile)
            data = self.files.read(key)
            if data is None and (name not in self.required() or name in self.blank(tile)):
                values[name] = np.full(array.chunk, array.fill, array.dtype)
            else:
                values[name] = chunks.decode(data, array.dtype, array.chunk, key)
        return values

    def discard(self, tile: int) -> None:
        """Make a tile pending again."""
        for name in (COMMIT, *self.results):
            self.files.delete(self.key(name, tile))
        self.files.delete(self._blank_note(tile))

    def write(self, key: str, data: bytes) -> None:
        try:
            self.files.write(key, data, self.scratch)
        except FileNotFoundError:  # the store has gone, or `tidy` took the draft
            self._insist_current()
            self.files.write(key, data, self.scratch)

    def tidy(self) -> None:
        """Remove the drafts that killed runs left behind."""
        with suppress(OSError):  # a finished store may well be read-only
            for folder in (self.scratch, ""):
                for name in self.files.names(folder):
                    if re.fullmatch(r"[0-9a-f]{32}" + re.escape(PARTIAL), name):
                        self.files.delete(f"{folder}/{name}".lstrip("/"))

    def _extra_dims(self, name: str) -> int:
        return len(self.results[name].shape) - len(self.tiling.shape)

    def _ensure(self, key: str, data: bytes) -> None:
        if self.files.read(key) != data:
            self.write(key, data)

    def _insist_current(self) -> None:
        if not self.is_current():
            raise self._gone()

    def _gone(self) -> OSError:
        return OSError(f"{self.location} was deleted or overwritten during the run")


def _as_found(metadata: Mapping[str, Any]) -> bytes:
    """Others may have put a NaN into it, which `to_json` refuses."""
    return json.dumps(metadata, indent=1).encode()


def suits_xarray(metadata: Mapping[str, Any]) -> bool:
    names = metadata.get("dimension_names") or ()
    return len(names) == len(metadata.get("shape", ())) and all(names)


def check_format(attrs: Mapping[str, Any], what: str) -> None:
    version = attrs.get("odesweep_format")
    if isinstance(version, bool) or not isinstance(version, int | np.integer) or version < 1:
        raise StoreError(f"{what} is not an odesweep store")
    if version > FORMAT:
        raise StoreError(
            f"{what} has store format {version}, which is newer than the format {FORMAT} of this "
            "odesweep: upgrade odesweep"
        )


def _check_case(files: Files, layout: Layout) -> None:
    """Arrays called k and K would share a folder on most macOS and Windows disks."""
    seen: dict[str, str] = {}
    for name in (*layout.coordinates, *layout.results):
        if (other := seen.setdefault(name.casefold(), name)) != name:
            probe = uuid.uuid4().hex + PARTIAL
            files.write(probe, b"")
            ignores_case = files.exists(probe.upper())
            files.delete(probe)
            if ignores_case:
                raise StoreError(
                    f"{other} and {name} cannot both be stored at {files.location}, whose file "
                    "system ignores case: rename one"
                )


def _check_names(names: Iterable[str]) -> None:
    """These become paths, and `replace` deletes by them."""
    if any(not name or re.search(r"[/\\.]", name) for name in names):
        raise ValueError(names)


@contextmanager
def _unless_read_only() -> Iterator[None]:
    try:
        yield
    except OSError as error:  # a finished store may well be
        if not isinstance(error, PermissionError) and error.errno != errno.EROFS:
            raise


def _restored(files: Files, attrs: dict[str, Any]) -> dict[str, Any]:
    """The attributes, with odesweep's own put back if another program has lost or replaced them."""
    if str(attrs.get("odesweep_id")).startswith(REPLACING):
        return attrs
    for name in filter(re.compile("[0-9a-f]{32}").fullmatch, files.names(NOTES)):
        if data := files.read(f"{NOTES}/{name}/{ATTRIBUTES}"):
            with suppress(ValueError):
                kept = json.loads(data)
                # Those of a Dataset that was opened before a retry are out of date.
                is_whole = attrs.get("odesweep_id") == name and all(
                    key in attrs for key in kept if key.startswith("odesweep_")
                )
                retries = [len(each.get("odesweep_retries", "")) for each in (attrs, kept)]
                if not is_whole or retries[0] < retries[1]:
                    others = {k: v for k, v in attrs.items() if not k.startswith("odesweep_")}
                    return {**kept, **others, "title": kept.get("title", "")}
    return attrs


def read_root(files: Files) -> dict[str, Any]:
    data = files.read(METADATA)
    if data is None:
        raise StoreError(f"there is no odesweep store at {files.location}")
    try:
        root = json.loads(data)
        root["attributes"] = _restored(files, root.get("attributes") or {})
        check_format(root["attributes"], files.location)
    except (ValueError, AttributeError, RecursionError):
        raise StoreError(
            f"{files.location} is not an odesweep store, or its {METADATA} is damaged"
        ) from None
    return root
