"""Sweep files, and the examples that come with odesweep."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..models import catalogue
from ..models.errors import InputError, suggestion
from ..models.input_limits import MAX_FILE_BYTES
from ..models.language.entries import at, names_a_file
from ..models.language.pasted import plain
from ..models.model import Model
from ..models.reading.text import double_byte_readings, read_text
from ..models.reading.toml import line_of, place_in, read_toml
from ..models.sbml.endings import names_sbml
from .description.sweep import Sweep
from .evaluation.evaluator import checked
from .overrides import apply_overrides, parse_override

__all__ = ["example_text", "examples", "load", "parse_override"]

_EXAMPLES = Path(__file__).parent / "examples"


def _example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"), key=lambda p: p.stem)}


def examples() -> dict[str, str]:
    """Return the name and title of each example."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["title"]
        for name, path in _example_paths().items()
    }


def example_text(name: str) -> str:
    """Return the file of an example, or else that of a catalogue model."""
    paths = _example_paths()
    if name in paths:
        return paths[name].read_text(encoding="utf-8")
    if name in catalogue.model_names():
        return catalogue.model_text(name)
    advice = suggestion(name, [*paths, *catalogue.model_names()])
    raise InputError(f"there is no example called {name}{advice}")


def _find(file_or_example: str | os.PathLike[str]) -> Path:
    name = os.fspath(file_or_example)
    path, paths = Path(os.path.expanduser(name)), _example_paths()
    if name in paths and not os.path.isfile(path):
        return paths[name]
    if os.path.isdir(path):
        raise InputError(f"{name} is a folder, not a sweep file")
    if names_sbml(name):
        raise InputError(f"{name} is a model, not a sweep: `odesweep import {name}` prints one")
    if name in catalogue.model_names() and not os.path.exists(path):
        raise InputError(f'{name} is a model, not a sweep: write model = "{name}" in a sweep file')
    if not os.path.exists(path):
        nearby = [str(file) for file in path.parent.glob("*.toml")] if len(name) < 255 else []
        advice = suggestion(name, [*nearby, *paths])
        raise InputError(f"{name}: there is no such file or example{advice}")
    return path


def _check_top_level_keys(tables: Mapping[str, Any]) -> None:
    """In TOML a key belongs to the table above it, which catches out those new to it."""
    for table, entries in tables.items():
        if isinstance(entries, dict) and table != "plot":
            listed = entries.get("positive")
            if isinstance(listed, list) and listed and isinstance(listed[0], str):
                raise InputError(f"[{table}] positive: move this line above the first [table]")
            for key in ("title", "model") if table in ("grid", "solver") else ():
                if isinstance(entries.get(key), str):
                    raise InputError(f"[{table}] {key}: move this line above the first [table]")


def _blame_the_encoding(path: Path, source: str) -> None:
    for encoding, text in double_byte_readings(path, MAX_FILE_BYTES):
        try:
            read_toml(text, source)
        except InputError:
            continue
        raise InputError(
            f"{source}: the encoding is not UTF-8, and may be {encoding}: save the file as UTF-8, "
            f'or begin it with the line "# coding: {encoding}"'
        ) from None


def _beside(sweep_file: Path, name: str) -> Path:
    """A sweep file may have been written on Windows."""
    return sweep_file.parent / os.path.expanduser(name.replace("\\", "/"))


def load(
    file_or_example: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Sweep:
    """Read a sweep file, or an example by name, with `overrides` as from `parse_override`."""
    path = _find(file_or_example)
    source = os.fspath(file_or_example)
    text = read_text(path, MAX_FILE_BYTES, 'begin it with a line like "# coding: cp1253"')
    try:
        tables = read_toml(text, source)
    except InputError:
        _blame_the_encoding(path, source)
        raise
    if isinstance(tables.get("points"), str):
        tables["points"] = {"file": tables["points"]}
    series = tables["data"].values() if isinstance(tables.get("data"), dict) else ()
    for entry in filter(names_a_file, [tables.get("points", {}), *series]):
        entry["file"] = _beside(path, entry["file"])
    try:
        _check_top_level_keys(tables)
        if names_sbml(tables.get("model")):
            with at("model"):
                tables["model"] = Model.from_sbml(_beside(path, tables["model"].strip()))
        tables = apply_overrides(tables, overrides) if overrides else tables
        sweep = checked(Sweep.from_dict(tables))
    except InputError as error:
        raise InputError(_located(str(error), source, text, overrides or {})) from None
    for key in overrides or {}:
        name = plain(key.removeprefix("parameters."))
        if name in sweep.swept and name not in sweep.grid_names:
            raise InputError(f"--set {key} would have no effect: {name} is set by [points]")
    return sweep


def _located(message: str, source: str, text: str, overrides: Mapping[str, Any]) -> str:
    if message.startswith("--set"):
        return message
    place = place_in(message)
    for key in overrides:
        if len(place) > 1 and place[-1] in key.split("."):
            return f"{source}, with --set {key}: {message}"
    line = line_of(text, place)
    return f"{source}, line {line}: {message}" if line else f"{source}: {message}"
