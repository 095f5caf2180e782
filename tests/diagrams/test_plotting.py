import json
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from PIL import Image

import odesweep

PLANE = {"a": np.linspace(0, 1, 20), "k": np.geomspace(1e-3, 10, 24)}
LINE = {"a": np.linspace(0, 1, 30)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def plane(made):
    return made(
        PLANE,
        {"low": lambda a, k: k < 0.1, "high": lambda a, k: a < 2},
        failed=lambda a, k: (a > 0.8) & (k > 1),
        pending=lambda a, k: (a < 0.2) & (k > 1),
        log=["k"],
        g=lambda a, k: a - 0.25,
    )


def colours_at(ax, *points):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    return [pixels[int(y), int(x)] for x, y in ax.transData.transform(points)]


def legend_of(ax):
    legend = ax.get_legend() or ax.figure.legends[0]
    return dict(zip((t.get_text() for t in legend.texts), legend.legend_handles, strict=True))


def with_vector(ds, name, dim, values, **attrs):
    return ds.assign({name: ((*ds["status"].dims, dim), values, attrs)})


def test_a_phase_map_has_the_colours_of_its_legend_in_the_right_places(plane):
    ax = odesweep.plot(plane)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("a", "k", "log")
    places = {"low": (0.1, 0.05), "high": (0.1, 0.2), "failed": (0.9, 3), "pending": (0.1, 3)}
    legend = legend_of(ax)
    assert set(legend) == set(places)
    names = odesweep.plot(plane, legend="regions").texts
    assert {text.get_text(): text.get_position()[1] < 0.1 for text in names} == {
        "low": True,
        "high": False,
    }
    for name, seen in zip(places, colours_at(ax, *places.values()), strict=True):
        np.testing.assert_allclose(seen, to_rgb(legend[name].get_facecolor()), atol=0.01)


@pytest.mark.parametrize("limits", [None, (-0.1, 0.7)])
def test_a_growth_rate_diverges_about_zero(plane, limits):
    plane["rate"] = plane["g"]
    observe = {"g": "floquet(2)[0]", "rate": "g"}
    plane.attrs["odesweep_sweep"] = json.dumps({"observe": observe})
    ax = odesweep.plot(plane, "rate", limits=limits)
    stable, neutral, unstable, failed = colours_at(
        ax, *[(a, 0.01) for a in (0.05, 0.27, 0.9)], (0.9, 3)
    )
    assert stable[2] > stable[0]
    assert unstable[0] > unstable[2] + 0.2
    assert neutral.min() > 0.9
    assert failed.max() == 0
    (zero,) = ax.collections[1].get_segments()
    np.testing.assert_allclose(zero[:, 0], 0.25)


def test_a_log_scale_for_values(plane):
    ax = odesweep.plot(plane, "g * k", log=True)
    assert ax.figure.axes[1].get_yscale() == "log"
    assert "no positive value" in legend_of(ax)


def test_an_overlay_is_the_zero_level_of_its_expression(plane):
    ax = odesweep.plot(plane, x="k", overlay={"theory": "log(k) + 4*a"})
    (line,) = ax.collections[-1].get_segments()
    np.testing.assert_allclose(line[:, 0], np.exp(-4 * line[:, 1]), rtol=1e-12)
    assert "theory" in legend_of(ax)


def test_lines_are_stacked_or_share_given_axes(made):
    ds = made({"a": [3, 1, 2]}, u=lambda a: a**2, v=lambda a: -a)
    upper, lower = odesweep.plot(ds)[:, 0]
    assert upper.lines[0].get_xydata().tolist() == [[1, 1], [2, 4], [3, 9]]
    assert (upper.get_ylabel(), lower.get_ylabel(), lower.get_xlabel()) == ("u", "v", "a")
    _, ax = pyplot.subplots()
    assert odesweep.plot(ds, ["u", "v"], ax=ax) is ax
    assert list(legend_of(ax)) == ["u", "v"]


def test_further_axes_become_panels_and_then_named_slices(made):
    axes = {"c": [1, 2], "d": [5, 6, 7], "e": [10, 20, 30], **PLANE}
    ds = made(axes, g=lambda c, d, e, a, k: c + 10 * d + 100 * e + 0 * a)
    grid = odesweep.plot(ds)
    assert grid.shape == (3, 2)
    assert grid[2, 0].get_title() == "d = 7, c = 1"
    assert grid[0, 0].figure.get_suptitle() == "e = 20"
    assert set(grid[2, 0].collections[0].get_array().ravel()) == {2071}
    _, ax = pyplot.subplots()
    assert odesweep.plot(ds, ax=ax, select={"e": 10}).get_title() == "c = 2, d = 6, e = 10"


def test_a_bifurcation_diagram_has_a_dot_for_each_peak(made):
    peaks = np.outer(LINE["a"], [1, 2, 3])
    (dots,) = odesweep.plot(with_vector(made(LINE), "p", "peak", peaks, reduction="peaks")).lines
    assert dots.get_linestyle() == "None"
    assert dots.get_xydata().tolist() == [[a, a * n] for a in LINE["a"] for n in (1, 2, 3)]


def test_a_hysteresis_loop_has_an_arrow_each_way(made):
    ds = made({**LINE, "direction": [0, 1]}, u=lambda a, down: a > 0.7 - 0.4 * down)
    ax = odesweep.plot(ds.assign_coords(direction=["up", "down"]))
    assert list(legend_of(ax)) == ["up", "down"]
    rising, falling = ax.texts
    assert rising.xy[1] > rising.xyann[1]
    assert falling.xy[1] < falling.xyann[1]
    np.testing.assert_allclose([rising.xy[0], falling.xy[0]], [0.7, 0.3], atol=0.04)


def test_trajectories_as_lines_portraits_and_an_orbit(made):
    time = np.linspace(0, 7, 50)
    ds = made({"r": [1, 2]}).assign_coords(time=time)
    ds = with_vector(ds, "X", "time", np.outer([1, 2], np.cos(time)))
    ds = with_vector(ds, "Y", "time", np.outer([1, 2], np.sin(time)))
    series = odesweep.plot(ds)
    np.testing.assert_array_equal(series[1, 0].lines[1].get_xydata().T, [time, 2 * np.sin(time)])
    circles = odesweep.plot(ds, kind="portrait").lines
    np.testing.assert_allclose(
        [np.hypot(*line.get_data()) for line in circles], [[1] * 50, [2] * 50]
    )
    *series, portrait = odesweep.plot(ds, select={"r": 2})
    assert [ax.get_ylabel() for ax in series] == [portrait.get_xlabel(), portrait.get_ylabel()]


def test_a_table_of_points_is_scattered(made):
    ds = made({"point": np.arange(40)}, {"A": lambda n: n < 10})
    p, q = np.random.default_rng(0).random((2, 40))
    ax = odesweep.plot(ds.assign_coords(p=("point", p), q=("point", q)))
    np.testing.assert_array_equal(ax.collections[0].get_offsets().T, [p, q])


def test_a_vast_result_is_not_read_whole():
    side = np.arange(10**5, dtype=float)
    values = np.broadcast_to(side, (10**5, 10**5))
    ax = odesweep.plot(xr.Dataset({"g": (("a", "b"), values)}, {"a": side, "b": side}))
    assert ax.collections[0].get_array().shape == (1200, 1200)
    assert ax.get_xlim() == ax.get_ylim() == (0, 99_999)


def test_the_plot_table_gives_the_default_figure_only(plane):
    table = {"variable": "g", "x": "k", "log": True, "title": "Mine"}
    plane.attrs["odesweep_sweep"] = json.dumps({"plot": table})
    assert odesweep.plot(plane).get_xlabel() == "k"
    assert odesweep.plot(plane, y="k").get_xlabel() == "a"
    assert odesweep.plot(plane, select={"k": 1}).get_xlabel() == "a"
    other = odesweep.plot(plane, "phase")
    assert (other.get_xlabel(), other.figure.get_suptitle()) == ("a", "Mine")


def test_users_text_stays_text(made, tmp_path):
    ds = made({"a": [0, 1], "b": [0, 1]}, {"_hidden": lambda a, b: a > 0})
    ds.attrs["title"] = r"From $5 to $\bad{ <b> 100%" + "\x07"
    ds["a"].attrs |= {"long_name": "cost $x^$", "units": "$"}
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        odesweep.save_plot(ds, tmp_path / "f.svg")
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()}
    assert {r"From $5 to $\bad{ <b> 100%", "cost $x^$ ($)", "_hidden"} <= texts


