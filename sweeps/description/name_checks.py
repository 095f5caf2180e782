"""Checks that every name of a sweep means one thing, and survives in xarray and zarr."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from ...models.errors import InputError, longer_names, suggestion
from ...models.graph.expression import symbols
from ...models.language.names import RESERVED_FUNCTIONS, SELECTION_OPTIONS, STORED_NAMES
from ...models.model import Model, parsed
from .axes import Axis
from .points import PointAxis


def _why_not_swept(name: str, model: Model) -> str | None:
    if name in model.equations:
        return (
            f"{name} is a state; to sweep its start, "
            f'write {name} = "{name}0" in [initial] and sweep {name}0'
        )
    if name in model.define:
        return f"{name} is in [define] and changes during the run, so it cannot be swept"
    if name in model.events:
        return f"{name} is an event, and only a parameter can be swept"
    if name in STORED_NAMES or name in RESERVED_FUNCTIONS:
        return f"this name is reserved; choose another, such as {name}_"
    if name in SELECTION_OPTIONS:
        return f"xarray's sel() would take this name for its own option; choose another: {name}_"
    return None


def check_names(
    model: Model,
    axes: Sequence[Axis],
    tables: Mapping[str, Any],
    expressions: Iterable[str | float],
    overridden: Collection[str],
) -> None:
    """Check all names. `overridden` are parameters that the sweep added to a given model."""
    swept: dict[str, str] = {}
    for axis in axes:
        for name in axis.swept:
            table = "[points]" if isinstance(axis, PointAxis) else "[grid]"
            problem = (
                "this name is also in [grid]" if name in swept else _why_not_swept(name, model)
            )
            if problem:
                raise InputError(f"{table} {name}: {problem}")
            swept[name] = table

    for name in tables["observe"]:
        if name in STORED_NAMES:
            raise InputError(f"[observe] {name}: this name is reserved; choose another")
        if name in swept or name in model.parameters:
            raise InputError(f"[observe] {name}: this is a parameter's name; choose another")
    for table in ("equations", "parameters", "define"):
        if "stopped" in getattr(model, table):
            raise InputError(f"[{table}] stopped: this name is reserved; choose another")

    parsed(model).check_names(swept)
    outside = map(model.expand, expressions)
    used = symbols([*parsed(model).roots, *outside])
    for name, table in [*swept.items(), *((name, "[parameters]") for name in overridden)]:
        if name not in used:
            fixed = sorted(used & model.parameters.keys() - swept.keys())
            advice = suggestion(name, fixed) or longer_names(name, fixed)
            if name in tables["solver"]:
                advice = f'; to sweep it, add a parameter and write {name} = "NAME" in [solver]'
            elif table == "[points]" and not advice:
                advice = f'; a column of a file is skipped with ignore = ["{name}"]'
            raise InputError(f"{table} {name}: nothing uses {name}{advice}")

    known = {
        *model.states,
        *model.parameters,
        *model.define,
        *swept,
        *tables["observe"],
        *STORED_NAMES,
    }
    for name in tables["labels"]:
        if name not in known:
            raise InputError(f"[labels] {name}: unknown name{suggestion(name, sorted(known))}")
