import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import odesweep
from odesweep.kernels.methods import METHODS
from odesweep.kernels.methods.tableau import rooted_trees

ORDERS = {"euler": 1, "heun": 2, "bs3": 3, "rk4": 4, "dopri5": 5, "tsit5": 5, "dop853": 8}
ORDERS |= {"vern9": 9, "rodas5p": 5}

# Nonlinear, coupled and forced, with the solution x = exp(sin wt), y = 1/(1 + t^2).
CLOSED = odesweep.Model(
    {"x": "w*x*cos(w*t) + (y*(1 + t^2) - 1)", "y": "-2*t*y^2 + 0.1*(exp(sin(w*t)) - x)"},
    parameters={"w": 1, "t0": 0},
    initial={"x": "exp(sin(w*t0))", "y": "1/(1 + t0^2)"},
)
ERRORS = {"ex": "abs(final(x - exp(sin(w*t))))", "ey": "abs(final(y - 1/(1 + t^2)))"}


def error(grid, **solver):
    ds = odesweep.sweep(CLOSED, grid=grid, observe=ERRORS, **solver)
    assert (ds.status == 1).all()
    return np.maximum(ds.ex, ds.ey), ds


def test_tree_counts_are_cayleys():
    assert [len(rooted_trees(n)) for n in range(1, 10)] == [1, 1, 2, 4, 9, 20, 48, 115, 286]


@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_order_by_conditions_and_by_measurement(name, order):
    assert METHODS[name].order == order
    counts = np.array([8, 16]) if order > 5 else np.array([64, 128])
    errors, ds = error({"n": counts, "w": np.linspace(1, 2, 9)}, method=name, t_end=2, dt="2/n")
    assert (ds.steps == ds.n).all()
    coarse, fine = errors.max("w").values
    assert order - 0.4 < np.log2(coarse / fine) < order + 1


@pytest.mark.parametrize("name", [name for name in ORDERS if METHODS[name].is_adaptive])
def test_error_follows_the_tolerance(name):
    for tolerance in (1e-4, 1e-7) if ORDERS[name] < 5 else (1e-4, 1e-8, 1e-12):
        errors, _ = error(
            {"w": np.linspace(0.5, 3, 20)}, method=name, t_end=3, rtol=tolerance, atol=tolerance
        )
        assert errors.max() < (30 if name != "bs3" else 60) * tolerance


def test_work_is_no_more_than_scipys():
    from scipy.integrate import solve_ivp

    def rates(t, s):
        return [
            s[0] * np.cos(t) + s[1] * (1 + t * t) - 1,
            -2 * t * s[1] ** 2 + 0.1 * (np.exp(np.sin(t)) - s[0]),
        ]

    for ours, theirs in (("dop853", "DOP853"), ("dopri5", "RK45")):
        _, ds = error({"w": [1.0]}, method=ours, t_end=10)
        reference = solve_ivp(rates, (0, 10), [1, 1], method=theirs, rtol=1e-8, atol=1e-10)
        assert ds.steps.item() < 1.3 * len(reference.t)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([{}, {"method": "rk4", "dt": 0.003}]))
def test_any_start_and_end_in_either_direction(start, end, solver):
    errors, ds = error({"t0": [start], "t1": [end]}, t_start="t0", t_end="t1", **solver)
    assert errors.item() < 3e-6
    assert ds.t_final.item() == end


def test_max_step_is_respected():
    _, ds = error({"w": [1.0]}, t_end=1, max_step=0.01)
    assert 100 <= ds.steps.item() <= 105


def test_a_users_tableau():
    three_eighths = {"a": [["1/3"], ["-1/3", 1], [1, -1, 1]], "b": ["1/8", "3/8", "3/8", "1/8"]}
    errors, _ = error({"n": [64, 128]}, method=three_eighths, t_end=2, dt="2/n")
    assert np.log2(errors[0] / errors[1]).item() == pytest.approx(4, abs=0.3)
    midpoint = {"a": [[0, 0], [0.5, 0]], "b": [0, 1], "b_hat": [1, 0]}
    errors, _ = error({"w": [1.0]}, method=midpoint, t_end=2, rtol=1e-6)
    assert errors.item() < 1e-5


def test_a_model_too_large_to_unroll():
    n = 30  # diffusion on a ring, started in its lowest mode
    ring = odesweep.Model(
        {f"u{i}": f"d*(u{(i - 1) % n} - 2*u{i} + u{(i + 1) % n})" for i in range(n)},
        initial={f"u{i}": np.cos(2 * np.pi * i / n) for i in range(n)},
    )
    for method, d in (("dop853", np.linspace(1, 5, 11)), ("rodas5p", np.linspace(1, 50, 11))):
        ds = odesweep.sweep(
            ring,
            grid={"d": d},
            observe={"u": "final(u0)", "avg": "mean(u0)"},
            t_end=2,
            method=method,
        )
        decay = 2 * d * (2 - 2 * np.cos(2 * np.pi / n))
        np.testing.assert_allclose(ds.u, np.exp(-decay), rtol=1e-6)
        np.testing.assert_allclose(ds.avg, -np.expm1(-decay) / decay, rtol=1e-6)


def test_equations_too_long_for_one_function():
    terms = " + ".join(f"k*x*{i}/(1 + x*0 + {i})" for i in range(1, 400))
    model = odesweep.Model({"x": f"-({terms})/400"}, initial={"x": 1})
    ds = odesweep.sweep(model, grid={"k": [0.5, 1]}, observe={"x": "final(x)"}, t_end=1)
    rate = sum(i / (1 + i) for i in range(1, 400)) / 400
    np.testing.assert_allclose(ds.x, np.exp(-rate * ds.k), rtol=1e-7)
