"""Regimes against known fates, with the traps that mislead a run of a fixed length."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import odesweep
from odesweep import Model

FATES = tomllib.loads(Path(__file__).with_name("fates.toml").read_text("utf-8"))


def settle(model, grid=None, observe=None, **options):
    return odesweep.sweep(model, grid, observe, settle=True, progress=False, **options)


@pytest.mark.filterwarnings("ignore:.*heteroclinic")
@pytest.mark.parametrize("name", FATES)
def test_textbook_fates(name, names):
    entry = FATES[name]
    model = Model(entry["equations"], entry["parameters"], initial=entry["initial"])
    varied = {key for point in entry["points"] for key in point["at"]}
    points = {
        key: [point["at"].get(key, entry["parameters"][key]) for point in entry["points"]]
        for key in sorted(varied)
    }
    x = next(iter(entry["equations"]))
    observe = {"period": "orbit_period()", "loops": f"loops({x})", "rest": f"final({x})"}
    ds = settle(model, None, observe, points=points, verify=False)
    for i, (point, regime) in enumerate(zip(entry["points"], names(ds), strict=True)):
        assert regime == point["regime"], point
        assert_allclose(ds.period[i], point.get("period", np.nan), rtol=1e-6)
        assert_allclose(ds.loops[i], point.get("loops", np.nan))
        if "rest" in point:
            apart = float(ds.rest[i]) - point["rest"]
            assert abs(np.sin(apart / 2) if x == "theta" else apart) < 1e-8
    assert set(names(ds, "status")) == {"ok"}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-12, 12), st.floats(-12, 12), st.floats(-9, 9))
def test_units_change_no_verdict(names, prey, predator, time):
    """Rosenzweig and MacArthur's predator lives from K = 1, and cycles from K = 3."""
    model = Model(
        {"n": "r*(n*(1 - n/(K*N)) - eaten*p*N/P)", "p": "r*(eaten - 0.5)*p"},
        {"N": 10**prey, "P": 10**predator, "r": 10**time},
        initial={"n": "N/2", "p": "P/2"},
        define={"eaten": "n/(N + n)"},
    )
    ds = settle(model, {"K": [0.99, 1.01, 2.99, 3.01]}, {"p": "mean(p)/P"})
    assert names(ds) == ["steady"] * 3 + ["periodic"]
    assert_allclose(ds.p[:3], [0, 2 * (1 - 1 / 1.01), 2 * (1 - 1 / 2.99)], rtol=1e-9)


def test_a_start_beside_a_saddle_goes_on(names):
    well = Model({"x": "v", "v": "x - x^3 - v"}, initial={"x": "x0", "v": 0})
    ds = settle(well, {"x0": [1e-14, -1e-14, 1e-100]}, {"x": "final(x)"})
    assert_allclose(ds.x, [1, -1, 1])


@pytest.mark.parametrize("positive", [[], ["a", "b"]])
def test_a_rare_invader_gets_in(positive):
    rivals = Model(
        {"a": "a*(1 - a - b/2)", "b": "b*(1 + s - a - b)"},
        initial={"a": 1, "b": 1e-40},
        positive=positive,
    )
    ds = settle(rivals, {"s": [-1e-4, 1e-4, 0.1]}, {"b": "final(b)"})
    assert_allclose(ds.b, [0, 2e-4, 0.2], rtol=1e-8)


def test_a_slow_trait_leads_from_rest_to_a_cycle(names):
    model = Model(
        {"x": "g*x - y", "y": "g*y + x", "mu": "1e-4*(goal - mu)"},
        initial={"x": 0.1, "y": 0, "mu": -0.05},
        define={"g": "mu - x^2 - y^2"},
    )
    ds = settle(model, {"goal": [-0.2, 0.25]}, {"top": "max(x)"})
    assert names(ds) == ["steady", "periodic"]
    assert_allclose(ds.top, [0, 0.5], atol=1e-6)


def test_an_attractor_that_the_run_is_not_bound_for(names):
    """Rest attracts within r^2 = 1 - sqrt(1 + mu), and the large cycle everything else."""
    model = Model(
        {"x": "g*x - y", "y": "g*y + x"},
        {"mu": -1e-3},
        initial={"x": "x0", "y": 0},
        define={"s": "x^2 + y^2", "g": "mu + 2*s - s^2"},
    )
    edge = np.sqrt(1 - np.sqrt(1 - 1e-3))
    ds = settle(model, {"x0": [0.99 * edge, 1.01 * edge]}, {"top": "max(x)"})
    assert names(ds) == ["steady", "periodic"]
    assert_allclose(ds.top, [0, np.sqrt(1 + np.sqrt(1 - 1e-3))], atol=1e-7)


