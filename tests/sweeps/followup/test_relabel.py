import numpy as np
import pandas as pd
import pytest
import xarray as xr

import odesweep
from odesweep.cli import main
from odesweep.sweeps.evaluation.evaluator import Evaluator
from odesweep.sweeps.results.stores import open_store

# The states decay from (a, b), so u and v are a and b again. Points within `gap` of `hole` fail.
MODEL = odesweep.Model(
    {"x": "-x", "y": "-y"},
    parameters={"a": 0, "b": 0, "hole": 0, "gap": -1},
    initial={"x": "a + 0*sqrt(abs(a - hole) - gap)", "y": "b"},
)
OBSERVE = {"u": "final(x)*exp(1)", "v": "final(y)*exp(1)"}
GRID = {"a": np.linspace(-1, 1, 21), "b": np.linspace(-1, 1, 15)}
OLD, NEW = {"A": "u > 0"}, {"inside": "u^2 + v^2 < 0.5 + gap", "right": "a > hole"}


def swept(rules, **options):
    model = MODEL.replace(parameters={"hole": 0.4, "gap": 0.05})
    return odesweep.sweep(model, GRID, OBSERVE, rules, t_end=1, **options)


def test_new_rules_give_what_a_new_sweep_would_without_integrating(monkeypatch):
    old, expected = swept(OLD), swept(NEW, verify=False)
    monkeypatch.delattr(Evaluator, "__call__")
    xr.testing.assert_identical(odesweep.relabel(old, NEW), expected)
    assert set(expected["phase"].values.ravel()) == {1, 2, 3, 4}
    assert old["phase"].flag_meanings.endswith(" A")


@pytest.mark.parametrize("name", ["phase", "steps", "t_final"])
def test_a_parameter_hides_the_stored_variable_as_it_does_in_the_sweep(name, tmp_path):
    model, rules = MODEL.replace(parameters={name: 0.25}), {"beyond": f"u > {name}"}
    old = odesweep.sweep(model, GRID, OBSERVE, OLD, t_end=1, store=tmp_path / "old.zarr")
    expected = odesweep.sweep(model, GRID, OBSERVE, rules, t_end=1)
    assert ((expected["phase"] == 3) == (expected["a"] > 0.25)).all()
    xr.testing.assert_equal(odesweep.relabel(old, rules), expected)
    xr.testing.assert_equal(odesweep.relabel(old, rules, store=tmp_path / "new.zarr"), expected)


def test_a_partly_filled_store_is_copied_and_the_copy_resumes(tmp_path, capsys):
    old, new, rules = (str(tmp_path / name) for name in ("old.zarr", "new.zarr", "rules.toml"))
    swept(OLD, store=old)
    open_store(old).discard(0)
    before = odesweep.open_result(old).load()
    assert main(["relabel", old, *(f"{k}={v}" for k, v in NEW.items()), "-o", new]) == 0
    assert "inside" in capsys.readouterr().out
    expected = swept(NEW)
    pending = expected["phase"].where(before["status"] != 0, 0)
    xr.testing.assert_equal(odesweep.open_result(new)["phase"], pending)
    xr.testing.assert_equal(odesweep.run(new), expected)

    (tmp_path / "rules.toml").write_text('[classify]\nup = "v > 0"\n')
    assert main(["relabel", old, "--rules", rules, "-o", new]) == 2
    assert main(["relabel", old, "--rules", rules, "-o", new, "--overwrite"]) == 0
    assert odesweep.open_result(new)["phase"].flag_meanings.endswith(" up")
    assert main(["relabel", old, "--rules", rules, "-o", old + "/", "--overwrite"]) == 2
    xr.testing.assert_identical(odesweep.open_result(old), before)


def test_inferred_points_get_no_label_from_observables_that_they_lack():
    old = swept(OLD, refine=2)
    with pytest.warns(UserWarning, match="inferred points"):
        new = odesweep.relabel(old, {"any": "true"})
    xr.testing.assert_equal(new["phase"] == 0, old["status"] == 6)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"A": "uu > 0"}, r"\[classify\] A: uu is not stored: did you mean u"),
        ({"A": "max(x) > 0"}, "cannot be computed from a store"),
        ({"failed": "u > 0"}, "reserved"),
        ({}, "at least one"),
    ],
)
def test_bad_rules(rules, message):
    with pytest.raises(odesweep.InputError, match=message):
        odesweep.relabel(swept(OLD), rules)


def test_the_commands_that_read_a_store(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    swept(OLD, store="s.zarr")
    assert main(["contours", "s.zarr", "u + v", "--level", "0.33"]) == 0
    curves = pd.read_csv("s-contours.csv")
    np.testing.assert_allclose(curves["a"] + curves["b"], 0.33, atol=1e-7)
    assert set(curves["curve"]) == {0, 1}  # the failed points cut it in two
    assert main(["contours", "s.zarr", "--between", "A", "other"]) == 0
    assert list(pd.read_csv("s-contours.csv")) == ["curve", "a", "b", "phase_1", "phase_2"]

    assert main(["export", "s.zarr", "-o", "s.csv", "--select", "b=1"]) == 0
    table = pd.read_csv("s.csv")
    assert table["phase"].tolist() == ["other"] * 11 + ["A"] * 3 + ["failed"] + ["A"] * 6
    assert main(["export", "s.zarr", "-o", "s.nc"]) == 0
    with xr.open_dataset("s.nc") as back:
        xr.testing.assert_equal(back, odesweep.open_result("s.zarr"))

    assert (
        main(["plot", "s.zarr", "u", "v", "--select", "b=[0,1]", "--title", "Two", "-o", "s.svg"])
        == 0
    )
    assert all(text in (tmp_path / "s.svg").read_text() for text in ("Two", "b = 0", "b = 1"))
    capsys.readouterr()
    for words, message in [
        (["plot", "s.zarr", "-o", "s.jpg"], "must end in"),
        (["plot", "s.zarr", "-o", "missing/s.png"], "no folder"),
        (["plot", "s.zarr", "--select", "b"], "NAME=VALUE"),
        (["plot", "nothing.zarr"], "no odesweep store"),
        (["export", "s.zarr", "w", "-o", "s.csv"], "not stored"),
    ]:
        assert main(words) == 2
        assert message in capsys.readouterr().err


def test_retried_points_keep_their_settings_in_a_copy_and_when_bisected(tmp_path):
    swept(OLD, store=tmp_path / "old.zarr", max_steps=1)
    odesweep.retry(tmp_path / "old.zarr", max_steps=1000)
    new = odesweep.relabel(tmp_path / "old.zarr", {"A": "v > 0.2"}, store=tmp_path / "new.zarr")
    assert (new["retry"] == 1).any()
    found = odesweep.boundary(new, "b", select={"a": [-1, 1]})
    np.testing.assert_allclose(found["b"], [0.2, 0.2], atol=2e-6)
    assert "(retry 1)" in odesweep.verify(new).settings


def test_a_parameter_called_status_is_not_taken_for_the_stored_one():
    model = odesweep.Model({"x": "-k*x*status"}, parameters={"status": 2}, initial={"x": 1})
    ds = odesweep.sweep(model, grid={"k": [1, 2]}, observe={"end": "final(x)"}, t_end=1)
    with pytest.raises(odesweep.InputError, match="names both"):
        odesweep.relabel(ds, {"high": "end > 1/status"})
