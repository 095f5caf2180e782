"""Events on a condition, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from odesweep import Model
from odesweep.kernels.status import Status

CURRENTS = np.array([1.1, 1.5, 2.3, 7.0])
PERIODS = np.log(CURRENTS / (CURRENTS - 1))
SPIKES = {"n": "count(spike)", "first": "first_time(spike)", "last": "section(t, spike, 1)[0]"}


@pytest.mark.parametrize(
    "solver",
    [{"method": m} for m in ("dop853", "taylor", "rodas5p")] + [{"method": "rk4", "dt": 0.004}],
    ids=str,
)
def test_every_method_times_the_spikes(sweep, leaky, solver):
    ds = sweep(leaky, {"I": CURRENTS}, SPIKES, t_end=20, **solver)
    assert_array_equal(ds.n, 20 // PERIODS)
    assert_allclose(ds["first"], PERIODS, 1e-7)
    assert_allclose(ds["last"], 20 // PERIODS * PERIODS, 1e-7)


def test_observables_see_both_sides_of_a_jump(sweep, leaky):
    observe = {
        "period": "period(v)",
        "low": "min(v)",
        "high": "max(v)",
        "peak": "peaks(v, 2)[0]",
        "before": "section(v, spike, 1)[0]",
        "rises": "count(v > 0.5) - count(spike)",
        "falls": "count(v < 0.5) - count(spike)",
        "area": "integral(I - v) - count(spike) - final(v) + value_at(v, 5)",
    }
    ds = sweep(leaky, {"I": CURRENTS}, observe, t_end=30, transient=5)
    assert_allclose(ds.period, PERIODS, 1e-7)
    assert_allclose([ds.high, ds.peak, ds.before], 1, 1e-9)
    assert_array_equal([ds.low, ds.falls], 0)
    assert (abs(ds.rises) <= 1).all()
    assert_allclose(ds.area, 0, atol=1e-6)


def test_a_point_has_the_same_bits_beside_any_others(sweep, leaky):
    currents = np.linspace(0.5, 9, 70)
    many = sweep(leaky, {"I": currents}, SPIKES, t_end=20, method="dop853")
    few = sweep(leaky, {"I": currents[::9]}, SPIKES, t_end=20, method="dop853")
    for name in (*SPIKES, "steps"):
        assert_array_equal(many[name][::9], few[name])
    assert many.n[0] == 0 and np.isnan(many["first"][0])


# Izhikevich, IEEE Transactions on Neural Networks 14, 1569 (2003), figure 2.
PATTERNS = {
    "regular": (0.02, 0.2, -65, 8),
    "bursting": (0.02, 0.2, -55, 4),
    "chattering": (0.02, 0.2, -50, 2),
    "fast": (0.1, 0.2, -65, 2),
    "low threshold": (0.02, 0.25, -65, 2),
}


def scipys_spikes(a, b, c, d, t_end):
    def threshold(t, y):
        return y[0] - 30

    def rates(t, y):
        return [0.04 * y[0] ** 2 + 5 * y[0] + 150 - y[1], a * (b * y[0] - y[1])]

    threshold.terminal, t, y, times = True, 0, [-65, -65 * b], []
    while (
        run := solve_ivp(rates, (t, t_end), y, "DOP853", events=threshold, rtol=1e-11, atol=1e-11)
    ).status:
        times.append(t := run.t[-1])
        y = [c, run.y[1, -1] + d]
    return times


def test_izhikevichs_firing_patterns(sweep):
    model = Model(
        {"v": "0.04*v^2 + 5*v + 150 - u", "u": "a*(b*v - u)"},
        initial={"v": -65, "u": "-65*b"},
        events={"spike": {"when": "v >= 30", "set": {"v": "c", "u": "u + d"}}},
    )
    points = dict(zip("abcd", np.array(list(PATTERNS.values())).T, strict=True))
    ds = sweep(model, None, {"at": "section(t, spike, 40)"}, points=points, t_end=200)
    for times, values in zip(ds["at"].values, PATTERNS.values(), strict=True):
        assert_allclose(times[~np.isnan(times)], scipys_spikes(*values, 200), 1e-6)


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "dt": 0.01}], ids=str)
def test_a_ball_bounces_until_its_events_pile_up(sweep, ball, solver):
    e = np.array([1e-9, 1e-4, 0.1, 0.5, 0.8, 0.95, 0.99])
    ds = sweep(ball, {"e": e}, {"low": "min(x)", "n": "count(bounce)"}, t_end=50, **solver)
    assert_array_equal(ds.status, [Status.PILED_UP] * 6 + [Status.OK])
    assert np.isnan(ds.n[:6]).all() and abs(ds.low[6]) < 1e-10
    assert_allclose(ds.t_final[:6], ((1 + e) / (1 - e))[:6], 1e-3)
    assert ds.n[6] == (1 + 2 * np.cumsum(np.r_[0, 0.99 ** np.arange(1, 99)]) < 50).sum()


def test_a_switch_without_a_gap_piles_up_and_one_with_a_gap_cycles(sweep):
    model = Model(
        {"x": "2*on - 1", "on": 0},
        initial={"x": 1, "on": 0},
        events={
            "start": {"when": "x < -gap and on == 0", "set": {"on": 1}},
            "halt": {"when": "x > gap and on == 1", "set": {"on": 0}},
        },
    )
    ds = sweep(model, {"gap": [0, 0.1]}, {"n": "count(start)"}, t_end=10)
    assert_array_equal(ds.status, [Status.PILED_UP, Status.OK])
    assert ds.n[1] == 23


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-14, -1), st.sampled_from([-1, 0, 1]))
def test_close_events_all_fire_in_their_order(sweep, exponent, sign):
    events = {
        "double": {"when": "x >= 1", "set": {"y": "2*y"}},
        "add": {"when": "x >= 1 + gap", "set": {"y": "y + 1"}},
        "band": {"when": "2 < x < 2 + 1e-9", "set": {"y": "y + 10"}},
        "chained": {"when": "y > 9", "set": {"y": "-y"}},
    }
    model = Model({"x": "x", "y": 0}, initial={"x": 0.3, "y": 1}, events=events)
    ds = sweep(model, {"gap": [gap := sign * 10**exponent]}, {"y": "final(y)"}, t_end=3)
    assert ds.y.item() in ([-13] if gap >= 0 else [-14] if gap < -1e-10 else [-13, -14])


def test_a_positive_state_is_reset_at_any_depth(sweep):
    revive = {"when": "x < 1e-300", "set": {"x": "1e-100*x", "k": "-k"}}
    model = Model(
        {"x": "-k*x", "k": 0}, {}, {"x": 1, "k": 1}, positive="x", events={"turn": revive}
    )
    ds = sweep(model, None, {"log": "final(log10(x))", "at": "first_time(turn)"}, t_end=800)
    assert_allclose([ds.log, ds["at"]], [800 / np.log(10) - 700, 300 * np.log(10)], 1e-9)


def test_a_threshold_on_the_way_to_a_blow_up(sweep):
    """v' = exp(v) gets from 0 to any threshold above 40 at t = 1, to the last digit."""
    spike = {"when": "v >= top", "set": {"v": 0}}
    model = Model({"v": "exp(v)"}, initial={"v": 0}, events={"spike": spike})
    ds = sweep(model, {"top": [20, 45, 100]}, SPIKES, t_end=7.5, method="dop853")
    assert_array_equal(ds.n, 7)
    assert_allclose(ds["last"], 7, 1e-7)


