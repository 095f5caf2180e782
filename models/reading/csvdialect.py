"""Find the delimiter, the header and the data in a table that was saved as text."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from ..errors import InputError
from ..language.pasted import INVISIBLE, plain
from .csvnumbers import is_number

Row = tuple[int, list[str]]  # the line's number, and its cells without the empty ones at the end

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
        source = (" ".join(line.split()) + "\n" for line in lines)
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


def is_comment(cells: list[str]) -> bool:
    """A label like #1 and a spreadsheet's #N/A do not begin a comment."""
    if not cells[0].startswith("#") or re.fullmatch("#[A-Z/]{3,}0?[!?]?|#{3,}", cells[0]):
        return False
    return cells[0].startswith("# ") or cells[0] == "#" or not any(map(is_number, cells[1:]))


def _dialect(lines: list[str], delimiter: str) -> Dialect | None:
    """The header is the first row without numbers that a row with numbers follows."""
    first = list(islice(rows(lines[: 10 * _SEARCHED_ROWS], delimiter), _SEARCHED_ROWS))
    data = [row for row in first if not is_comment(row[1])]
    if data and all(map(is_number, data[0][1])) and (start := first.index(data[0])):
        line, cells = first[start - 1]  # np.savetxt writes the header as a comment
        cells = [cells[0].lstrip("# "), *cells[1:]]
        data.insert(0, (line, cells if cells[0] else cells[1:]))
    above: list[str] = []
    for (line, cells), (_, below) in pairwise(data):
        width = min(len(cells), len(below)) if delimiter == " " else len(cells)
        wide = width > 1 or delimiter == _ONE_COLUMN
        if wide and cells and not any(map(is_number, cells)) and any(map(is_number, below)):
            return Dialect(delimiter, (line, cells), above)
        above = cells
    return None


def find_dialect(
    lines: list[str], ignored: Collection[str], wanted: Collection[str] = ()
) -> Dialect:
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0])
    delimiters = [declared[1]] if declared else ["\t", ";", ",", "|", " "]
    found = [dialect for d in [*delimiters, _ONE_COLUMN] if (dialect := _dialect(lines, d))]
    if not found:
        raise InputError("expected a header row of names, and rows of numbers below it")

    def odd_headings(dialect: Dialect) -> float:
        if wanted and all(columns_called(name, dialect.header[1]) for name in wanted):
            return -1
        names = [name_and_units(cell)[0] for cell in dialect.header[1] if cell not in ignored]
        return sum(not name.isidentifier() for name in names if name) / max(1, len(names))

    # Of equally good readings the earliest header wins, so that no row is taken for a title.
    return min(found, key=lambda dialect: (odd_headings(dialect), dialect.header[0]))
