"""Without atol, no result depends on the unit of a state, a parameter or time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import odesweep
from odesweep.cli import main

SIZES = [1e-24, 1e-12, 1, 6e23]
METHODS = ["dop853", "tsit5", "rodas5p"]
DECAY = odesweep.Model({"conc": "-conc", "big": "-big"}, initial={"conc": 1e-12, "big": 1})

# A Brusselator, with x in units of u, y in units of v, and time in units of s.
SCALED = (
    {"x": "(1 - (b + 1)*x/u + (x/u)^2*y/v)*u/s", "y": "(b*x/u - (x/u)^2*y/v)*v/s"},
    {"x": 0, "y": "v"},
    {
        "end": "final(y)/v",
        "mean": "mean(x*y)/(u*v)",
        "spread": "std(x)/u",
        "top": "max(x*y)/(u*v)",
        "rise": "first_time(x > u)/s",
        "peak": "peaks(y, 1)[0]/v",
        "cycle": "period(x)/s",
        "slope": "final(sensitivity(x, b))/u",
        "rest": "equilibrium(y, inside)/v",
        "growth": "growth_rate(inside)*s",
        "exponent": "floquet()[1]*s",
        "chaos": "lyapunov(2)[1]*s",
    },
)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(-30, 30), min_size=3, max_size=3))
def test_rescaling_states_and_time_rescales_the_results(run, near, decades):
    points = {name: [1, 10**power] for name, power in zip("uvs", decades, strict=True)}
    guess = {"inside": {"x": "1.1*u", "y": "2.8*v"}}
    ds = run(*SCALED, parameters={"b": 3}, points=points, t_end="80*s", equilibria=guess)
    for name in SCALED[2]:
        near(ds[name][1], ds[name][0], 2e-6)
    near([ds.rest[0], ds.growth[0]], [3, 0.5])


@pytest.mark.parametrize("method", METHODS)
def test_a_long_chain_that_starts_empty(run, near, method):
    rates = {f"x{i}": f"k*({f'x{i - 1}' if i else 0} - x{i})" for i in range(25)}
    starts = {x: "c" if x == "x0" else 0 for x in rates}
    observe = {"last": "final(x24)/c", "mean": "mean((x24/c)^4)"}
    ds = run(rates, starts, observe, {"c": SIZES, "k": [1e-9, 1e9]}, t_end="20/k", method=method)
    near(ds["last"], poisson.pmf(24, 20))
    near(ds["mean"], np.mean(poisson.pmf(24, np.arange(0.5, 1e5) / 5000) ** 4), 1e-5)
    assert ds.steps.max() < 4000


def test_binding_at_any_dilution(run, near):
    r, c = "(1e9*L*R - 1e-3*B)", np.array([1e-9, 1e-12, 1e-13])
    rates, starts = {"L": f"-{r}", "R": f"-{r}", "B": r}, {"L": "c", "R": "c", "B": 0}
    ds = run(rates, starts, {"bound": "final(B)/c"}, {"c": c}, t_end=4e4)
    half = 1 + 0.5e-12 / c
    near(ds.bound, half - np.sqrt(half**2 - 1))


@pytest.mark.parametrize("method", ["auto", "rodas5p"])
def test_ignition_from_nothing(run, near, method):
    rates = {"F": "-k*F - 1e3*F*R", "R": "k*F + 1e3*F*R - 100*R", "Q": "1e9*(F - Q)"}
    grid, observe = {"k": [1e-12, 1e-30], "T": [1, 1e6]}, {"delay": "first_time(F < 0.5)"}
    ds = run(rates, {"F": 1, "R": 0, "Q": 1}, observe, grid, t_end="T", method=method)
    near(ds.delay.T, [0.038197, 0.038197 + np.log(1e18) / 900], 2e-5)  # LSODA at atol 1e-30


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [0, 1e-40])
def test_states_that_set_off_in_the_middle_of_a_run(run, near, method, start):
    rates = {"s": "1", "jump": "c*(s > 5)", "slow": "c*max(s - 5, 0)^6", "next": "slow"}
    starts = {"s": 0, **dict.fromkeys(["jump", "slow", "next"], f"c*{start}")}
    observe = {x: f"final({x})/c" for x in rates if x != "s"}
    ds = run(rates, starts, observe, {"c": SIZES}, t_end=6, method=method)
    near([ds.jump, 7 * ds.slow, 56 * ds["next"]], 1, 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_is_only_rounding_does_not_stall_the_run(run, near, method):
    rates = {
        "x": "v",
        "v": "-x",
        "y": "w",
        "w": "-y",
        "gap": "x - y/c",
        "nil": "sin(x)^2 + cos(x)^2 - 1",
    }
    starts = {"x": 1, "v": 0, "y": "c", "w": 0, "gap": 0, "nil": 0}
    observe = {"x": "final(x)", "gap": "final(abs(gap) + abs(nil))"}
    # The check of a sample would rightly say that the digits of `gap` mean nothing.
    ds = run(rates, starts, observe, {"c": [3, 0.7, 1e-13]}, t_end=20, method=method, verify=False)
    near(ds.x, np.cos(20))
    assert ds.gap.max() < 1e-12 and ds.steps.max() < 10_000


def test_an_epidemic_that_returns_from_any_depth(run, near):
    def rates(t, y):
        S, E, I = y[0], *np.exp(y[1:])  # noqa: E741
        return [4e-3 * (1 - S) - 3 * S * I, 3 * S * I / E - 1, E / I - 1]

    def returns(t, y):
        return y[2] - np.log(1e-4) if t > 100 else -1

    start = [1, np.log(1e-3), np.log(1e-3)]
    exact = solve_ivp(rates, (0, 400), start, "DOP853", events=returns, rtol=1e-12, atol=1e-12)
    assert exact.y[2].min() < -23
    model = {"S": "4e-3*(N - S) - 3*S*I/N", "E": "3*S*I/N - E", "I": "E - I"}
    starts, observe = {"S": "N", "E": "N/1000", "I": "N/1000"}, {"t2": "first_time(I > 1e-4*N)"}
    ds = run(model, starts, observe, {"N": [1, 8e7]}, t_end=400, transient=100)
    near(ds.t2, exact.t_events[0][0])


def test_sensitivities_to_parameters_of_any_size(run, near):
    points, observe = {"N": SIZES, "N0": SIZES}, {"s": "N*final(sensitivity(x, N))"}
    near(run({"x": "N/N0 - x"}, {"x": 1}, observe, points=points, t_end=50).s, 1)


@pytest.mark.parametrize("given_atol", [{}, {"atol": 1e-40}])
def test_averages_of_any_size_at_any_time(run, near, given_atol):
    wave = "sin(2*pi*(t - t0))"
    observe = {"m": f"mean(x*{wave}^2)/c", "s": f"std(x*{wave})/c"}
    grid, times = {"c": SIZES, "t0": [0, 1.7e9]}, {"t_start": "t0", "t_end": "t0 + 10"}
    ds = run({"x": "-0.001*x"}, {"x": "c"}, observe, grid, **times, **given_atol)
    near(ds.m, 0.497508, 2e-6)
    near(ds.s, 0.703586, 2e-6)


def test_basins_in_any_unit():
    model = odesweep.Model({"x": "v", "v": "x - x^3/c^2 - v"}, initial={"x": "a*c", "v": 0})
    observe, starts = {"x": "final(x)", "v": "final(v)"}, [-1.2, -0.7, 0.3, 0.8, 1.1]
    for c in (1e-12, 1e12):
        ds = odesweep.sweep(model.replace(parameters={"c": c}), {"a": starts}, observe, t_end=80)
        assert odesweep.basins(ds).share.values.tolist() == [0.4, 0.6]


@pytest.mark.parametrize("atol", [{"conc": 1e-22}, {"big": 1e-10}, [1e-22, 1e-10]])
def test_atol_per_state(near, atol):
    ds = odesweep.sweep(DECAY, observe={"end": "final(conc)"}, t_end=5, atol=atol)
    near(ds.end, 1e-12 * np.exp(-5))
    assert odesweep.verify(ds).moved["end"].largest_relative < 1e-6


@pytest.mark.parametrize(
    ("atol", "message"),
    [({"con": 1}, "did you mean conc"), ({"big": -1}, "atol.big"), ([1], "a table")],
)
def test_a_bad_atol_is_named(atol, message):
    with pytest.raises(odesweep.InputError, match=message):
        odesweep.sweep(DECAY, observe={"end": "final(conc)"}, t_end=5, atol=atol)


@pytest.mark.parametrize("stored", [False, True])
def test_an_atol_that_swamps_a_state_is_named_each_time(stored, tmp_path):
    for name in ("a", "b"):
        with pytest.warns(UserWarning, match="atol = 1e-10 swamps conc") as warned:
            store = tmp_path / name if stored else None
            odesweep.sweep(DECAY, observe={"end": "final(conc)"}, t_end=5, atol=1e-10, store=store)
        assert len(warned) == 1 and warned[0].filename == __file__


def test_the_summary_has_the_warning(quick, store, capsys):
    words = ["run", quick, "-o", store, "--no-plot", "--set", "z=1e-9", "--set", "atol=1e-10"]
    assert main(list(map(str, words))) == 0
    assert "warning   atol = 1e-10 swamps z" in capsys.readouterr().err


def test_a_total_that_rounding_has_moved_is_flagged():
    """E5 of the Bari test set, in four states."""
    a, b, c, d = "7.89e-10*y1", "1.1e7*y1*y3", "1.13e9*y2*y3", "1.13e3*y4"
    rates = {
        "y1": f"-{a} - {b}",
        "y2": f"{a} - {c}",
        "y3": f"{a} - {b} + {d} - {c}",
        "y4": f"{b} - {d}",
    }
    model = odesweep.Model(rates, initial={"y1": 1.76e-3, "y2": 0, "y3": 0, "y4": 0})
    with pytest.warns(UserWarning, match="conserved total of y2, y3, y4"):
        settings = {"t_end": 1e13, "method": "rodas5p", "rtol": 1e-6, "atol": 1.1e-24}
        odesweep.sweep(model, observe={"y2": "final(y2)"}, **settings)