def test_a_model_that_is_undefined_beyond_its_event(sweep):
    refill = {"when": "h <= 0", "set": {"h": 1}}
    model = Model({"h": "-sqrt(h) - 1"}, initial={"h": 1}, events={"spike": refill})
    ds = sweep(model, None, SPIKES, t_end=2, method="dop853")
    assert_allclose([ds.n, ds["last"]], [3, 6 * (1 - np.log(2))], 1e-6)


def test_what_fires_at_the_start_and_at_the_end(sweep):
    events = {
        "holds": {"when": "x > 0"},
        "asked": {"when": "x > 0", "at_start": True},
        "turns": {"when": "t >= T"},
        "barred": {"when": "t >= T", "at_start": False},
    }
    model = Model({"x": 1}, initial={"x": 1}, events=events)
    ds = sweep(model, {"T": [-1, 0, 1, 2]}, {name: f"count({name})" for name in events}, t_end=2)
    expected = [[0, 0, 0, 0], [1, 1, 1, 1], [0, 1, 1, 0], [0, 0, 1, 0]]
    assert_array_equal([ds[name] for name in events], expected)


def test_a_refractory_time_is_never_stepped_over(sweep):
    model = Model(
        {"v": "1 + 1e6*(last + 0.3 < t < last + 0.3 + 2e-7)", "last": 0},
        initial={"v": 0, "last": 0},
        events={"spike": {"when": "v >= 1", "set": {"v": 0, "last": "t"}}},
    )
    ds = sweep(model, None, SPIKES, t_end=5)
    assert_allclose([ds.n, ds["last"]], [6, 4.8], 1e-6)


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_no_ball_goes_through_the_floor_or_a_moving_table(method, sweep):
    bounce = {"when": "h < A*sin(w*t)", "set": {"v": "(1 + e)*A*w*cos(w*t) - e*v"}}
    model = Model({"h": "v", "v": -9.81}, initial={"h": 0.1, "v": 0}, events={"b": bounce})
    grid = {"A": [0, 1e-3], "e": np.linspace(0, 0.8, 41), "w": [90, 100, 200, 270]}
    ds = sweep(model, grid, {"gap": "min(h - A*sin(w*t))"}, t_end=5, method=method)
    assert (ds.status[0] == 8).all() and (ds.status == 1).any() and ds.gap.min() > -1e-9


def test_the_period_of_rates_that_jump_at_a_state(sweep):
    rates = {"x": "(z < 0.5) - x", "y": "(x < 0.5) - y", "z": "(y < 0.5) - z"}
    model = Model(rates, initial={"x": 0.1, "y": 0.7, "z": "a"})
    grid = {"a": np.linspace(0.15, 0.95, 40)}
    ds = sweep(model, grid, {"P": "period(x)"}, transient=100, t_end=200)
    np.testing.assert_allclose(ds.P, 6 * np.log((1 + 5**0.5) / 2), 1e-7)
