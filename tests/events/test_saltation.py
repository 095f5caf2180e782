"""Sensitivities and exponents through events and jumps."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from odesweep import Model


def test_integrate_and_fire_has_a_zero_exponent(sweep, leaky):
    observe = {"lyap": "lyapunov(1)[0]", "flo": "floquet()[0]", "T": "orbit_period()"}
    observe["slope"] = "final(sensitivity(v, I))"
    current = np.array([1.2, 3.0])
    period = np.log(current / (current - 1))
    ds = sweep(
        leaky, {"I": current}, observe, t_end="50.5*log(I/(I - 1))", transient="10.5*log(I/(I - 1))"
    )
    assert_allclose([ds.lyap, ds.flo], 0, atol=1e-7)
    assert_allclose(ds["T"], period, 1e-8)
    rest = np.exp(-period / 2)
    assert_allclose(ds.slope, 1 - rest + 50 * rest / (current - 1), 1e-6)


def test_an_impact_oscillators_multipliers(sweep):
    """x'' + x = cos(w t) at a wall, against differences of its exact map over one period."""
    r, w, wall = 0.8, 2.2, 0.0
    impact = {"when": "x <= 0", "set": {"v": "-r*v"}}
    model = Model(
        {"x": "v", "v": "cos(w*t) - x"}, {"r": r}, {"x": 1, "v": 0}, events={"hit": impact}
    )
    observe = {"size": "multipliers(2*pi/w)", "angle": "multiplier_angles(2*pi/w)"}
    observe |= {"x": "final(x)", "v": "final(v)", "lyap": "lyapunov(2)"}
    ds = sweep(model, {"w": [w]}, observe, t_end="400*2*pi/w", transient="200*2*pi/w").squeeze()

    def flight(t0, x0, v0, t):
        gain = 1 / (1 - w**2)
        a, b = x0 - gain * np.cos(w * t0), v0 + gain * w * np.sin(w * t0)
        c, s = np.cos(t - t0), np.sin(t - t0)
        return a * c + b * s + gain * np.cos(w * t), b * c - a * s - gain * w * np.sin(w * t)

    def lap(y):
        hit = brentq(lambda t: flight(0, *y, t)[0] - wall, 0, 2 * np.pi / w, xtol=1e-15)
        return np.array(flight(hit, wall, -r * flight(0, *y, hit)[1], 2 * np.pi / w))

    y = np.array([ds.x, ds.v])
    assert_allclose(lap(y), y, atol=1e-6)
    exact = np.linalg.eigvals([(lap(y + 1e-6 * e) - lap(y - 1e-6 * e)) / 2e-6 for e in np.eye(2)])
    assert_allclose(
        np.sort_complex(ds["size"] * np.exp(1j * ds.angle)), np.sort_complex(exact), 1e-5
    )
    assert_allclose(ds.lyap.sum(), 2 * np.log(r) * w / (2 * np.pi), 1e-6)


def test_pulsed_control_holds_a_pest_at_zero_or_not(sweep):
    spray = {"every": "T", "set": {"x": "x - h*x"}}
    model = Model({"x": "x*(1 - x)"}, {"h": 0.8}, {"x": 0.5}, positive="x", events={"spray": spray})
    observe = {"mu": "multipliers(T)[0]", "off": "multipliers(1.5*T)[0]"}
    ds = sweep(model, {"T": [1, 3]}, observe, t_end="5*T")
    assert_allclose(ds.mu, [0.2 * np.e, 1 / (0.2 * np.e**3)], 1e-8)
    assert np.isnan(ds.off).all()


def test_a_direction_that_an_event_wipes_out(sweep):
    refill = {"every": 1, "set": {"x": 1}}
    model = Model({"x": "-x", "y": "x - 2*y"}, initial={"x": 0, "y": 0}, events={"refill": refill})
    ds = sweep(model, None, {"mu": "multipliers(1)", "lyap": "lyapunov(2)"}, t_end=40, transient=20)
    assert_allclose(ds.mu, [np.exp(-2), 0], 1e-7, 1e-12)
    assert_allclose(ds.lyap[0], -2, 1e-6)
    assert ds.lyap[1] < -30


def test_equations_that_jump_at_a_value_of_a_state(sweep):
    """Past x = 1 the speed is a, so neighbours are a times as far apart."""
    model = Model({"x": "where(x < c, 1, a)", "s": "1 + floor(s)"}, {"c": 1}, {"x": 0, "s": "s0"})
    observe = {"by_c": "final(sensitivity(x, c))", "by_s0": "final(sensitivity(s, s0))"}
    observe["lyap"] = "lyapunov(2)[0] + lyapunov(2)[1]"
    ds = sweep(model, {"a": [0.5, 3], "s0": [0.25]}, observe, t_end=1.7).squeeze()
    assert_allclose(ds.by_c, 1 - ds.a, 1e-7)
    assert_allclose(ds.by_s0, 4, 1e-7)
    assert_allclose(ds.lyap, np.log(4 * ds.a) / 1.7, 1e-7)


def test_sensitivities_agree_with_differences(sweep):
    """With swept times, a pulse, a positive state, and one event that sets off another."""
    model = Model(
        {"x": "x*(1 - x - y) + pulse(1, 1 + d)", "y": "0.3*x - 0.5*y"},
        initial={"x": 0.2, "y": 0},
        positive="x",
        events={
            "feed": {"every": "tau", "start": 0.4, "set": {"y": "y + 0.1*t*x"}},
            "cull": {"when": "y > c and x > 0.1", "set": {"x": "x/2", "y": "y - c*x"}},
            "late": {"when": "t >= 7*d", "set": {"x": "x + 0.3"}},
        },
    )
    centre = {"d": 0.5, "tau": 1.3, "c": 0.45}
    steps = np.vstack([np.zeros(3), 1e-5 * np.eye(3), -1e-5 * np.eye(3)])
    points = dict(zip(centre, (steps + list(centre.values())).T, strict=True))
    observe = {f"by_{p}": f"final(sensitivity(x, {p}))" for p in centre}
    observe |= {"x": "final(x)", "n": "count(cull)"}
    ds = sweep(model, None, observe, points=points, t_end=6, rtol=1e-12)
    assert ds.n[0] >= 2
    assert_allclose(
        [ds[f"by_{p}"][0] for p in centre], (ds.x[1:4].values - ds.x[4:].values) / 2e-5, 1e-5
    )


def test_a_thermostat_has_an_orbit_and_both_exponents(sweep):
    events = {
        "off": {"when": "heat == 1 and T > 21", "set": {"heat": 0}},
        "on": {"when": "heat == 0 and T < 19", "set": {"heat": 1}},
    }
    rates = {"T": "(30*heat - T)/tau", "heat": 0}
    model = Model(rates, initial={"T": 15, "heat": 1}, events=events)
    observe = {"lap": "orbit_period()", "lyap": "lyapunov(2)"}
    ds = sweep(model, {"tau": np.linspace(1, 3, 12)}, observe, t_end=50, transient=5)
    np.testing.assert_allclose(ds.lap, ds.tau * np.log(11 / 9 * 21 / 19), 1e-7)
    assert (abs(ds.lyap[:, 0]) < 0.02).all() and (ds.lyap[:, 1] < -100).all()


def test_a_dose_into_a_positive_state_that_has_all_but_gone(sweep):
    dose = {"every": 24, "set": {"c": "c + 1"}}
    rates, starts = {"c": "-k*c", "r": "c - r/9"}, {"c": 1, "r": 1}
    model = Model(rates, initial=starts, positive=["c"], events={"dose": dose})
    observe = {"f": "floquet(24)", "lyap": "lyapunov(2)"}
    ds = sweep(model, {"k": [1, 6, 10, 40]}, observe, transient=240, t_end=480)
    for exponents in (ds.f, ds.lyap):
        np.testing.assert_allclose(exponents[:3], [[-1 / 9, -k] for k in (1, 6, 10)], 1e-6)
    assert np.isnan([ds.f[3, 1], ds.lyap[3, 1]]).all()
