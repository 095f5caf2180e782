"""`sweep` and `run`, in memory and into a store."""

import warnings

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep import InputError
from odesweep.storage.tiling import Tiling
from odesweep.sweeps.runs.point_lists import evaluate_points
from odesweep.sweeps.sweepfile import load

MODEL = odesweep.Model(
    {"x": "-w*y", "y": "w*x", "z": "c*z^2"}, {"w": 1, "c": 0}, {"x": 1, "y": 0, "z": 1}
)
TABLES = {
    "observe": {"x_end": "final(x)", "z_end": "final(z)", "path": "trajectory(x, 3)"},
    "classify": {"right": "x_end > 0", "left": "true"},
    "t_end": 1,
}
GRID = {"w": np.linspace(1, 9, 23), "c": np.linspace(-1, 0.5, 11)}


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 7), (23, 11), (211, 13)])
@pytest.mark.parametrize("workers", [1, 3])
def test_every_result_lands_on_its_own_point(shape, workers, store, is_right, same_bits):
    grid = {"w": np.linspace(9, 1, shape[0]), "c": np.linspace(-1, 0.5, shape[1])}
    in_memory = odesweep.sweep(MODEL, grid, workers=workers, **TABLES)
    is_right(in_memory)
    same_bits(odesweep.sweep(MODEL, grid, workers=4 - workers, store=store, **TABLES), in_memory)


def test_memory_store_and_plain_xarray_give_the_same_dataset(store):
    labels = {"w": {"units": "rad/s"}, "x_end": {"long_name": "last x"}}
    in_memory = odesweep.sweep(MODEL, GRID, labels=labels, title="T", **TABLES)
    stored = odesweep.sweep(MODEL, GRID, labels=labels, title="T", store=store, **TABLES)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store).load()
    xr.testing.assert_identical(stored, plain)
    del stored.attrs["odesweep_id"], stored.attrs["odesweep_results"]
    xr.testing.assert_identical(stored, in_memory)
    assert list(stored) == list(in_memory)
    assert plain.w.attrs == {"scale": "linear", "units": "rad/s"}
    assert plain.phase.flag_meanings == "pending failed other right left"
    assert plain.status.dtype == np.int8


@pytest.mark.parametrize("tile", [(1, 1), (23, 11), (4, 11), (7, 3)])
def test_the_tiling_changes_no_bit(tile, store, monkeypatch, same_bits):
    monkeypatch.setattr(Tiling, "choose", lambda shape, *_: Tiling(shape, tile))
    stored = odesweep.sweep(MODEL, GRID, store=store, workers=2, **TABLES)
    assert stored.status.encoding["chunks"] == tile
    same_bits(stored, odesweep.sweep(MODEL, GRID, **TABLES))


def test_a_result_can_be_changed_without_harming_the_next(is_right):
    first = odesweep.sweep(MODEL, GRID, workers=1, **TABLES)
    first.x_end[:] = 0
    first.status.attrs["flag_values"].clear()
    first.attrs.clear()
    second = odesweep.sweep(MODEL, GRID, workers=1, **TABLES)
    is_right(second)
    assert second.status.flag_values and second.odesweep_format == 2
    assert not first.x_end.any()


def test_arguments_that_were_changed_in_place_are_read_again(is_right):
    grid = {name: values.copy() for name, values in GRID.items()}
    odesweep.sweep(MODEL, grid, **TABLES)
    grid["w"][3] = 0.25
    ds = odesweep.sweep(MODEL, grid, **TABLES)
    assert ds.w[3] == 0.25
    is_right(ds)
    doubled = odesweep.sweep(MODEL.replace(initial={"x": 2}), grid, **TABLES)
    np.testing.assert_allclose(doubled.x_end, 2 * ds.x_end, atol=1e-6)


def test_an_old_result_does_not_read_the_store_that_replaced_it(quick, store, is_right):
    old = odesweep.run(quick, store)
    new = odesweep.run(quick, store, overrides={"w.stop": 5}, overwrite=True)
    with pytest.raises(OSError, match="overwritten"):
        old.x_end.load()
    is_right(new)
    with pytest.raises(InputError, match="whole Dataset"):
        odesweep.plot(new.x_end)


def test_a_sweep_is_analysed_once(quick):
    with pytest.warns(UserWarning, match="rtol has no effect") as warned:
        odesweep.run(quick, overrides={"dt": 0.125, "rtol": 1e-5}, progress=False)
    assert len(warned) == 1


