"""The period of a forcing is found from the equations, and what is still to come is waited for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import odesweep
from odesweep import Model

OBSERVE = {"T": "period(x)", "mean": "mean(x)", "top": "max(x)"}


def settle(model, grid=None, observe=OBSERVE, **options):
    return odesweep.sweep(model, grid, observe, settle=True, progress=False, **options)


def relaxing(drive, **tables):
    return Model({"x": f"{drive} - x"}, initial={"x": 0.3}, **tables)


def test_a_sine_and_none(names):
    ds = settle(relaxing("1 + A*sin(w*t)"), {"A": [0, 2], "w": [0.01, 3]})
    assert names(ds) == [["steady"] * 2, ["periodic"] * 2]
    assert_allclose(ds["T"][1], 2 * np.pi / ds.w)
    assert_allclose(ds["mean"], 1, rtol=1e-7)
    assert_allclose(ds.top, 1 + ds.A / np.hypot(1, ds.w), rtol=1e-7)


@pytest.mark.parametrize(
    ("drive", "period", "mean"),
    [
        ("sin(2*t) + cos(3*t)", 2 * np.pi, 0),
        ("sin(t) + sin(1.02*t)", 100 * np.pi, 0),
        ("sin(t)^2", np.pi, 0.5),
        ("where(mod(t, 7) < 2, 1, 0)", 7, 2 / 7),
    ],
)
def test_the_least_period(drive, period, mean):
    ds = settle(relaxing(drive))
    assert_allclose([ds["T"], ds["mean"]], [period, mean], atol=1e-7)


def test_two_frequencies_with_no_common_period(names):
    ds = settle(relaxing("sin(t) + sin(sqrt(2)*t)"))
    assert names(ds) == "quasiperiodic"
    assert np.isnan(ds["T"]) and abs(ds["mean"]) < 1e-2


def test_doses():
    doses = {"dose": {"every": "tau", "set": {"x": "x + 1"}}}
    ds = settle(relaxing("0", events=doses), {"tau": [0.01, 1, 50]})
    assert_allclose(ds["T"], ds.tau)
    assert_allclose(ds["mean"], 1 / ds.tau, rtol=1e-6)
    assert_allclose(ds.top, 1 / (1 - np.exp(-ds.tau)), rtol=1e-6)


@pytest.mark.parametrize(
    "kick",
    [
        {"push": "where(t > 1e5 and t < 1e5 + 3, 3, 0)"},
        {"push": "3*exp(-((t - 1e5)/2)^2)"},
        {"push": "where(t > 1e5 and t < 1e5 + 3, 1, 0)*(3 + sin(9*t))"},
        {"push": "u(t)", "data": {"u": {"x": [0, 1e5, 1e5 + 3, 1e5 + 6], "y": [0, 0, 3, 0]}}},
        {"push": "0", "events": {"kick": {"at": 1e5, "set": {"x": "x + 1.5"}}}},
    ],
)
def test_what_is_still_to_come_defers_the_verdict(kick):
    tables = {key: table for key, table in kick.items() if key != "push"}
    well = Model({"x": f"x - x^3 + {kick['push']}"}, initial={"x": -1}, **tables)
    assert_allclose(settle(well, None, {"x": "final(x)"}).x, 1)


def test_a_term_that_never_repeats_is_named(names):
    with pytest.warns(UserWarning, match="neither repeats nor comes to rest"):
        assert names(settle(relaxing("sin(t^2)"))) == "unsettled"


def test_a_trait_that_hardly_moves_in_a_period_is_not_taken_for_settled(names):
    model = Model({"x": "sin(t) - x", "z": "e*(x^2 - z)"}, initial={"x": 0, "z": 1})
    ds = settle(model, {"e": [1e-2, 1e-11]}, {"z": "mean(z)"}, max_steps=1e5)
    assert names(ds) == ["periodic", "unsettled"]
    assert_allclose(ds.z, [0.25, np.nan], rtol=1e-6)


def test_a_small_ripple_has_its_period():
    ds = settle(relaxing("300 + 1e-4*sin(t)"))
    assert_allclose([ds["T"], ds.top - 300], [2 * np.pi, 1e-4 / np.sqrt(2)], rtol=1e-3)


def test_the_last_of_a_free_oscillation_is_no_torus(names):
    model = Model({"x": "v", "v": "cos(w*t) - 2*z*v - x"}, initial={"x": 0, "v": 0})
    ds = settle(model, {"z": [0.02, 0.003], "w": np.linspace(0.3, 12, 30)})
    assert set(np.ravel(names(ds))) == {"periodic"}
    assert_allclose(ds.top, 1 / abs(1 - ds.w**2 + 2j * ds.z * ds.w).T, rtol=1e-5)


def test_a_torus_is_observed_over_whole_beats():
    slips = Model({"x": "1.01 - K*sin(x - t)"}, initial={"x": 0})
    ds = settle(slips, {"K": [0.002, 0.005, 0.009]}, {"pull": "mean(sin(x - t))"})
    assert_allclose(ds.pull, (0.01 - np.sqrt(1e-4 - ds.K**2)) / ds.K, atol=0.005)
    ds = settle(relaxing("sin(t) + sin(1.0004*t)"))
    assert_allclose(ds.top, np.sqrt(2), rtol=1e-3)


def test_kapitzas_pendulum_comes_to_rest_upside_down(names):
    rates = {"x": "v", "v": "(49.05 - 0.1*w^2*cos(w*t))*sin(x) - 0.1*v"}
    ds = settle(Model(rates, initial={"x": 0.1, "v": 0}), {"w": [120, 150]})
    assert names(ds) == ["steady"] * 2 and (abs(ds.top) < 1e-9).all()


def test_rest_under_a_forcing_is_steady_however_fast_it_is_reached(names):
    model = Model({"x": "-k*(1 + 0.5*sin(2*pi*t))*(x - 20)"}, initial={"x": 5})
    assert set(names(settle(model, {"k": np.geomspace(0.01, 30, 40)}))) == {"steady"}
    mathieu = Model({"x": "v", "v": "-0.1*v - (a - 0.04*cos(2*t))*x"}, initial={"x": 1, "v": 0})
    assert set(names(settle(mathieu, {"a": np.linspace(1.5, 8, 200)}))) == {"steady"}


def test_deep_troughs_cost_no_species_and_no_digits():
    rates = {"x": "x*(1 + a*sin(w*t) - x - y/2)", "y": "y*(1 - a*sin(w*t) - y - x/2)"}
    rivals = Model(rates, {"a": 13 / 9, "w": 0.003}, initial={"x": 0.1, "y": 0.2})
    ds = settle(rivals, observe={"first": "mean(x)", "second": "mean(y)"})
    assert_allclose([ds["first"], ds["second"]], 2 / 3, rtol=1e-6)
    seasons = Model({"x": "x*(2 + a*sin(2*pi*t) - x)"}, initial={"x": 0.1})
    assert_allclose(settle(seasons, {"a": np.linspace(60, 200, 30)})["mean"], 2, rtol=1e-6)


def test_a_state_at_rest_beside_a_driven_one_has_no_period():
    rates = {"x": "v", "v": "-x*(1 + y/10) - 0.3*v", "y": "sin(w*t) - y"}
    model = Model(rates, initial={"x": 1, "v": 0, "y": 0.1})
    ds = settle(model, {"w": [1, 1.3, 3]}, {"T": "period(x)", "top": "max(x)"})
    assert np.isnan(ds["T"]).all() and not ds.top.any()


def test_a_frequency_comes_near_to_one_and_back(names):
    """With h = 0, its logit is the integral of the selection."""
    rate = "p*(1 - p)*(bias + s*sin(2*pi*t/365) + h*(1 - 2*p))"
    points = {"s": [0.28, 0.35, 0.16, 0.2], "h": [0.01, 0.01, 0, 0], "bias": [0, 0, 1e-3, 1e-3]}
    ds = settle(Model({"p": rate}, initial={"p": 0.5}), None, {"p": "mean(p)"}, points=points)
    assert names(ds) == ["periodic", "periodic", "steady", "steady"]
    assert_allclose(ds.p, [0.5, 0.5, 1, 1], rtol=1e-6)  # by symmetry, and by fixation
