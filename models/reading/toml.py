"""TOML as people type and paste it, with errors that say what to write instead."""

import re
import tomllib
from typing import Any

from ..errors import InputError
from ..language.names import shorten, why_not_a_name
from ..language.pasted import INVISIBLE, MINUS_SIGNS, plain

# A string that is never closed runs to its limit, so that no text is scanned twice.
_PIECE = re.compile(
    r"""(?P<kept>\#[^\n]*|"{3}(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?)"""
    r"""|[“„”](?P<curly>[^“„”"\n]*)[”“"]|‘(?P<single>[^‘’'\n]*)’"""
    r"""|(?P<word>[\w\u0300-\u036f]+)|(?P<other>[^\x00-\x7f])""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+["']?[\w-]++["']?[ \t]*+){32}""")  # slow in tomllib
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_HEADER = re.compile(r"\s*\[+([^\[\]=,]+)\]+\s*(#.*)?")


def _mended(match: re.Match[str]) -> str:
    piece = match[0]
    if match.lastgroup in ("curly", "single"):
        return '"' + match[match.lastgroup] + '"'
    if match.lastgroup == "word" and not piece.isascii() and not piece[0].isdigit():
        return f'"{piece}"'  # TOML allows only ASCII in a bare key
    if match.lastgroup == "other":
        if piece in MINUS_SIGNS:
            return "-"
        return "" if piece in INVISIBLE else " " if piece.isspace() else piece
    return piece


def mend(text: str) -> str:
    """Make pasted signs, curly quotes and Greek keys valid, outside strings and comments."""
    return text if text.isascii() else _PIECE.sub(_mended, text)


def _advice(line: str, complaint: str) -> str:
    key, equals, value = (part.strip() for part in line.partition("="))
    value = value.partition("#")[0].strip()
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        return "this is given twice"
    if line.lstrip().startswith(("%", "//", ";")):
        return "a comment starts with #"
    if not equals:
        return (
            "expected name = value, [table] or # comment"
            if "statement" in complaint or ("'='" in complaint)
            else complaint
        )
    if not re.fullmatch(r"""[\w.-]+|".*"|'.*'""", key):
        return why_not_a_name(plain(key).replace('"', ""))
    if "\\" in value and value.startswith('"'):
        return "a backslash is special in double quotes; write / or use 'single quotes'"
    if re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", value, re.I) or re.search(r"= *-?\d+,\d", value):
        return "write decimals with a point, as in 0.5"
    if re.search(r"(?<![\w.])\.\d|\d\.(?![\d])", value) and '"' not in value:
        return "a number needs a digit on each side of its point, as in 0.5 or 2.0"
    if value in ("True", "False"):
        return f"write {value.lower()}"
    if value.count("{") > value.count("}"):
        return "the closing } must be on the same line"
    if re.search(r",\s*}$", value):
        return "leave out the comma before }"
    if value.endswith(";"):
        return "leave out the semicolon"
    if value and not value.startswith(("[", "{", '"', "'")):
        return f'text and expressions go in quotes: {key} = "{shorten(value)}"'
    if value.count('"') % 2:
        return "the closing quote is missing"
    if value.startswith(("[", "{")) and "Invalid value" in complaint:
        return 'a value cannot be read; text and expressions go in quotes, as in "log" or "2*pi"'
    return complaint


def read_toml(text: str, source: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise InputError(f"{source}: lists or tables are nested too deeply")
    try:
        return tomllib.loads(mend(text))
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        position = _POSITION.search(str(error))
        number = min(int(position[1]), len(lines)) if position and position[1] else len(lines)
        line = lines[number - 1]
        advice = _advice(line, _POSITION.sub("", str(error)))
        raise InputError(f"{source}, line {number}: {shorten(line.strip())}: {advice}") from None
    except RecursionError:
        raise InputError(f"{source}: lists or tables are nested too deeply") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError(f"{source}: a number has too many digits") from None


def _path(key: str) -> tuple[str, ...]:
    return tuple(plain(part.strip().strip("\"'“”")) for part in key.split("."))


def place_in(message: str) -> tuple[str, ...]:
    """The path of keys with which a message begins: "[table] key:" or "key:"."""
    place = re.match(r"(?:\[([^\]]+)\])? ?([^:]*):", message)
    return (
        tuple(part for group in place.groups() if group for part in _path(group)) if place else ()
    )


def line_of(text: str, wanted: tuple[str, ...]) -> int | None:
    """Find the line that comes closest to a path of keys."""
    table: tuple[str, ...] = ()
    best, found = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.fullmatch(line):
            path = table = _path(header[1])
        elif "=" in line and not line.lstrip().startswith("#"):
            path = table + _path(line.partition("=")[0])
        else:
            continue
        shared = min(len(path), len(wanted))
        if shared > best and path[:shared] == wanted[:shared]:
            best, found = shared, number
    return found
