"""Figures follow the user's settings and options, also in a notebook."""

import sys

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_hex

import odesweep
from odesweep.storage.flags import flag_attrs

matplotlib.use("agg")
AXIS = np.linspace(0, 1, 40)


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def phase_map(label, names=("low", "high")):
    codes = 3 + label(AXIS[:, None], AXIS).astype(np.int8)
    flags = flag_attrs(["pending", "failed", "other", *names])
    a = ("a", AXIS, {"long_name": r"$\bar g_K$"})
    return xr.Dataset({"phase": (("a", "b"), codes, flags)}, {"a": a, "b": AXIS})


HALVES = phase_map(lambda a, b: a > b)


def named(legend):
    return dict(zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True))


def test_every_cell_of_a_notebook_shows_its_figure(tmp_path, monkeypatch):
    manager = pytest.importorskip("jupyter_client.manager")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    HALVES.to_netcdf(tmp_path / "a.nc")
    where = {"ip": "127.0.0.1"} if sys.platform == "win32" else {"transport": "ipc"}
    monkeypatch.chdir(tmp_path)
    kernel = manager.KernelManager(**where)
    kernel.start_kernel(cwd=tmp_path)
    client = kernel.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        for cell in [
            "import odesweep, xarray; ds = xarray.load_dataset('a.nc'); odesweep.plot(ds);",
            "odesweep.plot(ds);",
            "odesweep.save_plot(ds, 'a.png'); from matplotlib import pyplot; pyplot.plot([1, 2]);",
        ]:
            seen = []
            reply = client.execute_interactive(cell, timeout=120, output_hook=seen.append)
            assert reply["content"]["status"] == "ok"
            assert sum("image/png" in m["content"].get("data", ()) for m in seen) == 1
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_the_users_settings_win(tmp_path):
    with matplotlib.rc_context({"font.size": 18, "figure.figsize": (7, 6), "svg.fonttype": "none"}):
        ax = odesweep.plot(HALVES)
        odesweep.save_plot(HALVES, tmp_path / "a.svg")
    assert ax.xaxis.label.get_size() == 20 and ax.figure.get_size_inches().tolist() == [7, 6]
    assert "18px" in (tmp_path / "a.svg").read_text("utf-8")
    assert odesweep.plot(HALVES).xaxis.label.get_size() == 10


def test_colours_ranges_and_legend():
    ax = odesweep.plot(HALVES, colors={"high": "red"}, xlim=[0.2, 0.6], ylabel="B")
    keys = named(ax.figure.legends[0])
    assert list(keys) == ["low", "high"] and to_hex(keys["high"].get_facecolor()) == "#ff0000"
    assert ax.get_xlim() == (0.2, 0.6) and ax.get_ylabel() == "B" and not ax.texts
    ax = odesweep.plot(HALVES, legend="regions")
    assert [text.get_text() for text in ax.texts] == ["low", "high"] and not ax.figure.legends
    assert not odesweep.plot(HALVES, legend=False).figure.legends
    with pytest.raises(odesweep.InputError, match="did you mean high"):
        odesweep.plot(HALVES, colors={"hihg": "red"})
    assert len(pyplot.get_fignums()) == 3


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_stays_off_the_map_and_on_the_page(layout):
    figure, ax = pyplot.subplots(layout=layout)
    odesweep.plot(HALVES, ax=ax)
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 and box.x1 <= figure.bbox.x1


def test_mathematics_on_request():
    assert odesweep.plot(HALVES).get_xlabel() == r"\$\bar g_K\$"
    assert odesweep.plot(HALVES, math=True).get_xlabel() == r"$\bar g_K$"
    with pytest.raises(odesweep.InputError, match="cannot be typeset"):
        odesweep.plot(HALVES, math=True, title=r"$\nothing$")


def test_thin_regions_have_no_outline_and_many_phases_differ():
    assert len(odesweep.plot(HALVES).collections) == 2
    assert len(odesweep.plot(phase_map(lambda a, b: abs(a - b) < 0.02)).collections) == 1
    many = phase_map(lambda a, b: 39.5 * a + 0 * b, [f"p{i}" for i in range(40)])
    keys = named(odesweep.plot(many).figure.legends[0]).values()
    assert len({to_hex(key.get_facecolor()) for key in keys}) == 40


def test_a_sample_of_trajectories_is_a_median_with_bands():
    model = odesweep.Model({"x": "k"}, initial={"x": 0})
    observe = {"path": "trajectory(x, 101)", "turn": "trajectory(mod(x, 0.3), 101)"}
    ds = odesweep.sweep(model, None, observe, points={"k": np.linspace(1, 0, 65)}, t_end=1)
    ax = odesweep.plot(ds, "path")
    assert ax.lines[0].get_ydata() == pytest.approx(0.5 * ds.time.values)
    assert [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections] == pytest.approx(
        [0.95, 0.75]
    )
    with pytest.raises(odesweep.InputError, match="did you mean path"):
        odesweep.plot(ds, "path", colors={"paht": "red"})
    assert "6 of 65 points" in odesweep.plot(ds, "path", kind="line").figure.get_suptitle()
    line = odesweep.plot(ds, "turn", select={"point": 0}).lines[0].get_ydata()
    assert np.isnan(line).sum() == 3 and np.nanmax(abs(np.diff(line))) < 0.02


def test_a_basins_legend_says_what_the_attractor_is():
    model = odesweep.Model({"x": "x - x^3"}, initial={"x": "a"})
    ds = odesweep.sweep(model, {"a": [-2, -1, 1, 2, 3]}, {"end": "final(x)"}, t_end=20)
    legend = odesweep.plot(odesweep.basins(ds)).figure.legends[0]
    assert list(named(legend)) == ["attractor 1: end = -1", "attractor 2: end = 1"]


def test_weak_chaos_gets_the_whole_colour():
    values = np.minimum(AXIS[:, None] * 5 - 4 + 0 * AXIS, 0.1)
    ds = xr.Dataset({"l": (("a", "b"), values, {"reduction": "lyapunov"})}, {"a": AXIS, "b": AXIS})
    assert odesweep.plot(ds).collections[0].norm([-4, 0, 0.1]).tolist() == [0, 0.5, 1]
