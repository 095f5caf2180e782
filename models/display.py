"""How a model shows itself in a terminal and in a notebook."""

from collections.abc import Mapping
from typing import Any

from .latex import name_latex, to_latex
from .parser import parse
from .printing import number_text

Tables = Mapping[str, Any]  # a model's tables by name, empty ones included


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else number_text(value)


def model_text(tables: Tables) -> str:
    lines = [f"d{state}/dt = {_text(rate)}" for state, rate in tables["equations"].items()]
    lines += [f"  where {name} = {_text(value)}" for name, value in tables["define"].items()]
    lines.append("start: " + ", ".join(f"{k} = {_text(v)}" for k, v in tables["initial"].items()))
    values = [
        f"{name} = {_text(value)} {tables['labels'].get(name, {}).get('units', '')}".rstrip()
        for name, value in tables["parameters"].items()
    ]
    if values:
        lines.append("parameters: " + ", ".join(values))
    if tables["positive"]:
        lines.append("positive: " + ", ".join(tables["positive"]))
    return "\n".join(lines)


def model_latex(tables: Tables) -> str | None:
    """Return None, and so leave it to the text form, where a browser would take long to typeset."""
    if len(model_text(tables)) > 20_000:
        return None

    def listed(table: Mapping[str, str | float], suffix: str = "") -> list[str]:
        items = [f"{name_latex(k)}{suffix} = {to_latex(parse(v))}" for k, v in table.items()]
        return ["& " + r",\quad ".join(items[i : i + 5]) for i in range(0, len(items), 5)]

    rows = [
        rf"\frac{{d{name_latex(state)}}}{{dt}} &= {to_latex(parse(rate))}"
        for state, rate in tables["equations"].items()
    ]
    rows += [f"{name_latex(k)} &= {to_latex(parse(v))}" for k, v in tables["define"].items()]
    rows += listed(tables["initial"], "(t_0)") + listed(tables["parameters"])
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
