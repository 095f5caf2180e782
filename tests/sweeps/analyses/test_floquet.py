import mpmath
import numpy as np
import pytest
from scipy import special

import odesweep
from odesweep.sweeps.analyses.linalg import log_eigenvalues

SEASONS = odesweep.Model(
    {"P1": "b1*P1*(1 - b1*P1 - delta*b2*P2)", "P2": "b2*P2*(1 - delta*b1*P1 - b2*P2)"},
    initial={"P1": 0.5, "P2": 0.5},
    define={"b1": "1 + lam*cos(omega*t)", "b2": "1 + lam*a*cos(omega*t + gamma)"},
    positive=["P1", "P2"],
)


def cushing(rows, t_end, period="2*pi/omega"):
    points = dict(zip(["lam", "omega", "a", "gamma", "delta"], np.array(rows).T, strict=True))
    return odesweep.sweep(
        SEASONS, points=points, observe={"e": f"floquet({period})"}, t_end=t_end
    ).e.values


@pytest.mark.parametrize("t_end", [0, 33, 3000])
def test_cushings_table(t_end):
    table = np.array(
        [
            [0.5, 1, 1, np.pi / 2, 0.8, -0.13140584, -1.031289],
            [1, 1, 1, np.pi, 0.9, -0.24947150, -1.285220],
            [1, 1, 1, 0.5, 0.99, -0.00118837, -1.000260],
            [1, 3, 1, np.pi, 0.5, -0.67517335, -1.035954],
            [0.8, 2, 0.5, 2, 0.7, -0.27097855, -1.025737],
            [0.7, 0.01, 1, 0, 0.5, -1 / 3, -1],  # multipliers of 1e-91 and 1e-273
            [0.5, 1, 1, 0.75, 0.99, -0.00721413, -1],  # P2 is excluded, and this is its rate
        ]
    )
    exponents = cushing(table[:, :5], t_end)
    np.testing.assert_allclose(exponents[:, 0], table[:, 5], atol=1e-8)
    np.testing.assert_allclose(exponents[:, 1], table[:, 6], atol=1e-6)


def test_every_point_of_a_map_has_an_orbit():
    gamma, delta = np.meshgrid(np.linspace(0, np.pi, 40), 1 - np.geomspace(0.9, 1e-3, 40))
    rows = [[0.5, 1, 1, g, d] for g, d in zip(gamma.flat, delta.flat, strict=True)]
    rows += [[1, 0.05, 1, g, 0.99] for g in (1.5, 1.7, 1.9)]  # too far for Newton from the start
    np.testing.assert_allclose(cushing(rows, 0), cushing(rows, 500), atol=1e-8, equal_nan=False)


def test_a_period_that_is_not_the_forcings_gives_nan():
    assert np.isnan(cushing([[0.5, 1, 1, 1, 0.5]], 10, period="6")).all()


def test_mathieus_tongues():
    model = odesweep.Model({"x": "v", "v": "-(a - 2*q*cos(2*t))*x"}, initial={"x": 1, "v": 0})
    rows = [
        (edge(m, q) + side * 1e-6, q, side == inward)
        for q in (0.5, 2, 5)
        for m in (1, 2)
        for edge, inward in ((special.mathieu_b, 1), (special.mathieu_a, -1))
        for side in (-1, 1)
    ]
    a, q, unstable = np.array(rows).T
    observe = {"e": "floquet(pi)", "size": "multipliers(pi)", "angle": "multiplier_angles(pi)"}
    ds = odesweep.sweep(model, points={"a": a, "q": q}, observe=observe, t_end=0)
    assert ((ds.e[:, 0] > 1e-6) == unstable).all()
    np.testing.assert_allclose(ds["size"].values.prod(axis=1), 1, atol=1e-8)
    np.testing.assert_allclose(abs(ds.angle[unstable > 0, 0]), [np.pi, np.pi, 0, 0] * 3, atol=1e-9)
    late = odesweep.sweep(model, points={"a": [1, -2], "q": [1, 1]}, observe=observe, t_end=400)
    early = odesweep.sweep(model, points={"a": [1, -2], "q": [1, 1]}, observe=observe, t_end=0)
    np.testing.assert_allclose(late.e, early.e, rtol=1e-8, equal_nan=False)  # from 1e79 and 1e240


