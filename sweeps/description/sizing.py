"""Apply [indices] to a sweep's tables, and to the catalogue model that they name."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...models.catalogue import model_tables
from ...models.language.entries import named
from ...models.model import Model, indices_of
from ...models.tables.indices import Indices


def index_table(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model's [indices], with the sweep's own laid over them."""
    model = tables.get("model")
    base = model_tables(model.strip()) if isinstance(model, str) else {}
    inherited = indices_of(model) if isinstance(model, Model) else base.get("indices", {})
    return {**inherited, **named(tables.get("indices"), "[indices]")}


def sized(tables: Mapping[str, Any], indexed: Iterable[str]) -> dict[str, Any]:
    """Return tables without indices, in which a catalogue model is a Model."""
    indices = Indices(index_table(tables))
    written = {key: table for key, table in tables.items() if key != "indices"}
    if isinstance(name := tables.get("model"), str):
        base = model_tables(name.strip())
        base.pop("indices", None)
        written["model"] = Model.from_dict(indices.expand(base))
    resized = {}
    if isinstance(model := tables.get("model"), Model):
        own = named(tables.get("indices"), "[indices]")
        if resized := {key: value for key, value in own.items() if key in indices_of(model)}:
            written["model"] = model.replace(indices=resized)
    written |= indices.expand({key: tables[key] for key in indexed if key in tables})
    plot = tables.get("plot")
    if isinstance(plot, Mapping) and "variable" in plot:
        written["plot"] = {
            **plot,
            **indices.expand({"plot": {"variable": plot["variable"]}})["plot"],
        }
    indices.refuse_unused(tables.get("indices"), but=resized)
    return written
