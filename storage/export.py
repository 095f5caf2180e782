"""Stream a result into a CSV or NetCDF file."""

from __future__ import annotations

import errno
import json
import math
import os
import re
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .blocks import blocks
from .files import patiently
from .flags import flag_meanings

if TYPE_CHECKING:
    import xarray as xr

_LONG_NAMES = {
    "status": "how the run ended",
    "phase": "the first rule that holds",
    "regime": "what the run settled on",
    "steps": "number of accepted steps",
    "t_final": "time at which the run ended",
    "stiff": "the kind of method that served",
    "point": "row of the table of points",
    "direction": "direction of the hysteresis sweep",
}
CSV_BLOCK = 2**20  # cells held as text at a time


def write(ds: xr.Dataset, rows: Sequence[str], path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() == ".csv":
        write_csv(ds, rows, path)
    else:
        write_netcdf(ds, path)


def write_csv(ds: xr.Dataset, rows: Sequence[str], path: str | os.PathLike[str]) -> None:
    """Write a row for each combination of the dimensions `rows`.

    The coordinates come first. A variable with more dimensions gets a column for each entry.
    """
    coords = [name for name in ds.coords if set(ds[name].dims) <= set(rows)]
    place = {dim: i for i, dim in enumerate(rows)}
    coords.sort(key=lambda name: ([place[str(dim)] for dim in ds[name].dims], name not in rows))
    arrays = [ds[name] for name in (*coords, *ds.data_vars)]
    header = []
    for array in arrays:
        extra = [size for dim, size in array.sizes.items() if dim not in rows]
        header += [str(array.name) + "".join(f"[{i}]" for i in at) for at in np.ndindex(*extra)]
    with _draft(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, header)) + "\n")
        sizes = {dim: ds.sizes[dim] for dim in rows}
        for box in blocks(sizes, {}, CSV_BLOCK // len(header)) if all(sizes.values()) else ():
            columns = [column for array in arrays for column in _columns(array, box)]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _columns(array: xr.DataArray, box: dict[str, slice]) -> list[list[str]]:
    part = array.variable.isel(box, missing_dims="ignore").compute()
    values = part.values.ravel().tolist()
    if by_code := {code: _cell(name) for code, name in flag_meanings(array.attrs).items()}:
        texts = [by_code.get(code) or str(code) for code in values]
    elif part.dtype.kind in "fiub":
        texts = ["NaN" if text == "nan" else text for text in map(repr, values)]
    else:
        texts = [_cell(str(value)) for value in values]
    shape = {dim: side.stop - side.start for dim, side in box.items()}
    extra = {dim: size for dim, size in part.sizes.items() if dim not in box}
    cells = part.copy(data=np.array(texts, object).reshape(part.shape)).set_dims(shape | extra)
    return cells.values.reshape(math.prod(shape.values()), -1).T.tolist()


def _cell(text: str) -> str:
    """Quote a text, and keep a spreadsheet from taking it for a formula."""
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def write_netcdf(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    import netCDF4

    with _draft(path) as draft:
        try:
            with netCDF4.Dataset(draft, "w") as file:
                file.setncatts(_attributes(_described(ds.attrs)))
                for dim, size in ds.sizes.items():
                    file.createDimension(str(dim), size)
                for name in (*ds.coords, *ds.data_vars):
                    _write_variable(file, ds[name], name in ds.data_vars)
        except RuntimeError as error:  # how the library reports a failed write
            raise OSError(f"{path}: {error}") from None


def _write_variable(file: Any, array: xr.DataArray, is_data: bool) -> None:
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    is_text = array.dtype.kind in "OUT"
    chunk = dict(zip(sizes, array.encoding.get("chunks", ()), strict=False))
    storage: dict[str, Any] = {}
    if is_data and not is_text and array.size > 1000:
        first = next(blocks(sizes, chunk, 2**16))
        storage = {"zlib": True, "complevel": 1, "chunksizes": [s.stop for s in first.values()]}
        storage["chunk_cache"] = 2**22  # each variable's cache lasts until the file is closed
    dtype = str if is_text else np.int8 if array.dtype == bool else np.dtype(array.dtype.name)
    fill = np.nan if is_data and array.dtype.kind == "f" else None
    variable = file.createVariable(str(array.name), dtype, tuple(sizes), fill_value=fill, **storage)
    attrs = {"long_name": _LONG_NAMES.get(str(array.name), array.name), **_attributes(array.attrs)}
    if not attrs.get("flag_meanings", "").isascii():
        attrs["odesweep_flag_meanings"] = written = attrs["flag_meanings"]
        attrs["flag_meanings"] = " ".join(_in_ascii(written.split()))
    if "flag_values" in attrs:  # CF wants the variable's own type
        attrs["flag_values"] = np.asarray(attrs["flag_values"], array.dtype)
    if is_data and (others := [str(name) for name in array.coords if name not in sizes]):
        attrs["coordinates"] = " ".join(others)
    variable.setncatts(attrs)
    for box in blocks(sizes, chunk) if array.size else ():
        values = array.variable.isel(box).values
        variable[tuple(box.values()) or ...] = values.astype(object) if is_text else values


def _described(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """With what the CF conventions ask of every file. 64-bit integers need their version 1.9."""
    title = attrs.get("title") or "A parameter sweep"
    return {"Conventions": "CF-1.11", "history": "written by odesweep", **attrs, "title": title}


def _in_ascii(words: list[str]) -> Iterator[str]:
    """CF allows no other letters in the names of flags. Greek ones are spelled out."""

    def spelled(letter: str) -> str:
        plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
        greek = re.fullmatch(r"GREEK \w+ LETTER (\w+).*", unicodedata.name(letter, ""))
        name = greek and (greek[1].lower() if letter.islower() else greek[1].title())
        return plain if plain.isalnum() or letter.isascii() else name or f"u{ord(letter):04x}"

    taken = set(filter(str.isascii, words))
    for word in words:
        name = "".join(map(spelled, word))
        while name != word and name in taken:
            name += "_"
        taken.add(name)
        yield name


def _attributes(attrs: dict[Any, Any]) -> dict[str, Any]:
    """NetCDF holds texts, numbers and flat lists of numbers; anything else becomes JSON."""

    def convert(value: Any) -> Any:
        if isinstance(value, str | np.ndarray | np.number) or type(value) in (int, float):
            return value
        numbers = isinstance(value, list | tuple) and all(type(v) in (int, float) for v in value)
        return value if numbers else json.dumps(value, default=str)

    # A copy is no longer the store, so it does not carry the store's identity.
    own = ("odesweep_id", "odesweep_results")
    return {str(key): convert(value) for key, value in attrs.items() if key not in own}


@contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Write beside `path` and rename, so that half a file is never taken for the whole."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder", str(path.parent))
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield draft
        patiently(os.replace, draft, path)
    finally:
        draft.unlink(missing_ok=True)
