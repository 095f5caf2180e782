"""Reference values were computed independently, with SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odesweep
from odesweep import Model


def letters(ds):
    return "".join(np.array(ds.phase.flag_meanings.split())[ds.phase.values.ravel()])


@pytest.mark.parametrize(
    ("alpha_ii", "alpha_12", "edges"),
    [
        (0.85, 0.065, [0.0703263035, 0.4648660042, 0.4709488143]),
        (0.95, 0.065, [0.0795135619, 0.4595248997, 0.4712588829]),
        (0.85, 0.65, [0.0665659856, 0.4911263221, 0.4968150072]),
        (0.95, 0.65, [0.0751168556, 0.4864216059]),
    ],
)
def test_the_windows(alpha_ii, alpha_12, edges):
    line = {"alpha_ii": alpha_ii, "alpha_12": alpha_12, "beta": np.linspace(0.064, 0.5, 219)}
    found = odesweep.boundary(odesweep.run("gawronski-windows", overrides=line), "beta", tol=1e-9)
    # Where two equilibria meet, a midpoint may find neither stable, and one edge is listed twice.
    distinct = found.beta.values[np.diff(found.beta, prepend=0) > 1e-7]
    np.testing.assert_allclose(distinct, edges, atol=1e-7)


@pytest.mark.parametrize(("beta", "phase"), [(0.064, "both"), (0.056, "none_stable")])
def test_a_window_that_the_paper_does_not_report(beta, phase):
    def rates(t, logarithms):
        C, R1, R2 = np.exp(logarithms)
        S = beta * R1 + (1 - beta) * R2
        g = 3 / (1 + 2 * S)
        first, second = 1 - 0.85 * R1 - 0.065 * R2, 1 - 0.85 * R2 - 0.065 * R1
        return [S * g - 0.2, first - beta * C * g, second - (1 - beta) * C * g]

    late = np.linspace(9900, 1e4, 50)
    run = solve_ivp(rates, (0, 1e4), np.log([0.38, 1.1, 0.01]), "LSODA", late, rtol=1e-8, atol=1e-8)
    assert (np.ptp(run.y, axis=1).max() < 1e-3) == (phase == "both")
    point = {"beta": beta, "alpha_ii": 0.85, "alpha_12": 0.065}
    assert letters(odesweep.run("gawronski-windows", overrides=point)) == phase


@pytest.mark.parametrize(
    ("example", "alpha_ii", "k", "beta0", "phase", "mean_C", "mean_beta"),
    [
        ("bg-boundary", 0.95, 1e-7, 0.5, "A", 0.6779623, 0.5),
        ("bg-boundary", 0.95, 3e-8, 0.51, "B", 0.7055695, 0.5333577),
        ("bg-boundary", 1.1, 1e-7, 0.48, "B", 0.6956946, 0.4616768),
        ("bg-boundary", 0.85, 1e-5, 0.49, "G", 1.4705882, 0.1307692),
        ("bg-sensitivity", 0.95, 1e-6, 0.47, "B", 0.7060636, 0.4690635),
        ("bg-sensitivity", 0.85, 1e-5, 0.47, "G", 0.8157634, 0.3930597),
        ("bg-printed", 0.85, 5e-6, 0.495, "B", 0.6799945, 0.4958138),
        ("bg-printed", 1.0, 5e-5, 0.495, "S", 0.6715976, 0.5),
    ],
)
def test_labelled_points(example, alpha_ii, k, beta0, phase, mean_C, mean_beta):
    point = {"alpha_ii": alpha_ii, "k": k, "beta0": beta0, "refine.levels": 0}
    ds = odesweep.run(example, overrides=point)
    assert letters(ds) == phase
    np.testing.assert_allclose([ds.mean_C, ds.mean_beta], [mean_C, mean_beta], atol=1e-5)


@pytest.mark.parametrize(
    ("example", "alpha_ii", "beta0", "critical", "phases"),
    [
        ("bg-boundary", 1.1, 0.48, 2.130899e-7, "BG"),
        ("bg-sensitivity", 0.89, 0.469, 5.156089e-6, "BG"),
        ("bg-printed", 0.85, 0.495, 1.109785e-5, "BG"),
        ("bg-printed", 0.95, 0.497, 2.011425e-4, "SG"),
    ],
)
def test_critical_rates(example, alpha_ii, beta0, critical, phases):
    line = {"alpha_ii": alpha_ii, "beta0": beta0, "k": [0.998 * critical, 1.002 * critical]}
    assert letters(odesweep.run(example, overrides=line | {"refine.levels": 0})) == phases


def test_the_three_forms_share_their_populations(value):
    frozen, twin, drifting = (
        Model.from_catalogue(f"gawronski-{form}") for form in ("frozen", "twin", "sensitivity")
    )
    point = {"C": 0.7, "R1": 0.2, "R2": 0.05, "beta": 0.41}
    expected = value(frozen, ["C'", "R1'", "R2'"], **point)
    assert (value(drifting, ["C'", "R1'", "R2'"], **point) == expected).all()
    point = {"Cp": 0.7, "R1p": 0.2, "R2p": 0.05, "beta": 0.4, "eps": 0.01}
    np.testing.assert_allclose(value(twin, ["Cp'", "R1p'", "R2p'"], **point), expected)
