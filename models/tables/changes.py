"""Laying changed entries over the tables of a model."""

from collections.abc import Iterator, KeysView, Mapping
from typing import Any

import numpy as np

from ..language.entries import named
from .arrays import scalar_parameters

_CHANGES_OF_ROLE = (("define", "parameters"), ("equations", "parameters"), ("parameters", "define"))


def changed(merged: dict[str, Any], tables: dict[str, Any]) -> dict[str, Any]:
    """Change the plain tables in `merged` by the entries in `tables`, and return them."""
    if "parameters" in tables:
        tables["parameters"] = scalar_parameters(tables["parameters"])
    for new, old in _CHANGES_OF_ROLE:
        for name in named(tables.get(new), f"[{new}]"):
            merged.get(old, {}).pop(name, None)
    for key, table in tables.items():
        whole = key == "positive"
        merged[key] = table if whole else merged.get(key, {}) | named(table, f"[{key}]")
    # Labels written beside a value are newer than those that this model has.
    for key in ("parameters", "initial", "define", "equations"):
        for name, entry in merged.get(key, {}).items():
            if isinstance(entry, Mapping) and name in merged.get("labels", {}):
                old = merged["labels"][name]
                merged["labels"][name] = {k: v for k, v in old.items() if k not in entry}
    return merged


def copied(table: Any) -> Any:
    """A copy of a table, since the caller may go on to change its own."""
    if isinstance(table, Mapping):
        return {key: copied(entry) for key, entry in table.items()}
    if isinstance(table, list | np.ndarray):
        return table.copy()
    return list(table) if isinstance(table, Iterator | KeysView) else table
