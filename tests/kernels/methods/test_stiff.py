import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep
from odesweep.kernels.solving.solving import ProblemSolver
from odesweep.kernels.status import STIFF

ROBERTSON = odesweep.Model(
    {"a": "-k*a + 1e4*b*c", "b": "k*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
    initial={"a": 1, "b": 0, "c": 0},
)
VAN_DER_POL = odesweep.Model({"x": "v", "v": "mu*(1 - x^2)*v - x"}, initial={"x": 2, "v": 0})


@pytest.mark.parametrize("method", ["rodas5p", "auto"])
def test_robertson_to_1e11(method):
    observe = {x: f"final({x})" for x in "abc"} | {"top": "max(b)"}
    ds = odesweep.sweep(
        ROBERTSON, grid={"k": [0.04]}, observe=observe, t_end=1e11, method=method, atol=1e-18
    )
    # The reference solution of the Test Set for IVP Solvers (Mazzia and Magherini, problem ROBER).
    expected = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    np.testing.assert_allclose([ds[x].item() for x in "abc"], expected, rtol=1e-6)

    def rates(t, y):
        return [
            -0.04 * y[0] + 1e4 * y[1] * y[2],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ]

    early = solve_ivp(
        rates, (0, 0.01), [1, 0, 0], "DOP853", np.linspace(0, 0.01, 20001), rtol=1e-12, atol=1e-18
    )
    assert ds.top.item() == pytest.approx(early.y[1].max(), rel=1e-7)
    assert ds.steps.item() < 2000


def test_auto_redoes_only_the_stiff_points():
    settings = {"grid": {"mu": [0.5, 2, 1000]}, "observe": {"x": "final(x)"}, "t_end": 2000}
    auto = odesweep.sweep(VAN_DER_POL, method="auto", **settings)
    assert auto.stiff.values.tolist() == [0, 0, 1]
    explicit = odesweep.sweep(VAN_DER_POL, method="dop853", max_steps=50_000, **settings)
    assert explicit.status.values.tolist() == [1, 1, 5]
    assert (auto.x[:2] == explicit.x[:2]).all()
    # Problem VDPOL of the same test set.
    assert auto.x[2].item() == pytest.approx(1.706167732170469, rel=1e-6)


def test_stiff_forcing_needs_the_time_derivative():
    model = odesweep.Model({"x": "-k*(x - sin(t)) + cos(t)"}, initial={"x": 0})  # Prothero-Robinson
    observe = {"x": "final(x)", "top": "max(x)", "avg": "mean(x)", "T": "period(x)"}
    ds = odesweep.sweep(
        model, grid={"k": np.geomspace(1, 1e9, 10)}, observe=observe, t_end=30, method="rodas5p"
    )
    for name, value in {
        "x": np.sin(30),
        "top": 1,
        "avg": (1 - np.cos(30)) / 30,
        "T": 2 * np.pi,
    }.items():
        np.testing.assert_allclose(ds[name], value, atol=2e-7, err_msg=name)
    assert ds.steps.max() < 2000


def test_a_point_that_is_stiff_only_for_a_while_goes_back():
    """It rests until t = 10, and then oscillates in a way that suits a method of high order."""
    rates = {"x": "-k*(x - 1)", "u": "(t > 10)*k*v/4", "v": "-(t > 10)*k*u/4"}
    model, observe = odesweep.Model(rates, initial={"x": 0, "u": 0, "v": 1}), {"end": "final(u)"}
    ds = odesweep.sweep(model, {"k": [2e3]}, observe, t_end=20, method="auto")
    assert (ds.stiff, ds.status) == (0, 1)
    assert ds.end.item() == pytest.approx(np.sin(5000), abs=1e-4)


def test_a_radical_that_jitters_within_its_tolerance_hides_no_stiffness(monkeypatch):
    monkeypatch.setattr(ProblemSolver, "_try_the_stiff_method", lambda *_: None)
    model = odesweep.Model({"x": "-x", "r": "1e-8*x - k*r"}, initial={"x": 1, "r": 0})
    settings = {"t_end": 1, "atol": 1e-9, "progress": False}
    with pytest.warns(UserWarning, match="swamps"):
        ds = odesweep.sweep(model, {"k": [1, 1e6]}, {"end": "final(x)"}, **settings)
    assert ds.status.values.tolist() == [1, STIFF]
    assert ds.t_final[1] < 1e-3
