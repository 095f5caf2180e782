import numpy as np
import pytest

import odesweep
from odesweep.cli import main
from odesweep.sweeps.results.stores import open_store

MODEL = odesweep.Model({"x": "r*x + q*x^2"}, parameters={"r": 0, "q": 0}, initial={"x": 1})
END = {"end": "final(x)"}
RATES = np.linspace(0.5, 3, 101)


@pytest.mark.parametrize(
    "solver",
    [{"rtol": 1e-4}, {"method": "euler", "dt": "0.01/r"}, {"method": "rk4", "dt": 0.1}],
)
def test_the_reported_movement_is_the_true_error(solver):
    ds = odesweep.sweep(MODEL, {"r": RATES}, END, t_end=2, **solver)
    error = abs(ds["end"].values - np.exp(2 * RATES))
    report = odesweep.verify(ds)
    assert (report.points, report.changed, report.failed) == (101, None, 0)
    assert report.moved["end"].largest == pytest.approx(error.max(), rel=0.1)
    assert report.moved["end"].median == pytest.approx(np.median(error), rel=0.1)


def test_labels_that_an_inaccurate_run_got_wrong_are_counted(tmp_path, capsys):
    store, rules = str(tmp_path / "s.zarr"), {"big": "end > 50"}
    ds = odesweep.sweep(
        MODEL, {"r": RATES}, END, rules, t_end=2, method="euler", dt=0.1, store=store
    )
    wrong = int(((ds["phase"] == 3) != (np.exp(2 * RATES) > 50)).sum())
    assert wrong > 0
    assert main(["verify", store]) == 0
    assert f"Labels changed: {wrong} of 101" in capsys.readouterr().out
    few = odesweep.verify(store, samples=4)
    assert (few.points, few.boundary_points, few.boundary_changed) == (4, 2, 1)

    open_store(store).discard(0)
    assert odesweep.verify(store).points == (odesweep.open_result(store)["status"] == 1).sum() < 101


def test_with_hysteresis_whole_lines_are_carried_again():
    grid = {"q": [-0.1, -0.2], "r": [0.1, 0.2, 0.4]}
    report = odesweep.verify(odesweep.sweep(MODEL, grid, END, t_end=1, hysteresis={"along": "r"}))
    assert report.points == 12
    assert report.moved["end"].largest < 1e-6


def test_a_single_point_and_one_that_failed():
    assert odesweep.verify(odesweep.sweep(MODEL, {}, END, t_end=1)).points == 1
    with pytest.raises(odesweep.InputError, match="nothing to verify"):
        odesweep.verify(odesweep.sweep(MODEL, {"q": [1]}, END, t_end=2))
