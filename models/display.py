"""How a model shows itself in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .latex import name_latex, to_latex
from .parser import parse
from .printing import number_text

if TYPE_CHECKING:
    from .model import Model


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else number_text(value)


def model_text(model: Model) -> str:
    lines = [f"d{state}/dt = {_text(rate)}" for state, rate in model.equations.items()]
    lines += [f"  where {name} = {_text(value)}" for name, value in model.define.items()]
    lines.append("start: " + ", ".join(f"{k} = {_text(v)}" for k, v in model.initial.items()))
    values = [
        f"{name} = {_text(value)} {model.labels.get(name, {}).get('units', '')}".rstrip()
        for name, value in model.parameters.items()
    ]
    if values:
        lines.append("parameters: " + ", ".join(values))
    if model.positive:
        lines.append("positive: " + ", ".join(model.positive))
    return "\n".join(lines)


def model_latex(model: Model) -> str | None:
    """Return None, and so leave it to the text form, where a browser would take long to typeset."""
    if len(model_text(model)) > 20_000:
        return None

    def listed(table: Mapping[str, str | float], suffix: str = "") -> list[str]:
        items = [f"{name_latex(k)}{suffix} = {to_latex(parse(v))}" for k, v in table.items()]
        return ["& " + r",\quad ".join(items[i : i + 5]) for i in range(0, len(items), 5)]

    rows = [
        rf"\frac{{d{name_latex(state)}}}{{dt}} &= {to_latex(parse(rate))}"
        for state, rate in model.equations.items()
    ]
    rows += [f"{name_latex(k)} &= {to_latex(parse(v))}" for k, v in model.define.items()]
    rows += listed(model.initial, "(t_0)") + listed(model.parameters)
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