def test_files(plane, tmp_path):
    for name, compact in (("f.pdf", False), ("f.png", False), ("small.png", True)):
        odesweep.save_plot(plane, tmp_path / name, size=(4, 3), dpi=100, compact=compact)
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    full, small = (
        np.asarray(Image.open(tmp_path / n).convert("RGB"), int) for n in ("f.png", "small.png")
    )
    assert full.shape == (300, 400, 3)
    assert abs(full - small).mean() < 2
    assert (tmp_path / "small.png").stat().st_size < 0.6 * (tmp_path / "f.png").stat().st_size
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("axes", [PLANE, LINE, {"a": [1], "k": [1, 2]}, {"a": [1]}])
@pytest.mark.parametrize("variable", [None, "g"])
def test_a_result_with_nothing_computed_is_still_drawn(made, tmp_path, axes, variable):
    ds = made(axes, {"A": lambda a, *_: a > 0}, pending=lambda a, *_: a > -1, g=lambda a, *_: a)
    odesweep.save_plot(ds, tmp_path / "f.png", variable, dpi=40)
    assert np.asarray(Image.open(tmp_path / "f.png")).std() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varible": "g"}, "did you mean variable"),
        ({"variable": "gg"}, "did you mean g"),
        ({"variable": "max(x)"}, "cannot be computed from a store"),
        ({"kind": "pie"}, "one of phase"),
        ({"kind": "heat", "variable": "phase"}, "is a label"),
        ({"kind": "bifurcation"}, "no variable"),
        ({"kind": "hysteresis"}, "both directions"),
        ({"x": "z"}, "not an axis"),
        ({"x": "a", "y": "a"}, "must all differ"),
        ({"log": True}, "no effect"),
        ({"variable": "g", "cmap": "virids"}, "did you mean viridis"),
        ({"variable": "g", "limits": [2, 1]}, "lower first"),
        ({"select": {"k": -1}}, "outside the axis"),
        ({"select": 3}, "a table"),
        ({"dpi": 1e9}, "30 to 1200"),
    ],
)
def test_bad_options(plane, options, message):
    with pytest.raises(odesweep.InputError, match=message):
        odesweep.plot(plane, **options)


