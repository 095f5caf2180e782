import numpy as np
import pytest

import odesweep
from odesweep.models.errors import InputError

GUESSES = {
    "F": {"u1": 1, "u2": 1, "v1": 0, "v2": 0},
    "F1": {"u1": 0, "u2": 1, "v1": 1, "v2": 0},
    "F2": {"u1": 1, "u2": 0, "v1": 0, "v2": 1},
    "F12": {"u1": 0.3, "u2": 0.3, "v1": 0.6, "v2": 0.6},
}


def test_mustafins_four_equilibria(pairs):
    observe = {}
    for name in GUESSES:
        observe |= {f"re{name}": f"eigenvalues({name})", f"im{name}": f"frequencies({name})"}
        observe |= {f"{v}{name}": f"equilibrium({v}, {name})" for v in ("v1", "v2")}
    ds = odesweep.sweep(
        pairs, grid={"delta": [0.01]}, observe=observe, equilibria=GUESSES
    ).squeeze()
    expected = {
        "F": ([0, 0], [1641.405634, 1374.999484, -1, -1]),
        "F1": (
            [1.168413949, 0],
            [571.7151957, -1, -9.117049861 + 39.71216952j, -9.117049861 - 39.71216952j],
        ),
        "F2": (
            [0, 0.9805788623],
            [562.7692904, -1, -7.731766582 + 36.44777593j, -7.731766582 - 36.44777593j],
        ),
        "F12": (
            [0.4670485333, 0.6133485206],
            [455.824582, 0.6517477402, -3.677285206, -470.7348955],
        ),
    }
    for name, (place, spectrum) in expected.items():
        np.testing.assert_allclose([ds[f"v1{name}"], ds[f"v2{name}"]], place, rtol=1e-9)
        np.testing.assert_allclose(ds[f"re{name}"] + 1j * ds[f"im{name}"], spectrum, rtol=1e-8)


def test_mustafins_hopf_point(pairs):
    model = odesweep.Model.from_dict(
        pairs.to_dict()
        | {"equations": {x: f.replace("k1", "k2") for x, f in pairs.equations.items()}}
    )
    grid = {"k2": 0.01168182664 * np.array([1 - 1e-7, 1 + 1e-7])}
    guess = {"F12": {"u1": 0, "u2": 0, "v1": 1, "v2": 1}}
    ds = odesweep.sweep(model, grid=grid, observe={"rate": "growth_rate(F12)"}, equilibria=guess)
    assert ds.rate[0] < 0 < ds.rate[1]


def test_gawronskis_windows_and_the_boundary_state(frozen):
    outer, inner, nudge = 0.4595248997, 0.4712588829, 1e-8
    grid = {"beta": [0.3, outer - nudge, outer + nudge, inner - nudge, inner + nudge]}
    guesses = {
        "one": {"C": 0.7, "R1": "1/(13*beta)", "R2": 0},
        "both": {"C": 0.7, "R1": 0.14, "R2": 0.02},
    }
    observe = {
        "lone": "growth_rate(one)",
        "pair": "growth_rate(both)",
        "R2": "equilibrium(R2)",
        "C": "equilibrium(C)",
    }
    ds = odesweep.sweep(frozen, grid=grid, observe=observe, equilibria=guesses, t_end=500)
    assert (ds.lone < 0).values.tolist() == [True, True, False, False, False]
    assert ds.pair[2] < 0 and ds.pair[3] < 0 < ds.pair[4]
    assert ds.R2[0] == 0
    assert ds.C[0].item() == pytest.approx((1 - 0.95 / 13 / 0.3) / (2.6 * 0.3), rel=1e-12)


def test_a_negative_population_is_no_equilibrium():
    model = odesweep.Model({"x": "x*(r - x)"}, initial={"x": 1}, positive=["x"])
    observe = {"rate": "growth_rate(full)", "end": "final(x)"}
    guess = {"full": {"x": "1.2*r"}}
    ds = odesweep.sweep(model, grid={"r": [-1, 2]}, observe=observe, equilibria=guess, t_end=1)
    np.testing.assert_allclose(ds.rate, [np.nan, -2])
    assert np.isfinite(ds.end).all()


