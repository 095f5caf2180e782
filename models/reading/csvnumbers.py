"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from ..language.pasted import plain

_OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = re.compile(r"(?:[eEdD]| ?[*x] ?10\^)([-+]?[0-9]+)$")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*")


_GAPS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "missing", "tbd"}
_WORDS_FOR_VALUES = {"?", "inf", "-inf", "infinity", "pi", "true", "false", "yes", "no", "default"}
_UNIT_WITH_DIGITS = re.compile(
    r"1 ?/ ?[^\W\d].*|1 ?/ ?\(.*|(10\^-?\d+|1e-?\d+|1000) ?[^\W\d].*|10\^-?\d+"
)


def is_gap(cell: str) -> bool:
    """Empty, or one of the usual marks of a missing value."""
    if cell[-1:].isdigit():
        return False
    return not (text := plain(cell)).strip("-.?") or text.lower() in _GAPS


def may_be_unit(cell: str) -> bool:
    """As against a value that is missing or badly written, such as NA, 5% or <0.1."""
    text = plain(cell)
    if re.match(r"[^\w(\[]*\d", text):
        return bool(_UNIT_WITH_DIGITS.fullmatch(text))
    return text.lower() not in _GAPS | _WORDS_FOR_VALUES and not re.match("#[A-Z]{3}", text)


def _parts(cell: str) -> tuple[str, str, str]:
    """Split into sign, digits and exponent."""
    text = cell if cell.isascii() else plain(cell.replace("·", "?"))
    sign = text[:1] if text.startswith(("-", "+")) else ""
    text = text[len(sign) :].lstrip()
    exponent = _EXPONENT.search(text)
    return (sign, text[: exponent.start()], "e" + exponent[1]) if exponent else (sign, text, "")


def read_number(cell: str, decimal: str) -> float | None:
    """Return the value if `cell` is a finite number with this decimal mark."""
    sign, digits, exponent = _parts(cell)
    whole, _, fraction = digits.partition(decimal)
    if not exponent and (grouped := _GROUPED.fullmatch(whole)):
        whole = whole.replace(grouped[1], "")
    if not ((whole + fraction).isascii() and (whole + fraction).isdigit()):
        return None
    value = float(f"{sign}{whole}.{fraction}{exponent}")
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(read_number(cell, mark) is not None for mark in _OTHER_MARK)


def decimal_marks(cells: Iterable[tuple[int, str]], delimiter: str) -> str | tuple[int, str]:
    """Return the decimal marks in a file's (line, cell) pairs, or a pair that leaves them open.

    Only a cell like 1.234 or 1,234 can be read both ways.
    """
    shown: dict[str, None] = {}  # marks that some cell uses as its decimal mark, for certain
    groups = False  # whether some cell certainly has a thousands mark
    unclear: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        possible = [mark for mark in _OTHER_MARK if read_number(cell, mark) is not None]
        if len(possible) == 2:
            unclear.setdefault("." if "." in cell else ",", (line, cell))
        elif possible:
            shown[possible[0]] = None
            groups |= _OTHER_MARK[possible[0]] in cell
    if len(shown) == 2:
        return next(iter(unclear.values()), ".,")
    # Semicolons separate cells where the comma is taken, and only there.
    mark = next(iter(shown), "," if delimiter == ";" else ".")
    if groups or (delimiter == "," and mark == "." and shown):
        return mark
    return unclear.get(_OTHER_MARK[mark], mark)
