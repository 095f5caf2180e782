"""Write docs/api.md from the docstrings: python docs/make_api.py"""

import inspect
import re
from pathlib import Path
from typing import Any

import odesweep

OPENING = """\
# Python API

`python docs/make_api.py` writes this page from the docstrings. `help(odesweep.sweep)` and the like
add an example to each. No other name is public.
"""
_FIRST = ["Model", "sweep", "run", "retry", "sample", "open_result"]


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def _entry(name: str, item: Any) -> str:
    summary, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(item) or "")
    lines = [f"## {name}", ""]
    lines += [] if name.endswith("Error") else [f"`{name}{_signature(item)}`", ""]
    lines += [summary, ""]
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        for term, words in re.findall(r"^(\S.*)((?:\n +.*)*)", body, re.M):
            if heading != "Examples" and term != "None":
                kind = "" if heading == "Parameters" else f"{heading} "
                lines.append(f"- {kind}`{term}`: {' '.join(words.split())}".removesuffix(": "))
    return "\n".join(lines).replace("<", "&lt;").rstrip() + "\n"


def page() -> str:
    entries = []
    for name in dict.fromkeys(_FIRST + sorted(odesweep.__all__, key=lambda x: x[0].isupper())):
        entries.append(_entry(name, getattr(odesweep, name)))
        members = inspect.getmembers(odesweep.Model, callable) if name == "Model" else []
        entries += [_entry(f"Model.{key}", method) for key, method in members if key[0] != "_"]
    return "\n".join([OPENING, *entries])


if __name__ == "__main__":
    (Path(__file__).parent / "api.md").write_text(page(), "utf-8")
