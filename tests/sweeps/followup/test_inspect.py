import numpy as np
import pandas as pd
import pytest

import odesweep
from odesweep.cli import main

# With x(0) = 1: x = exp(r t) for q = 0, and x = 1/(1 - q t) for r = 0.
MODEL = odesweep.Model({"x": "r*x + q*x^2"}, parameters={"r": 0, "q": 0}, initial={"x": 1})
END = {"end": "final(x)"}


def test_the_nearest_point_is_traced_from_its_start(tmp_path):
    store = str(tmp_path / "s.zarr")
    grid = {"r": [-1, -2, -4], "q": [0, 1]}
    odesweep.sweep(MODEL, grid, END, t_start=1, t_end="1 - 4/r", transient=0.5, store=store)
    run = odesweep.inspect(store, {"r": -2.1, "q": 0}, nearest=True)
    assert (run["r"], run["time"][0], run["time"][-1], run.window_start) == (-2, 1, 3, 1.5)
    np.testing.assert_allclose(run["x"], np.exp(-2 * (run["time"] - 1)), atol=1e-7)

    for name in ("p.csv", "p.png"):
        assert main(["inspect", store, "r=-2", "q=0", "-o", str(tmp_path / name)]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv")["x"], run["x"], rtol=1e-12)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(odesweep.InputError, match="missing for q"):
        odesweep.inspect(store, {"r": -2})
    with pytest.raises(odesweep.InputError, match="did you mean x"):
        odesweep.inspect(store, {"r": -2, "q": 0}, "xx")


def test_a_point_that_blew_up_is_traced_almost_to_its_end():
    run = odesweep.inspect(odesweep.sweep(MODEL, {"q": [0, 2]}, END, t_end=100), {"q": 2})
    assert run["status"] > 2
    assert run["time"][-1] == pytest.approx(0.999 * 0.5, rel=1e-6)
    np.testing.assert_allclose(run["x"], 1 / (1 - 2 * run["time"]), rtol=1e-4)


def test_all_samples_of_a_stopped_run_fall_before_the_stop():
    run = odesweep.inspect(odesweep.sweep(MODEL, {"r": [1]}, END, t_end=1e4, stop="x > 2"))
    assert run["time"][-1] == pytest.approx(np.log(2), rel=1e-6)
    np.testing.assert_allclose(run["x"], np.exp(run["time"]), rtol=1e-6)


def test_with_hysteresis_the_run_starts_where_the_points_before_it_ended():
    ds = odesweep.sweep(MODEL, {"r": [0.1, 0.2, 0.4]}, END, t_end=1, hysteresis={"along": "r"})
    for direction in ("up", "down"):
        run = odesweep.inspect(ds, {"r": 0.2, "direction": direction})
        end = ds["end"].sel(r=0.2, direction=direction).item()
        np.testing.assert_allclose(run["x"], end * np.exp(0.2 * (run["time"] - 1)), rtol=1e-6)
        assert run["x"][0] > 1.1


def test_a_point_that_ran_until_it_settled_is_shown_up_to_its_verdict():
    model = odesweep.Model({"x": "k*x*(1 - x)"}, initial={"x": 0.1})
    ds = odesweep.sweep(model, {"k": [1, 2]}, {"end": "final(x)"}, settle=True)
    run = odesweep.inspect(ds, {"k": 2}, samples=101)
    assert run.time[-1] == ds.t_final[1]
    np.testing.assert_allclose(run.x, 1 / (1 + 9 * np.exp(-2 * run.time)), rtol=1e-6)
