"""The Taylor method against closed forms and SciPy, and the points that it must hand on."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep
from odesweep.kernels.solving.solving import ProblemSolver

A = np.linspace(0.5, 1.5, 9)


def sweep(equations, initial, observe, grid=None, method="taylor", **solver):
    model = odesweep.Model(equations, initial=initial)
    return odesweep.sweep(model, grid or {"a": A}, observe, method=method, **solver)


def close(got, right, tolerance):
    np.testing.assert_allclose(got, np.broadcast_to(right, got.shape), 0, tolerance, False)


@pytest.fixture
def alone(monkeypatch):
    """With no method to fall back on, every right answer is the series' own."""
    monkeypatch.setattr(ProblemSolver, "_fallback", None)


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-12, 1e-14])
def test_every_smooth_function(alone, rtol):
    """Each state is a function of u, which is itself a nonlinear function of t."""
    functions = {
        "exp(u)": np.exp,
        "log(u)": np.log,
        "sqrt(u)": np.sqrt,
        "sin(u) * cos(2*u)": lambda u: np.sin(u) * np.cos(2 * u),
        "tan(u)": np.tan,
        "sinh(u) / cosh(1 - u)": lambda u: np.sinh(u) / np.cosh(1 - u),
        "tanh(3*u)": lambda u: np.tanh(3 * u),
        "asin(u) - 2*acos(u/2)": lambda u: np.arcsin(u) - 2 * np.arccos(u / 2),
        "atan(u) + atan2(u, u^2 - 0.3)": lambda u: np.arctan(u) + np.arctan2(u, u * u - 0.3),
        "u^a + u^-3 + 2^u + u^u": lambda u: u**A + u**-3 + 2**u + u**u,
        "abs(-u) + max(u, 0) * min(u, 2) + mod(u, 5)": lambda u: 2 * u + u * u,
    }
    equations = {"u": "a*u*(0.8 - u)"} | {f"x{i}": f"({f})*cos(t)" for i, f in enumerate(functions)}
    observe = {f"end{i}": f"final(x{i})" for i in range(len(functions))}
    ds = sweep(equations, dict.fromkeys(equations, 0) | {"u": 0.2}, observe, t_end=4, rtol=rtol)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    t = 2 + 2 * nodes[:, None]
    for name, function in zip(observe, functions.values(), strict=True):
        right = 2 * weights @ (function(0.8 / (1 + 3 * np.exp(-0.8 * A * t))) * np.cos(t))
        close(ds[name], right, max(rtol, 1e-13) * (1 + abs(right).max()))
    assert ds.steps.max() < 60


@pytest.mark.parametrize("unit", [1e-18, 1, 1e18])
def test_observers_read_the_polynomial_in_any_unit_of_time(alone, unit):
    observe = {"top": "max(x)", "mean_square": "mean(x^2)", "path": "trajectory(x, 41)"}
    observe |= {"rise": "first_time(x > 0.5)", "above": "mean(x > 0.5)", "tops": "peaks(x, 2)"}
    rates = {"x": f"a*v/{unit}", "v": f"-a*x/{unit}"}
    ds = sweep(rates, {"x": 0, "v": 1}, observe, t_end=f"6*pi/a*{unit}")
    close(ds.top, 1, 1e-7)
    close(ds.tops, 1, 1e-7)
    close(ds.mean_square, 0.5, 1e-7)
    close(ds.path, np.sin(np.linspace(0, 6 * np.pi, 41)), 1e-7)
    close(ds.rise * A / unit, np.pi / 6, 1e-7)
    close(ds.above, 1 / 3, 1e-7)


