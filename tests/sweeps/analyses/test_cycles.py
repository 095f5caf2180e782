import numpy as np
import pytest

import odesweep

PERIODS = {f"T_{x}": f"period({x})" for x in ("u1", "u2", "v1", "v2")}


@pytest.mark.slow
def test_mustafins_cycles(pairs):
    observe = PERIODS | {
        "sum": "period(v1 + v2)",
        "lag": "lag(v1, v2)",
        "deep": "min(log(v1))",
        "top": "max(v1)",
    }
    ds = odesweep.sweep(pairs, grid={"delta": [0.1, 0.01]}, observe=observe, t_end=80, transient=40)
    for name in [*PERIODS, "sum"]:
        np.testing.assert_allclose(ds[name], [4.933964982, 7.308030003], rtol=1e-7)
    np.testing.assert_allclose(ds.lag, [0.4454110186, 0.436603732], atol=1e-7)
    np.testing.assert_allclose(ds.deep, [-804.1626394, -1185.92377], rtol=1e-7)
    np.testing.assert_allclose(ds.top, [10.55270662, 84.78867909], rtol=1e-6)


@pytest.mark.slow
def test_mustafin_when_stiff(pairs):
    observe = {"T": "period(v1)", "Tu": "period(u2)", "deep": "min(log(v1))"}
    model = pairs.replace(parameters={"delta": 0.1})
    ds = odesweep.sweep(
        model, grid={"eps": [1e-5, 1e-6]}, observe=observe, t_end=60, transient=30, method="auto"
    )
    np.testing.assert_allclose([ds["T"], ds.Tu], [[4.938054035, 4.938105666]] * 2, rtol=1e-6)
    np.testing.assert_allclose(ds.deep, [-58507.29355, -585075.7857], rtol=1e-5)
    assert ds.stiff.all() and ds.steps.max() < 30_000


def test_doubled_orbits_give_their_full_period_and_chaos_none(rossler):
    observe = {"Tx": "period(x)", "Tz": "period(z)", "shot": "orbit_period()"}
    ds = odesweep.sweep(
        rossler, grid={"c": [2.5, 3.5, 4.0, 5.7]}, observe=observe, t_end=2000, transient=1500
    )
    np.testing.assert_allclose(ds.Tx[:3] / [1, 2, 4], 5.77, atol=0.04)
    np.testing.assert_allclose([ds.Tz[:3], ds.shot[:3]], [ds.Tx[:3]] * 2, rtol=1e-7)
    assert np.isnan([ds.Tx[3], ds.Tz[3]]).all()
    # Below the first doubling, at c = 2.832, the cycle is approached from alternate sides.
    near = odesweep.sweep(
        rossler,
        grid={"c": np.linspace(2.6, 2.83, 100)},
        observe=observe,
        t_end=2000,
        transient=1500,
    )
    assert near.Tx.max() < 6 and near.Tx.count() > 70
    assert near.shot.max() < 6 and near.shot.count() == 100


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "dt": 0.01}])
def test_only_a_sustained_oscillation_has_a_period(solver):
    model = odesweep.Model({"x": "v", "v": "1 - x - 2*z*v"}, initial={"x": 0, "v": 0})
    grid = {"z": [0, -1e-3, 1e-5, 1e-3, 0.03, 0.1, 1, 5], "end": [10, 100, 400]}
    observe = {"T": "period(x)", "quarter": "lag(v, x)", "same": "lag(x, 2*x)"}
    ds = odesweep.sweep(model, grid=grid, observe=observe, t_end="end", **solver)
    assert ds["T"].count() == 2
    for name, value in {"T": 2 * np.pi, "quarter": 0.25, "same": 0}.items():
        np.testing.assert_allclose(ds[name][0, 1:], value, atol=2e-7)


@pytest.mark.slow
def test_a_batch_in_which_no_point_needs_the_second_run():
    model = odesweep.Model({"x": "k*x^2 - x", "y": "-y"}, initial={"x": 1, "y": 0})
    observe = {"T": "period(x)", "lyap": "lyapunov(1)", "e": "floquet()", "rate": "growth_rate()"}
    for k, rate in ((0, -1), (5, np.nan)):  # all steady, and all failed
        ds = odesweep.sweep(model, grid={"k": [k]}, observe=observe, t_end=200)
        assert np.isnan(ds["T"]).all() and np.isnan(ds.e).all()
        np.testing.assert_allclose([ds.rate.item(), ds.lyap.item()], rate, atol=1e-6)
