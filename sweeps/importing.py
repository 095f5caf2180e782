"""A sweep file to start from, for an SBML model."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..models.graph.expression import symbols
from ..models.language.entries import at
from ..models.language.printing import number_text
from ..models.model import Model, parsed
from ..models.sbml.tables import read_sbml

_SHOWN = 8  # states


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        return number_text(value)
    # Some characters that cannot be printed would end the line.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(x if x.isprintable() else f"\\U{ord(x):08x}" for x in text)


def _table(name: str, entries: Mapping[str, Any]) -> Iterator[str]:
    if name in ("events", "data"):
        for key, entry in entries.items():
            yield from _table(f"{name}.{key}", entry)
    else:
        yield from ("", f"[{name}]", *(f"{key} = {_value(v)}" for key, v in entries.items()))


def sweep_file_for(path: Path) -> str:
    """It holds the whole model, and shows one run of it."""
    title, tables = read_sbml(path)
    with at(str(path)):
        model = Model.from_dict(tables)
        parsed(model).check_names(swept=())
    tables = model.to_dict()
    used = symbols(model.rates.values())
    values = [(k, v) for k, v in model.parameters.items() if k in used and v not in (0, 1)]
    name, value = next(iter(values), ("NAME", 1.0))
    lines = [
        f"# Imported from {_value(path.name)}. SBML does not say how long to run: set t_end.",
        f"title = {_value(title)}",
        *_table("solver", {"t_end": 10}),
        *(
            "",
            "# [grid]",
            f"# {name} = {{ start = {value / 2:g}, stop = {value * 2:g}, num = 64 }}",
        ),
        *_table("observe", {x: f"trajectory({x}, 201)" for x in model.states[:_SHOWN]}),
        *(line for key, entries in tables.items() for line in _table(key, entries)),
    ]
    return "\n".join(lines) + "\n"