def test_a_file_and_python_describe_the_same_sweep(quick, store, commits):
    odesweep.run(quick, store)
    before = commits(store)
    renamed = odesweep.sweep(MODEL, GRID, store=store, title="New", rtol=1e-8, **TABLES)
    assert commits(store) == before
    assert renamed.title == xr.open_zarr(store).title == "New"


@pytest.mark.parametrize("stored", [False, True])
def test_rows_of_parameters_cross_the_grid(stored, store, is_right):
    points = {"c": [0.5, -1.0, 0.25, 0.5]}
    ds = odesweep.sweep(
        MODEL, {"w": GRID["w"]}, points=points, store=store if stored else None, **TABLES
    )
    assert ds.x_end.dims == ("w", "point")
    assert "c" in ds.coords
    is_right(ds)


@pytest.mark.parametrize("stored", [False, True])
def test_no_axes_is_one_point(stored, store):
    ds = odesweep.sweep(MODEL, store=store if stored else None, **TABLES)
    assert float(ds.x_end) == pytest.approx(np.cos(1), abs=1e-7)
    assert ds.path.shape == (3,)


@pytest.mark.parametrize("order", [("w", "c"), ("c", "w")])
def test_hysteresis_keeps_lines_whole(order, store, same_bits):
    grid = {"w": GRID["w"], "c": np.linspace(-1, 0, 11)}
    options = {"grid": {name: grid[name] for name in order}, "hysteresis": {"along": "w"}}
    ds = odesweep.sweep(MODEL, **options, **TABLES)
    assert ds.x_end.dims == (*order, "direction")
    up = ds.sel(direction="up").transpose("w", "c", ...)
    turned, elapsed = np.cumsum(grid["w"])[:, None], np.arange(1, 24)[:, None]
    np.testing.assert_allclose(up.x_end, np.cos(turned) + 0 * grid["c"], atol=1e-5)
    np.testing.assert_allclose(up.z_end, 1 / (1 - grid["c"] * elapsed), rtol=1e-6)
    stored = odesweep.sweep(MODEL, **options, **TABLES, store=store)
    same_bits(stored, ds)
    assert list(xr.open_zarr(store).direction.values) == ["up", "down"]


@pytest.mark.parametrize("count", [0, 1, 1500])
def test_any_list_of_points_can_be_evaluated(count, quick):
    w = np.random.default_rng(1).uniform(0, 9, count)
    values = evaluate_points(load(quick), {"w": w, "c": 0 * w}, workers=2)
    np.testing.assert_allclose(values["x_end"], np.cos(w), atol=1e-6)
    assert values["path"].shape == (count, 3)


@pytest.mark.parametrize("stored", [False, True])
def test_failed_points_are_reported_with_advice(stored, store, capsys):
    grid = {"w": [1.0], "c": [0.0, 2.0]}
    ds = odesweep.sweep(MODEL, grid, store=store if stored else None, **TABLES)
    assert np.isnan(ds.x_end.values).tolist() == [[False, True]]
    assert "odesweep: 1 point " in capsys.readouterr().err


def test_a_sweep_too_large_for_memory_is_refused():
    axis = {"start": 0, "stop": 1, "num": 10**6}
    with pytest.raises(InputError, match="TB.*store="):
        odesweep.sweep(MODEL, {"w": axis, "c": axis}, **TABLES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"c": 2}, r'model.replace\(parameters={"c"'),
        ({"initial": {"x": 2}}, r"model.replace\(initial="),
        ({"worker": 2}, "did you mean workers"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"client": object(), "workers": 2}, "not both"),
        ({"store": 3}, "path"),
        ({"store": ""}, "path"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        odesweep.sweep(MODEL, GRID, **TABLES, **options)


def test_a_refined_sweep_resumes_from_its_journal(store, monkeypatch, same_bits):
    from odesweep.sweeps.evaluation.evaluator import Evaluator

    grid = {"w": np.linspace(1, 3, 65), "c": np.linspace(-1, 0, 65)}
    expected = odesweep.sweep(MODEL, grid, refine=3, **TABLES)
    needed, real, computed = int(expected.x_end.count()), Evaluator.__call__, []

    def counting(self, points, cancel=None):
        if interrupt and sum(computed) > needed / 3:
            raise KeyboardInterrupt
        computed.append(len(points["w"]))
        return real(self, points, cancel)

    monkeypatch.setattr(Evaluator, "__call__", counting)
    interrupt = True
    with pytest.raises(KeyboardInterrupt):
        odesweep.sweep(MODEL, grid, refine=3, store=store, workers=1, **TABLES)
    interrupt = False
    same_bits(odesweep.sweep(MODEL, grid, refine=3, store=store, verify=False, **TABLES), expected)
    assert sum(computed) == needed < expected.status.size / 4
