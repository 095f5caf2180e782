"""The map: a picture's cells or dots, their colours, and the text under the pointer."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from bokeh.plotting import figure
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..diagrams.figure import palette
from ..diagrams.figure.options import Options, check_plot
from ..diagrams.results import fields
from ..models.errors import InputError
from ..storage.flags import flag_meanings
from .texts import label
from .views import Picture, is_log, whole_range
from .widgets import models

_NO_VALUE = palette.NEUTRAL["other"]
_HOLES = [palette.NEUTRAL["pending"], palette.NEUTRAL["failed"]]
_MOST_WHOLE = 48  # numbers that get a colour each
_NUMBER = "(x) => Number.isNaN(x) ? 'no value' : String(Number(x.toPrecision(7)))"
# The coordinate of the cell or the dot under the pointer.
_COORDINATE = f"""
const number = {_NUMBER}
const index = special_vars.image_index
return number(index == null ? value : side.data.at[index[along]])
"""
_NAME_OR_NUMBER = f"return names.data.name[value] ?? ({_NUMBER})(value)"


class MapFigure:
    """For one choice of the variable and the sides."""

    def __init__(self, ds: xr.Dataset, variable: str, sides: tuple[str, ...], log: bool) -> None:
        self._ds, self._variable = ds, variable
        self._names = flag_meanings(ds[variable].attrs)
        self._log = log and not self._names
        layout: dict[str, Any] = {"y_axis_type": "log" if self._log else "linear"}
        for key, side in zip("xy", sides, strict=False):
            ends = whole_range(ds[side])
            layout[f"{key}_range"] = models.Range1d(*ends, bounds=ends)
            layout[f"{key}_axis_type"] = "log" if is_log(ds[side]) else "linear"
        self.figure: Any = figure(
            name="map", frame_width=520, frame_height=480, toolbar_location="above",
            tools="pan,box_zoom,wheel_zoom,reset,save", active_scroll="wheel_zoom", **layout,
        )  # fmt: skip
        self.figure.toolbar.logo, self.figure.grid.visible = None, False
        self.figure.xaxis.axis_label = label(ds[sides[0]])
        self.figure.yaxis.axis_label = label(ds[(*sides, variable)[1]])

        self._colours = self._colour_mapper()
        self._sides = [models.ColumnDataSource({"at": []}) for _ in sides]
        self._source = models.ColumnDataSource(name="picture")
        self._chosen = models.ColumnDataSource({"x": [], "y": []})
        is_raster = len(sides) == 2 and all(ds[side].dims != ("point",) for side in sides)
        self._add_hover(self._add_cells() if is_raster else self._add_dots(), sides, is_raster)
        self.figure.scatter(
            "x", "y", source=self._chosen, size=11, color="white", line_color="black"
        )

    def _colour_mapper(self) -> Any:
        array = self._ds[self._variable]
        bar: dict[str, Any] = {"title": label(array), "width": 14}
        if self._names:
            colours = palette.label_colours(array, Options())
            with suppress(InputError):  # the sweep's own colours, if they are for this variable
                chosen = fields.description(self._ds).get("plot", {}).get("colors")
                colours = palette.label_colours(array, check_plot({"colors": chosen}))
            codes = range(max(self._names) + 1)
            listed = [to_hex(colours.get(code, _NO_VALUE)) for code in codes]
            mapper: Any = models.LinearColorMapper(listed, low=-0.5, high=len(codes) - 0.5)
            bar["ticker"] = models.FixedTicker(ticks=list(self._names))
            bar["major_label_overrides"] = {k: models.PlainText(v) for k, v in self._names.items()}
            bar["bar_line_color"] = "black"
        else:
            self._is_centred = fields.is_rate(self._ds, self._variable) and not self._log
            shades = colormaps["RdBu_r" if self._is_centred else "viridis"](np.arange(256))
            kind = models.LogColorMapper if self._log else models.LinearColorMapper
            self._shades = list(map(to_hex, shades))
            mapper = kind(self._shades, low=1, high=10, nan_color=_NO_VALUE)
        self.figure.add_layout(models.ColorBar(color_mapper=mapper, **bar), "right")
        return mapper

    def _add_cells(self) -> Any:
        self._source.data = {
            k: [] for k in ("x", "y", "dw", "dh", "value", "shade", "status", "hole")
        }
        place: Any = {key: key for key in ("x", "y", "dw", "dh")} | {"source": self._source}
        cells = self.figure.image("shade", color_mapper=self._colours, **place)
        holes = models.LinearColorMapper(_HOLES, low=0, high=1, nan_color=(0, 0, 0, 0))
        self.figure.image("hole", color_mapper=holes, **place)
        return cells

    def _add_dots(self) -> Any:
        self._source.data = {k: [] for k in ("x", "y", "value", "shade", "status", "cross")}
        colour = {"field": "shade", "transform": self._colours}
        dots = self.figure.scatter("x", "y", source=self._source, size=6, color=colour)
        self.figure.scatter("x", "cross", source=self._source, marker="x", size=9, color="black")
        return dots

    def _add_hover(self, renderer: Any, sides: tuple[str, ...], is_raster: bool) -> None:
        tips, formatters = [], dict[str, Any]()
        for side, key, along, source in zip(sides, "xy", "ij", self._sides, strict=False):
            field = f"${key}" if is_raster else f"@{key}"
            tips.append((side, field + "{custom}"))
            arguments = {"side": source, "along": along}
            formatters[field] = models.CustomJSHover(args=arguments, code=_COORDINATE)
        for name, field in {"status": "@status", self._variable: "@value"}.items():
            names = flag_meanings(self._ds[name].attrs)
            listed = [names.get(code) for code in range(max(names, default=-1) + 1)]
            arguments = {"names": models.ColumnDataSource({"name": listed})}
            formatters[field] = models.CustomJSHover(args=arguments, code=_NAME_OR_NUMBER)
            tips.insert(len(sides), (name, field + "{custom}"))
        hover = models.HoverTool(tooltips=tips, formatters=formatters, renderers=[renderer])
        hover.update(limit=1, point_policy="follow_mouse")
        self.figure.add_tools(hover)

    def draw(self, picture: Picture) -> None:
        status = xr.DataArray(picture.status, attrs=picture.ds["status"].attrs)
        pending = picture.status == fields.flag_codes(status, ("pending",))[0]
        failed = fields.failed(status.to_dataset(name="status")).values
        values = picture.values.astype(float)
        if not self._names:  # a tile that is being written may have values already
            values[pending] = np.nan
        shade = np.where(np.isfinite(values) & ((values > 0) | (not self._log)), values, np.nan)
        if not self._names and (known := shade[~np.isnan(shade)]).size:
            self._fit_colours(known)
        data = {"value": values, "shade": shade, "status": picture.status.astype(np.int8)}
        if picture.extents:
            (left, right), (bottom, top) = picture.extents
            failed = failed & (self._variable not in ("status", "steps", "t_final"))
            data["hole"] = np.where(pending | failed, failed, np.nan).astype(np.float32)
            for source, coordinates in zip(self._sides, picture.coordinates, strict=True):
                source.data = {"at": coordinates}
            place = {"x": left, "y": bottom, "dw": right - left, "dh": top - bottom}
            cells = {key: np.ascontiguousarray(array) for key, array in data.items()}
            self._source.data = {key: [value] for key, value in (cells | place).items()}
        else:
            x, y = (*picture.coordinates, shade)[:2]
            level = y if len(picture.coordinates) > 1 else np.fmin.reduce(y, initial=np.nan)
            self._source.data = data | {"x": x, "y": y, "cross": np.where(failed, level, np.nan)}

    def _fit_colours(self, values: np.ndarray) -> None:
        low, high, shades = float(values.min()), float(values.max()), self._shades
        is_whole = 0 < high - low < _MOST_WHOLE and (values == np.rint(values)).all()
        if is_whole and not (self._log or self._is_centred):
            shades = list(map(to_hex, palette.ordered(int(high - low) + 1)))
            low, high = low - 0.5, high + 0.5
        if self._is_centred:
            low, high = -max(-low, high), max(-low, high)
        if low == high:
            low, high = low - (abs(low) / 2 or 1), high + (abs(high) or 1)
        self._colours.update(low=low, high=high, palette=shades)

    def mark(self, x: float, y: float) -> None:
        self._chosen.data = {"x": [x], "y": [y]}

    def ranges(self) -> tuple[tuple[float, float], ...]:
        shown = (self.figure.x_range, self.figure.y_range)[: len(self._sides)]
        return tuple((float(each.start), float(each.end)) for each in shown)
