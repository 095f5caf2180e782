"""One point: its stored values, and its run as a time series and a portrait."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from bokeh import layouts
from bokeh.plotting import figure

from ..diagrams.figure.palette import LINES
from ..diagrams.results import fields
from ..sweeps.followup.inspect import MOST_STATES, trace
from .texts import label, text_box, value_text
from .views import variables_of
from .widgets import models

_SAMPLES = 10_001  # always the same, since each count has its own kernel


def stored_values(point: xr.Dataset) -> str:
    names = [name for name, coordinate in point.coords.items() if not coordinate.ndim]
    return "\n".join(f"{x} = {value_text(point[x])}" for x in [*names, *variables_of(point)])


def run_of(point: xr.Dataset) -> xr.Dataset:
    # With hysteresis a whole line is traced, and memory limits its samples.
    run = trace(point, {}, (), None if "hysteresis" in fields.description(point) else _SAMPLES)
    if "steps" in point and int(point["steps"]) > run.sizes["time"]:
        run.attrs["caution"] = (
            "The run has more steps than samples here, so fast oscillations may look wrong. "
            "`odesweep inspect` takes more."
        )
    return run


class PointPanel:
    def __init__(self, ds: xr.Dataset) -> None:
        self._states = list(fields.model_of(ds).states[:MOST_STATES])
        self._run: xr.Dataset | None = None
        self._values = text_box("values", "Click the map to see a point.")
        self._note = text_box("note", color="#B00020")
        columns = [f"state{i}" for i in range(len(self._states))]
        self._source = models.ColumnDataSource(dict.fromkeys(["time", *columns], []), name="series")
        self._orbit = models.ColumnDataSource({"x": [], "y": [], "late": []}, name="orbit")

        series = self._figure(440, 170)
        series.xaxis.axis_label, items = models.PlainText("t"), []
        for state, column, colour in zip(self._states, columns, LINES, strict=False):
            line = series.line("time", column, source=self._source, color=colour)
            items.append(models.LegendItem(label={"value": state}, renderers=[line]))
        legend = models.Legend(
            items=items, orientation="horizontal", click_policy="hide", nrows=1 + len(items) // 5
        )
        legend.update(border_line_color=None, padding=0, margin=2)
        series.add_layout(legend, "above")
        self._window = models.Span(dimension="height", line_dash="dashed", visible=False)
        series.add_layout(self._window)

        self._portrait = self._figure(230, 210)
        self._portrait.line("x", "y", source=self._orbit, color="#BBBBBB")
        self._portrait.line("x", "late", source=self._orbit, color=LINES[0])
        sides = ["t", *self._states][-2:] if len(self._states) < 2 else self._states[:2]
        self._sides = [
            models.Select(title=title, value=side, options=[*self._states, "t"], width=110)
            for title, side in zip(("Across", "Up"), sides, strict=True)
        ]
        for side in self._sides:
            side.on_change("value", lambda attr, old, new: self._draw_portrait())
        self._note.width = self._values.width = 500
        portrait = layouts.row(self._portrait, layouts.column(*self._sides))
        self.layout = layouts.column(series, portrait, self._note, self._values)

    @staticmethod
    def _figure(width: int, height: int) -> Any:
        drawn = figure(frame_width=width, frame_height=height, tools="box_zoom,reset,save")
        drawn.toolbar.update(logo=None, autohide=True)
        return drawn

    def show(self, values: str, run: xr.Dataset | str = "integrating…") -> None:
        """`run` may be the reason that there is none. The last one then goes, lest it pass for
        this point's."""
        self._values.text = values
        if isinstance(run, str):
            self._run, self._note.text = None, run
            for source in (self._source, self._orbit):
                source.data = {column: [] for column in source.data}
            return
        self._run, time = run, run["time"].values
        columns = {f"state{i}": run[state].values for i, state in enumerate(self._states)}
        self._source.data = {"time": time, **columns}
        opening = float(run.attrs["window_start"])
        self._window.update(location=opening, visible=bool(opening != time[0]))
        self._draw_portrait()
        self._note.text = run.attrs.get("failure") or run.attrs.get("caution", "")

    def complain(self, text: str) -> None:
        self._note.text = text

    def _draw_portrait(self) -> None:
        if (run := self._run) is None:
            return
        x, y = (run["time" if side.value == "t" else side.value] for side in self._sides)
        for axis, array in ((self._portrait.xaxis[0], x), (self._portrait.yaxis[0], y)):
            if getattr(axis.axis_label, "text", None) != label(array).text:
                axis.axis_label = label(array)
        time = run["time"].values
        is_late = abs(time - time[0]) >= abs(run.attrs["window_start"] - time[0])
        self._orbit.data = {"x": x.values, "y": y.values, "late": np.where(is_late, y, np.nan)}
