"""The choice of a method where none is named."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import odesweep
from odesweep import Model
from odesweep.kernels.runtime import kernel
from odesweep.sweeps.evaluation import trials

END = {"end": "final(x)"}
# Powers cost a Runge-Kutta method their price in every stage, and a series once a step.
POWERS = Model(
    {"x": "9/(1 + z^a) - x^1.1", "y": "9/(1 + x^a) - y^1.1", "z": "9/(1 + y^a) - z^1.1"},
    initial={"x": 1, "y": 2, "z": 3},
)
STIFF = Model({"x": "-a*1e5*(x - cos(t)) - sin(t)"}, initial={"x": 1})


def sweep(model, size, **options):
    grid = {"a": np.linspace(2.5, 3.5, size)}
    return odesweep.sweep(model, grid, END, progress=False, **{"t_end": 20} | options)


def method(ds):
    return json.loads(ds.odesweep_solver)["method"]


def test_the_choice_is_recorded_and_gives_the_bits_of_that_method():
    ds = sweep(POWERS, 1000)
    assert method(ds) == "taylor"
    assert_array_equal(ds.end, sweep(POWERS, 1000, method="taylor").end)
    assert_allclose(ds.end, sweep(POWERS, 1000, method="dop853", rtol=1e-11).end, 1e-6)


def test_a_small_sweep_compiles_one_kernel():
    before = len(kernel._kernels)
    assert method(sweep(POWERS.replace(equations={"x": "8/(1 + z^a) - x"}), 200)) == "dop853"
    assert len(kernel._kernels) == before + 1


def test_points_at_rest_do_not_make_the_cycles_of_a_map_take_the_stiff_method(monkeypatch):
    monkeypatch.setattr(trials, "_MOST_STEPS", 5000)
    rates = {"x": "x*(1 - x/a) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}
    model = Model(rates, initial={"x": 1, "y": 0.5}, positive=["x", "y"])
    grid = {"a": np.r_[np.linspace(0.2, 0.8, 700), np.linspace(4, 8, 300)]}
    observe = {"mean": "mean(y)", "swing": "max(x) - min(x)"}
    ds = odesweep.sweep(model, grid, observe, t_end=4000, transient=2000, verify=False)
    assert method(ds) != "rodas5p" and ds.stiff[:700].mean() > 0.9 and not ds.stiff[700:].any()


def test_a_model_that_is_stiff_everywhere_starts_with_the_stiff_method():
    ds = sweep(STIFF, 1000, t_end=0.05)
    assert method(ds) == "rodas5p" and ds.stiff.all()
    assert_allclose(ds.end, np.cos(0.05), 1e-7)


@pytest.mark.parametrize("name", ["dop853", "vern9", "taylor", "rodas5p"])
def test_a_store_goes_on_with_its_own_method(name, store, monkeypatch):
    """As on another CPU or in a later release, where the trials might end otherwise."""
    with monkeypatch.context() as patch:
        patch.setattr(
            "odesweep.sweeps.results.stores.with_method", lambda s: trials.replace(s, method=name)
        )
        first = sweep(POWERS, 1000, store=store).load()
    for mark in store.glob("status/c*"):
        mark.unlink()
    again = sweep(POWERS, 1000, store=store)
    assert method(again) == name
    assert_array_equal(again.end, first.end)
    assert_array_equal(again.end, sweep(POWERS, 1000, method=name).end)


def test_the_workers_of_a_cluster_are_told_the_choice(client, add_worker):
    add_worker()
    assert_array_equal(sweep(POWERS, 1000, client=client).end, sweep(POWERS, 1000).end)


def test_points_that_fail_do_not_spoil_the_trials():
    model = Model({"x": "(a - 2.7)*x^2"}, initial={"x": 1})
    ds = sweep(model, 1000, t_end=1 / 0.3)
    a = ds.a.values
    assert_allclose(ds.end[a < 2.99], 1 / (1 - (a[a < 2.99] - 2.7) / 0.3), 1e-5)
    assert np.isnan(ds.end[a > 3.01]).all()
