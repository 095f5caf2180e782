"""Nothing that depends on t alone is missed."""

import numpy as np
import pytest
from scipy.special import beta, ellipk, gamma

import odesweep


def integrals(run, rates, grid=None, start=0, **keys):
    observe = {x: f"final({x}) - {start}" for x in rates}
    return run(rates, dict.fromkeys(rates, start), observe, grid, **keys)


def test_equalities_that_last(run, near):
    rates = {
        "dry": "max(1 - abs(t - 4)/2, 0) == 0",
        "wet": "max(sin(pi*t), 0) != 0",
        "third": "floor(t) == 3",
        "instant": "(t == 5) + (sin(t) == 0)",
    }
    near(integrals(run, rates, t_end=10)[list(rates)].to_array(), [6, 5, 1, 0], atol=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_poles_and_branch_cuts(run, near, sign):
    rates = {
        "tangent": "tan(abs(t)) > 0",
        "pole": "1/(abs(t) - 5) > 0",
        "power": "(7 - abs(t))^-1 > 1",
        "cut": "atan2(sin(abs(t)), cos(t)) > 3",
    }
    ds = integrals(run, rates, t_end=20 * sign)
    near(sign * ds[list(rates)].to_array(), [20 - 3 * np.pi, 15, 1, 3 * (np.pi - 3)], 1e-10)


U = "((t - t0)/w)"
PULSES = {
    f"exp(-{U}^2)": np.sqrt(np.pi),
    f"exp(-{U}*{U}/2)": np.sqrt(2 * np.pi),
    f"1/cosh({U})^2": 2,
    f"1/(1 + {U}^8)": np.pi / 4 / np.sin(np.pi / 8),
    f"tanh({U} + 3) - tanh({U} - 3)": 12,
    f"1/(1 + exp(-{U})) - 1/(1 + exp(2 - {U}))": 2,
    f"where(t > t0, {U}*exp(-{U}), 0)": 1,
    f"where(t > t0, {U}^12*exp(-{U}), 0)/{gamma(13)}": 1,
    f"where(abs({U}) < 1, (1 - {U}^2)^30, 0)": beta(0.5, 31),
    f"2^(-{U}^2)": np.sqrt(np.pi / np.log(2)),
}


@pytest.mark.parametrize("pulse", PULSES)
def test_a_smooth_pulse_late_in_a_quiet_run(run, near, pulse):
    grid = {"t0": [333.3, 871], "w": [1, 1e-2, 1e-4], "x0": [0, 1]}
    ds = run({"x": f"({pulse})/w"}, {"x": "x0"}, {"gain": "final(x) - x0"}, grid, t_end=1000)
    near(ds.gain, PULSES[pulse], 2e-6)


@pytest.mark.parametrize("method", ["tsit5", "rodas5p"])
def test_a_smooth_pulse_in_an_observable_or_backward(run, near, method):
    observe = {
        "x": "final(x)",
        "top": "max(exp(-(t + 70)^2*1e4))",
        "m": "mean(exp(-(t + 20)^2*1e4))",
    }
    ds = run({"x": "x*exp(-(t + 50)^2*1e4)"}, {"x": 1}, observe, t_end=-100, method=method)
    area = np.sqrt(np.pi) / 100
    near([ds.x, ds.top, ds.m], [np.exp(-area), 1, area / 100], 1e-5)


def test_smooth_kicks(run, near):
    rates = {"h": "0.1 + 2*sin(h)*((cos(t) + 1)/2)^200"}
    ds = run(rates, {"h": 0.1}, {"turning": "(final(h) - 0.1)/t_final"}, t_end="100*pi")
    near(ds.turning, 0.06447, 2e-4)  # SciPy with max_step 0.1


def test_a_pole_in_a_rate_fails_unless_it_is_masked(run, near):
    ds = integrals(
        run, {"x": "where(abs(t - 5) > a, 1e-9/(t - 5)^2, 0)"}, {"a": [-1, 1]}, start=1, t_end=10
    )
    assert ds.status[0] > 2
    near(ds.x[1], 1.6e-9, 1e-2)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("(mod(t, 43200) < w)/w", 10),
        ("pulse(1e5, 1e5 + w)/w", 1),
        ("(abs(t - 1e5) < w)/w", 2),
        ("((t - 1e5)^2 < w^2)/w", 2),
        ("exp(-((t - 1e5)/w)^2)/w", np.sqrt(np.pi)),
    ],
)
def test_a_pulse_too_short_for_t_is_right_or_fails(run, near, rate, total):
    ds = integrals(run, {"x": rate}, {"w": 10.0 ** -np.arange(2, 18)}, t_end=432000, max_steps=1e5)
    near(ds.x[:2], total, 1e-5)
    near(ds.x.fillna(total), total, 1e-5)


def test_short_pulses_in_seconds_since_1970(run, near):
    ds = integrals(
        run,
        {"x": "pulse(1.7e9 + 0.1, 1.7e9 + 0.1 + w)/w"},
        {"w": [1, 1e-2, 1e-3]},
        t_start=1.7e9,
        t_end=1.7e9 + 5,
    )
    near(ds.x, 1, 2e-6)


