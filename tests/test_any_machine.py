"""A short tour of the engine, for machines on which the whole suite is too slow."""

import numpy as np
import pytest

import odesweep


def test_a_stiff_sweep_into_a_store(tmp_path):
    model = odesweep.Model({"x": "-k*(x - cos(t)) - sin(t)"}, initial={"x": 1})
    store = tmp_path / "stiff.zarr"
    odesweep.sweep(model, {"k": np.logspace(0, 9, 19)}, {"end": "final(x)"}, t_end=3, store=store)
    ds = odesweep.open_result(store)
    assert ds.end.values == pytest.approx(np.cos(3), abs=1e-6)
    assert ds.stiff[-1] and not ds.stiff[0]


def test_events_and_newtons_method():
    spike = {"spike": {"when": "v >= 1", "set": {"v": 0}}}
    model = odesweep.Model({"v": "I - v"}, initial={"v": 0}, events=spike)
    observe = {"first": "first_time(spike)", "rest": "equilibrium(v)"}
    ds = odesweep.sweep(model, {"I": [1.5, 2, 4]}, observe, t_end=3)
    assert ds["first"].values == pytest.approx(-np.log1p(-1 / ds.I.values), rel=1e-7)
    assert ds.rest.values == pytest.approx(ds.I.values)
