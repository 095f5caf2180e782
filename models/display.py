"""How a model shows itself in a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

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