@pytest.mark.parametrize(
    ("forcing", "t_end", "jumps"),
    [
        ("cos(w*t)", 60, True),
        ("cos(w*t)", "10*2*pi/w", False),
        ("cos(w*t)", "9*pi/w", True),
        ("cos(w*t)^2", "9*pi/w", False),
        ("(mod(t, w) < 0.01)", "7.5*w", True),
        ("exp(-w*t)", 60, False),
    ],
)
def test_forcing_that_jumps_between_carried_points(recwarn, forcing, t_end, jumps):
    model = odesweep.Model({"x": f"{forcing} - x"}, initial={"x": 0})
    odesweep.sweep(model, {"w": [1, 1.5]}, {"x": "final(x)"}, t_end=t_end, hysteresis="w")
    assert ["t_end" in str(warning.message) for warning in recwarn] == [True] * jumps


def test_many_samples_of_a_very_stiff_state(run):
    rates, grid = {"x": "cos(t) - k*(x - sin(t))"}, {"k": [1e2, 1e6, 1e10]}
    ds = run(rates, {"x": 0}, {"path": "trajectory(x, 1000)"}, grid, t_end=30, method="rodas5p")
    assert abs(ds.path - np.sin(ds.time)).max(skipna=False) < 1e-6


def test_spikes_that_rise_faster_than_t_can_tell(near):
    """Each interval is the integral of dV over the rate, by quadrature."""
    spike = {"when": "V >= 0", "set": {"V": -70.6}}
    rate = "(980 - 30*(V + 70.6) + 12*exp((V + 50.4)/0.4))/281"
    model = odesweep.Model({"V": rate}, {}, {"V": -70.6}, events={"spike": spike})
    ds = odesweep.sweep(model, observe={"at": "section(t, spike, 99)"}, t_end=1000)
    near(np.diff(ds["at"]), 10.098099)


def test_a_dose_reads_the_knot_that_its_time_only_rounds_to(near):
    table = {"x": [0, 0.3, 0.6, 0.9], "y": [1, 0, 0, 100], "interpolation": "previous"}
    give = {"every": 0.3, "set": {"A": "A + dose(t)"}}
    model = odesweep.Model({"A": "0"}, {}, {"A": 0}, data={"dose": table}, events={"give": give})
    near(odesweep.sweep(model, observe={"given": "final(A)"}, t_end=1).given, 101)


def test_an_angle_keeps_its_accuracy_as_it_turns(run, near):
    grid, keys = {"I": [1.1, 3.2, 3.8]}, {"t_end": 3e4, "transient": 3e4 - 200}
    ds = run({"th": "I - sin(th)"}, {"th": 0}, {"T": "period(th)"}, grid, **keys)
    near(ds["T"], 2 * np.pi / np.sqrt(ds.I**2 - 1), 1e-5)


def test_fast_forcing_in_seconds_since_1970(run, near):
    w = np.array([30, 314])
    keys = {"t_start": 1.7e9, "t_end": 1.7e9 + 5}
    ds = run({"x": "sin(w*(t - 1.7e9)) - x"}, {"x": 0}, {"end": "final(x)"}, {"w": w}, **keys)
    near(ds.end, (np.sin(5 * w) - w * np.cos(5 * w) + w * np.exp(-5)) / (1 + w**2), 1e-3)


def test_the_period_of_an_angle_that_only_swings(run, near):
    ds = run(
        {"a": "w", "w": "-sin(a)"},
        {"a": 1, "w": 0},
        {"T": "period(a)"},
        t_end=100,
        method="rodas5p",
    )
    near(ds["T"], 4 * ellipk(np.sin(0.5) ** 2))


def test_no_pulse_of_a_smooth_train_is_leapt_over(run, near):
    w, t = np.linspace(0.1, 3, 500), (np.arange(20_000) + 0.5) / 400
    right = np.exp(-((np.sin(w[:, None] * t) / 0.05) ** 2) + (t - 50) / 10).sum(axis=1) / 400
    rates = {"x": "exp(-(sin(w*t)/0.05)^2) - x/10"}
    near(run(rates, {"x": 0}, {"end": "final(x)"}, {"w": w}, t_end=50).end, right, rtol=1e-4)


def test_a_free_fall_meets_the_first_crest_of_a_shaking_table(near):
    w, t = np.linspace(50, 500, 2000), np.linspace(0.04, 0.05, 2001)
    right = t[np.argmax(0.01 - 4.905 * t**2 <= 0.002 * np.sin(w[:, None] * t), axis=1)]
    impact = {"when": "h <= 0.002*sin(w*t)", "set": {"v": "abs(v) + 2"}}
    ball = odesweep.Model(
        {"h": "v", "v": "-9.81"}, initial={"h": 0.01, "v": 0}, events={"hit": impact}
    )
    ds = odesweep.sweep(ball, {"w": w}, {"at": "first_time(hit)"}, t_end=0.06, rtol=1e-12)
    near(ds["at"], right, atol=1e-5)


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_the_rounding_before_a_smooth_step_does_not_stall_a_maximum(run, near, method):
    rates, grid = {"v": "(1 + tanh(s*(t - 30)))/2 - v/10"}, {"s": np.geomspace(20, 100, 50)}
    ds = run(rates, {"v": 0}, {"top": "max(v)"}, grid, t_end=60, method=method, max_steps=2000)
    near(ds.top, 10 * (1 - np.exp(-3)), rtol=1e-5)
