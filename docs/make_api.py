"""Write docs/api.md from the docstrings: python docs/make_api.py"""

import inspect
from pathlib import Path
from typing import Any

import odesweep

OPENING = """\
# Python API

These are the public names. `help(odesweep.sweep)` and the like explain each argument, with an
example. `python docs/make_api.py` writes this page from those docstrings.
"""
_FIRST = ["Model", "sweep", "run", "retry", "sample", "open_result"]


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def _entry(name: str, item: Any) -> str:
    summary = " ".join((inspect.getdoc(item) or "").partition("\n\n")[0].split())
    return f"- `{name}{'' if name.endswith('Error') else _signature(item)}`<br>{summary}"


def page() -> str:
    entries = []
    for name in dict.fromkeys(_FIRST + sorted(odesweep.__all__, key=lambda x: x[0].isupper())):
        entries.append(_entry(name, getattr(odesweep, name)))
        members = inspect.getmembers(odesweep.Model, callable) if name == "Model" else []
        entries += [_entry(f"Model.{key}", method) for key, method in members if key[0] != "_"]
    return "\n".join([OPENING, *entries, ""])


if __name__ == "__main__":
    (Path(__file__).parent / "api.md").write_text(page(), "utf-8")
