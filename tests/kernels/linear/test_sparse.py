"""The sparse solver inside the stiff method and Newton's, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import odesweep
from odesweep.kernels.linear import sparse
from odesweep.kernels.linear.ordering import eliminate
from odesweep.kernels.methods import RODAS5P


def linear(matrix, start, source=0):
    def rate(row):
        return " + ".join(f"({float(row[j])!r})*x{j}" for j in np.flatnonzero(row)) or "0"

    rates = {f"x{i}": f"a*({rate(row)}) + {source}" for i, row in enumerate(matrix)}
    return odesweep.Model(rates, initial=dict(zip(rates, start, strict=True)))


def states(model, reduction, a, **solver):
    observe = {f"of_{x}": f"{reduction}({x})" for x in model.states}
    ds = odesweep.sweep(model, {"a": a}, observe, **solver)
    return np.stack([ds[name] for name in observe], axis=1), ds


def compartments(n, density):
    random = np.random.default_rng(n)
    flows = 10 ** random.uniform(-1, 5, (n, n)) * (random.random((n, n)) < density)
    np.fill_diagonal(flows, 0)
    return flows - np.diag(flows.sum(axis=0) + 0.5), random.uniform(0.5, 1, n)


@given(st.integers(0, 10**6), st.integers(1, 30), st.floats(0, 0.5))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_the_fill_in_is_that_of_gaussian_elimination(seed, n, density):
    filled = (np.random.default_rng(seed).random((n, n)) < density) | np.eye(n, dtype=bool)
    pivots, rest = eliminate([np.flatnonzero(row).tolist() for row in filled], 4)
    assert sorted([*(pivot.unknown for pivot in pivots), *rest]) == list(range(n))
    assert len(rest) % 4 == 0
    for k, below, beside in pivots:
        filled[k, k] = False
        assert below == np.flatnonzero(filled[:, k]).tolist()
        assert beside == np.flatnonzero(filled[k]).tolist()
        filled[np.ix_(below, beside)] = True
        filled[k] = filled[:, k] = False


def test_a_hub_that_is_listed_first_fills_nothing_in():
    pivots, rest = eliminate([list(range(500)), *([0, i] for i in range(1, 500))], 4)
    assert not rest
    assert max(len(pivot.beside) for pivot in pivots) == 1


@pytest.mark.parametrize(("n", "density"), [(9, 0.3), (23, 1), (50, 0.1), (70, 0.02)])
def test_stiff_networks_and_their_equilibria(n, density, monkeypatch):
    if n == 50:
        monkeypatch.setattr(sparse, "_LONGEST_WRITTEN_OUT", 0)
    matrix, start = compartments(n, density)
    got, ds = states(linear(matrix, start), "final", [0.5, 1], t_end=1, method="rodas5p")
    np.testing.assert_allclose(got, [expm(a * matrix) @ start for a in (0.5, 1)], 1e-6, 1e-9)
    # With no atol, `final` follows the compartments that run empty through 32 decades.
    _, ds = states(linear(matrix, start), "final", [0.5, 1], t_end=1, method="rodas5p", atol=1e-10)
    assert ds.steps.max() < 1000
    got, _ = states(linear(matrix, start, 1), "equilibrium", [2], t_end=0)
    np.testing.assert_allclose(got[0], np.linalg.solve(2 * matrix, -np.ones(n)), 1e-8)


def test_a_pivot_of_zero():
    """At a = 1 the first pivot of a step of 1 vanishes, in either order. The matrix is regular."""
    g = 1 / RODAS5P.gamma
    model, a = linear(np.array([[g, -30], [30, g]]), [1, 0]), [1 - 1e-5, 1, 1 + 1e-5]
    got, _ = states(model, "final", a, t_end=1, dt=1, method="rodas5p")
    np.testing.assert_allclose(got[1], (got[0] + got[2]) / 2, 1e-6, equal_nan=False)


def test_newton_with_zeros_on_the_diagonal_and_with_a_conserved_total():
    shift = np.roll(np.eye(14), 1, axis=1) * np.arange(1, 15)
    got, _ = states(linear(shift, np.ones(14), 1), "equilibrium", [1], t_end=0)
    np.testing.assert_allclose(got[0], -1 / np.arange(1, 15))
    ring = shift - np.diag(np.arange(1, 15))
    got, _ = states(linear(ring, np.ones(14)), "equilibrium", [1], t_end=0)
    shares = 1 / np.arange(1, 15)
    np.testing.assert_allclose(got[0], 14 * shares / shares.sum(), 1e-6)
