"""Tangent vectors where a crossing has no speed, or two events fall together."""

import odesweep
from odesweep import Model


def test_a_start_at_rest_on_a_kink():
    """The exponents add up to the divergence of the flow."""
    model = Model({"x": "v", "v": "1 - abs(x) - v"}, initial={"x": 0, "v": 0})
    ds = odesweep.sweep(model, None, {"l": "lyapunov(2)"}, t_end=50, progress=False)
    assert abs(ds.l.sum() + 1) < 1e-6


def test_two_neurons_that_spike_together_are_not_chaotic():
    rates = {"a": "1.3 - a + g*s", "b": "1.3 - b + g*r", "r": "-3*r", "s": "-3*s"}
    spikes = {
        "A": {"when": "a >= 1", "set": {"a": 0, "r": "r + 3"}},
        "B": {"when": "b >= 1", "set": {"b": 0, "s": "s + 3"}},
    }
    model = Model(rates, initial={"a": 0, "b": 0.4, "r": 0, "s": 0}, events=spikes)
    keys = {"transient": 1000, "t_end": 2000, "progress": False}
    ds = odesweep.sweep(model, {"g": [0.2, 0.6]}, {"l": "lyapunov(1)"}, **keys)
    assert abs(ds.l).max() < 3e-3
