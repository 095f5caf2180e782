"""One visitor's page: its controls, and what each of them sets going."""

from __future__ import annotations

import re
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from bokeh import events, layouts
from bokeh.document import Document

from ..diagrams.results import fields
from ..models.errors import InputError
from ..sweeps.scheduling.job import Scheduler
from . import afresh, views
from .jobs import Latest, Ticket
from .map_figure import MapFigure
from .point_panel import PointPanel, run_of, stored_values
from .texts import text_box, value_text
from .widgets import models

_RESOLUTIONS = ("64", "128", "256", "512")
_MOST_KEPT = 8  # fresh results
_SECONDS_BETWEEN_READS = 2.0  # of a store that is filling, and at least
_REST = 4  # times as long as a read takes
_SECONDS_TO_WAIT = 0.2  # for a point's run
_WIDTH = 660


class Page:
    def __init__(self, ds: xr.Dataset, scheduler: Scheduler, document: Document) -> None:
        self._ds, self._scheduler = ds, scheduler
        self._picture: views.Picture | None = None
        self._fresh: list[tuple[afresh.Fresh, xr.Dataset]] = []
        self._panel = PointPanel(ds)
        self._state, self._progress = text_box("state"), text_box("progress")
        self._command = text_box("command", **{"font-family": "monospace", "user-select": "all"})
        self._state.width = self._command.width = _WIDTH
        post = document.add_next_tick_callback
        self._reading = Latest(post, partial(setattr, self._state, "text"))
        self._tracing, self._computing = (
            Latest(post, self._panel.complain),
            Latest(post, self._rest),
        )

        self._map_place = layouts.column()
        self._sliders: dict[str, Any] = {}
        title = str(ds.attrs.get("title") or ds.encoding.get("source") or "odesweep")
        left = layouts.column(
            self._choices(), self._map_place, self._state,
            self._buttons(), self._command,
        )  # fmt: skip
        heading = text_box("title", title, **{"font-size": "18px"})
        document.title = title
        document.add_root(layouts.column(heading, layouts.row(left, self._panel.layout), margin=10))
        self._rebuild()
        self._tracing.start(self._compile_ahead)

    def close(self) -> None:
        for jobs in (self._reading, self._tracing, self._computing):
            jobs.cancel()

    def _choices(self) -> Any:
        ds, sides = self._ds, views.sides_of(self._ds)
        longest = sorted(sides, key=lambda side: -ds[side].size)[:2]
        names = views.variables_of(ds)
        own = [name for name in names if name == "phase" or name not in fields.BOOKKEEPING]
        first = min(own or names, key=lambda name: ds[name].ndim)
        self._variable = models.Select(
            name="variable", title="Variable", value=first, options=names
        )
        self._variable.on_change("value", lambda attr, old, new: self._rebuild(keep_ranges=True))
        self._sides = [
            models.Select(name=title.lower(), title=title, value=side, options=sides)
            for title, side in zip(("Across", "Up"), sorted(longest, key=sides.index), strict=False)
        ]
        for select in self._sides:
            select.on_change("value", partial(self._change_side, select))
        self._log = models.Checkbox(name="log", label="log scale", align="end")
        self._log.on_change("active", lambda attr, old, new: self._rebuild(keep_ranges=True))
        return layouts.row(self._variable, *self._sides, self._log)

    def _buttons(self) -> Any:
        self._count = models.Select(
            name="count", value="256", options=[(n, f"{n} points a side") for n in _RESOLUTIONS]
        )
        self._go = models.Button(name="compute", label="Compute this view", button_type="primary")
        self._cancel = models.Button(name="cancel", label="Cancel", disabled=True)
        self._go.on_click(lambda: self._compute())
        self._cancel.on_click(self._give_up)
        self._progress.update(align="center", width=240)
        return layouts.row(self._go, self._count, self._cancel, self._progress)

    def _change_side(self, changed: Any, attr: str, old: str, new: str) -> None:
        for other in self._sides:
            if other is not changed and other.value == new:
                other.value = old  # which comes back here, and rebuilds
                return
        self._rebuild()

    def _rebuild(self, keep_ranges: bool = False) -> None:
        ds, variable = self._ds, str(self._variable.value)
        sides = tuple(str(select.value) for select in self._sides)
        before = self._map.ranges() if keep_ranges else ()
        self._map: MapFigure = MapFigure(ds, variable, sides, bool(self._log.active))
        figure, self._picture = self._map.figure, None
        for shown, (start, end) in zip((figure.x_range, figure.y_range), before, strict=False):
            shown.update(reset_start=shown.start, reset_end=shown.end, start=start, end=end)
        figure.on_event(events.RangesUpdate, self._moved)
        figure.on_event(events.Tap, self._clicked)
        self._ranges = self._map.ranges()
        shown = {ds[side].dims[0] for side in sides}
        self._others = [str(dim) for dim in ds[variable].dims if dim not in shown]
        sliders = [self._slider(dim) for dim in self._others if ds.sizes[dim] > 1]
        self._map_place.children = [*sliders, figure]
        self._read()

    def _slider(self, dim: str) -> Any:
        """It moves over the indices, and keeps its place while it is hidden."""
        if dim not in self._sliders:
            size = self._ds.sizes[dim]
            first = (size - 1) // 2 if dim in fields.grid_dims(self._ds) else 0
            slider = self._sliders[dim] = models.Slider(start=0, end=size - 1, value=first)
            slider.update(name=f"slider {dim}", show_value=False, width=_WIDTH - 60)

            def retitle(attr: str, old: int, new: int) -> None:
                title = f"{dim} = {value_text(self._ds[dim][int(new)])}"
                slider.title = re.sub(r"[$\\]", "", title)  # with these, Bokeh would read markup

            retitle("value", 0, int(slider.value))
            slider.on_change("value", retitle, lambda attr, old, new: self._read())
        return self._sliders[dim]

    def _view(self) -> views.View:
        at = {d: int(self._sliders[d].value) if d in self._sliders else 0 for d in self._others}
        sides = tuple(str(select.value) for select in self._sides)
        return views.View(str(self._variable.value), sides, at, self._ranges)

    def _moved(self, event: Any) -> None:
        ranges = ((event.x0, event.x1), (event.y0, event.y1))[: len(self._sides)]
        if event.model is self._map.figure and all(low < high for low, high in ranges):
            self._ranges = ranges
            self._read()

    def _read(self) -> None:
        ds, view = self._ds, self._view()
        for fresh, result in reversed(self._fresh):
            if fresh.covers(view, self._ds) and view.variable in result:
                ds, view = result, afresh.as_seen_in(result, view)
                self._command.text = fresh.command
                break

        def work(ticket: Ticket) -> None:
            start = time.perf_counter()
            for picture in views.pictures(ds, view, ticket.is_stale):
                ticket.show(self._show, picture)
            rest = max(_SECONDS_BETWEEN_READS, _REST * (time.perf_counter() - start))
            while _pending(picture) and "source" in ds.encoding:
                ticket.pause(rest)
                *_, picture = views.pictures(ds, view, ticket.is_stale)
                ticket.show(self._show, picture)

        self._reading.start(work)

    def _show(self, picture: views.Picture) -> None:
        self._picture = picture
        self._map.draw(picture)
        counts = [len(np.unique(index)) for index in picture.indices.values()]
        text = " × ".join(f"{count:,}" for count in counts)
        if picture.ds is not self._ds:
            text += " points that were computed afresh, and are not kept"
        elif picture.is_thinned:
            text += " of the stored points. " + (
                "Zoom in for more" if picture.is_final else "Reading more"
            )
        else:
            text += " points: all that are stored here"
        self._state.text = text + (". White points are pending." if _pending(picture) else ".")

    def _clicked(self, event: Any) -> None:
        picture = self._picture
        where = picture and picture.point_at(event.x, event.y)
        if picture is None or where is None:
            return
        point = picture.ds.isel({dim: where[dim] for dim in fields.grid_dims(picture.ds)})
        self._map.mark(*[*(float(point[side]) for side in picture.view.sides), event.y][:2])

        def work(ticket: Ticket) -> None:
            values = stored_values(point.load())
            # Drawing twice takes longer than most runs, so only a slow one shows its values first.
            early = threading.Timer(_SECONDS_TO_WAIT, ticket.show, (self._panel.show, values))
            early.start()
            try:
                run: xr.Dataset | str = run_of(point)
            except InputError as error:
                run = str(error)
            finally:
                early.cancel()
                early.join()
            ticket.show(self._panel.show, values, run)

        self._tracing.start(work)

    def _compile_ahead(self, ticket: Ticket) -> None:
        """While the user looks at the map, so that the first click need not wait as long."""
        if "hysteresis" not in fields.description(self._ds):
            with suppress(InputError, OSError):  # a click will say so
                run_of(self._ds.isel(dict.fromkeys(fields.grid_dims(self._ds), 0)))

    def _compute(self) -> None:
        view, count = self._view(), int(self._count.value)
        self._go.disabled, self._cancel.disabled, self._progress.text = True, False, "starting"

        def work(ticket: Ticket) -> None:
            def tell(share: float) -> None:
                ticket.show(setattr, self._progress, "text", f"computing: {share:.0%}")

            fresh = afresh.plan(self._ds, view, count)
            ticket.show(setattr, self._command, "text", fresh.command)
            result = afresh.compute(fresh.sweep, self._ds, self._scheduler, tell, ticket.is_stale)
            ticket.show(self._keep, fresh, result)

        self._computing.start(work)

    def _give_up(self) -> None:
        self._computing.cancel()
        self._rest("cancelled")

    def _keep(self, fresh: afresh.Fresh, result: xr.Dataset) -> None:
        self._fresh = [*self._fresh, (fresh, result)][-_MOST_KEPT:]
        self._rest("done. This command keeps it:")
        self._read()

    def _rest(self, text: str) -> None:
        self._go.disabled, self._cancel.disabled, self._progress.text = False, True, text


def _pending(picture: views.Picture) -> bool:
    return bool(
        np.isin(picture.status, fields.flag_codes(picture.ds["status"], ("pending",))).any()
    )
