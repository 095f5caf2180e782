"""Settings and observables that cannot work are refused before anything is compiled."""

import pytest

from odesweep.models.errors import InputError
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.evaluation.evaluator import checked


def describe(observe="final(x)", rule="true", **solver):
    tables = {
        "equations": {"x": "v", "v": "-k*x"},
        "initial": {"x": 1, "v": 0},
        "grid": {"k": [1, 2]},
        "solver": {"t_end": 5, **solver},
        "observe": {"first": "peaks(x, 3)", "out": observe},
        "classify": {"any": rule},
    }
    return checked(Sweep.from_dict(tables))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t_end": None}, "t_end: it is missing"),
        ({"t_end": "x"}, "parameters only"),
        ({"t_end": "kk"}, "unknown name kk"),
        ({"t_end": [0, 5]}, "one number"),
        ({"rtl": 1}, "did you mean rtol"),
        ({"rtol": 0}, "rtol: must be at least"),
        ({"atol": "k"}, "cannot be swept"),
        ({"max_steps": 2.5}, "whole number"),
        ({"transient": 6}, "longer than the run"),
        ({"transient": -1}, "not be negative"),
        ({"dt": 0}, "dt: must be above zero"),
        ({"dt": 0.1, "max_step": 1}, "remove one"),
        ({"method": "rk4"}, "give dt"),
        ({"method": "auto", "dt": 0.1}, "adaptive steps"),
        ({"method": "RK45"}, "did you mean dopri5"),
        ({"method": {"a": [[0.5]], "b": [0.3, 0.3]}, "dt": 1}, "add up to 1"),
        ({"method": {"a": [[1]], "b": [1]}, "dt": 1}, "not explicit"),
        ({"method": {"a": [[1]], "b": [0, 1], "order": 2}, "dt": 1}, "order 1 only"),
        ({"method": {"a": [[1]], "b": [0, 1], "c": [0, 0.5]}, "dt": 1}, "sums of the rows"),
        ({"stop": "x"}, "expected a condition"),
        ({"stop": "x == 1"}, "an instant"),
        ({"stop": "max(x) > 1"}, "cannot be used here"),
        ({"observe": "x"}, "reduce it"),
        ({"observe": "out + 1"}, "before it is defined"),
        ({"observe": "maen(x)"}, "did you mean mean"),
        ({"observe": "mean(xx)"}, "unknown name xx"),
        ({"observe": "mean(first)"}, "is an observable"),
        ({"observe": "peaks(x)"}, r"write peaks\(e, n\)"),
        ({"observe": "peaks(x, k)"}, "cannot be swept"),
        ({"observe": "trajectory(x, 1)"}, "from 2 to"),
        ({"observe": "first[3]"}, "has 3 entries"),
        ({"observe": "final(x)[0]"}, "cannot be indexed"),
        ({"observe": "first + peaks(x, 2)"}, "cannot be combined"),
        ({"observe": "lyapunov(3)"}, "has 2 states"),
        ({"observe": "lyapunov(1)", "transient": 5}, "need a window"),
        ({"observe": "floquet(0)"}, "above zero"),
        ({"observe": "growth_rate(rest)"}, r"no \[equilibria.rest\]"),
        ({"observe": "final(sensitivity(x, 2))"}, "p is a parameter"),
        ({"rule": "first > 0"}, "index the vector"),
    ],
)
def test_the_message_names_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        describe(**changes)
