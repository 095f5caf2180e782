import numpy as np
import pytest

import odesweep


def test_the_lorenz_spectrum():
    lorenz = odesweep.Model(
        {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
        initial={"x": "x0", "y": 1, "z": 1},
    )
    observe = {"lyap": "lyapunov(3)", "error": "lyapunov_error(3)"}
    ds = odesweep.sweep(
        lorenz,
        grid={"x0": np.linspace(1, 2, 32)},
        observe=observe,
        classify={"chaos": "lyap[0] > 3*error[0]"},
        t_end=2050,
        transient=50,
    )
    np.testing.assert_allclose(ds.lyap.mean("x0"), [0.9056, 0, -14.572], atol=0.004)
    np.testing.assert_allclose(ds.lyap.values.sum(axis=1), -41 / 3, rtol=1e-7)
    assert abs(ds.lyap[:, 1]).max() < 0.003 and (ds.phase == 3).all()
    assert 0.5 < ds.error[:, 0].mean() / ds.lyap[:, 0].std() < 3


def test_exponents_are_those_of_the_users_variables_when_a_species_dies_out():
    model = odesweep.Model(
        {"x": "x*(1 - x)", "y": "y*(r - 2*x - y)"},
        initial={"x": 0.3, "y": 0.4},
        positive=["x", "y"],
    )
    grid = {"r": [-30, 0, 1.7, 2.4]}
    ds = odesweep.sweep(
        model, grid=grid, observe={"lyap": "lyapunov(2)"}, t_end=5000, transient=100
    )
    np.testing.assert_allclose(ds.lyap, [[-1, -32], [-1, -2], [-0.3, -1], [-0.4, -1]], atol=1e-6)


@pytest.mark.slow
def test_cycles_through_underflow_agree_with_floquet(pairs):
    observe = {"lyap": "lyapunov(2)", "e": "floquet()"}
    lap = 4.933964982
    ds = odesweep.sweep(
        pairs, grid={"delta": [0.1]}, observe=observe, t_end=50 + 20 * lap, transient=50
    )
    np.testing.assert_allclose(ds.lyap[0], ds.e[0, :2], atol=1e-3, equal_nan=False)


def test_a_solution_that_slides_along_a_jump_has_no_exponent():
    model = odesweep.Model({"x": "-k*sign(x)"}, initial={"x": 1})
    ds = odesweep.sweep(
        model, {"k": [0.5, 2]}, {"L": "lyapunov(1)[0]"}, t_end=1, method="rk4", dt=0.01
    )
    np.testing.assert_allclose(ds.L, [0, np.nan], atol=1e-12)


def test_a_species_that_dies_out_while_it_swings():
    model = odesweep.Model({"y": "y*(A*sin(t) - 0.01 - y)"}, initial={"y": 1e-30}, positive=["y"])
    observe = {"lyap": "lyapunov(1)"}
    ds = odesweep.sweep(model, grid={"A": [1, 5, 20]}, observe=observe, t_end="100*pi")
    np.testing.assert_allclose(ds.lyap[:, 0].fillna(-0.01), -0.01, atol=1e-5)
    assert np.isfinite(ds.lyap[:2]).all()
