"""The SBML in a compressed file or a COMBINE archive. Nothing is written to disk."""

import io
import posixpath
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote
from xml.parsers import expat

from ..errors import InputError
from ..input_limits import MAX_SBML_BYTES
from ..language.names import shorten

# By their first bytes, since a browser may unpack a file and keep its name.
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_HEAD = 2**16  # bytes, within which a member's first element begins
_COMMENT = re.compile(rb"<!--.*?(-->|\Z)", re.DOTALL)
_FIRST_ELEMENT = re.compile(rb"<(?:[-\w.]+:)?(\w+)")


@dataclass(frozen=True)
class _Unpacked:
    """Bytes that are read as a file is, under the name of the archive."""

    path: Path
    data: bytes

    def open(self, _: str) -> io.BytesIO:
        return io.BytesIO(self.data)

    def __str__(self) -> str:
        return str(self.path)


def unpacked(path: Path) -> Path:
    """What to read in the place of a file that may be packed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SBML_BYTES + 1)
    except (OSError, ValueError):  # `read_text` says why
        return path
    try:
        return cast(Path, _Unpacked(path, data if len(data) > MAX_SBML_BYTES else _sbml_in(data)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # each format has errors of its own
        raise InputError(f"{path}: it cannot be unpacked: {shorten(str(error), 200)}") from None


def _sbml_in(data: bytes) -> bytes:
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            data = _whole(import_module(module).open(io.BytesIO(data)))
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _whole(archive.open(_the_model(archive)))
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        raise InputError("this is a tar archive; unpack it, and give the SBML file")
    return data


def _whole(file: Any) -> bytes:
    with file:
        data: bytes = file.read(MAX_SBML_BYTES + 1)
    if len(data) > MAX_SBML_BYTES:
        raise InputError(f"unpacked, it is larger than the limit of {MAX_SBML_BYTES // 2**20} MiB")
    return data


def _the_model(archive: zipfile.ZipFile) -> str:
    """The only SBML file, or the one that the manifest calls the master."""
    models = [name for name in archive.namelist() if _is_sbml(archive, name)]
    if not models:
        raise InputError("the archive holds no SBML file")
    masters = _masters(archive)
    chosen = [name for name in models if posixpath.normpath(name) in masters] or models
    if len(chosen) > 1:
        raise InputError(
            f"the archive holds {len(chosen)} models ({shorten(', '.join(chosen), 200)}), and "
            "does not mark one alone as its master: unpack the one that you want"
        )
    return chosen[0]


def _is_sbml(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(name) as member:
        head = member.read(_HEAD).replace(b"\0", b"")  # UTF-16 has them between its letters
    first = _FIRST_ELEMENT.search(_COMMENT.sub(b"", head))
    is_xml = head.lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"<")
    return bool(is_xml and first and first[1] == b"sbml")


def _masters(archive: zipfile.ZipFile) -> set[str]:
    found = set[str]()
    for name in archive.namelist():
        folder, base = posixpath.split(name)
        if base != "manifest.xml":
            continue

        def note(_: str, entry: dict[str, str], folder: str = folder) -> None:
            if entry.get("master", "").strip().lower() in ("true", "1"):
                place = entry.get("location", "").replace("\\", "/").lstrip("/")
                paths = (posixpath.join(folder, each) for each in (place, unquote(place)))
                found.update(map(posixpath.normpath, paths))

        parser = expat.ParserCreate()
        parser.StartElementHandler = note
        with suppress(expat.ExpatError):  # an archive of one model needs no manifest
            parser.Parse(_whole(archive.open(name)), True)
    return found