def test_pulses_stops_and_backward_time(alone):
    observe = {"end": "final(x)"}
    ds = sweep({"x": "pulse(1, 1 + 1e-4)*1e4 - a*x"}, {"x": 0}, observe, t_end=2)
    close(ds.end, 1e4 / A * np.expm1(A * 1e-4) * np.exp(-A), 1e-8)
    ds = sweep({"x": "-a*x^2"}, {"x": 1}, observe, t_end=-5, stop="x > 10")
    close(ds.t_final, -0.9 / A, 1e-8)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("abs(s - 1.3)", 1.3**2 / 2 + 1.7**2 / 2),
        ("sqrt((s - 1.3)^2)", 1.3**2 / 2 + 1.7**2 / 2),
        ("abs(s)", 4.5),
        ("max(s - 1, 0)", 2),
        ("floor(s)", 3),
        ("mod(s, 2)", 2.5),
        ("s > 1", 2),
        ("sqrt(s)", 2 * 3**0.5),
        ("asin(sin(s))", np.pi**2 / 4 - (np.pi - 3) ** 2 / 2),
        ("exp(-((s - 2)/0.01)^2)", 0.01 * np.pi**0.5),
        ("tanh(1e3*(s - 1)) - tanh(1e3*(s - 1.1))", 0.2),
        ("s^40/3^40", 3 / 41),
    ],
)
def test_it_steps_over_nothing(rate, integral):
    """The clock is a state, and every term of its own series but one is zero."""
    ds = sweep({"s": "a", "x": f"a*({rate})"}, {"s": 0, "x": 0}, {"end": "final(x)"}, t_end="3/a")
    close(ds.end, integral, 2e-5 * integral)


def test_a_point_has_the_same_bits_beside_any_others():
    rates, observe = {"x": "v", "v": "-x - 0.3*max(x - a, 0)"}, {"top": "max(x*v)", "e": "final(x)"}
    whole = sweep(rates, {"x": 0, "v": 1}, observe, t_end=20)
    for i in (0, 8):  # the first meets the kink, and the last does not
        one = sweep(rates, {"x": 0, "v": 1}, observe, {"a": A[i : i + 1]}, t_end=20)
        assert (one.top, one.e) == (whole.top[i], whole.e[i])


def test_it_refuses_a_fixed_step():
    with pytest.raises(odesweep.InputError, match="taylor chooses its own steps"):
        sweep({"x": "a"}, {"x": 0}, {"end": "final(x)"}, t_end=1, dt=0.1)


@pytest.mark.parametrize(
    ("rate", "solver", "chosen"),
    [
        ("1/(1 + x^a) - x^1.3", {}, "taylor"),
        ("1/(1 + x^a) - abs(x)^1.3", {}, "dop853"),
        ("1/(1 + x^a) - x^1.3", {"dt": 0.01}, "dop853"),
        ("a - x^7*(1 - x^3)/(1 + x^2) - x", {}, "dop853"),
        ("a - x^7*(1 - x^3)/(1 + x^2) - x", {"rtol": 1e-11}, "vern9"),
    ],
)
def test_the_default_is_chosen_and_recorded(rate, solver, chosen):
    settings = {"t_end": 0.3, **solver}
    ds = sweep({"x": rate}, {"x": 0.2}, {"end": "final(x)"}, method=None, **settings)
    assert json.loads(ds.odesweep_solver)["method"] == chosen
    named = sweep({"x": rate}, {"x": 0.2}, {"end": "final(x)"}, method=chosen, **settings)
    close(ds.end, named.end.values, 0)


def test_the_default_gives_stiff_points_to_the_stiff_method():
    rates, grid = {"x": "a*(2 + cos(t) - x^1.3)"}, {"a": [1, 1e7]}
    ds = sweep(rates, {"x": 1}, {"end": "final(x)"}, grid, method=None, t_end=5)
    np.testing.assert_array_equal(ds.stiff, [0, 1])
    right = solve_ivp(lambda t, x: 2 + np.cos(t) - x**1.3, (0, 5), [1.0], rtol=1e-11, atol=1e-11)
    close(ds.end, [right.y[0, -1], (2 + np.cos(5)) ** (1 / 1.3)], 1e-6)


@pytest.mark.parametrize("method", ["dop853", "rodas5p", "taylor", "tsit5"])
def test_long_trajectories(method, alone):
    observe = {"path": "trajectory(x*v + t, 500)", "again": "path", "other": "trajectory(v, 500)"}
    rates, grid = {"x": "a*v", "v": "-a*x"}, {"a": np.linspace(0.5, 1.5, 37)}
    ds = sweep(rates, {"x": 0, "v": 1}, observe, grid, method, t_end=9, stop="a > 1 and t > 8.001")
    right = (0.5 * np.sin(2 * ds.a * ds.time) + ds.time).where((ds.a <= 1) | (ds.time < 8.001))
    np.testing.assert_allclose(ds.path, right, atol=3e-7)
    np.testing.assert_allclose(ds.other, np.cos(ds.a * ds.time) + 0 * right, atol=3e-7)
    assert not np.shares_memory(ds.path.values, ds.again.values)
