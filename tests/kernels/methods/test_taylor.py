"""The Taylor method against closed forms and SciPy, and the points that it must hand on."""

import numpy as np
import pytest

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


@pytest.mark.parametrize("unit", [1e-150, 1e-44, 1e-38, 1e-33, 1e-29, 1e-25, 1e30, 1e38, 1e150])
def test_the_range_of_float32_costs_neither_digits_nor_many_steps(unit):
    """Logistic growth, in which x, or the factor of x^2 or of the mean, is out of that range."""
    observe = {"end": "final(x/a)", "mean": "mean(x/a)", "small": "mean(a*x)/a/a"}
    ds = sweep({"x": "x - x^2/a"}, {"x": "a/100"}, observe, {"a": [1, unit]}, t_end=8)
    close(ds.end, 1 / (1 + 99 * np.exp(-8)), 1e-8)
    for name in ("mean", "small"):
        close(ds[name], np.log((np.exp(8) + 99) / 100) / 8, 1e-7)
    assert ds.steps[1] < 5 * ds.steps[0]


def test_an_integrand_beyond_float32():
    rates, grid = {"x": "v", "v": "-x"}, {"a": [1, 1e19, 1e20, 6e23]}
    ds = sweep(rates, {"x": "a", "v": 0}, {"square": "mean(x^2)/a^2"}, grid, t_end=16 * np.pi)
    close(ds.square, 0.5, 1e-8)


def test_a_polynomial_is_not_rounded_to_float32():
    ds = sweep({"x": "a*t^7"}, {"x": 1}, {"end": "final(x)"}, t_end=1.7)
    close(ds.end, 1 + A * 1.7**8 / 8, 3e-9)


def test_lanes_in_doubles_leave_the_others_alone():
    rates, starts, observe = {"x": "x - x^2/a"}, {"x": "a/100"}, {"end": "final(x)"}
    together = sweep(rates, starts, observe, {"a": [1, 1e-60, 2, 1e60]}, t_end=8)
    for a in together.a.values:
        assert sweep(rates, starts, observe, {"a": [a]}, t_end=8).end == together.end.sel(a=a)