def test_a_torus_and_a_lock_of_two_angles(names):
    """Their difference obeys Adler's equation, which locks for detunings below 2 k."""
    pair = Model(
        {"a": "1 + d + 0.1*sin(b - a)", "b": "1 + 0.1*sin(a - b)"}, initial={"a": 0, "b": 0}
    )
    ds = settle(pair, {"d": [0.1, 0.5]}, {"T": "orbit_period()"})
    assert names(ds) == ["periodic", "quasiperiodic"]
    assert_allclose(ds["T"], [2 * np.pi / 1.05, np.nan], rtol=1e-7)


def test_totals_stay_what_they_were(names):
    sir = Model(
        {"S": "-R0*S*I", "I": "R0*S*I - I", "R": "I"}, initial={"S": 0.99, "I": 0.01, "R": 0}
    )
    ds = settle(sir, {"R0": [0.5, 2, 5]}, {"left": "final(S)", "all": "final(S + I + R)"})
    assert names(ds) == ["steady"] * 3
    assert_allclose(ds["all"], 1, rtol=1e-9)
    assert_allclose(ds.left, 0.99 * np.exp(-ds.R0 * (1 - ds.left)), rtol=1e-6)


def test_a_cycle_of_resets(names):
    neuron = Model(
        {"v": "I - v"}, initial={"v": 0}, events={"spike": {"when": "v > 1", "set": {"v": 0}}}
    )
    ds = settle(neuron, {"I": [0.9, 1.001, 3]}, {"T": "period(v)", "spikes": "count(spike)"})
    assert names(ds) == ["steady", "periodic", "periodic"]
    assert_allclose(ds["T"], [np.nan, np.log(1001), np.log(1.5)], rtol=1e-7)
    assert_allclose(ds.spikes, [0, 1, 1])


def test_friction_holds_a_block_where_the_rates_have_no_root(names):
    """Each half swing takes 2 F off the amplitude, until that is below F."""
    block = Model({"x": "v", "v": "-x - 0.1*sign(v)"}, initial={"x": "x0", "v": 0})
    ds = settle(block, {"x0": [1.05, 1.25]}, {"x": "final(x)"})
    assert names(ds) == ["steady"] * 2
    assert_allclose(ds.x, [-0.05, 0.05], atol=1e-6)


def test_limits_leave_a_point_unsettled_whatever_the_rules_say(hopf, names):
    rules = {"any": "true"}
    ds = settle(hopf, {"mu": [-1, -1e-4]}, {"x": "final(x)"}, classify=rules, t_end=300)
    assert names(ds) == ["steady", "unsettled"]
    assert names(ds, "phase") == ["any", "unsettled"]
    assert names(ds, "status") == ["ok", "ok"]
    assert_allclose(ds.x, [0, np.nan])


def test_transient_is_the_least_wait(hopf):
    ds = settle(hopf, {"mu": [-1, 1]}, {"when": "t_final"}, transient=500)
    assert (ds["when"] >= 500).all()


def test_stopped_and_failed_points(names):
    model = Model({"x": "sqrt(a) - x"}, initial={"x": 0})
    rules = {"high": "regime(stopped)", "low": "true"}
    ds = settle(model, {"a": [1, 9, -1]}, {"when": "t_final"}, classify=rules, stop="x > 2")
    assert names(ds) == ["steady", "stopped", "failed"]
    assert names(ds, "phase") == ["low", "high", "failed"]
    assert_allclose(ds["when"][1], np.log(3), rtol=1e-7)


@pytest.mark.parametrize(("b", "current"), [(2.694915, 4.346154), (3.101695, 2.192308)])
def test_slow_alternation_beside_a_period_doubling_is_no_torus(b, current, names):
    rates = {"x": "y - x^3 + b*x^2 - z + I", "y": "1 - 5*x^2 - y", "z": "0.01*(4*(x + 1.6) - z)"}
    neuron = Model(rates, initial={"x": -1, "y": -5, "z": 2})
    assert names(settle(neuron, {"b": [b], "I": [current]})) == [["periodic"]]


