"""Readers for the tables of a sweep."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.input_limits import MAX_AXES
from ...models.language.entries import (
    Labels,
    add_labels,
    as_table,
    at,
    check_keys,
    expression_text,
    is_sympy,
    key_name,
    named,
    read_expression,
    unwrapped,
    whole_number,
    without_label,
)
from ...models.language.names import shorten
from ...models.language.pasted import plain
from ...models.model import Model
from .axes import Axis, grid_axis
from .points import point_axis

ENDLESS = ("-inf", "inf")  # ends of a range, as they are stored
_OWN_PHASES = {
    "pending": "points that are not computed yet",
    "failed": "points that could not be computed",
    "other": "points that match no rule",
}


@dataclass
class Reading:
    """What the tables that were read earlier tell the later ones."""

    model: Model
    labels: Labels
    grid_names: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Hysteresis:
    """The axis along which each point starts from the last, and the least values of states."""

    along: str
    reseed: Mapping[str, str | float]


def json_safe(value: Any, depth: int = 0) -> Any:
    """Copy as the plain lists, tables, text and finite numbers that strict JSON has."""
    if depth > 8:
        raise InputError("the value is nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_safe(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item, depth + 1) for item in value]
    if isinstance(value, Fraction) or is_sympy(value):
        return read_expression(value)[0]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{value} is not a finite number")
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"expected text, a number or a list, not {shorten(repr(value))}")


def read_options(table: object, place: str) -> dict[str, Any]:
    options = {}
    for key, value in as_table(table, place).items():
        with at(f"{place} {key}"):
            if value is not None:
                options[str(key)] = json_safe(value)
    return options


def read_title(title: object, reading: Reading) -> str:
    if not isinstance(title, str | None):
        raise InputError("title: expected text in quotes")
    return " ".join(unicodedata.normalize("NFC", title or "").split())


def read_grid(table: object, reading: Reading) -> tuple[Axis, ...]:
    entries = named(table, "[grid]")
    if len(entries) > MAX_AXES:
        raise InputError(f"[grid]: more axes than the limit of {MAX_AXES}")
    axes = []
    for name, entry in entries.items():
        with at(f"[grid] {name}"):
            axes.append(grid_axis(name, without_label(name, entry, reading.labels)))
    reading.grid_names = list(entries)
    return tuple(axes)


def read_points(entry: object, reading: Reading) -> Axis | None:
    return None if entry is None else point_axis(entry, reading.model, reading.labels)


def read_labels(table: object, reading: Reading) -> Labels:
    add_labels(reading.labels, table)
    return reading.labels


def read_plot(table: object, reading: Reading) -> dict[str, Any]:
    return read_options(table, "[plot]")


def read_solver(table: object, reading: Reading) -> dict[str, Any]:
    given = dict(as_table(table, "[solver]"))
    if isinstance(given.get("max_step"), float) and given["max_step"] == math.inf:
        del given["max_step"]  # SciPy's way to say that there is none
    if given.get("settle") is False:
        del given["settle"]
    solver = read_options(given, "[solver]")
    for key, value in solver.items():
        # One spelling for each setting, so that 200 and 200.0 describe the same sweep.
        if isinstance(value, str):
            with at(f"[solver] {key}"):
                value = plain(value) if key == "method" else read_expression(value)[0]
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        solver[key] = value
    return solver


def read_observe(table: object, reading: Reading) -> dict[str, str]:
    observe = {}
    for name, entry in named(table, "[observe]").items():
        with at(f"[observe] {name}"):
            observe[name] = expression_text(unwrapped(name, entry, reading.labels))
    return observe


def read_classify(table: object, reading: Reading | None = None) -> dict[str, str]:
    rules = {}
    for key, rule in as_table(table, "[classify]").items():
        name = plain(str(key))
        with at(f"[classify] {shorten(name)}"):
            # The names are stored as one string with spaces between them.
            if not re.fullmatch(r"[\w.+@:-]{1,200}", name):
                better = re.sub(r"\W+", "_", name)
                raise InputError(
                    "a phase's name has only letters, digits and _ . + - @ :"
                    + (f": did you mean {shorten(better)}?" if better.strip("_") else "")
                )
            if name in _OWN_PHASES:
                raise InputError(f"this name is reserved for {_OWN_PHASES[name]}")
            if name in rules:
                raise InputError("this name is given twice, in two spellings")
            rules[name] = expression_text(rule)
    if len(rules) > 100:
        raise InputError("[classify]: more rules than the limit of 100")
    return rules


def _state_values(table: object, place: str, model: Model) -> dict[str, str | float]:
    values = {}
    for name, value in named(table, place).items():
        with at(f"{place} {name}"):
            if name not in model.equations:
                raise InputError(f"{name} is not a state{suggestion(name, model.states)}")
            values[name] = read_expression(value)[0]
    return values


def read_equilibria(table: object, reading: Reading) -> dict[str, dict[str, str | float]]:
    return {
        name: _state_values(guess, f"[equilibria.{name}]", reading.model)
        for name, guess in named(table, "[equilibria]").items()
    }


def _end_of_range(value: Any) -> str | float:
    text = str(value).strip().removeprefix("+").replace("−", "-")
    return text if text in ENDLESS else read_expression(value)[0]


def read_search(table: object, reading: Reading) -> dict[str, tuple[str | float, ...]]:
    ranges = {}
    for name, ends in named(table, "[search]").items():
        with at(f"[search] {name}"):
            if name not in reading.model.equations:
                raise InputError(f"{name} is not a state{suggestion(name, reading.model.states)}")
            ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise InputError(f'expected the two ends of a range, as in {name} = [0, "2*K"]')
            ranges[name] = tuple(map(_end_of_range, ends))
    return ranges


def read_refine(table: Any, reading: Reading) -> int:
    if table is None:
        return 0
    if isinstance(table, Mapping):
        check_keys(table, ("levels",), "[refine]")
        if "levels" not in table:
            raise InputError("[refine]: levels is missing")
        table = table["levels"]
    with at("[refine]"):
        return whole_number(table, "levels", 0, 24)


def read_hysteresis(table: object, reading: Reading) -> Hysteresis | None:
    if table is None:
        return None
    table = {"along": table} if isinstance(table, str) else as_table(table, "[hysteresis]")
    check_keys(table, ("along", "reseed"), "[hysteresis]")
    if "along" not in table:
        raise InputError("[hysteresis]: along, the axis to go up and down, is missing")
    along = key_name(table["along"], "[hysteresis] along:")
    if along not in (grid := reading.grid_names):
        raise InputError(f"[hysteresis] along: {along} is not in [grid]{suggestion(along, grid)}")
    return Hysteresis(
        along, _state_values(table.get("reseed"), "[hysteresis.reseed]", reading.model)
    )
