"""Change a sweep file's values from outside, as `--set name=value` does."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from ..models.errors import InputError, suggestion
from ..models.language.entries import LABEL_KEYS
from ..models.language.pasted import plain
from ..models.model import Model
from ..models.reading.toml import mend
from ..models.tables.arrays import scalar_parameters
from .description.sizing import index_table
from .description.solver import SOLVER_KEYS
from .description.sweep import TABLES, without_indices

_RANGE = re.compile(r"([^:]+):([^:]+):([^:]+)(?::(\w+))?")
_TIMES = ("t_start", "t_end", "transient", "dt")


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {mend(text)}")["value"]
    except (ValueError, RecursionError):
        if text.startswith("{"):
            raise InputError("expected a table like {start = 0, stop = 1, num = 11}") from None
        return text


def parse_override(text: str) -> tuple[str, Any]:
    """Read name=value. The value is TOML, bare text, start:stop:num[:log], or a,b,c."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"--set {text}: expected name=value")
    if name.endswith(("title", "long_name", "units")):
        return name, value
    if re.fullmatch(r"[-+]?\d+,\d+", value):
        raise InputError(
            f"--set {text} is ambiguous: write {name}={value.replace(',', '.')} for one number, "
            f"or {name}=[{value}] for two"
        )
    if not value.startswith(("{", '"', "'")):
        if match := _RANGE.fullmatch(value):
            start, stop, num, scale = match.groups("linear")
            return name, {"start": start, "stop": stop, "num": num, "scale": scale}
        if ":" in value:
            raise InputError(f"--set {text}: write a range as start:stop:num or start:stop:num:log")
        if (
            "(" not in value
            and not re.search("[\"'{]|.\\[", value)
            and ("," in value or value.startswith("["))
        ):
            items = [item.strip() for item in value.strip("[]").split(",") if item.strip()]
            return name, [_value(item) for item in items]
    try:
        return name, _value(value)
    except InputError as error:
        raise InputError(f"--set {name}: {error}") from None


def _table(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """Return a table that can be changed, with its names in their one spelling."""
    table = tables.get(key, {})
    if not isinstance(table, Mapping):
        raise InputError(f"[{key}]: expected a table of name = value")
    spelled = {plain(name): value for name, value in table.items()}
    tables[key] = spelled if len(spelled) == len(table) else dict(table)
    return tables[key]


def _label(entry: Any) -> dict[str, str]:
    return {k: entry[k] for k in LABEL_KEYS if k in entry} if isinstance(entry, Mapping) else {}


def _is_axis(value: Any) -> bool:
    if isinstance(value, Mapping):
        return "value" not in value
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _set_parameter(tables: dict[str, Any], name: str, value: Any) -> None:
    """One value fixes the parameter, also if it was an axis; several make it an axis."""
    grid, parameters = _table(tables, "grid"), _table(tables, "parameters")
    label = _label(parameters.get(name)) | _label(grid.get(name))
    if _is_axis(value):
        grid[name] = label | (dict(value) if isinstance(value, Mapping) else {"values": value})
    else:
        grid.pop(name, None)
        parameters[name] = label | (dict(value) if isinstance(value, Mapping) else {"value": value})


def _set_path(tables: dict[str, Any], path: list[str], value: Any) -> None:
    for key in path[:-1]:
        tables = _table(tables, key)
    tables[path[-1]] = value


def apply_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables = dict(tables)
    # Sizes go first, since they decide which parameters and states there are.
    sizes = index_table(tables)
    resized = [key for key in overrides if key in sizes or key.startswith("indices.")]
    for key in resized:
        _set_path(tables, ["indices", key.removeprefix("indices.")], overrides[key])
    written = without_indices(tables)
    base = written.get("model")
    inherited = base.to_dict() if isinstance(base, Model) else {}
    own = {*inherited.get("parameters", ()), *scalar_parameters(_table(written, "parameters"))}
    own -= _table(written, "define").keys() | _table(written, "equations").keys()
    for key, value in overrides.items():
        grid = _table(tables, "grid")
        parameters = {*own, *_table(tables, "parameters"), *grid}
        states = {
            *inherited.get("equations", ()),
            *written["equations"],
            *_table(tables, "equations"),
        }
        if key in resized:
            if key in parameters or key in states:
                raise InputError(f"--set {key} is ambiguous: write its table too, as indices.{key}")
            continue
        name, *rest = (plain(part) for part in key.split("."))
        may_be_an_axis = len(rest) == 1 if name in ("parameters", "grid") else not rest
        if isinstance(value, str) and may_be_an_axis and key not in ("title", "stop"):
            read = parse_override(f"{key}={value}")[1]
            value = read if _is_axis(read) else value
        if name in ("parameters", "grid") and len(rest) == 1 and rest[0] in parameters:
            _set_parameter(tables, rest[0], value)
        elif rest and name in grid:
            _set_path(tables, ["grid", name, *rest], value)
        elif rest and name in TABLES:
            if name == "parameters" and rest[0] not in parameters:
                advice = suggestion(rest[0], sorted(parameters))
                raise InputError(f"--set {key}: unknown parameter{advice}")
            _set_path(tables, [name, *rest], value)
        elif key in parameters and key in SOLVER_KEYS:
            raise InputError(f"--set {key} is ambiguous: write parameters.{key} or solver.{key}")
        elif not rest and name in parameters:
            _set_parameter(tables, name, value)
        elif _is_axis(value) and (key in states or key in _TIMES):
            table = "initial" if key in states else "solver"
            raise InputError(
                f"--set {key}: only a parameter can be swept; "
                f"write --set {table}.{key}={key}0 and give the values to grid.{key}0"
            )
        elif key in SOLVER_KEYS:
            _set_path(tables, ["solver", key], value)
        elif not rest and name in states:
            _set_path(tables, ["initial", name], value)
        elif key == "title":
            tables[key] = value
        else:
            known = [*sorted(parameters), *SOLVER_KEYS, *sorted(states), *sizes]
            known += TABLES * bool(rest)
            raise InputError(
                f"--set {key}: {name} is not a parameter, an axis, a state or a solver key"
                + suggestion(name, known)
            )
    return tables
