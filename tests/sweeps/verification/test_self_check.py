"""The check that ends every run. Its findings are held against closed forms."""

import json
import os

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import odesweep
from odesweep.kernels.runtime import kernel
from odesweep.sweeps.results.stores import open_store
from odesweep.sweeps.verification import self_check, trials
from odesweep.sweeps.verification.sampling import draw, touches_another

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GROWTH = odesweep.Model({"x": "r*x + q"}, parameters={"r": 0, "q": 0}, initial={"x": 1})
END = {"end": "final(x)"}
RATES = np.linspace(0.5, 3, 40)
EULER = {"method": "euler", "dt": 0.1, "t_end": 2}
# x = exp(r t) is gone for every r < 0, but by t = 100 only for r < -0.046.
FADING = {"grid": {"r": np.linspace(-0.2, -0.001, 200)}, "observe": END, "t_end": 100}
FADING |= {"classify": {"gone": "end < 0.01"}, "transient": 90}


def found(ds):
    return json.loads(ds.attrs["odesweep_verified"])


def test_the_end_of_a_chaotic_run_is_named_and_its_statistics_are_not():
    observe = {"end": "final(x)", "height": "mean(z)", "tops": "peaks(z, 20)"}
    with pytest.warns(UserWarning, match="^end cannot be trusted") as caught:
        ds = odesweep.sweep("lorenz", {"rho": np.linspace(26, 30, 9)}, observe, t_end=200)
    assert caught[0].filename == __file__
    assert found(ds)["moved"]["end"] > 0.5
    assert "end cannot be trusted" in repr(odesweep.verify(ds))
    odesweep.sweep("lorenz", {"rho": np.linspace(26, 30, 9)}, observe, t_end=5)


def test_the_movement_is_that_of_the_closed_form_and_no_result_changes(same_bits):
    with pytest.warns(UserWarning, match="end cannot be trusted.*dt divided by 10"):
        ds = odesweep.sweep(GROWTH, {"r": RATES}, END, **EULER)
    assert found(ds)["moved"]["end"] == pytest.approx(1 - 1.3**20 / 1.03**200, abs=0.01)
    unchecked = odesweep.sweep(GROWTH, {"r": RATES}, END, **EULER, verify=False)
    same_bits(ds, unchecked)
    assert ds.attrs.keys() - unchecked.attrs.keys() == {"odesweep_verified"}


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_values_that_are_all_error_are_no_cause_for_alarm_in_any_unit(unit):
    rates = {"x": "v", "v": "-x - c*v"}
    model = odesweep.Model(rates, parameters={"u": unit}, initial={"x": "u", "v": 0})
    observe = {"drift": "final(x^2 + v^2) - u^2*(c == 0)", "swing": "max(x) - min(x)"}
    observe |= {
        "area": "integral(x)",
        "work": "steps",
        "error": "max(abs((x^2 + v^2)/u^2 - (c == 0)))",
    }
    observe |= {"miss": "final(sqrt((x - u*(c == 0)*cos(t))^2))"}
    ds = odesweep.sweep(model, {"c": [0, 1, 2]}, observe, t_end="60*pi", transient="58*pi")
    assert found(ds)["points"] == 3
    assert 0 < max(found(ds)["moved"].values()) < 1e-4
    assert odesweep.verify(ds).warnings == []


def test_labels_that_a_longer_transient_changes_are_counted():
    with pytest.warns(UserWarning, match="about 17% of the labels.*4 times as long"):
        ds = odesweep.sweep(GROWTH, **FADING)
    r = ds.r.values
    share = np.mean((np.exp(100 * r) < 0.01) != (np.exp(370 * r) < 0.01))
    assert found(ds)["transient_labels_changed"] == pytest.approx(share)
    assert found(ds)["labels_changed"] == 0
    report = odesweep.verify(ds)
    assert (report.changed, report.transient_changed) == (0, round(200 * share))
    assert "odesweep_verified" not in odesweep.relabel(ds, {"high": "end > 1"}).attrs