def test_an_inner_list_shares_a_panel(made):
    ds = made({"a": np.linspace(0, 1, 30)}, u=lambda a: a, v=lambda a: 2 * a, w=lambda a: 3 * a)
    upper, lower = odesweep.plot(ds, ["u", ["v", "w"]], ylabel=["first", "R_2"])[:, 0]
    assert [line.get_ydata()[-1] for line in (*upper.lines, *lower.lines)] == [1, 2, 3]
    assert (upper.get_ylabel(), lower.get_ylabel()) == ("first", r"R$_{\mathrm{2}}$")
    assert upper.get_legend() is None and list(legend_of(lower)) == ["v", "w"]
    with pytest.raises(odesweep.InputError, match="3 texts for 2 stacked panels"):
        odesweep.plot(ds, ["u", ["v", "w"]], ylabel=["a", "b", "c"])


def test_long_tick_labels_do_not_touch(made):
    ax = odesweep.plot(made({"a": np.linspace(0.01, 0.014, 30)}, u=lambda a: a), size=[4, 3])
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2
    assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:], strict=False))


def test_log_scales_reach_an_overlay_of_a_coarse_grid_and_a_sample():
    model = odesweep.Model({"x": "a - k*x"}, initial={"x": 1})
    keys = {"observe": {"end": "final(x)"}, "t_end": 0}
    ds = odesweep.sweep(model, {"a": [1, 2, 3], "k": [1e-3, 1, 1e3]}, **keys)
    a, k = odesweep.plot(ds, "end", overlay="a/k - 2").collections[-1].get_paths()[0].vertices.T
    np.testing.assert_allclose(k, a / 2, 1e-3)
    points = odesweep.sample("sobol", {"a": (1, 3), "k": (1e-4, 1, "log")}, 16)
    ax = odesweep.plot(odesweep.sweep(model, points=points, **keys), "end")
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