def test_the_last_of_a_spiral_is_no_cycle_where_a_state_ends_at_zero(names):
    ball = Model({"x": "v", "v": "x - x^3 - d*v"}, initial={"x": "1 + off", "v": 0})
    grid = {"off": np.geomspace(1e-11, 0.1, 200), "d": [0.25, 0.03, 0.003]}
    assert set(np.ravel(names(settle(ball, grid)))) == {"steady"}


def test_bursts_that_hold_a_trait_back_are_not_damped_away(names):
    """In Gawroński's phase B they keep both resources alive. Long steps would lead to phase G."""
    grid = {"alpha_ii": [0.85 + 0.35 / 3], "k": [2e-8, 7.368e-8, 1e-6]}
    twin, observe = Model.from_catalogue("gawronski-twin"), {"least": "min(min(R1), min(R2))"}
    ds = settle(twin, grid, observe, max_steps=1e6)
    assert names(ds) == [["unsettled", "unsettled", "steady"]] and ds.least[0, 2] == 0


def test_locked_oscillators_turn_at_their_mean_frequency():
    own = {"a": 1, "b": 1.3, "c": 2}
    rates = {x: f"{w} + K/3*(sin(a - {x}) + sin(b - {x}) + sin(c - {x}))" for x, w in own.items()}
    model = Model(rates, initial={"a": 0, "b": 1, "c": 2})
    ds = settle(model, {"K": [1.2, 1.5, 4]}, {"T": "orbit_period()"})
    assert_allclose(ds["T"], 2 * np.pi * 3 / 4.3, rtol=1e-7)


def test_an_epidemic_comes_back_from_below_the_smallest_double(names):
    rates = {"S": "m*(1 - S) - R0*(0.2 + m)*S*I", "I": "R0*(0.2 + m)*S*I - (0.2 + m)*I"}
    model = Model(rates, {"m": 1 / 25550}, initial={"S": 0.999, "I": 1e-3})
    ds = settle(model, {"R0": [1.5, 2, 2.5, 3, 5]}, {"left": "mean(S)"})
    assert set(names(ds)) == {"steady"}
    assert_allclose(ds.left, 1 / ds.R0)


def test_a_narrow_window_has_its_doubled_cycle():
    """The food chain of Blasius, Huppert and Stone. The periods are from SciPy's peaks."""
    eaten = "0.2*u*v/(1 + 0.05*u)"
    rates = {"u": f"u - {eaten}", "v": f"{eaten} - b*v - v*w", "w": "v*w - 10*(w - 0.006)"}
    model = Model(rates, initial={"u": 10, "v": 5, "w": 0.1})
    ds = settle(model, {"b": np.linspace(0.7124, 0.713, 100)[[48, 50, 55]]}, {"T": "period(v)"})
    assert_allclose(ds["T"], [140.4651, 140.4640, 140.4612], atol=1e-4)


def test_weak_chaos_is_no_torus(names):
    """The jerk flow of Linz and Sprott, whose exponent is 0.0136 here by SciPy."""
    rates = {"x": "y", "y": "z", "z": "abs(x) - 1 - y - a*z"}
    model = Model(rates, initial=dict.fromkeys(rates, 0))
    assert names(settle(model, {"a": [0.5751256281407036]})) == ["chaotic"]


def test_a_cycle_that_is_neared_from_alternate_sides_has_its_least_period():
    """Lorenz's model of 1984. The period is from SciPy's crossings."""
    rates = {"x": "2 - y^2 - z^2 - x/4", "y": "x*y - 4*x*z - y + 3/49", "z": "4*x*y + x*z - z"}
    model = Model(rates, initial={"x": 1, "y": 1, "z": 0})
    ds = settle(model, None, {"T": "period(x)", "top": "lyapunov(1)"})
    assert_allclose(ds["T"], 1.57029977, rtol=1e-7)
    assert abs(ds.top).max() < 1e-4


def test_a_game_that_grazes_its_ceiling_is_right_or_unsettled(names):
    """Every orbit is closed. The periods are from SciPy, in logits."""
    rates = {"x": "x*(1 - x)*(a - 2*y)", "y": "y*(1 - y)*(2*x - 1)"}
    model, grid = Model(rates, initial={"x": 0.3, "y": 0.6}), {"a": [1.915, 1.955]}
    assert_allclose(settle(model, grid, {"T": "period(x)"})["T"], [60.29617, 110.514624], 1e-6)
    with pytest.warns(UserWarning, match="near to its ceiling"):
        assert names(settle(model, grid, {"top": "lyapunov(1)"})) == ["unsettled"] * 2