def test_the_share_counts_the_points_that_refinement_inferred():
    grid = {"r": np.linspace(-0.2, -0.001, 1000)}
    with pytest.warns(UserWarning, match="of the labels"):
        ds = odesweep.sweep(GROWTH, **FADING | {"grid": grid}, refine=4)
    assert (ds.status == 6).mean() > 0.8
    assert found(ds)["transient_labels_changed"] == pytest.approx(0.169, abs=0.06)


@pytest.mark.parametrize(
    ("tables", "observable", "why"),
    [
        ({"equations": {"x": "r*x + (t > 95)"}}, "final(x)", "depends on t"),
        ({"events": {"kick": {"at": 95, "set": {"x": 1}}}}, "final(x)", "kick comes at"),
        ({}, "value_at(x, 95)", "reads value_at"),
        ({"equations": {"x": "r*x + sin(2*pi*t)/1000"}}, "final(x)", None),
    ],
)
def test_a_window_that_is_tied_to_the_clock_is_not_moved(tables, observable, why):
    sweep = FADING | {"observe": {"end": observable}, "grid": {"r": [-1, -2]}}
    findings = found(odesweep.sweep(GROWTH.replace(**tables), **sweep))
    assert findings["transient_points"] == (0 if why else 2)
    assert (why or "4 times as long") in findings["summary"][-1]


def test_lines_of_hysteresis_are_carried_again_or_else_their_first_points(monkeypatch):
    grid, carry = {"q": [0, 1e-9], "r": [0.6, 0.5, 0.7]}, {"along": "r"}
    with pytest.warns(UserWarning, match="end cannot"):
        ds = odesweep.sweep(GROWTH, grid, END, hysteresis=carry, **EULER)
    gain = np.prod([(1 + r / 10) ** 20 / (1 + r / 100) ** 200 for r in grid["r"]]) ** 2
    assert (found(ds)["points"], found(ds)["moved"]["end"]) == (12, round(1 - gain, 2))
    monkeypatch.setattr(self_check, "_QUICK_MOST", 1e-3)
    with pytest.warns(UserWarning, match="end cannot"):
        ds = odesweep.sweep(GROWTH, grid, END, hysteresis=carry, **EULER)
    assert found(ds)["points"] == 2
    assert found(ds)["moved"]["end"] == pytest.approx(1 - 1.05**20 / 1.005**200, abs=1e-3)


@pytest.mark.parametrize("rtol", [1e-6, 1e-9])
def test_it_compiles_nothing_where_a_tighter_sweep_would(rtol):
    """The order of taylor changes below each of these."""
    call = {"grid": {"r": RATES}, "observe": END, "t_end": 1, "rtol": rtol, "method": "taylor"}
    odesweep.sweep(GROWTH, **call, verify=False)
    before = set(kernel._kernels)
    assert found(odesweep.sweep(GROWTH, **call))["points"] == len(RATES)
    assert set(kernel._kernels) == before


def test_a_point_that_would_need_another_kernel_is_left_out(tmp_path, monkeypatch):
    """Only the longer run is long enough for the stiff method to pay."""
    monkeypatch.setenv("ODESWEEP_CACHE_DIR", str(tmp_path))
    model = odesweep.Model({"y": "-k*(y - 1.25)"}, initial={"y": 0})
    call = {"grid": {"k": np.geomspace(1, 200, 40)}, "observe": {"end": "final(y)"}}
    call |= {"classify": {"up": "end > 1"}, "t_end": 10, "transient": 10, "max_steps": 2000}
    call |= {"method": "auto"}
    assert not odesweep.sweep(model, **call, verify=False).stiff.any()
    before = set(kernel._kernels), set(tmp_path.rglob("*"))
    assert found(odesweep.sweep(model, **call))["transient_points"] > 20
    assert (set(kernel._kernels), set(tmp_path.rglob("*"))) == before
    assert odesweep.sweep(model, **call | {"t_end": 40, "transient": 40}).stiff.any()


