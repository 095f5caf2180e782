"""What a user may call things."""

import re
from collections.abc import Container

from ..errors import InputError
from ..input_limits import MAX_NAME_BYTES
from .pasted import plain, raised_letter

KEYWORDS = frozenset(["t", "pi", "true", "false", "and", "or", "not"])
# This list is closed. A later function is special only before a bracket, so that no model breaks.
RESERVED_FUNCTIONS = frozenset(
    ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"]
    + ["atan2", "abs", "min", "max", "sign", "floor", "mod", "isnan", "where", "pulse"]
    + ["sensitivity"]
)

# What a result holds besides the user's axes and observables.
STORED_NAMES = frozenset(
    ["status", "steps", "t_final", "phase", "stopped", "stiff", "direction", "point", "time"]
)
# Dataset.sel(method=...) takes these for its own options, and silently selects nothing.
SELECTION_OPTIONS = frozenset(["method", "tolerance", "drop", "indexers", "missing_dims"])

_DERIVATIVE = re.compile(r"(\w+)\s*'|d\s*(\w+)\s*/\s*dt|(\w+)\u0307")
_AT_TIME = re.compile(r"(\w+)\((?:t|0)\)")


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def free_name(name: str, taken: Container[str]) -> str:
    """Append underscores until the name is not taken."""
    while name in taken:
        name += "_"
    return name


def why_not_a_name(text: str) -> str:
    """Explain what is wrong with a would-be name, and what to write instead."""
    if match := _DERIVATIVE.fullmatch(text):
        state = match[match.lastindex or 0]
        return f'an equation goes under the bare name of its state: write {state} = "..."'
    if match := _AT_TIME.fullmatch(text):
        return f"write the bare name, {match[1]}"
    better = re.sub(r"\W+", "_", text).strip("_")
    advice = f": did you mean {better}?" if better.isidentifier() and better != text else ""
    return f"a name has only letters, digits and _, and does not start with a digit{advice}"


def checked_name(key: object, place: str) -> str:
    """Return the one spelling of the name `key`, which was found in the table `place`."""
    if not isinstance(key, str):
        raise InputError(f"{place} {shorten(repr(key))}: a name must be text")
    name = plain(key)
    if not name.isidentifier() or raised_letter(name):
        problem = why_not_a_name(name)
    elif len(name.encode()) > MAX_NAME_BYTES:
        problem = f"a name can have at most {MAX_NAME_BYTES} bytes"
    elif name.startswith("__"):
        problem = "zarr reserves names that start with two underscores"
    elif name in KEYWORDS or name == "π":
        meaning = "time" if name == "t" else "part of the expression language"
        problem = f"this name is reserved, because {name} is {meaning}; choose another"
    else:
        return name
    shown = shorten(key) if key.isprintable() and key.strip() else shorten(repr(key))
    raise InputError(f"{place} {shown}: {problem}")
