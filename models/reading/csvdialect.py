"""Find the delimiter, the header and the data in a table that was saved as text."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..errors import InputError
from ..language.pasted import INVISIBLE, plain
from .csvnumbers import is_gap, is_number
from .dates import is_time

Row = tuple[int, list[str]]  # the line's number, and its cells without the empty ones at the end

HEADING_WITH_UNITS = re.compile(r"(?<!\S)[^\W\d]\w* (?:\[[^]]*\]|\([^)]*\))")
MOST_UNIT_ROWS = 2
_WITH_UNITS = re.compile(r"(\w+)\s*(?:\[(.*)\]|\((.*)\))")
_NO_INVISIBLES = str.maketrans("", "", INVISIBLE)
_ONE_COLUMN = "\x1f"
_SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Row
    above: list[str]  # the row before the header


def name_and_units(cell: str) -> tuple[str, str]:
    """Split a heading such as "k [1/s]"."""
    match = _WITH_UNITS.fullmatch(cell)
    return (plain(match[1]), (match[2] or match[3] or "").strip()) if match else (plain(cell), "")


def columns_called(name: str, header: list[str]) -> list[int]:
    """By the whole heading, or else by the heading without its units."""
    whole = [i for i, cell in enumerate(header) if plain(cell) == plain(name)]
    return whole or [i for i, cell in enumerate(header) if name_and_units(cell)[0] == plain(name)]


def rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    if delimiter == " ":
        source = (_with_units_joined(" ".join(line.split())) + "\n" for line in lines)
    elif delimiter == _ONE_COLUMN:
        source = (line.strip(",;\t ") + "\n" for line in lines)
    else:
        source = (line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [(c if c.isascii() else c.translate(_NO_INVISIBLES)).strip() for c in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; is a closing quote missing?") from None


def _with_units_joined(line: str) -> str:
    """Between spaces, "k [1/s]" is one cell."""
    return HEADING_WITH_UNITS.sub(lambda match: f'"{match[0]}"', line) if '"' not in line else line


def is_comment(cells: list[str]) -> bool:
    """A label like #1 and a spreadsheet's #N/A do not begin a comment."""
    if not cells[0].startswith("#") or re.fullmatch("#[A-Z/]{3,}0?[!?]?|#{3,}", cells[0]):
        return False
    return cells[0].startswith("# ") or cells[0] == "#" or not any(map(is_number, cells[1:]))


def _has_value(cells: list[str]) -> bool:
    return any(is_number(cell) or is_time(cell) for cell in cells)


class _Candidate(NamedTuple):
    """A row that may be the header."""

    dialect: Dialect
    known: int  # how many of the expected names it has
    is_exact: bool  # it is as wide as the rows of values
    is_plain: bool  # it is the first row without values that a row with values follows
    first_values: int  # their line


def _uncommented(first: list[Row], names: Collection[str]) -> list[Row]:
    """The rows that are no comments. np.savetxt writes the header as one, and it is kept."""
    data = [row for row in first if not is_comment(row[1])]
    if not data or not all(is_number(c) or is_time(c) or is_gap(c) for c in data[0][1]):
        return data
    comments: list[Row] = []
    for line, cells in first[: first.index(data[0])][::-1][: 1 + MOST_UNIT_ROWS]:
        cells = [cells[0].lstrip("# "), *cells[1:]]
        cells = cells if cells[0] else cells[1:]
        if cells and (not comments or len(cells) == len(comments[0][1])):
            comments.append((line, cells))
    return [max(comments, key=lambda row: _known(row[1], names)), *data] if comments else data


def _known(cells: list[str], names: Collection[str]) -> int:
    return len(
        {key for cell in cells for key in (plain(cell), name_and_units(cell)[0]) if key in names}
    )


def _is_split(header: list[str], values: list[str], delimiter: str) -> bool:
    """Whether this delimiter is at work here. Spaces may only pad another."""
    if delimiter == " ":
        return min(len(header), len(values)) > 1 and not {*header, *values} & {*",;|"}
    return len(header) > 1 or delimiter == _ONE_COLUMN


def _candidates(lines: list[str], delimiter: str, names: Collection[str]) -> Iterator[_Candidate]:
    first = list(islice(rows(lines[: 10 * _SEARCHED_ROWS], delimiter), _SEARCHED_ROWS))
    data = _uncommented(first, names)
    valued, is_open = [_has_value(cells) for _, cells in data], True
    for i, (line, cells) in enumerate(data[:-1]):
        below = [data[j] for j in range(i + 1, len(data)) if valued[j]]
        widest = max((row[1] for row in below), key=len, default=[])
        if not below or not _is_split(cells, widest, delimiter):
            continue
        known, is_exact = _known(cells, names), len(cells) == len(widest)
        fits = is_exact or (len(cells) > len(widest) and delimiter != " ")
        after = data[i + 1][1]  # with a date further along, it may be a note such as "Saved, date"
        is_plain = is_open and not valued[i] and (is_time(after[0]) or any(map(is_number, after)))
        is_open &= not is_plain
        # Headings may be numbers, such as years; but a row of values may have a name as its label.
        is_data = not is_open and all(map(is_number, cells))
        is_named = known > 0 and (not valued[i] or (known == len(names) and not is_data))
        is_first = i == 0 and not _has_value(cells[:1])
        if is_plain or (fits and (is_named or is_first)):
            above = data[i - 1][1] if i else []
            yield _Candidate(
                Dialect(delimiter, (line, cells), above), known, is_exact, is_plain, below[0][0]
            )


def find_dialect(
    lines: list[str], expected: Collection[str], ignored: Collection[str], least_columns: int = 1
) -> Dialect:
    """The header is the row with the most of the names that are expected or to be ignored."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0])
    delimiters = [declared[1]] if declared else ["\t", ";", ",", "|", " "]
    names = {plain(name) for name in (*expected, *ignored)}
    found: list[_Candidate] = []
    for delimiter in [*delimiters, _ONE_COLUMN]:
        taken = [each.dialect.header for each in found]  # a tab is a space too, but keeps gaps
        found += (c for c in _candidates(lines, delimiter, names) if c.dialect.header not in taken)
    found = [each for each in found if len(each.dialect.header[1]) >= least_columns] or found
    if not found:
        raise InputError("expected a header row of names, and rows of numbers below it")

    def odd_headings(header: list[str]) -> float:
        own = [name_and_units(cell)[0] for cell in header if not _known([cell], names)]
        return sum(not name.isidentifier() for name in own if name) / len(header)

    def rank(each: _Candidate) -> tuple[float, ...]:
        line, header = each.dialect.header
        odd = 0 if names and each.known == len(names) else odd_headings(header)
        # Of equally good readings, that which takes no values for a title, and then no title for
        # the header.
        evidence = each.known or each.is_plain / 2
        return -evidence, not each.is_exact, odd, not each.is_plain, each.first_values, -line

    return min(found, key=rank).dialect