def test_a_store_has_the_findings_of_memory_and_keeps_them(store, commits):
    def run(**options):
        with pytest.warns(UserWarning, match="of the labels"):
            return odesweep.sweep(GROWTH, **FADING, **options)

    expected = found(run())
    assert (
        "odesweep_verified" not in odesweep.sweep(GROWTH, **FADING, store=store, verify=False).attrs
    )
    open_store(store).discard(3)
    assert found(run(store=store)) == found(xr.open_zarr(store)) == expected
    before = commits(store), os.stat(store / "zarr.json").st_mtime_ns
    assert found(run(store=store)) == expected
    assert (commits(store), os.stat(store / "zarr.json").st_mtime_ns) == before
    assert found(run(reuse=store)) == found(run(reuse=store, store=f"{store}2")) == expected


def test_the_command_line(cli, quick):
    assert "verify" not in cli("run", quick, "-o", "a.zarr", "--no-plot", "--no-verify")[1]
    assert "`odesweep verify" in cli("run", quick, "-o", "a.zarr", "--no-plot")[1]
    for part in ("0/2", "1/2"):
        said = cli("run", quick, "-o", "b.zarr", "--no-plot", "--part", part)[1]
        assert "a job array does not test itself" in said
        assert "`odesweep verify" in said
    assert "Not tested:\n  whether t_end is long enough" in cli("verify", "b.zarr")[1]
    assert "Not tested: how" in cli("boundary", "b.zarr", "--along", "w", "--tol", "0.01")[1]
    status, said = cli("run", quick, "-o", "c.zarr", "--no-plot", "--set", "rtol=1e-5")
    assert (status, "64 points with rtol = 1e-06" in said, "warning" in said) == (0, True, False)
    assert "64 points with rtol = 1e-06" in cli("status", "c.zarr")[1]


def test_on_a_cluster_the_workers_compute_it(client, add_worker, store, monkeypatch):
    add_worker()
    with pytest.warns(UserWarning, match="of the labels"):
        expected = found(odesweep.sweep(GROWTH, **FADING))
    monkeypatch.setattr(trials.Trials, "_run", None)
    for where in (None, store):
        with pytest.warns(UserWarning, match="of the labels"):
            assert found(odesweep.sweep(GROWTH, **FADING, client=client, store=where)) == expected


def test_a_check_that_breaks_loses_nothing(store, monkeypatch):
    monkeypatch.setattr(trials.Trials, "_run", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="could not be made: division by zero"):
        ds = odesweep.sweep(GROWTH, {"r": RATES}, END, t_end=1, store=store)
    np.testing.assert_allclose(ds.end, np.exp(RATES), rtol=1e-7)


def test_a_sample_that_would_cost_too_much_is_not_run(slow, monkeypatch):
    monkeypatch.setattr(self_check, "QUICK", 0)
    monkeypatch.setattr(self_check, "SHARE", 1e-6)
    monkeypatch.setattr(trials.Trials, "_run", None)
    findings = found(odesweep.run(slow, overrides={"w": [3e4], "c": 0}))
    assert (findings["points"], "too long" in findings["summary"][0]) == (0, True)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 60))
def test_a_sample_has_no_point_twice_and_a_full_one_gives_the_exact_share(seed, count):
    random = np.random.default_rng(seed)
    phases, hit = np.sort(random.integers(1, 5, (6, 7))), random.random((6, 7)) < 0.3
    usable, beside = phases > 1, touches_another(phases, "ab")
    halves = [(slice(0, 2), slice(0, 7)), (slice(2, 6), slice(0, 7))]
    sample = draw(halves, lambda box: (usable[box], beside[box]), count, seed)
    at = tuple(sample.places.T)
    assert len(set(zip(*at, strict=True))) == len(sample.places) == min(count, usable.sum())
    assert usable[at].all()
    np.testing.assert_array_equal(sample.beside, beside[at])
    if count >= usable.sum():
        assert sample.share(hit[at], usable[at]) == pytest.approx(hit[usable].mean())
