"""Reusing results. Old values are marked by an offset, so each point tells where it is from."""

import hashlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.evaluation.evaluator import Evaluator
from odesweep.sweeps.followup import recomputing

MODEL = Model({"x": "c*x^2 - k*x"}, {"k": 1, "c": 0, "a": 1}, {"x": "a"})
OBSERVE = {"end": "final(x)", "path": "trajectory(x, 3)"}
MARK = 1000
pytestmark = pytest.mark.filterwarnings("ignore:the Dataset to reuse was edited")


def sweep(grid=None, observe=OBSERVE, model=MODEL, **keys):
    return odesweep.sweep(model, grid, observe, **{"t_end": 1, "progress": False, **keys})


@pytest.fixture
def computed(monkeypatch):
    """The number of points in each call of an evaluator, without the look for edits."""
    monkeypatch.setattr(recomputing, "confirm", lambda *_: None)
    counts, original = [], Evaluator.__call__

    def counting(self, points, cancel=None):
        results = original(self, points, cancel)
        if type(self) is Evaluator:  # and not the check that ends a run
            counts.append(results["status"].size)
        return results

    monkeypatch.setattr(Evaluator, "__call__", counting)
    return counts


def origins(ds):
    """Whether each point was reused. It must be right in any case."""
    exact = ds.get("a", 1) * np.exp(-ds.get("k", 1))
    assert_allclose(*xr.broadcast(ds.end % MARK, exact), 1e-7)
    return (ds.end > MARK).values


def marked(ds):
    return ds.assign(end=ds.end + MARK)


axes = st.builds(
    lambda start, step, count: np.linspace(start / 10, (start + step * count) / 10, count + 1),
    st.integers(-9, 9),
    st.sampled_from([-2, -1, 1, 2, 3]),
    st.integers(0, 12),
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(axes, axes, st.booleans())
def test_any_two_grids_share_what_they_should(before, now, transposed):
    old = marked(sweep({"k": before, "a": [1, 2]}))
    grid = {"k": now, "a": [3, 2]}
    ds = sweep(dict(reversed(grid.items())) if transposed else grid, reuse=old).transpose("k", ...)
    shared = np.isin(np.rint(10 * now), np.rint(10 * before))
    assert_array_equal(origins(ds), np.outer(shared, [False, True]))


def test_values_that_only_look_close_are_not_the_same():
    old = marked(sweep({"k": [1e-20, 1 + 1e-14, 2 + 4e-16]}))
    assert origins(sweep({"k": np.linspace(-1, 3, 5)}, reuse=old)).tolist() == [0, 0, 0, 1, 0]


def test_a_parameter_or_a_number_that_became_an_axis_and_back():
    literal = Model({"x": "0*x^2 - 2*x"}, initial={"x": 3})
    ds = sweep({"k": [1, 2], "a": [3, 4]}, reuse=marked(sweep(model=literal)))
    assert origins(ds).tolist() == [[0, 0], [1, 0]]
    fixed = MODEL.replace(parameters={"k": 2, "a": 3})
    assert (
        sweep(model=fixed, reuse=ds).end > MARK
        and sweep(model=fixed, reuse=ds.isel(k=1)).end > MARK
    )


def test_rows_samples_and_several_results_joined():
    few, more = (odesweep.sample("sobol", {"k": (0, 1), "a": (1, 2)}, n) for n in (8, 20))
    assert (
        origins(sweep(points=more, reuse=marked(sweep(points=few)))).tolist() == [1] * 8 + [0] * 12
    )
    rows, grid = marked(sweep(points={"k": [1, 2], "a": [2, 1]})), marked(sweep({"k": [2, 3]}))
    ds = sweep({"k": [1, 2, 3], "a": [1, 2]}, reuse=[rows, grid])
    assert origins(ds).tolist() == [[0, 1], [1, 0], [1, 0]]
    assert origins(sweep(points={"a": [2, 1, 2], "k": [2, 3, 1]}, reuse=ds)).tolist() == [0, 1, 1]


def test_new_rules_and_arithmetic_need_no_run(computed):
    old = sweep({"k": [0, 1, 2]}, {"half": "final(x)/2", "path": "trajectory(x, 3)"})
    observe = {"rate": "-log(final(x)/2*2) + 0*steps", "middle": "k*trajectory(x, 3)[1]", "n": 1}
    computed.clear()
    ds = sweep({"k": [2, 0]}, observe, classify={"fast": "rate > 1"}, reuse=old)
    assert not sum(computed) and ds.phase.values.tolist() == [3, 2]
    assert_allclose([ds.rate, ds.middle], [[2, 0], [2 / np.e, 0]], 1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t_end": 2}, r"\[solver\] t_end: 1 there, and 2 here"),
        ({"rtol": 1e-6}, "rtol: 1e-08 there, and 1e-06 here"),
        ({"atol": 1e-9}, "atol: automatic there"),
        ({"method": "tsit5"}, "method: dop853 there, and tsit5 here"),
        ({"stop": "x > 9"}, "stop: nothing there"),
        ({"observe": {"top": "max(x) - final(x)"}}, r"top: max\(x\) is not stored"),
        ({"observe": {"path": "trajectory(x, 4)"}}, "is not stored"),
        ({"classify": {"big": "mean(x) > 1"}}, r"\[classify\] big"),
        ({"model": MODEL.replace(parameters={"a": 2})}, "a is 1.0 there, and 2.0 here"),
        ({"model": MODEL.replace(equations={"x": "-k*x"})}, r"\[equations\] x"),
        ({"model": MODEL.replace(positive="x")}, "positive"),
        ({"model": MODEL.replace(events={"e": {"at": 0.5, "set": {"x": 0}}})}, "events"),
        ({"hysteresis": "k"}, "hysteresis"),
    ],
)
def test_what_changes_the_numbers_is_named(changes, message, store):
    with pytest.raises(InputError, match=f"(?s)nothing can be reused.*{message}"):
        sweep({"k": [1, 2]}, reuse=sweep({"k": [1]}), store=store, **changes)
    assert not store.exists()


