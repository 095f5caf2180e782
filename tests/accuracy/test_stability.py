"""Stability is reported of the right thing."""

import numpy as np
import pytest

import odesweep


def test_a_rolling_pendulum(run, near):
    """The multipliers are a complex pair, so each exponent is half the damping."""
    rates = {"x": "v", "v": "-1.5*pi*v - 9*pi^2*sin(x) + 1.35*9*pi^2*cos(2*pi*t)"}
    ds = run(rates, {"x": "-pi/2", "v": 0}, {"F": "floquet(1)", "end": "final(x)"}, t_end=200)
    near(ds.F, -0.75 * np.pi)
    assert abs(ds.end) > 1000


@pytest.mark.parametrize(("wave", "turn"), [("sin(x)", 2 * np.pi), ("sin(2*pi*x/L)", 3)])
def test_a_running_phase(run, near, wave, turn):
    w, observe = (
        np.array([0.5, 1.2, -3]),
        {"T": "orbit_period()", "P": "period(x)", "F": "floquet()"},
    )
    ds = run({"x": f"w - {wave}"}, {"x": 0}, observe, {"w": w}, {"L": 3}, t_end=100)
    near([ds["T"][1:], ds.P[1:]], turn / np.sqrt(w[1:] ** 2 - 1))
    near(ds.F[1:], 0, atol=1e-7)
    assert np.isnan([ds["T"][0], ds.P[0]]).all()


def test_a_turn_is_the_common_period_of_all_terms(run, near):
    rates = {"x": "3 + sin(2*x) + cos(3*x)", "y": "cos(x) - y"}
    ds = run(rates, {"x": 0, "y": 0}, {"T": "orbit_period()", "F": "floquet()"}, t_end=40)
    x = np.arange(1000) * 2 * np.pi / 1000
    near(ds["T"], 2 * np.pi * np.mean(1 / (3 + np.sin(2 * x) + np.cos(3 * x))))
    near(ds.F, [0, -1], atol=1e-7)


@pytest.mark.slow
def test_a_shapiro_step(run, near):
    observe = {"F": "floquet(2*pi)", "L": "lyapunov(1)", "P": "period(x)"}
    ds = run(
        {"x": "i + 1.2*cos(t) - sin(x)"},
        {"x": 0},
        observe,
        {"i": [1.3]},
        t_end="60*pi",
        transient="20*pi",
    )
    near(ds.F, ds.L, 1e-5)
    near(ds.P, 2 * np.pi)
    assert ds.F.item() < -0.05


def test_rest_states_a_turn_apart_are_one_attractor(near):
    model = odesweep.Model({"x": "v", "v": "sin(x) - 0.5*v"}, initial={"x": 1, "v": "kick"})
    ds = odesweep.sweep(model, {"kick": np.linspace(-9, 9, 20)}, {"x": "final(x)"}, t_end=100)
    found = odesweep.basins(ds)
    assert np.ptp(ds.x.values) > 12 and found.share.values.tolist() == [1]
    near(abs(found.location), np.pi)


def test_conserved_totals_have_no_say_in_the_growth_rate(run, near):
    flux = "(k*A - 0.1*B*C/c)"
    rates = {
        "A": f"-{flux}",
        "B": f"{flux}/V - 0.1*B + 0.1*C",
        "C": "0.1*B - 0.1*C - leak*C",
        "D": "0",
    }
    grid = {"k": [0.01, 10], "V": [1, 0.3], "c": [1e-12, 1e20], "leak": [0, 1e-4]}
    observe = {"g": "growth_rate()", "all": "eigenvalues()"}
    starts = {"A": "100*c", "B": "c", "C": "c", "D": 1}
    ds = run(rates, starts, observe, grid, t_end=300, method="auto")
    assert (ds.g < 0).all()
    near(ds.g.sel(leak=0), ds["all"].sel(leak=0, mode=2))
    near(ds.g.sel(leak=1e-4), ds["all"].sel(leak=1e-4, mode=1))


@pytest.mark.parametrize("pulse", ["(mod(t, 0.7) < 0.002)", "exp(-1e5*sin(pi*t/0.7)^2)"])
def test_a_period_that_is_not_the_forcings(run, near, pulse):
    grid = {"T": [0.7, 1.4, 3, 0.35, 0.701]}
    ds = run({"x": f"1 - (1 + 50*{pulse})*x"}, {"x": 1}, {"F": "floquet(T)"}, grid, t_end=30.1)
    near(ds.F[1], ds.F[0])
    assert ds.F[0] < -1.05 and ds.F[2:].isnull().all()


def test_exponents_in_backward_time(run, near):
    observe = {"F": "floquet(2*pi)", "L": "lyapunov(1)"}
    ds = run({"x": "2*x + cos(t)"}, {"x": 0}, observe, t_end=-50)
    near([ds.F, -ds.L], 2)


def test_a_sensitivity_to_the_start_time_is_refused(run):
    with pytest.raises(odesweep.InputError, match=r"t_start.*sensitivity\(x, t0\)"):
        run(
            {"x": "-x"},
            {"x": 1},
            {"s": "final(sensitivity(x, t0))"},
            {"t0": [1]},
            t_start="t0",
            t_end=2,
        )


def test_a_start_that_is_carried_over_depends_on_nothing(run, near):
    tables = {"x": "-x"}, {"x": "a"}, {"s": "final(sensitivity(x, a))"}, {"a": [1, 2, 3]}
    model = odesweep.Model(tables[0], initial=tables[1])
    with pytest.warns(UserWarning, match="sets only a start"):
        ds = odesweep.sweep(model, tables[3], tables[2], hysteresis="a", t_end=1, progress=False)
    near(ds.s[:, 0], [np.exp(-1), 0, 0])
    with pytest.raises(odesweep.InputError, match="reseed"):
        run(*tables, hysteresis={"along": "a", "reseed": {"x": "a"}}, t_end=1)
