"""Read a text file in whichever encoding it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from ..models.errors import InputError, suggestion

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
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\x00" in text.rstrip("\x00"):
        return text  # refused as no text at all
    for number, line in enumerate(re.split("\r*\n|\r", text), 1):
        if not line.lstrip().startswith("#") and (letter := _UNCERTAIN.search(line)):
            warnings.warn(
                f"{path}, line {number}: the file is not UTF-8, and was read as Windows-1252, "
                f"which gives {letter[0]!r}. If that is wrong, save it as UTF-8 or {remedy}.",
                stacklevel=1,
            )
            break
    return text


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
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)