def test_a_dataset_that_its_description_does_not_give_is_refused():
    with pytest.raises(InputError, match="joined or edited"):
        sweep({"k": [4, 5]}, reuse=sweep({"k": [1, 2]}).assign_coords(k=[4, 5]))
    old = sweep({"k": np.arange(999) / 999})
    with pytest.raises(InputError, match="joined or edited"):
        sweep({"k": [4, 5]}, reuse=xr.concat([old, sweep({"k": [4]}, t_end=2)], "k", join="left"))
    with pytest.raises(InputError, match="is not stored"):
        sweep({"k": [0, 5]}, reuse=old.sortby("time", ascending=False))
    with pytest.warns(UserWarning, match="edited: end is 100"):
        sweep({"k": [0, 5]}, reuse=marked(old))


def test_failed_pending_inferred_and_retried_points_are_computed(store, computed):
    keys = {"classify": {"high": "end > 0.9"}, "grid": {"k": np.linspace(0, 2, 65), "c": [0, 9]}}
    old = sweep(**keys, refine=3, store=store).load()
    (store / "status/c.0.0").unlink()
    old = odesweep.open_result(store)
    assert {0, 1, 3, 6} == set(np.unique(old.status))
    computed.clear()
    ds = sweep(**keys, reuse=old)
    assert sum(computed) == (old.status != 1).sum()
    xr.testing.assert_equal(ds, sweep(**keys))
    sweep({"k": [0, 30]}, max_steps=9, store=store, overwrite=True)
    odesweep.retry(store, max_steps=999, rtol=1e-4, progress=False)
    for rtol in (1e-8, 1e-4):
        computed.clear()
        sweep({"k": [0, 30]}, rtol=rtol, reuse=store)
        assert sum(computed) == 1


def test_lines_of_hysteresis_are_reused_whole_or_not_at_all(store, computed):
    line = {"k": [2.0, 0.5, 1.0]}
    sweep(line | {"c": [0, 0.9, 0.1]}, hysteresis="k", store=store, t_end=2)
    computed.clear()
    keys = {"grid": {"c": [0.1, 0.2, 0.9], "k": [0.5, 1, 2]}, "hysteresis": "k", "t_end": 2}
    ds = sweep(**keys, reuse=store)
    assert sum(computed) == 12 and (ds.status[2] == 3).any()
    xr.testing.assert_equal(ds, sweep(**keys))
    with pytest.raises(InputError, match="a line has 3 points there, and 2 here"):
        sweep({"k": [0.5, 1]}, hysteresis="k", reuse=store, t_end=2)


def test_refinement_takes_what_it_can(store, computed):
    keys = {"classify": {"high": "end > 0.5"}, "refine": 3}
    old, grid = sweep({"k": np.linspace(0, 1, 33)}), {"k": np.linspace(0, 2, 65)}
    computed.clear()
    ds = sweep(grid, **keys, reuse=old, store=store)
    assert sum(computed) == 4
    xr.testing.assert_equal(ds, sweep(grid, **keys))


def digest(folder):
    return {p: hashlib.sha256(p.read_bytes()).digest() for p in folder.rglob("*") if p.is_file()}


def test_the_command_line_in_parts_and_after_a_kill(quick, cli, tmp_path, same_bits, computed):
    assert cli("run", quick, "-o", "old.zarr", "--no-plot")[0] == 0
    before, wider = digest(tmp_path / "old.zarr"), ["--set", "w=1:17:45", "--no-plot"]
    status, text = cli("run", quick, "-o", "old.zarr", *wider)
    assert (
        status == 2 and text.index("--reuse") < text.index("--overwrite") and "relabel" not in text
    )
    assert "relabel" in cli("run", quick, "-o", "old.zarr", "--set", "classify.left=z_end>1")[1]
    assert cli("run", quick, "-o", "old.zarr", *wider, "--reuse", "old.zarr", "--overwrite")[0] == 2
    command = ["run", quick, "-o", "new.zarr", *wider, "--reuse", "old.zarr"]
    assert "253 points; 242 are left" in cli(*command, "--dry-run")[1]
    computed.clear()
    texts = [cli(*command, "--part", "0/2")[1], cli("run", "new.zarr", "--no-plot")[1]]
    assert sum(int(re.search(r"reused +(\d+) points from .*old.zarr", t)[1]) for t in texts) == 253
    assert sum(computed) == 242 and digest(tmp_path / "old.zarr") == before
    new = xr.open_zarr("new.zarr")
    assert "old.zarr" in new.odesweep_reused
    same_bits(new, odesweep.run(quick, overrides={"w": np.linspace(1, 17, 45)}, progress=False))
    shutil.rmtree("old.zarr")
    Path("new.zarr/status/c.0.0").unlink()
    with pytest.warns(UserWarning, match="is gone"):
        same_bits(odesweep.run("new.zarr", progress=False), new)
