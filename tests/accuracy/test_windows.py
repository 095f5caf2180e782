"""Narrow windows in a state, whose gap turns inside a long step."""

import numpy as np
import pytest

PLACES = np.linspace(100, 800, 120)
# The rates, the starts, t_end, and the time at which x is reached.
MOTIONS = {
    "growth": ({"x": "1 + x/10"}, {"x": 0}, 50, lambda x: 10 * np.log1p(x / 10)),
    "fall": ({"x": "v", "v": "10"}, {"x": 0, "v": 0}, 20, lambda x: np.sqrt(x / 5)),
}
HALF_WIDTHS = {
    "(x - a)^2 < 1e-4": 0.01,
    "(x - a + 1)*(x - a - 1) < 0": 1,
    "sqrt((x - a)^2 + 0.36) < 1": 0.8,
}


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("window", HALF_WIDTHS)
def test_a_window_is_found_however_it_is_spelled(run, near, motion, window):
    (rates, starts, t_end, when), half = MOTIONS[motion], HALF_WIDTHS[window]
    inside = rates | {"E": window}, starts | {"E": 0}, {"spent": "final(E)"}
    near(
        run(*inside, {"a": PLACES}, t_end=t_end).spent,
        when(PLACES + half) - when(PLACES - half),
        1e-4,
    )
    counted = run(rates, starts, {"visits": f"count({window})"}, {"a": PLACES}, t_end=t_end)
    near(counted.visits, 1)


def test_a_sum_that_sets_off_at_a_kink_does_not_stall(run):
    model = {"x": "(20 - x)/100", "E": "max(0, 1 - (x - a)^2)"}, {"x": 1000, "E": 0}
    places, keys = np.linspace(100, 800, 500), {"method": "vern9", "max_steps": 500}
    ds = run(*model, {"end": "final(E)"}, {"a": places}, t_end=600, **keys)
    np.testing.assert_allclose(ds.end, 400 / 3 / (places - 20), rtol=1e-4)


def test_a_stop_has_happened_where_a_series_stops(run, near):
    current = np.geomspace(25, 1e4, 40)
    model = {"T": "I^2*(1 + 0.004*(T - 293)) - 2*(T - 293)"}, {"T": 293}
    keys = {"t_end": 100, "stop": "T > 1356", "method": "taylor"}
    ds = run(*model, {"melts": "first_time(T > 1356)"}, {"I": current}, **keys)
    rate = 0.004 * current**2 - 2
    near(ds.melts, np.log1p(1063 * rate / current**2) / rate)


def test_a_dip_that_one_step_spans_counts_once(run, near):
    """x = 1 - d + cos t. The integral makes the steps land on both ends of each dip."""
    model = {"x": "30*(1 - d + cos(t) - x) - sin(t)"}, {"x": "2 - d"}
    observe = {"dips": "count(x < 0)", "spent": "integral(x < 0)"}
    ds = run(*model, observe, {"d": np.geomspace(4e-5, 8e-5, 400)}, t_end="20*pi", method="rodas5p")
    near(ds.dips, 10)


@pytest.mark.parametrize("method", ["dop853", "taylor", "rodas5p"])
@pytest.mark.parametrize(
    ("term", "mean"),
    [
        ("sqrt(max(0, sin(w*t)))", 0.3813798817509),  # Γ(3/4) / (2 √π Γ(5/4))
        ("where(sin(w*t) > 0, sin(w*t)^1.5, 0)", 0.2782089472247),  # Γ(5/4) / (2 √π Γ(7/4))
        ("acos(max(-1, min(1, 3*sin(w*t))))/pi", 0.5),  # the length of a polar day
    ],
)
def test_a_root_of_a_clamp_in_t_is_defined_at_its_edges(run, near, term, mean, method):
    observe = {"observed": f"mean({term})", "integrated": "final(x)*w/(6*pi)"}
    ds = run({"x": term}, {"x": 0}, observe, {"w": [0.3, 1, 7]}, t_end="6*pi/w", method=method)
    near(ds.observed, mean, 1e-5)
    near(ds.integrated, mean, 1e-5)
