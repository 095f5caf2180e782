"""How a model shows itself in a terminal and in a notebook."""

from collections.abc import Mapping
from typing import Any

from .language.latex import name_latex, to_latex
from .language.names import shorten
from .language.parser import parse
from .language.printing import number_text

Tables = Mapping[str, Any]  # a model's tables by name, empty ones included


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else number_text(value)


def _occasion(event: Mapping[str, Any]) -> str:
    if "at" in event:
        return "at " + shorten(", ".join(map(_text, event["at"])), 200)
    words = {"when": "when", "every": "every", "start": "from", "end": "until"}
    text = " ".join(f"{word} {_text(event[key])}" for key, word in words.items() if key in event)
    return text + " (also at the start)" * bool(event.get("at_start"))


def _series(entry: Mapping[str, Any]) -> str:
    x, repeats = entry["x"], f", period {entry['period']:g}" if "period" in entry else ""
    return f"{len(x):,} rows from {x[0]:g} to {x[-1]:g}, {entry['interpolation']}{repeats}"


def model_text(tables: Tables) -> str:
    lines = [f"d{state}/dt = {_text(rate)}" for state, rate in tables["equations"].items()]
    lines += [f"  where {name} = {_text(value)}" for name, value in tables["define"].items()]
    for name, event in tables["events"].items():
        changes = ", ".join(f"{x} = {_text(value)}" for x, value in event["set"].items())
        lines.append(f"{name}, {_occasion(event)}: {changes}".rstrip(": "))
    lines += [f"{name}: {_series(entry)}" for name, entry in tables["data"].items()]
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
    for name, event in tables["events"].items():
        occasion = [
            rf"\text{{ {key} }} {to_latex(parse(event[key]))}"
            for key in ("when", "every", "start", "end")
            if key in event
        ]
        if "at" in event:
            times = [to_latex(parse(time)) for time in event["at"][:8]]
            occasion = [r"\text{ at } " + ", ".join(times + [r"\dots"] * (len(event["at"]) > 8))]
        changes = [rf"{name_latex(x)} \gets {to_latex(parse(v))}" for x, v in event["set"].items()]
        rows.append(f"{name_latex(name)} &:" + r",\quad ".join([*occasion, *changes]))
    rows += [rf"{name_latex(k)} &: \text{{{_series(v)}}}" for k, v in tables["data"].items()]
    rows += listed(tables["initial"], "(t_0)") + listed(tables["parameters"])
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
