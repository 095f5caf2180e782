"""The models that come with odesweep: one TOML file each, in the format that users write."""

import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion

_FOLDER = Path(__file__).parent


def model_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def model_text(name: str) -> str:
    names = model_names()
    if name not in names:
        advice = suggestion(name, names) or f"; it has {', '.join(names)}"
        raise InputError(f"model: {name} is not in the catalogue{advice}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def model_tables(name: str) -> dict[str, Any]:
    tables = tomllib.loads(model_text(name))
    del tables["title"]
    return tables
