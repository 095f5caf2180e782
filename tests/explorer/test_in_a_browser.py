"""The page as a user meets it. x = cos(w t), and z = 1/(1 - c t) blows up for c >= 1."""

import re
import shlex
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import odesweep
from odesweep.sweeps.results.stores import open_store

pytest.importorskip("bokeh")
MODEL = odesweep.Model({"x": "-w*y", "y": "w*x", "z": "c*z^2"}, initial={"x": 1, "y": 0, "z": 1})
END = {"x_end": "final(x)", "z_end": "final(z)"}


@pytest.fixture
def stored(make_sweep, store):
    odesweep.run(make_sweep(num=17, top=1.5), store, progress=False, verify=False)
    return store


def files_of(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_hovering_and_clicking_show_the_point(visit, stored):
    page = visit(stored)
    assert "17 × 11 points" in page.text("state")
    assert page.hover(3.1, -0.55) == "w:3c:-0.5phase:leftstatus:ok"
    page.click(6.1, 0.45)
    assert f"x_end = {np.cos(6):.6f}" in page.reads("values", "w = 6\nc = 0.5")
    time = np.array(page.until(lambda: page.column("series", "time")))
    np.testing.assert_allclose(page.column("series", "state2"), 1 / (1 - 0.5 * time), rtol=1e-6)
    page.until(lambda: page.column("orbit", "y"))
    np.testing.assert_allclose(page.column("orbit", "y"), np.sin(6 * time), atol=1e-6)
    page.choose("variable", "z_end")
    assert page.hover(8, -1) == "w:8c:-1z_end:0.5status:ok"


def test_a_failed_point_gives_its_reason(visit, stored):
    page = visit(stored)
    assert page.hover(2, 1.25) == "w:2c:1.25phase:failedstatus:diverged"
    page.click(2, 1.25)
    assert "z" in page.reads("note", "diverged at t = 0.8")
    assert "status = diverged" in page.text("values")
    assert max(page.column("series", "state2")) > 100


def test_a_zoom_is_computed_afresh_as_its_command_would_and_the_store_stays(visit, stored, cli):
    before, page = files_of(stored), visit(stored)
    page.zoom((1.1, -0.6), (2.1, 0.1))
    page.reads("state", "3 × 3 points")
    page.choose("count", "64 points a side")
    page.press("compute")
    page.reads("state", "64 × 64 points that were computed afresh")
    assert ["right" in page.hover(1.54, -0.2), "left" in page.hover(1.6, -0.2)] == [True, True]
    page.click(1.54, -0.2)
    w, x_end = re.search(
        r"w = (\S+).*x_end = (\S+)", page.reads("values", "w = 1.5"), re.S
    ).groups()
    assert float(x_end) == pytest.approx(np.cos(float(w)), abs=1e-6)
    assert cli(*shlex.split(page.text("command"))[1:], "--no-plot")[0] == 0
    kept = odesweep.open_result("out-zoom.zarr").phase.transpose("c", "w").values.ravel()
    assert page.ask("Array.from(model('picture').data.value[0])") == kept.tolist()
    assert files_of(stored) == before


def test_a_long_computation_shows_progress_and_can_be_cancelled(visit):
    page = visit(odesweep.sweep(MODEL, {"w": [1e5, 2e5], "c": [-1, 0]}, END, t_end=1, verify=False))
    page.press("compute")
    page.reads("progress", "computing: ")
    page.press("cancel")
    page.reads("progress", "cancelled")
    assert "2 × 2 points: all that are stored" in page.text("state")
    assert page.ask("model('compute').disabled") is False


def test_a_store_that_is_filling_shows_its_new_tiles(visit, stored):
    open_store(stored).discard(0)
    page = visit(stored)
    assert "pending" in page.text("state")
    assert page.hover(1, -1).endswith("status:pending")
    odesweep.run(stored, progress=False, verify=False)
    page.until(lambda: "pending" not in page.text("state"))
    assert page.hover(1.1, -1).endswith("phase:rightstatus:ok")


def test_sliders_sides_and_names_that_look_like_markup(visit):
    title, name = "<b>x</b> & <i>y</i>", "$$w$$ <u>rate</u>"
    grid = {"w": np.geomspace(0.1, 10, 9), "c": [0.5, -1, 0, -0.9], "T": [1, 1.5]}
    labels = {"w": {"long_name": name}, "x_end": {"long_name": name}}
    page = visit(odesweep.sweep(MODEL, grid, END, t_end="T", title=title, labels=labels))
    assert (page.text("title"), page.browser.title) == (title, title)
    assert page.ask("model('map').below[0].axis_label.text") == name
    assert page.ask("all(document, 'b, i, u').length") == 0
    assert page.hover(1.1, -0.8) == f"w:1c:-0.9x_end:{np.cos(1):.7g}status:ok"
    page.step("T")
    page.until(lambda: "x_end:0.070737" in page.hover(1.1, -0.8))
    page.choose("up", "T")
    assert page.hover(10, 1).startswith("w:10T:1x_end:-0.83907")


def test_rows_of_points_are_dots(visit):
    points = {"w": [1, 2, 3, 2.5], "c": [0, 0.5, -1, 2]}
    page = visit(odesweep.sweep(MODEL, observe=END, points=points, t_end=1, progress=False))
    assert page.hover(2, 0.5).startswith("w:2c:0.5x_end:-0.41614")
    page.click(2.9, -0.9)
    page.reads("values", "z_end = 0.5")
    page.press("compute")
    page.reads("progress", "[points]")


def test_a_notebook_on_another_port_can_show_it(visit, tmp_path):
    model = MODEL.replace(parameters={"c": 0})
    page = visit(ds := odesweep.sweep(model, {"w": [1, 2]}, END, t_end=1))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with odesweep.explore(ds) as explorer, ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        (tmp_path / "index.html").write_text(explorer._repr_html_())
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.browser.get(f"http://127.0.0.1:{server.server_port}/")
        server.shutdown()
        page.browser.switch_to.frame(0)
        page.until(lambda: page.ask("window.Bokeh?.documents[0]?.is_idle"))
        assert "2 points" in page.reads("state", "stored")
        page.browser.get("about:blank")


def test_one_axis_is_drawn_against_the_variable(visit):
    model = MODEL.replace(parameters={"c": 0})
    page = visit(odesweep.sweep(model, {"w": np.linspace(0, 6, 13)}, END, t_end=1))
    assert page.hover(2, np.cos(2)).startswith("w:2x_end:-0.41614")
    page.choose("count", "64 points a side")
    page.press("compute")
    page.reads("state", "64 points that were computed afresh")
    page.click(6, 0.5)
    page.reads("values", "w = 6\n")
