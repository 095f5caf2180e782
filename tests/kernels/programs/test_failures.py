"""Points that cannot be computed, and the independence of every point from its neighbours."""

import threading

import numpy as np
import pytest

import odesweep
from odesweep.kernels.runtime.cancel import Cancel, Cancelled
from odesweep.kernels.status import Status
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.evaluation.evaluator import Evaluator

TROUBLE = {
    "parameters": {"grow": 0, "sink": 0, "k": 1, "x0": 1, "T": 10, "wait": 1},
    "initial": {"x": "sqrt(x0)", "v": 0, "z": 1},
    "equations": {
        "x": "v + grow*x^2",
        "v": "-k*x*(1 - grow) + 0*sqrt(z)",
        "z": "-sink",
    },
    "observe": {
        "end": "final(x)",
        "top": "max(x)",
        "low": "min(x*v)",
        "avg": "mean(x)",
        "up": "first_time(v > 0.5)",
    },
}
CASES = [
    ({"grow": 1}, Status.DIVERGED),
    ({"sink": 1}, Status.DIVERGED),
    ({"x0": -1}, Status.DIVERGED),
    ({"k": 1e12}, Status.MAX_STEPS),
    ({"T": 0.5}, Status.INVALID),
    ({"wait": -1}, Status.INVALID),
]


def evaluator(**solver):
    grid = {name: [value] for name, value in TROUBLE["parameters"].items()}
    solver = {"t_end": "T", "transient": "wait", "max_steps": 5000, **solver}
    return Evaluator(Sweep.from_dict({**TROUBLE, "grid": grid, "solver": solver}))


def healthy(count):
    points = {name: np.full(count, float(value)) for name, value in TROUBLE["parameters"].items()}
    return points | {"k": np.geomspace(0.1, 30, count), "T": np.linspace(12, 3, count)}


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "dt": 0.01}, {"method": "rodas5p"}])
def test_bad_points_get_a_status_and_touch_no_other(solver):
    run = evaluator(**solver)
    clean, points = run(healthy(100)), healthy(100)
    spoiled = np.arange(len(CASES)) * 13 + 2
    for i, (changes, _) in zip(spoiled, CASES, strict=True):
        for name, value in changes.items():
            points[name][i] = value
    results = run(points)
    expected = [Status.DIVERGED if "dt" in solver and "k" in changes else s for changes, s in CASES]
    assert results["status"][spoiled].tolist() == expected
    assert all(np.isnan(results[name][spoiled]).all() for name in TROUBLE["observe"])
    assert (clean["status"] == Status.OK).all()
    for name, values in results.items():
        assert np.delete(values, spoiled).tobytes() == np.delete(clean[name], spoiled).tobytes()


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "dt": 0.01}, {"method": "rodas5p"}])
def test_same_bits_in_any_order_and_batch(solver):
    run, points = evaluator(**solver), healthy(77)
    whole = run(points)
    order = np.random.default_rng(0).permutation(77)
    for chosen in (order, order[:1], order[5:8], order[10:43]):
        part = run({name: values[chosen] for name, values in points.items()})
        assert all(part[name].tobytes() == whole[name][chosen].tobytes() for name in whole)


def test_fixed_steps_without_observers_fail_at_the_same_step_in_any_company():
    model = odesweep.Model({"x": "a*x^2"}, initial={"x": 1})
    a = np.linspace(0.01, 2, 70)
    settings = {"observe": {"x": "final(x)"}, "t_end": "3 - a", "method": "rk4", "dt": 1e-3}
    together = odesweep.sweep(model, grid={"a": a}, **settings)
    assert set(together.status.values) == {Status.OK, Status.DIVERGED}
    for i in (0, 7, 30, 69):
        alone = odesweep.sweep(model, grid={"a": a[[i]]}, **settings)
        for name in ("x", "steps", "t_final", "status"):
            assert alone[name].values.tobytes() == together[name].values[[i]].tobytes()


def test_a_singularity_without_growth_is_a_stall():
    model = odesweep.Model({"x": "-1/x"}, initial={"x": "x0"})
    ds = odesweep.sweep(
        model, grid={"x0": [1, 3]}, observe={"x": "final(x)"}, t_end=1, max_steps=1e5
    )
    assert ds.status.values[0] == Status.STEP_TOO_SMALL
    assert ds.t_final.values[0] == pytest.approx(0.5, abs=1e-4)
    assert ds.x.values[1] == pytest.approx(np.sqrt(7))


def test_positive_states_underflow_safely_and_overflow_loudly():
    model = odesweep.Model({"x": "r*x"}, initial={"x": "x0"}, positive=["x"])
    observe = {"x": "final(x)", "ln": "final(log(x))"}
    ds = odesweep.sweep(model, grid={"r": [-5, 5], "x0": [1, 0, -1]}, observe=observe, t_end=1000)
    assert ds.ln[0, 0].item() == pytest.approx(-5000, rel=1e-12)
    assert ds.status.values.tolist() == [[1, 3, 3], [3, 3, 3]]


def test_cancel_stops_a_point_that_would_run_for_hours():
    run, cancel = evaluator(max_steps=1e14), Cancel()
    run.prepare()
    threading.Timer(0.05, cancel.set).start()
    with pytest.raises(Cancelled):
        run(healthy(1) | {"T": np.array([1e13])}, cancel)


def test_the_floating_point_mode_is_restored():
    evaluator()(healthy(3))
    assert np.float64(1e-308) / 100 > 0
