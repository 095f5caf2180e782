"""Models of any size: write out the entries and sums that an [indices] table stands for.

This works on text, before anything is parsed, so the rest of odesweep sees ordinary tables.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from itertools import product
from typing import Any

from ..errors import InputError, suggestion
from ..graph.expression import symbol, symbols, walk
from ..graph.numeric import evaluate
from ..input_limits import MAX_EXPRESSION_LENGTH, MAX_REPEATS
from ..language.entries import LABEL_KEYS, at, named, whole_number
from ..language.names import shorten
from ..language.parser import ARITIES, parse
from ..language.pasted import plain

_BRACES = re.compile(r"\{([^{}]*)\}")
_SUM = re.compile(r"(?<![\w}])sum\{([^{}]*)\}\s*\(")
_WORD = re.compile(r"(?:[\w.]|\{[^{}]*\})+")  # a name or a number, with any braces in it
Bindings = Mapping[str, int]


class Indices:
    """Sizes, such as n = 3, and the indices that run over them, such as i = "1..n"."""

    def __init__(self, table: object) -> None:
        entries = named(table, "[indices]")
        spans = {k: v.split("..") for k, v in entries.items() if isinstance(v, str) and ".." in v}
        self.sizes: dict[str, int] = {}
        self._ranges: dict[str, range] = {}
        self._needs: dict[str, set[str]] = {}  # index -> the sizes in its range
        self._used: set[str] = set()
        self._repeats = 0
        self._parse = cache(parse)
        self._evaluate = cache(self._whole_value)
        self._symbols = cache(lambda text: sorted(symbols([self._parse(text)])))
        for name in entries.keys() - spans.keys():
            with at(f"[indices] {name}"):
                if isinstance(entries[name], Mapping | list | tuple):
                    raise InputError('expected one size, or a range such as "1..n"')
                self.sizes[name] = whole_number(entries[name], "a size", 1, MAX_REPEATS)
        ranges = {}
        for name, ends in spans.items():
            with at(f"[indices] {name}"):
                if len(ends) != 2:
                    raise InputError('write a range as "first..last"')
                first, last = (self._value(end, {}) for end in ends)
                if last - first >= MAX_REPEATS:
                    raise InputError(f"more values than the limit of {MAX_REPEATS:,}")
                ranges[name] = range(first, last + 1)
                self._needs[name] = {n for end in ends for n in self._symbols(end)}
        self._ranges, self._used = ranges, set()

    def expand(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        """Return the tables with every index written out."""
        if not (self.sizes or self._ranges):
            return dict(tables)
        written = {}
        for key, table in tables.items():
            if isinstance(table, Mapping):
                written[key] = self._table(table, {}, f"[{key}] ")
            else:
                with at(key):
                    written[key] = self._entry([table] if isinstance(table, str) else table, {})
        return written

    def refuse_unused(self, table: object, but: Collection[str] = ()) -> None:
        """After expanding: a misspelt size must not leave a model at its default size."""
        used = self._used.union(*(self._needs.get(name, ()) for name in self._used))
        for name in named(table, "[indices]"):
            if name not in used and name not in but:
                raise InputError(f"[indices] {name}: nothing uses {name}{suggestion(name, used)}")

    def _table(self, table: Mapping[Any, Any], bound: Bindings, place: str = "") -> dict[Any, Any]:
        written: dict[Any, Any] = {}
        for key, entry in table.items():
            with at(f"{place}{shorten(str(key))}"):
                if key in LABEL_KEYS and isinstance(entry, str) and not place:
                    written[key] = self._label(entry, bound)
                    continue
                if not (isinstance(key, str) and _BRACES.search(key)):
                    written[key] = self._entry(entry, bound)
                    continue
                made = set()
                for values in self._cases(key, bound):
                    name = self._fill(key, values)
                    if name in made:
                        raise InputError(f"this gives the name {name} twice")
                    made.add(name)
                    if name not in table:  # a name that is written out is an exception to the rule
                        written[name] = self._entry(entry, values)
        return written

    def _label(self, text: str, bound: Bindings) -> str:
        """Braces that hold no index stay, since mathematics needs them."""

        def filled(match: re.Match[str]) -> str:
            words = set(re.findall(r"[^\W\d]\w*", match[1])) - ARITIES.keys()
            is_index = words and words <= {*bound, *self.sizes}
            return str(self._value(match[1], bound)) if is_index else match[0]

        return _BRACES.sub(filled, text)

    def _entry(self, entry: Any, bound: Bindings) -> Any:
        if isinstance(entry, str):
            return self._text(entry, bound)
        if isinstance(entry, Mapping):
            return self._table(entry, bound)
        if isinstance(entry, list | tuple) and not set(map(type, entry)) <= {int, float}:
            return [
                self._entry(item, values)
                for item in entry
                for values in self._cases(item if isinstance(item, str) else "", bound)
            ]
        return entry

    def _cases(self, text: str, bound: Bindings) -> Iterator[Bindings]:
        """Yield every combination of the indices in `text` that are still free."""
        summed = set(map(plain, _SUM.findall(text)))
        names = [name for inner in _BRACES.findall(text) for name in self._symbols(inner)]
        free = [n for n in dict.fromkeys(names) if n in self._ranges and n not in {*bound, *summed}]
        self._used.update(free)
        self._count(math.prod(len(self._ranges[name]) for name in free))
        for values in product(*(self._ranges[name] for name in free)):
            yield {**bound, **dict(zip(free, values, strict=True))}

    def _count(self, repeats: int) -> None:
        self._repeats += repeats
        if self._repeats > MAX_REPEATS:
            raise InputError(f"the indices make more entries and terms than {MAX_REPEATS:,}")

    def _text(self, text: str, bound: Bindings) -> str:
        written = ""
        while match := _SUM.search(text):
            index, end = plain(match[1]), _closing(text, match.end())
            if index not in self._ranges:
                raise InputError(f"sum{{{index}}} needs an index{suggestion(index, self._ranges)}")
            if index in bound:
                raise InputError(f"{index} is already in use here: sum over another index")
            self._used.add(index)
            self._count(len(self._ranges[index]))
            terms, length = [], len(written)
            for value in self._ranges[index]:
                terms.append(f"({self._text(text[match.end() : end], {**bound, index: value})})")
                if (length := length + len(terms[-1])) > MAX_EXPRESSION_LENGTH:
                    raise InputError(f"written out, this is over {MAX_EXPRESSION_LENGTH:,} long")
            written += f"{self._fill(text[: match.start()], bound)}({' + '.join(terms) or 0})"
            text = text[end + 1 :]
        return written + self._fill(text, bound)

    def _fill(self, text: str, bound: Bindings) -> str:
        """Put numbers for the braces, where they cannot change the meaning of their neighbours."""

        def word(match: re.Match[str]) -> str:
            if whole := _BRACES.fullmatch(match[0]):
                value = self._value(whole[1], bound)
                return f"({value})" if value < 0 else str(value)
            filled = _BRACES.sub(lambda part: str(self._value(part[1], bound)), match[0])
            if filled != match[0] and not filled.rstrip(".").isidentifier():
                raise InputError(f"{match[0]} becomes {filled}, which is not a name")
            return filled

        return _WORD.sub(word, text) if "{" in text else text

    def _value(self, text: str, bound: Bindings) -> int:
        known, names = {**self.sizes, **bound}, self._symbols(text)
        for name in names:
            if name in self._ranges and name not in known:
                raise InputError(f"{name} has no value here: put it in the name, or sum over it")
            if name not in known:
                advice = suggestion(name, [*self.sizes, *self._ranges])
                raise InputError(f"{name} is not a size or an index that can be used here{advice}")
        self._used.update(names)
        return self._evaluate(text, tuple((name, known[name]) for name in names))

    def _whole_value(self, text: str, values: tuple[tuple[str, int], ...]) -> int:
        root = self._parse(text)
        if any(node.op in ("call", "index") for node in walk([root])):
            raise InputError(f"{shorten(text)} is not arithmetic on sizes and indices")
        value = float(evaluate([root], {symbol(name): float(v) for name, v in values})[0])
        if not value.is_integer():
            raise InputError(f"{shorten(text)} is {value:g}, not a whole number")
        return int(value)


def _closing(text: str, start: int) -> int:
    """Find the bracket that closes the one just before `start`."""
    depth = 1
    for place in range(start, len(text)):
        depth += (text[place] == "(") - (text[place] == ")")
        if depth == 0:
            return place
    raise InputError("the bracket of a sum is never closed")
