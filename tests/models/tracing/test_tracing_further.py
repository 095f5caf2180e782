"""Functions with data, complex numbers, compiled parts and awkward names.

`from_function` itself compares each model with its function, at scattered points.
"""

import json

import numba
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator, interp1d

from odesweep import InputError, Model
from odesweep.models.graph.numeric import evaluate
from odesweep.sweeps.description.compare import differences
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.results.datasets import as_stored

HOURS = np.arange(8760.0) / 300 + 0.2
RAIN = np.random.default_rng(0).uniform(0, 1, len(HOURS))


@pytest.mark.parametrize(
    "series",
    [
        lambda t: np.interp(t, HOURS, RAIN),
        lambda t: np.interp(t, HOURS, RAIN, left=-1, right=2),
        lambda t: np.interp(t, HOURS, RAIN, period=11.0013),
        lambda t: np.interp(np.floor(t), np.arange(len(RAIN)), RAIN),
        interp1d(HOURS, RAIN, fill_value="extrapolate"),
        interp1d(HOURS, RAIN, "previous", bounds_error=False, fill_value=(0, 1)),
        interp1d(HOURS, RAIN, "zero", bounds_error=False, fill_value=3),
        PchipInterpolator(HOURS[::900], RAIN[::900]),
    ],
)
def test_interpolation_becomes_a_table(series):
    model = Model.from_function(lambda t, y: series(t) + series(t + 0) - y, [1.0])
    assert list(model.data) == ["table1"] and len(repr(model)) < 900
    for t in (-3.0, 0.2, 5.5, 40.0):
        known = {model.expand("t"): t, model.expand("y0"): 0}
        assert evaluate(model.rates.values(), known)[0] == pytest.approx(2 * series(t), 1e-9)


def test_long_arrays_in_args_are_data_and_a_strict_interpolator_stays_strict():
    strict = interp1d([1900, 2000], [1, 2])
    model = Model.from_function(
        lambda t, y, k, times, values: k * np.interp(t, times, values) * strict(t + 1900),
        [1.0],
        (2.0, HOURS, RAIN),
    )
    assert list(model.parameters) == ["k"] and len(model.data) == 2
    assert np.isnan(evaluate(model.rates.values(), {model.expand(x): 101 for x in "tk"})[0])


def test_indexing_what_cannot_be_reached_gets_a_rewrite():
    def daily(t, y):
        rain = [1.0, 0.0, 2.0]
        return rain[int(t)] - y

    with pytest.raises(InputError) as error:
        Model.from_function(daily, [1.0])
    assert "np.interp(np.floor(t), np.arange(len(rain)), rain) - y" in str(error.value)


def test_a_store_of_format_1_with_np_interp_is_still_the_same_sweep():
    # As release 53f3920 traced it.
    rate = "where(t < 0, 1, where(t < 2, 1 + t, where(t < 3, 3 + -3*(t - 2), where(t <= 3, 0, 0))))"
    old = {"equations": {"y0": rate}, "initial": {"y0": 1}, "solver": {"t_end": 1}}
    attrs = {"odesweep_format": 1, "odesweep_sweep": json.dumps(old)}
    for last, same in [(0, True), (0.1, False)]:
        model = Model.from_function(lambda t, y: np.interp(t, [0, 2, 3], [1, 3, last]), [1])  # noqa: B023
        new = as_stored(Sweep.from_dict({"model": model, "solver": old["solver"]}), attrs)
        assert (differences(as_stored(Sweep.from_dict(old), attrs), new) == []) == same


def test_complex_intermediates():
    def kuramoto(t, theta, coupling):
        order = np.exp(1j * theta).mean()
        pull = (order * np.exp(-1j * theta)).imag + abs(order) * np.sin(np.angle(order) - theta)
        return coupling * pull + np.real(np.conj(order) ** 2 / (2 + order))

    assert Model.from_function(kuramoto, [0.1, 1, 2], (0.5,)).states == ("y0", "y1", "y2")


def test_complex_states_and_parameters():
    def landau(t, z, c):
        dz = np.zeros(2, dtype=complex)
        dz[0] = (c - abs(z[0]) ** 2) * z[0] + np.sin(z[1]) * np.sqrt(z[0].conjugate())
        dz[1] = (np.array([[0, 1j], [1j, 2]]) @ z)[1] + np.cos(z[0]) * np.tanh(z[1]) ** -1.5
        return dz

    model = Model.from_function(landau, {"z": 1 + 2j, "w": 0.5}, {"c": 0.1 + 3j})
    assert dict(model.initial) == {"z_re": 1, "z_im": 2, "w_re": 0.5, "w_im": 0}
    assert dict(model.parameters) == {"c_re": 0.1, "c_im": 3}
    assert "sqrt" not in repr(Model.from_function(lambda t, z: -(abs(z) ** 2) * z, [1j]))


def test_a_compiled_function_is_traced_wherever_it_is_kept():
    class Flow:
        @staticmethod
        @numba.njit
        def _rhs(x, y, k):
            rates = np.zeros(2)
            rates[0], rates[1] = y, -k * np.sin(x)
            return rates

        def rhs(self, y, t, k):
            return self._rhs(*y, k)

    assert Model.from_function(Flow().rhs, [1, 0], {"k": 2}).equations["y1"] == "-k*sin(y0)"
    assert "__call__" not in vars(type(Flow._rhs))


def test_parameters_called_y0_and_p():
    model = Model.from_function(lambda t, y, y0: y0 - y, [1.0], {"y0": 2})
    assert dict(model.equations) == {"y_0": "y0 - y_0"}
    for given in ({"p": 1, "q": 2}, ({"p": 1, "q": 2},)):
        model = Model.from_function(lambda t, y, p: p["p"] - p["q"] * y, [1.0], given)
        assert model.equations["y0"] == "p - q*y0"
