"""Colours, legends and texts that tell what is on a map."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import odesweep

AXES = {"a": np.linspace(0, 1, 41), "b": np.linspace(0, 2, 21)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(ax):
    legend = ax.figure.legends[0]
    return {t.get_text(): key for t, key in zip(legend.texts, legend.legend_handles, strict=True)}


def test_neighbouring_whole_numbers_differ_plainly_however_large_the_largest(made):
    ax = odesweep.plot(made(AXES, n=lambda a, b: np.where(a < 0.9, np.floor(1 + 20 * a), 500)), "n")
    colours = ax.collections[0].to_rgba(np.arange(1.0, 19))
    assert np.linalg.norm(np.diff(colours, axis=0), axis=1).min() > 0.15
    ticks = [text.get_text() for text in ax.figure.axes[1].get_yticklabels()]
    assert (ticks[0], ticks[-1]) == ("1", "500")


def test_numbered_phases_get_lighter_with_their_number(made):
    rules = {f"p{n}": lambda a, b, n=n: a < n / 20 for n in (2, 1, 4, 16)}
    rules = {"p1": rules["p1"], "chaos": lambda a, b: a > 0.9} | rules
    keys = legend_of(odesweep.plot(made(AXES, rules)))
    light = [np.dot(to_rgb(keys[f"p{n}"].get_facecolor()), (3, 6, 1)) for n in (1, 2, 4, 16)]
    assert (np.diff(light) > 1).all()


def test_the_cursor_and_the_overlay_name_the_phase(made):
    ds = made(AXES, {"low": lambda a, b: a < 0.5}, v=lambda a, b: a + b)
    assert odesweep.plot(ds).format_coord(0.2, 1).endswith("phase = low")
    ax = odesweep.plot(ds, "v", overlay="phase")
    assert list(legend_of(ax)) == ["phase boundaries"]
    assert pickle.loads(pickle.dumps(ax)).format_coord(0.251, 1.01).endswith("v = 1.25")
    assert "v =" not in ax.format_coord(5, 1)


def test_the_mean_of_a_result_has_no_failed_points_and_no_phases(made):
    ds = made(AXES, {"low": lambda a, b: b < 1}, lambda a, b: b > 1.8, v=lambda a, b: a)
    ax = odesweep.plot(ds.mean("b", keep_attrs=True), "v")
    assert (len(ax.lines), ax.figure.legends) == (1, [])


@pytest.mark.parametrize("is_own", [True, False])
def test_a_long_legend_leaves_the_lines_in_view(made, is_own):
    ds, texts = (
        made({"a": AXES["a"]}, v=lambda a: a),
        [f"v*{i}" for i in range(40 if is_own else 12)],
    )
    ax = odesweep.plot(ds, texts, stack=False, ax=None if is_own else plt.subplots()[1])
    ax.figure.canvas.draw()
    legend = ax.get_legend() or ax.figure.legends[0]
    assert not legend.get_window_extent().overlaps(ax.bbox)
    assert ax.bbox.width / ax.figure.dpi > 3


@pytest.mark.parametrize("along", ["k", "c"])
def test_a_boundary_is_drawn_on_the_axes_of_its_map(along, tmp_path):
    model, grid = (
        odesweep.Model({"x": "k - c"}, initial={"x": 0}),
        {"k": [0, 1, 2], "c": [0.5, 1.5]},
    )
    rules, store = {"3:1": "end > 0"}, tmp_path / "s.zarr"
    ds = odesweep.sweep(model, grid, {"end": "final(x)"}, rules, t_end=1, store=store)
    assert odesweep.is_phase(ds, "3:1").sum() == 3
    ax = odesweep.plot(odesweep.boundary(ds, along))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("k", "c")
    np.testing.assert_allclose(*ax.lines[0].get_data(), atol=1e-5)
