"""Checks that all tables of names and expressions share, from a file or from Python."""

import math
import os
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.expression import Expr, walk
from ..graph.numeric import evaluate
from ..input_limits import MAX_AXIS_LENGTH, MAX_ENTRIES
from .names import checked_name, shorten
from .parser import finite_number, parse
from .pasted import plain
from .printing import to_text

LABEL_KEYS = ("units", "long_name")
Labels = dict[str, dict[str, str]]


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place, such as "[equations] x", in front of any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def plain_data(value: Any) -> Any:
    """A deep copy in which every table is a dict and every sequence a list."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    return [plain_data(item) for item in value] if isinstance(value, list | tuple) else value


def is_sympy(value: object) -> bool:
    return hasattr(value, "free_symbols")


def as_table(value: object, place: str) -> Mapping[Any, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of name = value, not {shorten(repr(value))}")
    if len(value) > MAX_ENTRIES:
        raise InputError(f"{place}: more entries than the limit of {MAX_ENTRIES:,}")
    return value


def check_keys(table: Mapping[Any, Any], known: Collection[str], place: str = "") -> None:
    for key in table:
        if key not in known:
            advice = suggestion(str(key), known) or f"; the keys are {', '.join(known)}"
            raise InputError(f"{place} {shorten(str(key))}: unknown key{advice}".lstrip())


def key_name(key: object, place: str) -> str:
    if is_sympy(key):
        from .sympy_input import sympy_name

        key = sympy_name(key)
    return checked_name(key, place)


def named(value: object, place: str) -> dict[str, Any]:
    """Return a table with its keys checked, and spelled in one way."""
    table: dict[str, Any] = {}
    for key, entry in as_table(value, place).items():
        name = key_name(key, place)
        if name in table:
            raise InputError(f"{place} {key}: {name} is given twice, in two spellings")
        table[name] = entry
    return table


def checked_label(label: Mapping[str, Any]) -> dict[str, str]:
    check_keys(label, LABEL_KEYS)
    for key, text in label.items():
        if not isinstance(text, str):
            raise InputError(f"{key} must be text in quotes")
    if "since" in label.get("units", ""):
        raise InputError('xarray takes units with "since" for dates; say that in long_name instead')
    return {
        key: " ".join(unicodedata.normalize("NFC", label[key]).split())
        for key in LABEL_KEYS
        if key in label
    }


def add_labels(labels: Labels, table: object) -> None:
    """Add the entries of a [labels] table."""
    for name, label in named(table, "[labels]").items():
        label = as_table(label, f"[labels] {name}")
        with at(f"[labels] {name}"):
            labels[name] = labels.get(name, {}) | checked_label(label)


def without_label(name: str, entry: Any, labels: Labels) -> Any:
    """Move the units and long name of an entry, if it has any, into `labels`."""
    if not isinstance(entry, Mapping):
        return entry
    if label := checked_label({key: entry[key] for key in LABEL_KEYS if key in entry}):
        labels[name] = labels.get(name, {}) | label
    return {key: value for key, value in entry.items() if key not in LABEL_KEYS}


def unwrapped(name: str, entry: Any, labels: Labels) -> Any:
    """Unwrap {value = ..., units = ..., long_name = ...}; anything else is the value itself."""
    if not isinstance(entry, Mapping):
        return entry
    check_keys(entry, ("value", *LABEL_KEYS))
    if "value" not in entry:
        raise InputError('the key "value" is missing')
    return without_label(name, entry, labels)["value"]


def read_expression(value: Any) -> tuple[str | float, Expr]:
    """Return the form in which a number, text or SymPy expression is kept, and its graph."""
    if is_sympy(value):
        from .sympy_input import from_sympy

        value = to_text(from_sympy(value))
    node = parse(value)
    return (node.value if node.op == "number" and not _is_word(value) else _text(value)), node


def _is_word(value: object) -> bool:
    return isinstance(value, bool) or (isinstance(value, str) and value.strip().isalpha())


def _text(value: str | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else plain(value)


def expression_text(value: Any) -> str:
    kept, node = read_expression(value)
    return kept if isinstance(kept, str) else to_text(node)


def constant(value: Any, advice: str = "") -> float:
    """Return the value of a number or of a constant expression such as "8/3"."""
    if not (isinstance(value, str) or is_sympy(value)):
        return finite_number(value)
    kept, node = read_expression(value)
    for part in walk([node]):
        if part.op in ("symbol", "call", "index"):
            raise InputError(f"expected a constant, but {part.name} is not one{advice}")
    result = float(evaluate([node], {})[0])
    if not math.isfinite(result):
        raise InputError(f"{shorten(str(kept))} is not a finite number")
    return result


def whole_number(value: Any, key: str, least: int, most: int) -> int:
    with at(key):
        exact = value if isinstance(value, int) else constant(value)
    if isinstance(value, bool) or exact != int(exact):
        raise InputError(f"{key} must be a whole number, not {value}")
    if exact < least:
        raise InputError(f"{key} must be at least {least}, not {value}")
    if exact > most:
        raise InputError(f"{key} is above the limit of {most:,}")
    return int(exact)


def number_array(
    values: Any, most: int = MAX_AXIS_LENGTH, item: str = "value number"
) -> np.ndarray:
    """Copy a non-empty list of finite numbers or constant expressions."""
    if isinstance(values, str | bytes | Mapping | set) or not hasattr(values, "__len__"):
        raise InputError(
            f"expected a list of values or {{start, stop, num}}, not {shorten(repr(values))}"
        )
    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"expected a one-dimensional array, not one of shape {values.shape}")
    if isinstance(values, range):
        values = values[: most + 1]  # len() overflows for a huge one
    if len(values) == 0:
        raise InputError("the list of values is empty")
    if len(values) > most:
        raise InputError(f"more values than the limit of {most:,}")
    if np.ma.is_masked(values):
        raise InputError("some values are masked")
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int}:
        values = [value if isinstance(value, float) else constant(value) for value in values]
    array = np.asarray(values)
    if array.dtype.kind in "mMc":
        raise InputError(f"expected real numbers, not {array.dtype}")
    if array.dtype.kind not in "biuf":
        array = np.array([constant(value) for value in array.tolist()])
    array = array.astype(np.float64)
    for position in np.flatnonzero(~np.isfinite(array))[:1]:
        raise InputError(f"{item} {position + 1} is {array[position]}, which is not finite")
    return array


def names_a_file(entry: object) -> bool:
    # A column may be called "file" too, but then it is a list.
    return isinstance(entry, Mapping) and isinstance(entry.get("file"), str | os.PathLike)
