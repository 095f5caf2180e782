import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import odesweep
from odesweep.cli import main
from odesweep.diagrams.extraction import basins as module

STARTS = np.linspace(-2, 2, 40)


def test_the_basins_of_a_tilted_double_well(tmp_path):
    model = odesweep.Model({"x": "r + x - x^3"}, parameters={"r": 0, "x0": 0}, initial={"x": "x0"})
    store = str(tmp_path / "s.zarr")
    tilts = np.array([-0.6, -0.3, 0, 0.3, 0.6])
    ds = odesweep.sweep(
        model, {"x0": STARTS, "r": tilts}, {"end": "final(x)"}, t_end=80, store=store
    )
    found = odesweep.basins(ds)
    assert found["attractors"].values.tolist() == [1, 2, 2, 2, 1]  # bistable for |r| < 0.385
    assert not found["unresolved"].any()
    assert found["share"].values[[0, -1]].tolist() == [[1, 0], [0, 1]]
    for r in tilts[1:-1]:
        lower, saddle, upper = np.sort(np.roots([-1, 0, 1, r]))
        here = found.sel(r=r)
        assert here["share"].values.tolist() == [(saddle > STARTS).mean(), (saddle < STARTS).mean()]
        np.testing.assert_allclose(here["location"].values[:, 0], [lower, upper], atol=1e-6)
        np.testing.assert_array_equal(here["basin"], 3 + (saddle < STARTS))
    lines = odesweep.plot(ds, kind="basins").lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], found["share"].T)
    pyplot.close("all")
    for name in ("shares.csv", "shares.nc", "shares.svg"):
        assert main(["basins", store, "-o", str(tmp_path / name)]) == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "shares.csv")["share"], found["share"].values.ravel()
    )


@pytest.mark.parametrize(
    ("value", "count", "unresolved"),
    [
        (lambda x: 1000 + 1e-5 * np.sin(9 * x), 1, 0),  # solver noise
        (lambda x: 1e-9 * x, 1, 0),
        (lambda x: np.where(x > 0, 1, np.nan), 2, 0),  # a cycle's period, and none
        (lambda x: np.where(x > 0, 1, 0.1 * x), 1, 0.5),  # runs that have not settled
        (lambda x: np.where(x == x.max(), 5, 0), 1, 1 / 40),  # a lone start
        (lambda x: x, 0, 1),  # a continuum
    ],
)
def test_thresholds(made, value, count, unresolved):
    found = odesweep.basins(made({"x0": STARTS}, u=value), over="x0")
    assert (found["attractors"], found["unresolved"]) == (count, unresolved)


def test_a_given_tolerance_and_several_observables(made):
    ds = made({"x0": STARTS}, u=lambda x: 100 * (x > 1) + 0.5 * (x < -1), v=lambda x: x > 0)
    assert odesweep.basins(ds, "u", over="x0")["attractors"] == 2
    assert odesweep.basins(ds, "u", over="x0", tolerance=0.1)["attractors"] == 3
    assert (
        odesweep.basins(ds, over="x0", tolerance={"u": 0.1})["share"].values.tolist() == [0.25] * 4
    )


def test_failed_starts_are_unresolved_and_pending_ones_leave_no_share(made, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 100)
    ds = made(
        {"p": [0, 1], "x0": STARTS, "q": [0, 1, 2]},
        failed=lambda p, x, q: (p == 1) & (q == 0) & (x > 1),
        pending=lambda p, x, q: (p == 0) & (q == 2) & (x > 1),
        u=lambda p, x, q: np.sign(x) * (q > 0) + p / 10,
    )
    found = odesweep.basins(ds, over="x0")
    np.testing.assert_array_equal(found["attractors"], [[1, 2, np.nan], [1, 2, 2]])
    np.testing.assert_array_equal(found["unresolved"], [[0, 0, np.nan], [0.25, 0, 0]])
    legend = odesweep.plot(found).figure.legends[0]
    assert {t.get_text() for t in legend.texts} == {
        "pending",
        "1 attractor",
        "1 and unresolved starts",
        "2 attractors",
    }
    pyplot.close("all")


def test_the_starts_must_be_known(made):
    with pytest.raises(odesweep.InputError, match="initial values"):
        odesweep.basins(made({"x0": STARTS}, u=lambda x: x))
