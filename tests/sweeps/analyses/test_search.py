"""Every equilibrium, against closed forms, polynomial roots and enumerated faces."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.analyses import search

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COUNTS = {"n": "count_equilibria()", "stable": "count_stable()"}
QUINTIC = Model({"x": "-(x - a)*(x - b)*(x - c)*(x^2 + p*x + q)"}, initial={"x": -1})
BUDWORM = Model({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, {"K": 10}, {"x": 1})
ROOTS = COUNTS | {"x": "all_equilibria(x, 5)", "up": "unstable_modes(5)"}


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_the_roots_of_a_polynomial_in_any_units(seed):
    random = np.random.default_rng(seed)
    unit = 10 ** random.uniform(-20, 20, 100)
    a, b, c, d, e = unit * random.choice([-1, 1], (5, 100)) * 10 ** random.uniform(-2, 2, (5, 100))
    is_real = np.arange(100) % 2 == 0
    points = {"a": a, "b": b, "c": c, "p": -(d + e), "q": np.where(is_real, d * e, d * d + e * e)}
    ds = odesweep.sweep(QUINTIC, points=points, observe=ROOTS)
    right = np.sort([a, b, c, *np.where(is_real, [d, e], np.nan)], axis=0).T
    assert_allclose(ds.x, right, rtol=1e-9)
    assert_array_equal(ds.up, np.arange(5) % 2 + 0 * right)
    assert_array_equal([ds.n, ds.stable], [3 + 2 * is_real, 2 + is_real])


def test_roots_that_merge():
    model = Model({"x": "a - x*x + 2*x - 1", "y": "b*y - y^3"}, initial={"x": -1, "y": -1})
    ds = odesweep.sweep(model, {"a": [-1e-11, 0, 1e-12, 1e8], "b": [-1e-9, 0, 1e-20]}, COUNTS)
    assert_array_equal(ds.n, np.outer([0, 1, 2, 2], [1, 1, 3]))


@pytest.mark.parametrize("power", [1, 2])
def test_every_face_of_a_competition(power):
    n, strengths = 5, [0.2, 0.8, 1.5]
    matrix = np.random.default_rng(0).uniform(0, 1, (n, n)) * (1 - np.eye(n))
    felt = [" + ".join(f"{a}*x{j}^{power}" for j, a in enumerate(row)) for row in matrix]
    rates = {f"x{i}": f"x{i}*(1 - x{i}^{power} - s*({felt[i]}))" for i in range(n)}
    ds = odesweep.sweep(Model(rates, initial=dict.fromkeys(rates, 0.1)), {"s": strengths}, COUNTS)
    faces = [np.ix_(c, c) for k in range(1, n + 1) for c in combinations(range(n), k)]
    for s, count in zip(strengths, ds.n, strict=True):
        inverses = (np.linalg.inv((np.eye(n) + s * matrix)[face]) for face in faces)
        assert count == 1 + sum((inverse.sum(axis=1) > 0).all() for inverse in inverses)


def test_an_epidemic_within_its_total():
    rates = {"S": "R/50 - new", "E": "new - 2*E", "I": "2*E - I", "R": "I - R/50"}
    start = {"S": "N - 1", "E": 0, "I": 1, "R": 0}
    model = Model(rates, initial=start, define={"new": "S*I/1e6"})
    observe = COUNTS | {"S": "all_equilibria(S, 2)", "up": "unstable_modes(2)"}
    ds = odesweep.sweep(model, {"N": [9e5, 1.001e6, 1e9]}, observe)
    assert_allclose(ds.S, [[9e5, np.nan], [1e6, 1.001e6], [1e6, 1e9]], rtol=1e-10)
    assert_array_equal(ds.up, [[0, np.nan], [0, 1], [0, 1]])


def test_angles_count_once_and_a_common_angle_is_free():
    swing = Model({"x": "v", "v": "P - 0.2*v - sin(x)"}, initial={"x": 40, "v": 0})
    ds = odesweep.sweep(swing, {"P": [0, 0.5, 1.5]}, ROOTS)
    assert_allclose(
        ds.x[:, :2], [[-np.pi, 0], [np.pi / 6, 5 * np.pi / 6], [np.nan] * 2], atol=1e-14
    )
    ds = odesweep.sweep(swing, {"P": [0]}, ROOTS, search={"x": [0, "2*pi"]})
    assert_allclose(ds.x[0, :3], [0, np.pi, np.nan], atol=1e-14)
    pair = Model({"a": "w + sin(b - a)", "b": "-w + sin(a - b)"}, initial={"a": 0, "b": 0})
    ds = odesweep.sweep(pair, {"w": [0.5, 2]}, COUNTS)
    assert_array_equal([ds.n, ds.stable], [[2, 0], [1, 0]])


def test_lines_are_reported_and_rounding_makes_no_root():
    model = Model({"x": "x*(1 - x - a*y)", "y": "y*(1 - y - a*x)"}, initial={"x": 1, "y": 1})
    with pytest.warns(UserWarning, match="form a line"):
        ds = odesweep.sweep(model, {"a": [0.5, 1, 2]}, COUNTS)
    assert_array_equal([ds.n, ds.stable], [[4, np.inf, 4], [1, np.nan, 2]])
    ds = odesweep.sweep(Model({"x": "a - tanh(x)"}, initial={"x": -1}), {"a": [0.5, 1, 2]}, COUNTS)
    assert_array_equal(ds.n, [1, 0, 0])


def test_an_infinite_slope():
    ds = odesweep.sweep(Model({"x": "q - sqrt(x)"}, initial={"x": 1}), {"q": [0, 1e-6]}, ROOTS)
    assert_allclose(ds.x[:, 0], [0, 1e-12])
    assert_array_equal(ds.stable, 1)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    model = Model({"x": "sin(x) - a*x"}, initial={"x": -1})
    assert odesweep.sweep(model, {"a": [0.01]}, COUNTS).n == 63
    monkeypatch.setattr(search, "_ROUNDS", 2)
    with pytest.warns(UserWarning) as seen:
        odesweep.sweep(model, {"a": np.linspace(0.003, 0.004, 20)}, COUNTS)
    messages = " ".join(str(warning.message) for warning in seen)
    assert "still found new ones" in messages and "one is missing" in messages


def test_the_range_of_a_state_is_that_of_the_whole_sweep():
    well = Model({"x": "h + x - x^3"}, initial={"x": 0})
    assert_array_equal(odesweep.sweep(well, {"h": [0.1, -0.1]}, ROOTS).n, [3, 3])
    positive = odesweep.sweep(well, {"h": [0.1, 0.2]}, ROOTS)
    assert_array_equal(positive.n, [1, 1])
    assert odesweep.sweep(well, {"h": [0.1]}, ROOTS, search={"x": [-np.inf, "h"]}).n == 2
    with pytest.raises(InputError, match=r"searched\(x, -inf, inf\)"):
        odesweep.sweep(well, {"h": [0.1, -0.1]}, ROOTS, reuse=positive)


def test_ranges_survive_a_store_refinement_and_reuse(tmp_path):
    grid, ranges = {"r": np.linspace(0.2, 0.7, 17), "K": [9, 10, 11]}, {"x": [0.01, "K/2"]}
    rules = {"two": "n == 2", "one": "n == 1"}
    ds = odesweep.sweep(BUDWORM, grid, ROOTS, rules, search=ranges, store=tmp_path / "a.zarr")
    for r, K in ((r, K) for r in grid["r"] for K in grid["K"]):
        roots = np.roots([-r / K, r, -r / K - 1, r])
        roots = np.sort(roots[(roots.imag == 0) & (roots.real <= K / 2)].real)
        assert_allclose(ds.x.sel(r=r, K=K).dropna("root"), roots, rtol=1e-9)
    alone = odesweep.sweep(BUDWORM, {"r": grid["r"][7:8], "K": [10]}, ROOTS, search=ranges)
    assert_array_equal(alone.x[0, 0], ds.x[7, 1])
    refined = odesweep.sweep(BUDWORM, grid, ROOTS, rules, search=ranges, refine=1)
    assert_array_equal(refined.phase, ds.phase)
    reused = odesweep.sweep(BUDWORM, grid, ROOTS, rules, search=ranges, reuse=tmp_path / "a.zarr")
    xr.testing.assert_equal(reused.x, ds.x.load())
    with pytest.raises(InputError, match="nothing can be reused"):
        odesweep.sweep(BUDWORM, grid, ROOTS, reuse=ds)


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"y": [0, 1]}, "not a state"),
        ({"x": 3}, "two ends"),
        ({"x": [0, 1, 2]}, "two ends"),
        ({"x": [1, 0]}, "lower end"),
        ({"x": [0, "x"]}, "parameters only"),
        ({"x": [0, "Q"]}, "Q"),
        ({"x": [0, np.nan]}, "nan"),
    ],
)
def test_a_bad_range_is_refused(ranges, words):
    with pytest.raises(InputError, match=rf"\[search\].*{words}"):
        odesweep.sweep(BUDWORM, {"r": [1]}, COUNTS, search=ranges)


def test_newton_falls_back_on_the_search():
    rates = {}
    for i in range(3):
        rates[f"m{i}"] = f"0.03 + 29.97/(1 + (p{(i - 1) % 3}/40)^2) - log(2)/2*m{i}"
        rates[f"p{i}"] = f"10*log(2)*m{i} - log(2)/10*p{i}"
    model = Model(rates, initial={x: 20 * (x == "m1") for x in rates})
    grid = {"T": np.linspace(1200, 1325, 16)}
    ds = odesweep.sweep(model, grid, {"rest": "equilibrium(p0)"}, t_end="T")
    right = brentq(lambda p: 0.03 + 29.97 / (1 + (p / 40) ** 2) - np.log(2) / 200 * p, 0, 1e4)
    assert_allclose(ds.rest, right, rtol=1e-9)
    uptake = Model({"S": "0.1 - S/(0.5 + S) - 0.01*S"}, initial={"S": 10})
    ds = odesweep.sweep(uptake, observe={"rest": "equilibrium(S)"}, t_end=0)
    assert_allclose(ds.rest, np.roots([0.01, 0.905, -0.05]).max(), rtol=1e-10)


def test_a_multiple_root_counts_once_and_is_not_stable():
    toggle = {"u": "2*c/(1 + (v/c)^2) - u", "v": "2*c/(1 + (u/c)^2) - v"}
    model = Model(toggle, initial={"u": 1, "v": 1})
    ds = odesweep.sweep(model, {"c": np.geomspace(1e-3, 1e3, 21)}, COUNTS)
    assert_array_equal([ds.n, ds.stable], [[1] * 21, [0] * 21])
    allee = Model({"x": "x*(x*(1 - x) - m)"}, initial={"x": 1})
    ds = odesweep.sweep(allee, {"m": [0.25 - 1e-13, 0.25, 0.26]}, COUNTS)
    assert_array_equal([ds.n, ds.stable], [[3, 2, 1], [2, 1, 1]])
    cyclic = {"x": "sin(y) - x", "y": "sin(z) - y", "z": "sin(x) - z"}
    assert odesweep.sweep(Model(cyclic, initial=dict.fromkeys(cyclic, -1)), observe=COUNTS).n == 1


def test_a_state_that_is_zero_because_terms_cancel():
    ring = {f"x{i}": f"p*x{i} - x{i}^3 + (x{(i + 1) % 3} + x{(i + 2) % 3})/10" for i in range(3)}
    model = Model(ring, initial=dict.fromkeys(ring, -1))
    ds = odesweep.sweep(model, {"p": np.linspace(0.11, 0.2, 20)}, COUNTS)
    assert_array_equal(ds.n, 15)  # the origin, two uniform states, and two orbits of six
    births = {"S": "m*(S + I + R) - b*S*I - m*S", "I": "b*S*I - (0.1 + m)*I", "R": "0.1*I - m*R"}
    model = Model(births, {"m": 4e-5}, {"S": 1e7, "I": 1, "R": 0})
    assert_array_equal(odesweep.sweep(model, {"b": [0, 5e-11, 2e-8]}, COUNTS).n, [1, 1, 2])


def test_roots_within_a_narrow_feature():
    model, p = (
        Model({"x": "p - x/100 + exp(-(x - 100)^2/4)"}, initial={"x": 1}),
        np.arange(1, 9) / 10,
    )
    assert_array_equal(odesweep.sweep(model, {"p": p}, COUNTS).n, 3)


def test_rates_without_a_value_have_no_count():
    with pytest.warns(UserWarning, match="a rate is no number"):
        ds = odesweep.sweep(BUDWORM, {"K": [0, 10], "r": [0.5]}, COUNTS)
    assert_array_equal(ds.n, [[np.nan], [4]])


def test_the_indices_show_a_root_that_was_lost(monkeypatch):
    polished = search.RootSearch._polished

    def without_the_saddle(*arguments):
        roots = polished(*arguments)
        return roots[abs(roots.x[:, 0] - 2) > 0.1]

    monkeypatch.setattr(search.RootSearch, "_polished", without_the_saddle)
    model = Model({"x": "-(x - 1)*(x - 2)*(x - 3)"}, initial={"x": 1})
    with pytest.warns(UserWarning, match="one is missing"):
        assert odesweep.sweep(model, observe=COUNTS).n == 2


def test_a_huge_slope_makes_no_root():
    """At x = 1 and a large y, the last digit of x outweighs both rates."""
    rates = {"x": "D*(1 - x)*exp(y) - x", "y": "14*D*(1 - x)*exp(y) - 3*y"}
    ds = odesweep.sweep(Model(rates, initial={"x": 0, "y": 0}), {"D": [0.05, 0.1, 0.2]}, COUNTS)
    assert_array_equal(ds.n, [1, 3, 1])
