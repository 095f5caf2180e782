"""Equilibria and orbits keep every conserved total, and are accepted only if they balance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import odesweep
from odesweep import Model
from odesweep.models.graph.expression import symbol
from odesweep.models.language.parser import parse
from odesweep.sweeps.analyses.conserved import Cancellations, counts
from odesweep.sweeps.analyses.linalg import left_null_space


def totals(rates, count=1, **values):
    vector = dict(enumerate(map(parse, rates.values())))
    return Cancellations([vector], len(rates), list(map(symbol, rates)))(values, count)


@pytest.mark.parametrize(
    ("loss", "gain"),
    [
        ("k*x*y", "y*(x*k)"),
        ("k*(x - y)", "x*k - k*y"),
        ("0.3*x", "0.1*x + 0.2*x"),
        ("x/(k + x)", "(x/k)/(x/k + 1)"),
        ("x/(k + x)", "1 - k/(x + k)"),
        ("sin(x - y)", "-sin(y - x)"),
        ("(x + y)^2", "x*x + 2*x*y + y^2"),
        ("where(x > y, x, 0)", "x - x*(x <= y)"),
        ("min(x, y)", "min(y, x)"),
    ],
)
def test_a_total_is_found_however_it_is_spelled(loss, gain):
    [[weights]] = totals({"x": f"-({loss})", "y": f"({gain})/V"}, k=3.0, V=1e-20)
    assert_allclose(weights[1] / weights[0], 1e-20)
    assert not totals({"x": f"-({loss})", "y": f"{gain} - 1e-30*y^3"}, k=3.0).size


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_random_networks_in_random_units(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 14, 2)
    numbers = random.choice([-2, -1, 0, 0, 0, 0, 1, 1], (n, m))
    fluxes = [f"k{j}*x{j % n}^{1 + j // n}" for j in range(m)]
    rates = {
        f"x{i}": f"({' + '.join(f'({c})*{v}' for c, v in zip(row, fluxes, strict=True))})/V{i}"
        for i, row in enumerate(numbers)
    }
    volumes, constants = 10 ** random.uniform(-20, 20, n), 10 ** random.uniform(-20, 20, m)
    values = {f"V{i}": v for i, v in enumerate(volumes)}
    [weights] = totals(rates, **values, **{f"k{j}": k for j, k in enumerate(constants)}) / volumes
    assert len(weights) == n - np.linalg.matrix_rank(numbers)
    assert (abs(weights @ numbers) <= 1e-12 * abs(weights) @ abs(numbers)).all()


def test_a_total_that_only_some_points_have():
    rates = {"x": "y - x - leak*x^2", "y": "p*x + q*x - y"}
    found = totals(rates, 3, leak=np.array([0, 1e-40, 0]), p=0.3, q=np.array([0.7, 0.7, 0.8]))
    assert counts(found).tolist() == [1, 0, 0]
    rates = {"x": "-x^n/(J + x)", "y": "x/(K + x)"}
    found = totals(rates, 3, n=np.array([1, 1, 1.5]), J=0.4, K=np.array([0.5, 0.4, 0.4]))
    assert counts(found).tolist() == [0, 1, 0]


def test_two_substrates_share_an_enzyme():
    rates = {"S": "a - k*S*E/c - g*S", "T": "500*c - k*T*E/c - g*T", "E": "-bS - bT"}
    model = Model(
        rates | {"C": "bS", "D": "bT"},
        {"k": 1000, "g": 0.03},
        {"S": 0, "T": 0, "E": "100*c", "C": 0, "D": 0},
        define={"a": "s*c", "bS": "k*S*E/c - 10*C", "bT": "k*T*E/c - 10*D"},
    )
    supply, observe = np.linspace(10, 400, 8), {"E": "equilibrium(E)/c", "rate": "growth_rate()"}
    ds = odesweep.sweep(model, {"c": [1e-15, 1, 1e9], "s": supply}, observe, t_end=2000)
    free = [
        brentq(lambda E, s=s: E + (s + 500) * 100 * E / (1000 * E + 0.03) - 100, 0, 100, xtol=1e-14)
        for s in supply
    ]
    assert_allclose(ds.E, [free] * 3, rtol=1e-7)
    assert (ds.rate < 0).all()


def test_a_small_total_beside_a_large_one_and_a_state_without_a_rate():
    model = Model(
        {"E": "-on*bind", "S": "-on*bind", "C": "on*bind", "on": "0"},
        initial={"E": 1, "S": "S0", "C": 0, "on": 2},
        define={"bind": "E*S - C"},
    )
    observe = {"C": "equilibrium(C)/S0", "g": "growth_rate()", "all": "eigenvalues()"}
    ds = odesweep.sweep(model, {"S0": [1e-40, 1e-14]}, observe, t_end=0)
    assert_allclose(ds.C, 0.5, rtol=1e-12)
    assert_allclose(ds["all"], [[0, 0, 0, -4]] * 2)
    assert_allclose(ds.g, -4)


def test_machines_from_rest_with_and_without_losses():
    rates = {"a": "u", "u": "K*sin(0.5 + loss) - 0.3*u - K*sin(a - b + loss)", "b": "v"}
    rates["v"] = "K*sin(loss - 0.5) - 0.3*v - K*sin(b - a + loss)"
    model = Model(rates, initial=dict.fromkeys(rates, 0))
    observe = {"angle": "equilibrium(a - b)", "g": "growth_rate()"}
    ds = odesweep.sweep(model, {"K": [0.5, 5], "loss": [0, 0.1]}, observe, t_end=0)
    assert_allclose(ds.angle, 0.5, rtol=1e-12)
    assert_allclose(ds.g, -0.15, rtol=1e-12)


def test_a_growth_rate_that_is_rounding_is_zero():
    model = Model({"x": "x*(a - 0.7*y)", "y": "y*(x/3 - 1.1)"}, initial={"x": 3, "y": "1.3*a"})
    ds = odesweep.sweep(model, {"a": np.linspace(0.1, 3, 50)}, {"g": "growth_rate()"}, t_end=0)
    assert (ds.g == 0).all()


def test_a_forced_orbit_keeps_its_total():
    model = Model(
        {"x": "y - flux", "y": "(flux - y)/V"},
        initial={"x": 2, "y": 1},
        define={"flux": "(1 + 0.5*cos(t))*x^2"},
        positive=["x"],
    )
    observe, grid = {"F": "floquet(2*pi)"}, {"V": [0.5, 3]}
    ds = odesweep.sweep(model, grid, observe, t_end=0)
    observe = {"trace": "mean(-2*flux/x - 1/V)"}
    late = odesweep.sweep(model, grid, observe, transient="20*pi", t_end="22*pi")
    assert_allclose(ds.F, np.column_stack([[0, 0], late["trace"]]), rtol=1e-6, atol=1e-8)


def test_sample_and_hold():
    sample = {"every": 1, "set": {"u": "x"}}
    model = Model({"x": "-k*u", "u": "0"}, initial={"x": 1, "u": 0}, events={"sample": sample})
    k = np.linspace(0.25, 2.5, 10)
    ds = odesweep.sweep(model, {"k": k}, {"m": "multipliers(1)"}, t_end=20)
    assert_allclose(ds.m, np.column_stack([abs(1 - k), 0 * k]), atol=1e-7)


def test_neither_a_drift_nor_a_far_start_passes_for_an_orbit():
    model = Model({"x": "d + cos(t) - k*x^3"}, initial={"x": "x0"})
    points = {"d": [1, 1, 1], "k": [0, 1, 1], "x0": [1e12, 1, 1e9]}
    ds = odesweep.sweep(model, points=points, observe={"F": "floquet(2*pi)"}, t_end=0.1)
    assert np.isnan(ds.F[0])
    assert_allclose(ds.F[2], ds.F[1], rtol=1e-7, equal_nan=False)


@pytest.mark.parametrize("leak", [0, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_a_large_network_has_a_total_only_if_nothing_leaks(seed, leak):
    random = np.random.default_rng(seed)
    flows = 10 ** random.uniform(-1, 5, (60, 60)) * (random.random((60, 60)) < 0.15)
    matrix = flows - np.diag(flows.sum(axis=0) + leak)
    [weights] = left_null_space(matrix[None], abs(matrix)[None])
    weights = weights[weights.any(axis=1)]
    np.testing.assert_allclose(weights / weights[:, :1], np.ones((int(not leak), 60)), 1e-6)