def test_no_root_gives_nan_and_damping_reaches_a_far_one():
    model = odesweep.Model({"x": "a - x^2", "y": "-atan(y - 3)"}, initial={"x": 1, "y": 40})
    observe = {"x": "equilibrium(x)", "y": "equilibrium(y)", "kept": "final(y)"}
    ds = odesweep.sweep(model, grid={"a": [-1, -1e-6, 4, 1e-12, 1e12]}, observe=observe, t_end=0)
    np.testing.assert_allclose(ds.x, [np.nan, np.nan, 2, 1e-6, 1e6], rtol=1e-10)
    np.testing.assert_allclose(ds.y[2:], 3, rtol=1e-12)
    assert (ds.kept == 40).all() and (ds.status == 1).all()


def test_a_conserved_quantity_leaves_the_jacobian_singular():
    model = odesweep.Model({"a": "b - k*a", "b": "k*a - b"}, initial={"a": 1, "b": 0})
    ds = odesweep.sweep(
        model,
        grid={"k": [0.3, 2]},
        observe={"a": "equilibrium(a)", "ev": "eigenvalues()"},
        t_end=50,
    )
    np.testing.assert_allclose(ds.a, 1 / (1 + ds.k), rtol=1e-7)
    np.testing.assert_allclose(ds.ev, [[0, -1.3], [0, -3]], atol=1e-12)


def test_a_forced_model_has_none():
    model = odesweep.Model({"x": "sin(t) - k*x"}, initial={"x": 1})
    with pytest.raises(InputError, match="depend on t"):
        odesweep.sweep(model, grid={"k": [1]}, observe={"r": "growth_rate()"}, t_end=0)


def test_newton_keeps_conserved_totals():
    enzyme = odesweep.Model(
        {"E": "-bind", "S": "-bind", "C": "bind"},
        initial={"E": 1, "S": 2, "C": 0},
        define={"bind": "k*E*S - 0.7*C"},
    )
    observe = {"E": "equilibrium(E + C)", "S": "equilibrium(S + C)", "K": "equilibrium(C/(E*S))"}
    ds = odesweep.sweep(enzyme, grid={"k": np.geomspace(0.01, 100, 20)}, observe=observe, t_end=0)
    np.testing.assert_allclose([ds.E, ds.S / 2, 0.7 * ds.K / ds.k], 1, rtol=1e-7)


def test_tiny_scales_triple_roots_and_infinite_slopes():
    model = odesweep.Model(
        {"x": "x*(1 - x/K)", "y": "-y^3", "z": "1 - sqrt(z)"},
        initial={"x": "0.9*K", "y": 1, "z": "z0"},
    )
    grid = {"z0": [0, 3], "K": [1e-30, 1, 1e30]}
    ds = odesweep.sweep(model, grid=grid, observe={"one": "equilibrium(x/K + y)"}, t_end=0)
    np.testing.assert_allclose(ds.one, 1, rtol=1e-10)


def test_from_anywhere_on_a_limit_cycle():
    model = odesweep.Model({"x": "v", "v": "mu*(1 - x^2)*v - x"}, initial={"x": 2, "v": 0})
    mu = np.linspace(0.1, 10, 400)
    ds = odesweep.sweep(model, grid={"mu": mu}, observe={"r": "growth_rate()"}, t_end=100)
    np.testing.assert_allclose(ds.r, (mu + np.sqrt(mu**2 - 4 + 0j)).real / 2, rtol=1e-7)


def test_a_model_too_large_to_unroll():
    n = 24  # a ring of logistic patches, whose modes are known
    patch = "u{i}*(1 - u{i}) + d*(u{left} - 2*u{i} + u{right})"
    ring = odesweep.Model(
        {f"u{i}": patch.format(i=i, left=(i - 1) % n, right=(i + 1) % n) for i in range(n)},
        initial={f"u{i}": 0.8 + i / 100 for i in range(n)},
    )
    observe = {"ev": "eigenvalues()", "lyap": "lyapunov(3)"}
    ds = odesweep.sweep(ring, grid={"d": [0.5, 2]}, observe=observe, t_end=600, transient=500)
    modes = np.sort(2 - 2 * np.cos(2 * np.pi * np.arange(n) / n))
    np.testing.assert_allclose(ds.ev, -1 - np.outer(ds.d, modes), rtol=1e-10)
    np.testing.assert_allclose(ds.lyap, ds.ev[:, :3], rtol=1e-5)
