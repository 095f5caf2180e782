"""Read a text file in whichever encoding it was saved."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, suggestion

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(rb"[ \t]*#[^\r\n]*?coding[:=][ \t]*([-\w.]+)")
# What differs between the Windows code pages is the letters; signs, quotes and µ are common to all.
_UNCERTAIN = re.compile(r"[^\x00-\x7f\xa0µ°±·‘’“”•–—…§©®«»]")


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        advice = suggestion(path.name, (p.name for p in path.parent.glob("*.*")))
        raise InputError(f"{path}: there is no such file{advice}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF", b"\x1f\x8b")):
        raise InputError(f"{path}: this is a workbook, document or archive; save it as plain text")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero bytes beside its ASCII characters.
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes, path: Path, remedy: str) -> str:
    """Decode UTF-8. A file edited on two systems can mix encodings, so fall back line by line."""
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    lines, warned = [], b"\0" in data  # the caller refuses a binary file
    for number, raw in enumerate(data.splitlines(), 1):
        try:
            lines.append(raw.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(raw.decode("cp1252", errors="replace"))
            if not warned and (letter := _UNCERTAIN.search(lines[-1].partition("#")[0])):
                warned = True
                warnings.warn(
                    f"{path}, line {number}: this is not UTF-8, and was read as Windows-1252, "
                    f"which gives {letter[0]!r}. If that is wrong, save it as UTF-8 or {remedy}.",
                    stacklevel=1,
                )
    return "\n".join(lines)


def read_text(path: Path, limit: int, remedy: str, encoding: str | None = None) -> str:
    """Return the text with plain line ends. `remedy` says how a user can name the encoding."""
    data = _read_bytes(path, limit)
    declared = _DECLARED.match(data)
    encoding = _marked_encoding(data) or encoding or (declared[1].decode() if declared else None)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, path, remedy)
    except LookupError:
        raise InputError(f"{path}: {encoding} is not a known text encoding") from None
    except UnicodeError:
        raise InputError(f"{path}: the file is not valid {encoding}; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    text = re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)
    return re.sub(r"(?m)^```\w* *$", "", text)  # the fence around a block copied from a web page


def double_byte_readings(path: Path, limit: int) -> Iterator[tuple[str, str]]:
    """The encodings that fit a file that is not UTF-8, and its text in each. In these, the second
    half of a letter can look like a backslash."""
    data = _read_bytes(path, limit)
    if data.decode("utf-8", "replace").encode() != data and not _marked_encoding(data):
        for encoding in ("cp932", "gbk", "big5"):
            with suppress(UnicodeError):
                yield encoding, data.decode(encoding)
