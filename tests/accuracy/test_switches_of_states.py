"""Rates that jump, bend or peak at a value of a state, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep
from odesweep import Model
from odesweep.kernels.status import Status

SOLVERS = [{}, {"method": "rodas5p"}, {"method": "tsit5"}, {"method": "rk4", "dt": 0.01}]
EACH_SOLVER = pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: s.get("method", "default"))


@EACH_SOLVER
def test_an_infusion_by_a_clock_state(run, near, solver):
    rates = {"C": "where(mod(s, 24) < 2, 1, 0) - 0.001*C", "s": "1"}
    ds = run(rates, {"C": 0, "s": 0}, {"end": "final(C)"}, t_end=240, **solver)
    near(ds.end, sum(1e3 * np.expm1(0.002) * np.exp(-0.024 * day) for day in range(1, 11)))


@EACH_SOLVER
def test_a_bucket_that_runs_dry_and_fills_again(run, near, solver):
    rates = {"S": "1 + 4*(t >= 10) - 0.1*S - where(S > 0, 2, 0)"}
    observe = {"end": "final(S)", "lost": "integral(where(S > 0, 2, 0))", "low": "min(S)"}
    ds = run(rates, {"S": 10}, observe, t_end=20, **solver)
    near(ds.end, 30 * (1 - np.exp(-1)))
    near(ds.lost, 2 * (10 + 10 * np.log(2)) + (10 - 10 * np.log(2)))  # all the drizzle evaporates
    near(ds.low, 0, atol=1e-9)


@EACH_SOLVER
def test_a_relay_follows_its_set_point_until_it_cannot(run, near, solver):
    """It slides along x = sin(t) t while that is slower than the relay, and then falls behind."""
    grid, observe = {"u": [1, 2, 3]}, {"end": "final(x)"}
    ds = run({"x": "u*sign(t^2/2 - x)"}, {"x": 0.1}, observe, grid, t_end=4, **solver)
    near(ds.end, ds.u**2 / 2 + ds.u * (4 - ds.u))


def test_stick_and_slip_on_a_belt(run, near):
    """It sticks until the spring pulls with the static force, at x = 1."""
    rates = {"x": "v", "v": "-x - sign(v - b)"}
    observe = {"slips": "first_time(v < 0.999*b)", "reach": "max(x)"}
    ds = run(rates, {"x": 0, "v": "b"}, observe, {"b": [0.1, 0.5]}, t_end=14)
    near(ds.slips, 1 / ds.b + np.arccos(0.999))
    near(ds.reach, 1 + ds.b)


def test_a_sensitivity_through_sliding(run, near):
    """y gains a only while x is held at zero, which is from 1/(2 - a) on, for a share a/2."""
    rates = {"x": "a - 2*(x > 0)", "y": "(x > 0)"}
    observe = {"y_": "final(y)", "slope": "final(sensitivity(y, a))"}
    ds = run(rates, {"x": 1, "y": 0}, observe, {"a": [0.5, 1]}, t_end=3)
    near(ds.y_, (1 + 3 * ds.a) / 2)
    near(ds.slope, 1.5)


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "-sign(x)", "v": "-sign(v) + 0.5*sign(x)"},  # two surfaces at once
        {"x": "v", "v": "-2*sign(x) - sign(v)"},  # ever faster around the origin
    ],
)
def test_what_cannot_be_followed_ends_promptly(rates):
    ds = odesweep.sweep(Model(rates, {}, {"x": 1, "v": 2}), None, {"end": "final(x)"}, t_end=100)
    assert ds.status == Status.CHATTERING and np.isnan(ds.end) and ds.steps < 20_000


def test_a_switch_after_a_long_wait(run, near):
    rates = {"x": "(1 - x)/tau", "y": "1e3*((x > 0.5) - y)"}
    observe = {"end": "final(y)", "on": "first_time(y > 0.5)"}
    ds = run(rates, {"x": 0, "y": 0}, observe, {"tau": [1e4, 1e7]}, t_end="3*tau")
    near(ds.end, 1)
    near(ds.on, (ds.tau + 1e-3) * np.log(2))


@pytest.mark.parametrize("method", [None, "rodas5p"])
def test_a_substrate_is_not_stepped_across_the_pole_of_its_uptake(run, near, method):
    rates = {"S": "-2*X*S/(K + S)", "X": "X*S/(K + S)"}
    grid = {"K": [1e-3, 1e-7, 1e-11]}
    near(
        run(rates, {"S": 10, "X": 0.01}, {"e": "final(X)"}, grid, t_end=100, method=method).e, 5.01
    )


@pytest.mark.parametrize("method", [None, "rodas5p"])
def test_a_reaction_of_fractional_order_runs_out(run, near, method):
    rates, grid = {"A": "-A^q", "B": "A^q"}, {"q": [0.3, 0.5, 0.7]}
    observe = {"end": "final(B)", "half": "first_time(B > 0.5)"}
    ds = run(rates, {"A": 1, "B": 0}, observe, grid, t_end=5, method=method)
    near(ds.end, 1)
    near(ds.half, (1 - 0.5 ** (1 - ds.q)) / (1 - ds.q))


def test_a_root_of_what_really_turns_negative_still_fails():
    ds = odesweep.sweep(
        Model({"x": "-1 - sqrt(x)"}, {}, {"x": 1}), None, {"e": "final(x)"}, t_end=5
    )
    assert ds.status == Status.DIVERGED


@pytest.mark.parametrize("observe", [{}, {"nearest": "max(x)"}])
def test_a_smooth_barrier_is_met_whatever_is_observed(run, near, observe):
    rates, observe = {"x": "v", "v": "2*x*exp(-x^2)"}, {"end": "final(v)", **observe}
    near(run(rates, {"x": "-far", "v": 1}, observe, {"far": [100, 1e4]}, t_end="2.1*far").end, -1)


def test_a_point_has_the_same_bits_beside_points_that_slide(run):
    rates, start = {"x": "v", "v": "sin(2*t) - x - F*sign(v)"}, {"x": 1, "v": 0.1}
    forces, observe = np.linspace(0, 1.5, 23), {"end": "final(x)", "top": "max(v)"}
    together = run(rates, start, observe, {"F": forces}, t_end=30)
    for part in (forces[:1], forces[5:6], forces[::-3]):
        alone = run(rates, start, observe, {"F": part}, t_end=30)
        assert alone[["end", "top", "steps"]].equals(together.sel(F=part)[["end", "top", "steps"]])
    smooth = solve_ivp(
        lambda t, y: [y[1], np.sin(2 * t) - y[0] - 1.5 * np.tanh(1e6 * y[1])],
        *((0, 30), [1, 0.1], "Radau"),
        rtol=1e-9,
        atol=1e-12,
    )
    assert together.end[-1] == pytest.approx(smooth.y[0, -1], abs=1e-4)


def test_a_level_that_is_only_approached_is_not_crossed(run, near):
    rates = {"x": "v", "v": "1 - x - 2*z*v"}
    observe = {"n": "count(x > 1)", "share": "mean(x > 1)", "at": "isnan(first_time(x > 1))"}
    ds = run(rates, {"x": 0, "v": 0}, observe, {"z": [1.3, 1.8, 2.5]}, t_end=200)
    near([ds.n, ds.share, 1 - ds["at"]], 0)


def test_a_neuron_at_its_rheobase_never_fires(near):
    model = Model(
        {"v": "(I - v)/tau"}, {}, {"v": 0}, events={"s": {"when": "v >= 1", "set": {"v": 0}}}
    )
    ds = odesweep.sweep(model, {"I": [1, 1.0001], "tau": [1, 5]}, {"n": "count(s)"}, t_end=1000)
    near(ds.n[0], 0)
    near(ds.n[1], 1000 // (ds.tau * np.log(10001)))


@pytest.mark.parametrize("method", [None, "dop853", "rodas5p"])
@pytest.mark.parametrize(
    "bounce",
    [
        {"when": "h <= 0 and v < 0", "set": {"h": 0, "v": "-e*v"}},
        {"when": "h < 0", "set": {"v": "-e*v"}},
        {"when": "h <= 0", "set": {"h": 0, "v": "e*abs(v)"}},
    ],
)
def test_a_ball_that_has_stopped_bouncing_never_falls_through(bounce, method):
    model = Model({"h": "v", "v": "-g"}, {}, {"h": "g^2", "v": 0}, events={"bounce": bounce})
    grid = {"e": np.linspace(0, 0.9, 19), "g": np.geomspace(1e-3, 1e3, 13)}
    ds = odesweep.sweep(model, grid, {"end": "final(h)/g^2"}, t_end="100*sqrt(g)", method=method)
    assert ((ds.status == Status.PILED_UP) | (abs(ds.end) < 1e-6)).all()


@pytest.mark.parametrize("method", [None, "rodas5p"])
def test_a_condition_on_a_sliding_surface_sees_exactly_zero(near, method):
    """The block stops at t = 1, and a force of half its friction never moves it again."""
    back = {"back": {"when": "v < 0", "set": {"n": "n + 1"}}}
    model = Model(
        {"v": "0.5*sin(t)*(t > 2) - sign(v)", "n": "0"}, {}, {"v": 1, "n": 0}, events=back
    )
    right = {"mean(v > 0)": 0.05, "count(v < 0)": 0, "count(v > 0)": 0, "count(back)": 0}
    right |= {"first_time(v <= 0)": 1}
    observe = {f"r{i}": text for i, text in enumerate(right)}
    ds = odesweep.sweep(model, None, observe, t_end=20, method=method)
    near([ds[name] for name in observe], list(right.values()))


def test_equality_counts_on_a_plateau(run, near):
    """An enthalpy: it melts from t = 3 to t = 5, at a temperature of exactly 5."""
    T = "5 + min(H, 0) + max(H - 2, 0)"
    observe = {
        name: f"integral({T} {sign} 5)"
        for name, sign in zip("abcd", ["<", "<=", ">=", ">"], strict=True)
    }
    near(run({"H": "1"}, {"H": -3}, observe, t_end=11)[list(observe)].to_array(), [3, 5, 8, 6])


@pytest.mark.parametrize("rate", ["-sqrt(max(h, 0))", "-sqrt(h)"])
def test_a_tank_is_seen_to_run_dry(run, near, rate):
    near(run({"h": rate}, {"h": 1}, {"dry": "first_time(h <= 0)"}, t_end=50).dry, 2, 1e-3)


def test_a_disc_that_is_written_with_a_distance(run, near):
    r = "sqrt((x - 60)^2 + (y - 30)^2)"
    rates, start = {"x": "1", "y": "0.5", "D": f"{r} < R"}, dict.fromkeys("xyD", 0)
    for observe in ({}, {"n": f"count({r} < R)", "nearest": f"min({r})"}):
        ds = run(rates, start, {"inside": "final(D)"} | observe, {"R": [0.1, 3, 10]}, t_end=100)
        near(ds.inside, 2 * ds.R / np.sqrt(1.25))


def test_the_share_of_time_that_a_block_sticks(run, near):
    rates, observe = {"x": "v", "v": "-x - F*sign(v)"}, {"stuck": "mean(abs(v) < 1e-6)"}
    ds = run(rates, {"x": 1, "v": 0}, observe, {"F": [0.1, 0.2]}, t_end=70)
    near(ds.stuck, 1 - np.array([5, 2]) * np.pi / 70, rtol=1e-5)


def test_a_window_that_one_step_spans_from_switch_to_switch(run, near):
    c = np.r_[np.linspace(0, 0.9999, 1000)[1:100], np.linspace(0.9998, 0.99999, 20)]
    observe = {"times": "count(sin(x) > c)", "open": "final(y)"}
    rates = {"x": "1", "y": "sin(x) > c"}
    ds = run(rates, {"x": 0, "y": 0}, observe, {"c": c}, t_end="200*pi", max_steps=1e4)
    near(ds.times, 100)
    near(ds.open, 200 * np.arccos(c))


def test_a_switch_is_reached_where_the_first_try_saw_no_rounding(run, near):
    c = np.linspace(0, 0.9999, 1000)[60:80]  # 1.5 radians on, the sine is flat
    ds = run({"x": "1"}, {"x": 0}, {"share": "mean(sin(x) > c)"}, {"c": c}, t_end="200*pi")
    near(ds.share, np.arccos(c) / np.pi)
    assert ds.steps.max() < 2000


@pytest.mark.parametrize("method", ["dop853", "vern9"])
def test_a_wall_does_not_throw_the_stages_of_a_step_out_of_itself(run, near, method):
    rates, observe = {"x": "v", "v": "k*sign(x)*max(0, 1 - x^2)"}, {"back": "final(v)"}
    grid = {"k": np.geomspace(30, 1e5, 30), "far": np.geomspace(10, 1e4, 30)}
    ds = run(rates, {"x": "far", "v": -1}, observe, grid, t_end="3*far", method=method)
    near(ds.back, 1, rtol=1e-3)


@pytest.mark.parametrize("method", ["dop853", "vern9"])
def test_a_threshold_that_is_a_kink_too_is_timed_at_every_point(run, near, method):
    spillway = {"h": "q*(1 + sin(t)) - 0.5*h - 20*max(h - 1, 0)"}, {"h": 0}
    contact = {"h": "v", "v": "1e4*q^5*max(1 - h, 0)^1.5 - 3*v*(h < 1) - 9.81"}, {"h": 1.1, "v": 0}
    observe, grid = {"share": "mean(h > 1)", "top": "max(h)"}, {"q": np.linspace(0.2, 2, 1000)}
    for model, t_end in [(spillway, 60), (contact, 2)]:
        ds = run(*model, observe, grid, t_end=t_end, method=method, verify=False)
        right = run(*model, observe, grid, t_end=t_end, method="tsit5", rtol=1e-11, verify=False)
        near(ds.share, right.share, atol=1e-5)
        near(ds.top, right.top)


def test_bodies_that_have_locked_are_level_however_that_is_asked(run, near):
    rates, forces = {"a": "-F*sign(a - b)", "b": "F*sign(a - b)/3 + 0.01*sin(t)"}, [0.2, 0.7, 2]
    observe = {"ahead": "mean(a > b)", "not_ahead": "mean(b >= a)", "behind": "count(a < b)"}
    ds = run(rates, {"a": 1, "b": 0}, observe, {"F": forces}, t_end=50)
    locked = 50 * ds.ahead
    near(4 * ds.F * locked / 3 + 0.01 * (1 - np.cos(locked)), 1)
    near(ds.not_ahead, 1 - ds.ahead)
    assert not ds.behind.any()


def test_a_sign_that_is_written_as_a_quotient_of_quotients(run, near):
    rates = {"x": "v", "v": "-x - 0.2*(v/u)/abs(v/u)"}
    ds = run(rates, {"x": 1, "v": -1e-12}, {"rest": "final(x)"}, {"u": [3]}, t_end=20)
    near(ds.rest, 0.2)
