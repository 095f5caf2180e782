"""Arithmetic that a user of SciPy never has to think of."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep

A = np.arange(1, 101.0)


def test_a_start_on_a_threshold_stays_there(run):
    rates = {
        "x": "x*(x/A - 1)*(1 - x/200)",
        "y": "(y/A)^2 - 1",
        "z": "log(z/A)",
        "u": "2*u/A - 2",
        "v": "(v/(v + w) - 1) + 0*(w/(v + w))",
        "w": "0",
    }
    starts = dict.fromkeys(rates, "A") | {"w": 0}
    ds = run(rates, starts, {x: f"final({x})" for x in "xyzuv"}, {"A": A}, t_end=100)
    assert (ds[list("xyzuv")].to_array() == A).all()


def test_divisors_of_zero_and_infinity(run, near):
    rates = {"x": "x*(1 - x/(1/c))", "y": "1/(1 + y/c + y)"}
    ds = run(rates, {"x": 1, "y": 1}, {"x": "final(x)", "y": "final(y)"}, {"c": [0]}, t_end=1)
    near([ds.x, ds.y], [[np.e], [1]])


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_drag_from_rest(run, near, method):
    rates = {"u": "-sqrt(u^2 + v^2)*u", "v": "g - sqrt(u^2 + v^2)*v"}
    observe = {"v": "final(v)", "s": "final(sensitivity(v, g))", "top": "max(sqrt(u^2 + v^2))"}
    ds = run(rates, {"u": 0, "v": 0}, observe, None, {"g": 1}, t_end=2, method=method)
    near([ds.v, ds.top, ds.s], [np.tanh(2), np.tanh(2), np.tanh(2) / 2 + 1 / np.cosh(2) ** 2])


@pytest.mark.parametrize("method", ["dop853", "rodas5p"])
def test_a_hill_term_at_zero(run, near, method):
    rates = {"A": "-A", "C": "A - 0.2*C", "R": "1 - (1 + 5*C^n/(1 + C^n))*R"}
    observe = {"R": "final(R)", "S": "final(sensitivity(R, n))"}
    ds = run(rates, {"A": 10, "C": 0, "R": 1}, observe, None, {"n": 0.8}, t_end=5, method=method)
    near([ds.R, ds.S], [0.205182, -0.056416], 2e-5)  # SciPy


def test_a_sigmoid_whose_exponential_overflows(run, near):
    observe = {"x": "final(x)", "g": "growth_rate()", "L": "lyapunov(1)"}
    ds = run(
        {"x": "1/(1 + exp(2000*(x - 0.1))) + 1 - x"}, {"x": 2}, observe, t_end=3, method="rodas5p"
    )
    near([ds.x, ds.g, ds.L[0]], [1 + np.exp(-3), -1, -1])


SPELLINGS = [
    "0.1*(V + 40)/(1 - exp(-(V + 40)/10))",
    "-0.1*(V + 40)/(exp(-(V + 40)/10) - 1)",
    "(0.1*V + 4)/(1 - exp(-0.1*V - 4))",
    "0.1/(1 - exp((-40 - V)/10))*(40 + V)",
    "(V - Vh)/(k*(1 - exp(-(V - Vx)/k)))",
    "(V + 40)/10*exp((V + 40)/10)/(exp((V + 40)/10) - 1)",
    "1/((1 - exp(-(V + 40)/10))/((V + 40)/10))",
]
VOLTS = -40 + np.array([0, 1e-13, -1e-9, 1e-6, -4e-3, 0.011, -0.1, 30])


@pytest.mark.parametrize("swept", [True, False])
def test_the_gating_rate_has_its_limit(run, near, swept):
    rates = {f"m{i}": f"{rate}*(1 - m{i})" for i, rate in enumerate(SPELLINGS)}
    starts, fixed = dict.fromkeys(rates, 0), {"Vh": -40, "Vx": -40, "k": 10}
    if not swept:
        rates, starts = rates | {"V": 0}, starts | {"V": "V0"}
    observe = {m: f"-log(1 - final({m}))" for m in rates if m != "V"}
    grid = {"V" if swept else "V0": VOLTS}
    ds = run(rates, starts, observe, grid, fixed, t_end=1, method="dop853" if swept else "rodas5p")
    u = (VOLTS + 40) / 10
    near(ds[list(observe)].to_array(), np.r_[1, u[1:] / -np.expm1(-u[1:])])


def test_the_limit_serves_in_traced_functions_starts_and_slopes(near):
    def gate(t, y, V):
        return [(V + 40) / 10 / -np.expm1(-(V + 40) / 10) - y[0]]

    model = odesweep.Model.from_function(gate, {"m": SPELLINGS[0]}, {"V": 0})
    observe = {"m": "final(m)", "rest": "equilibrium(m)", "s": "final(sensitivity(m, V))"}
    ds = odesweep.sweep(model, {"V": VOLTS[:3]}, observe, t_end=1)
    near([ds.m, ds.rest, 20 * ds.s], 1)


def test_a_true_pole_stays_one(run):
    ds = run(
        {"m": "(V + 41)/(1 - exp(-(V + 40)/10))"},
        {"m": 0},
        {"m": "final(m)"},
        {"V": [-40]},
        t_end=1,
    )
    assert ds.status == 3


@pytest.mark.parametrize("method", ["dop853", "rodas5p", "auto"])
def test_a_stop_on_the_way_to_a_blow_up(run, near, method):
    rates = {
        "V": "(-30*(V + 70.6) + 60*exp((V + 50.4)/2) - w + 800)/281",
        "w": "(4*(V + 70.6) - w)/144",
    }
    grid, observe = {"top": [-10, 20, 300, 1e9]}, {"V": "final(V)"}
    ds = run(rates, {"V": -70.6, "w": 0}, observe, grid, t_end=200, stop="V > top", method=method)
    assert (ds.status[:3] == 2).all() and ds.status[3] > 2  # the rate overflows first
    near(ds.t_final, 17.7195, 1e-5)
    near(ds.V[:3], ds.top[:3])


@pytest.mark.parametrize(
    "kink",
    [
        "where(x > a, x - a, 0)",
        "(x > a)*(x - a)",
        "(x - a)*(1 + sign(x - a))/2",
        "(x > a)*x + (x <= a)*a - a",
    ],
)
def test_a_kink_is_not_a_jump(run, near, kink):
    observe = {"L": "lyapunov(1)", "s": "final(sensitivity(x, a))"}
    ds = run({"x": f"-x - ({kink})"}, {"x": 3}, observe, {"a": [2]}, t_end=5, transient=2)
    near(ds.L, -1)
    # It passes a at exp(2 t) = 6/a - 1, and decays from there.
    near(ds.s, np.exp(-5) * (3 - 2) / np.sqrt(6 * 2 - 4), 1e-5)


def test_many_pairs_of_phases(run, near):
    n = 7

    def rates(t, x):
        return np.arange(n) / 10 + np.sin(x - x[:, None] - 0.3).mean(axis=1)

    pulls = [" + ".join(f"sin(x{j} - x{i} - lag)" for j in range(n)) for i in range(n)]
    equations = {f"x{i}": f"{i / 10} + ({pulls[i]})/{n}" for i in range(n)}
    start, observe = np.arange(n) ** 2.0, {f"end{i}": f"final(x{i})" for i in range(n)}
    ds = run(equations, dict(zip(equations, start, strict=True)), observe, {"lag": [0.3]}, t_end=5)
    right = solve_ivp(rates, (0, 5), start, rtol=1e-11, atol=1e-11).y[:, -1]
    near([ds[name].item() for name in observe], right, 1e-6, 1e-6)
