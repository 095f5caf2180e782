"""The [data] table: measured series that a model looks up."""

import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..graph.lookup import INTERPOLATIONS, Lookup, interpolant
from ..language.entries import as_table, at, check_keys, constant, named
from ..language.names import shorten
from ..language.parser import is_function
from .series import DATE_KEYS, FILE_KEYS, read_rows


def read_data(table: object) -> tuple[dict[str, Mapping[str, Any]], dict[str, Lookup]]:
    """Return each entry with its numbers in place of any file, and its interpolant."""
    kept, lookups = dict[str, Mapping[str, Any]](), {}
    own_origins = {}
    for name, entry in named(table, "[data]").items():
        place = f"[data.{name}]"
        if is_function(name):
            raise InputError(f"{place}: {name} is a function; choose another name")
        entry = as_table(entry, place)
        check_keys(entry, ("x", "y", "interpolation", "period", *FILE_KEYS, *DATE_KEYS), place)
        x, y, origin = read_rows(entry, place)
        if origin:
            own_origins[origin] = name
        options: dict[str, Any] = {"interpolation": entry.get("interpolation", "linear")}
        if not isinstance(how := options["interpolation"], str) or how not in INTERPOLATIONS:
            advice = suggestion(str(how), INTERPOLATIONS) or f"; choose {', '.join(INTERPOLATIONS)}"
            raise InputError(f"{place} interpolation: {shorten(repr(how))} is unknown{advice}")
        if entry.get("period") is not None:
            with at(f"{place} period"):
                options["period"] = _period(constant(entry["period"], "; it cannot be swept"), x)
        x.flags.writeable = y.flags.writeable = False
        kept[name] = MappingProxyType({"x": x, "y": y, **options})
        lookups[name] = interpolant(name, x, y, how, options.get("period"))
    if len(own_origins) > 1:
        warnings.warn(
            f"[data]: {' and '.join(own_origins.values())} begin at different times, and each "
            "counts from its own first row; to line them up, give them one origin",
            stacklevel=1,
        )
    return kept, lookups


def _period(period: float, x: np.ndarray) -> float:
    if period <= 0:
        raise InputError(f"must be above zero, not {period:g}")
    if x[-1] - x[0] > period * (1 + 1e-14):
        raise InputError(f"x runs from {x[0]:g} to {x[-1]:g}, which is more than one period")
    return period
