"""Reductions over the window, against closed forms."""

import numpy as np
import pytest

import odesweep

WAVE = odesweep.Model(
    {"x": "v", "v": "-w^2*x"}, parameters={"p": 0.3}, initial={"x": "sin(p)", "v": "w*cos(p)"}
)
CLOCK = odesweep.Model({"s": "1"}, initial={"s": 0})  # exact at any step size
W = np.linspace(0.7, 3, 41)
SOLVERS = [{}, {"method": "dopri5"}, {"method": "rodas5p"}, {"method": "rk4", "dt": 0.004}]
MOMENTS = {"avg": "mean(x)", "sd": "std(x)", "top": "max(x)", "low": "min(x)", "zero": "min(x^2)"}
MOMENTS |= {"both": "max(x*v)/w", "far": "std(x + 1e6)", "kink": "min(abs(x - 0.2))"}


def close(actual, expected, tolerance=2e-7):
    np.testing.assert_allclose(
        actual, np.broadcast_to(expected, actual.shape), rtol=0, atol=tolerance
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sign", [1, -1])
def test_moments_and_extrema(solver, sign):
    ds = odesweep.sweep(
        WAVE, grid={"w": W}, observe=MOMENTS, t_end=sign * 12, transient=2, **solver
    )
    a, b = W * sign * 2 + 0.3, W * sign * 12 + 0.3
    mean = (np.cos(a) - np.cos(b)) / (b - a)
    deviation = np.sqrt(0.5 - (np.sin(2 * b) - np.sin(2 * a)) / (4 * (b - a)) - mean**2)
    for name, expected in {
        "avg": mean,
        "sd": deviation,
        "far": deviation,
        "top": 1,
        "low": -1,
        "both": 0.5,
    }.items():
        close(ds[name], expected)
    close(ds.zero, 0, 1e-12)
    close(ds.kink, 0)
    assert (ds.zero >= 0).all() and (ds.kink >= 0).all()


def test_extrema_follow_a_tight_tolerance():
    ds = odesweep.sweep(WAVE, grid={"w": W}, observe=MOMENTS, t_end=12, rtol=1e-12, atol=1e-13)
    close(ds.top, 1, 2e-11)
    close(ds.both, 0.5, 2e-11)


def test_a_window_of_no_length_gives_the_value_there():
    for end in (0, 3):
        ds = odesweep.sweep(WAVE, grid={"w": W}, observe=MOMENTS, t_end=end, transient=end)
        for name in ("avg", "top", "low"):
            close(ds[name], np.sin(W * end + 0.3))
        close(ds.sd, 0, 0)


def test_an_observable_that_is_faster_than_the_states():
    observe = {"top": "max(sin(w*s)*s)", "avg": "mean(cos(w*s))", "share": "mean(sin(w*s) > 0.5)"}
    observe |= {"hit": "first_time(s*sin(w*s) > 40)"}
    ds = odesweep.sweep(CLOCK, grid={"w": W}, observe=observe, t_end="40*pi/w")
    s = np.linspace(0, 40 * np.pi, 4_000_001)
    values = s * np.sin(s)
    close(ds.top * W, values.max(), 1e-6)
    close(ds.avg, 0)
    close(ds.share, 1 / 3, 1e-5)
    close(ds.hit * W, [s[np.argmax(values > 40 * w)] for w in W], 1e-4)


def test_nan_in_an_observable_spoils_only_that():
    observe = {"avg": "mean(sqrt(x))", "top": "max(sqrt(x))", "end": "final(x)"}
    ds = odesweep.sweep(WAVE, grid={"w": [0.1, 1]}, observe=observe, t_end=8)
    assert np.isnan(ds.avg).values.tolist() == np.isnan(ds.top).values.tolist() == [False, True]
    close(ds.end, np.sin(8 * ds.w + 0.3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_events(solver):
    observe = {
        "rise": "first_time(x > 0.8)",
        "graze": "first_time(x > 0.99999)",
        "never": "first_time(x > 1.00001)",
        "band": "first_time(x < -0.5 and x > -0.500001)",
        "at_once": "first_time(x > 0)",
        "x": "final(x)",
        "low": "min(x)",
    }
    rules = {"ended": "stopped"}
    ds = odesweep.sweep(
        WAVE, grid={"w": W}, observe=observe, classify=rules, t_end=20, stop="x < -0.9999", **solver
    )
    close(ds.rise * W + 0.3, np.arcsin(0.8))
    close(ds.graze * W + 0.3, np.arcsin(0.99999), 2e-5)
    close(ds.band * W + 0.3, np.pi + np.arcsin(0.5))
    close(ds.t_final * W + 0.3, np.pi + np.arcsin(0.9999), 1e-5)
    close(ds.x, -0.9999, 1e-11)
    close(ds.low, -0.9999, 1e-11)
    assert np.isnan(ds.never).all() and (ds.at_once == 0).all()
    assert (ds.status == 2).all() and (ds.phase == 3).all()


def test_stop_at_the_start_and_before_the_window():
    observe = {"s": "final(s)", "avg": "mean(s)", "top": "max(s)", "path": "trajectory(s, 5)"}
    ds = odesweep.sweep(
        CLOCK, grid={"c": [-1, 1, 4.5, 99]}, observe=observe, t_end=6, transient=2, stop="s > c"
    )
    nan = np.nan
    close(ds.t_final, [0, 1, 4.5, 6], 1e-10)
    close(ds.avg, [nan, nan, 3.25, 4])
    close(ds.top, [nan, nan, 4.5, 6])
    close(ds.path, [[nan] * 5, [nan] * 5, [2, 3, 4, nan, nan], [2, 3, 4, 5, 6]])
    assert ds.time.values.tolist() == [2, 3, 4, 5, 6]


def test_a_polynomial_that_one_step_could_cross():
    model = odesweep.Model({"x": "(t - 3)*(t - 3.5)*(t - 9)"}, initial={"x": 0})
    exact = np.polynomial.Polynomial.fromroots([3, 3.5, 9]).integ()
    observe = {"top": "peaks(x, 2)", "low": "min(x)", "hit": "first_time(x < c)"}
    ds = odesweep.sweep(model, grid={"c": [exact(3) + 1e-3]}, observe=observe, t_end=12)
    close(ds.top, [np.nan, exact(3.5)], 1e-5)
    close(ds.low, exact(9), 1e-5)
    close(ds.hit, min((exact - ds.c.item()).roots().real), 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_vectors(solver):
    damped = odesweep.Model({"x": "-0.05*x + w*y", "y": "-0.05*y - w*x"}, initial={"x": 0, "y": 1})
    observe = {"path": "trajectory(x, 50)", "other": "trajectory(y, 50)", "tops": "peaks(x, 4)"}
    observe |= {
        "ratio": "tops[-1]/tops[2]",
        "flash": "strobe(y, 2*pi/w, 5)",
        "cut": "section(y, x > 0, 2)",
    }
    ds = odesweep.sweep(damped, grid={"w": W}, observe=observe, t_end="6*pi/w + 0.01", **solver)
    t, w = ds.window_fraction * (6 * np.pi / ds.w + 0.01), ds.w
    close(ds.path, (np.exp(-0.05 * t) * np.sin(w * t)).T)
    close(ds.other, (np.exp(-0.05 * t) * np.cos(w * t)).T)
    at = (np.arctan(W / 0.05)[:, None] + 2 * np.pi * np.array([np.nan, 0, 1, 2])) / W[:, None]
    close(ds.tops, np.exp(-0.05 * at) * np.sin(W[:, None] * at))
    lap = np.exp(-0.1 * np.pi / W)[:, None]
    close(ds.ratio, lap[:, 0])
    close(ds.flash, lap ** np.array([np.nan, 0, 1, 2, 3]))
    close(ds.cut, lap ** np.array([2, 3]))


def test_noise_at_a_steady_state_is_no_peak():
    model = odesweep.Model({"x": "k*(1 - x)"}, initial={"x": 0})
    ds = odesweep.sweep(
        model, grid={"k": np.geomspace(1, 100, 20)}, observe={"p": "peaks(x, 3)"}, t_end=300
    )
    assert np.isnan(ds.p).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_shares_of_time_count_the_shortest_spells(solver):
    observe = {
        "top": "mean(x > 0.9999)",
        "band": "mean(x > 0.5 and x < 0.5001)",
        "sd": "std(sign(x))",
    }
    observe |= {"cut": "section(t, x > 0.5, 2)"}
    ds = odesweep.sweep(WAVE, grid={"w": W}, observe=observe, t_end="6*pi/w", **solver)
    close(ds.top, np.arccos(0.9999) / np.pi, 2e-6)
    close(ds.band, (np.arcsin(0.5001) - np.arcsin(0.5)) / np.pi, 1e-10)
    close(ds.sd, 1)
    close(ds.cut.diff("crossing")[:, 0] * W, 2 * np.pi)


def test_a_stop_at_the_end_of_the_models_domain():
    tank = odesweep.Model({"h": "-k*sqrt(h)"}, initial={"h": 1})
    ds = odesweep.sweep(tank, grid={"k": W}, t_end=9, stop="h <= 0")
    assert (ds.status == 2).all()
    close(ds.t_final * W, 2, 1e-4)