def test_autonomous_orbits_stable_or_not():
    model = odesweep.Model(
        {"x": "k*x*(1 - r2) - w*y", "y": "k*y*(1 - r2) + w*x", "z": "-z/4"},
        initial={"x": 1.001, "y": 0, "z": 0.01},
        define={"r2": "x^2 + y^2"},
    )
    observe = {"e": "floquet()", "T": "orbit_period()"}
    ds = odesweep.sweep(model, grid={"k": [-0.2, 1, 100], "w": [1, 3]}, observe=observe, t_end=0)
    for i, expected in enumerate([[0.4, 0, -0.25], [0, -0.25, -2], [0, -0.25, -200]]):
        np.testing.assert_allclose(ds.e[i], [expected] * 2, rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(ds["T"] * ds.w, 2 * np.pi, rtol=1e-9)


@pytest.mark.slow
def test_relaxation_cycles_obey_the_sum_rule_and_a_steady_state_has_no_orbit(pairs):
    trace = "-2 - v1 - v2 - delta*(v1 + v2)/eps"  # of the Jacobian in logarithms
    observe = {"e": "floquet()", "T": "orbit_period()", "trace": f"mean({trace})"}
    points = {"delta": [0.1, 0.01, 0.9], "lap": [4.933964982, 7.308030003, 1]}
    ds = odesweep.sweep(pairs, points=points, observe=observe, t_end="50 + lap", transient=50)
    np.testing.assert_allclose(ds["T"], [*ds.lap[:2], np.nan], rtol=1e-8)
    np.testing.assert_allclose(ds.e[:2].values.sum(axis=1), ds["trace"][:2], rtol=1e-6)
    np.testing.assert_allclose(ds.e[:2, 0], 0, atol=1e-6)


@pytest.mark.slow
def test_a_cycle_from_which_a_species_is_excluded():
    model = odesweep.Model(
        {"x": "x*(1 - r2) - y", "y": "y*(1 - r2) + x", "n": "n*(x^2 - m - n)"},
        initial={"x": 1, "y": 0, "n": 0.1},
        define={"r2": "x^2 + y^2"},
        positive=["n"],
    )
    ds = odesweep.sweep(model, grid={"m": [0.2, 0.6]}, observe={"e": "floquet()"}, t_end=30)
    np.testing.assert_allclose(ds.e, [[0, -0.3, -2], [0, -0.1, -2]], atol=1e-8)


def test_tiny_eigenvalues_keep_their_relative_accuracy():
    rng = np.random.default_rng(3)
    growth = -np.cumsum(rng.choice([0.1, 1, 3, 10, 200], (30, 5)), axis=1)
    growth, rest = rng.permuted(growth, axis=1), rng.normal(size=(30, 5, 5))
    for d, matrix, found in zip(growth, rest, log_eigenvalues(growth, rest), strict=True):
        with mpmath.workdps(500):
            product = mpmath.diag([mpmath.exp(x) for x in d]) * mpmath.matrix(matrix)
            exact = [float(mpmath.log(abs(x))) for x in mpmath.eig(product, right=False)]
        np.testing.assert_allclose(found.real, sorted(exact, reverse=True), atol=1e-7)


@pytest.mark.slow
def test_the_orbits_of_a_conservative_model():
    pendulum = odesweep.Model({"x": "v", "v": "-sin(x)"}, initial={"x": 0, "v": "v0"})
    v0 = np.r_[np.linspace(0.1, 1.99, 60), 1.9999]
    ds = odesweep.sweep(pendulum, grid={"v0": v0}, observe={"T": "orbit_period()"}, t_end=0)
    np.testing.assert_allclose(ds["T"], 4 * special.ellipk(v0**2 / 4), rtol=1e-6)


@pytest.mark.slow
def test_no_orbit_just_before_a_hopf_point():
    model = odesweep.Model(
        {"x": "x*(mu - r2) - y", "y": "y*(mu - r2) + x"},
        initial={"x": 1, "y": 0},
        define={"r2": "x^2 + y^2"},
    )
    ds = odesweep.sweep(model, grid={"mu": [-1e-6, 1e-4]}, observe={"e": "floquet()"}, t_end=200)
    np.testing.assert_allclose(ds.e, [[np.nan, np.nan], [0, -2e-4]], atol=1e-7)
