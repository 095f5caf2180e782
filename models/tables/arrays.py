"""Arrays as parameters. The entries of A are the parameters A_0_0, A_0_1 and so on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..input_limits import MAX_ENTRIES
from ..language.entries import named


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return ["_".join([name, *map(str, index)]) for index in np.ndindex(shape)]


def scalar_parameters(table: object) -> dict[str, Any]:
    """Write out the arrays of [parameters]. An entry that is also given alone has that value."""
    entries, scalars = named(table, "[parameters]"), {}
    for name, entry in entries.items():
        labelled = isinstance(entry, Mapping) and "value" in entry
        value = entry["value"] if labelled else entry
        if not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0):
            scalars[name] = entry
            continue
        array = np.array(value, dtype=object)
        if not 0 < array.size <= MAX_ENTRIES:
            raise InputError(f"[parameters] {name}: an array has 1 to {MAX_ENTRIES:,} entries")
        if any(isinstance(item, list | tuple) or getattr(item, "ndim", 0) for item in array.flat):
            raise InputError(f"[parameters] {name}: the rows differ in length")
        for element, item in zip(element_names(name, array.shape), array.flat, strict=True):
            if element in scalars and element not in entries:
                raise InputError(f"[parameters] {name}: another array also gives {element}")
            scalars.setdefault(element, {**entry, "value": item} if labelled else item)
    return scalars
