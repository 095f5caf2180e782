"""Gaps in a table that spaces separate. Only its place on the line tells a cell's column."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .csvdialect import HEADING_WITH_UNITS, Row
from .csvnumbers import is_number, may_be_unit

_CELL = re.compile(r'"[^"]*"|\S+')


class _Place(NamedTuple):
    """What a cell or a column covers of a line."""

    start: int
    end: int
    anchors: frozenset[tuple[str, int]]  # by which it may be aligned


def _places(line: str) -> Iterator[_Place]:
    line = HEADING_WITH_UNITS.sub(lambda m: "_" * len(m[0]), line.expandtabs())
    for cell in _CELL.finditer(re.sub(r"^(\s*)#", r"\1 ", line)):
        start, end = cell.span()
        point = start + (cell[0].replace(",", ".") + ".").index(".")
        middles = (("middle", (start + end + odd) // 2) for odd in (0, 1))
        yield _Place(
            start, end, frozenset([("left", start), ("right", end), (".", point), *middles])
        )


def _columns(header: str, full: Iterable[str], count: int) -> list[_Place]:
    """Nothing unless the lines are padded, so that their columns stand apart."""
    columns = list(_places(header))
    padded = any(b.start - a.end > 1 for a, b in pairwise(columns))
    for row, line in enumerate(full):
        if not len(cells := list(_places(line))) == len(columns) == count:
            return []
        padded |= any(b.start - a.end > 1 for a, b in pairwise(cells))
        columns = [  # a heading is often aligned in another way than its values
            _Place(min(a.start, b.start), max(a.end, b.end), b.anchors & (a if row else b).anchors)
            for a, b in zip(columns, cells, strict=True)
        ]
    is_aligned = all(a.end <= b.start for a, b in pairwise(columns)) and all(
        c.anchors for c in columns
    )
    return columns if padded and is_aligned else []


def _column_of(cell: _Place, columns: list[_Place]) -> int | None:
    under = [
        i for i, column in enumerate(columns) if cell.start < column.end and column.start < cell.end
    ]
    return under[0] if len(under) == 1 and cell.anchors & columns[under[0]].anchors else None


def with_gaps_in_place(lines: list[str], header: Row, data: list[Row]) -> list[Row]:
    count = len(header[1])
    full = [row for row in data if len(row[1]) == count]
    if len(full) == len(data):
        return data
    of_values = (lines[line - 1] for line, cells in full if not all(map(may_be_unit, cells)))
    columns = _columns(lines[header[0] - 1], of_values, count)
    # Numbers cannot have slipped out of the remarks at the end of a line.
    numeric = [i for i in range(count) if any(is_number(cells[i]) for _, cells in full)]
    remarks = max(numeric, default=count) + 1

    def placed(line: int, cells: list[str]) -> list[str]:
        if len(cells) == count or (len(cells) >= remarks and is_number(cells[remarks - 1])):
            return cells
        places = [_column_of(cell, columns) for cell in _places(lines[line - 1])]
        if None in places or not len(set(places)) == len(places) == len(cells):
            raise InputError(
                f"line {line}: {len(cells)} cells under {count} names, and spaces do not show "
                "which is missing; mark a gap with NA, or separate the cells by commas"
            )
        known = dict(zip(places, cells, strict=True))
        return [known.get(i, "") for i in range(count)]

    return [(line, placed(line, cells)) for line, cells in data]
