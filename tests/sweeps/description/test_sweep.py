import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import odesweep
from odesweep import InputError, Model, sample
from odesweep.sweeps.description.sweep import TABLES, Sweep

BASE = {
    "parameters": {"gamma": 1, "c": 0},
    "initial": {"x": 1},
    "equations": {"x": "c - gamma*x"},
    "solver": {"t_end": 1},
    "observe": {"end": "final(x)"},
}


def build(**tables):
    return Sweep.from_dict(BASE | tables)


def axis(entry):
    return build(grid={"gamma": entry}).axes[0]


def drawn(method, num=64, seed=0, ranges=None):
    ranges = ranges or {"gamma": (0, 1), "c": (0, 1)}
    columns = build(points=sample(method, ranges, num, seed=seed)).axes[0].columns
    return np.column_stack(list(columns.values()))


def test_axes():
    assert axis({"start": 0, "stop": "1/2", "num": 3}).values.tolist() == [0, 0.25, 0.5]
    geometric = axis({"start": 1e-3, "stop": 10, "num": 5, "scale": "log"})
    assert geometric.values == pytest.approx([1e-3, 1e-2, 0.1, 1, 10], rel=1e-15)
    assert axis([3, "1/4", 2]).values.tolist() == [3, 0.25, 2]
    assert axis(range(3)).values.tolist() == [0, 1, 2]
    assert axis(np.logspace(-2, 1, 7)).scale == "log"
    assert axis([1, 2, 4]).scale == axis(np.linspace(1e7, 1e7 + 1, 9)).scale == "linear"
    assert build().shape == () and build().size == 1


def test_python_and_a_file_describe_the_same_sweep():
    model = Model(BASE["equations"], BASE["parameters"], BASE["initial"])
    python = {"model": model, "grid": {"gamma": np.linspace(0.5, 2, 256)}}
    python |= {"solver": {"rtol": np.float64(1e-6), "t_end": 1.0}, "observe": BASE["observe"]}
    file = build(
        grid={"gamma": {"start": 0.5, "stop": 2, "num": 256}}, solver={"t_end": 1, "rtol": 1e-6}
    )
    assert Sweep.from_dict(python).to_json() == file.to_json()


def test_a_huge_grid_has_a_small_description():
    sweep = build(grid={name: {"start": 1, "stop": 2, "num": 10**6} for name in ("gamma", "c")})
    assert sweep.size == 10**12
    assert len(sweep.to_json()) < 500


def test_round_trips_keep_everything():
    sweep = build(
        title="Decay",
        grid={"gamma": {"values": [0.3, 0.1, 7], "units": "1/s"}},
        points=pd.DataFrame({"c": [0.1, 0.1, 1 / 3]}),
        observe={"end": {"value": "final(x)", "long_name": "last value"}},
        classify={"low": "end < 1", "high": True},
    )
    for copy in (Sweep.from_json(sweep.to_json()), pickle.loads(pickle.dumps(sweep))):
        assert copy == sweep
        assert (copy.shape, copy.swept) == ((3, 3), ("gamma", "c"))
        assert copy.axes[1].columns["c"].tolist() == [0.1, 0.1, 1 / 3]
        assert copy.labels == {"gamma": {"units": "1/s"}, "end": {"long_name": "last value"}}
        assert list(copy.classify.items()) == [("low", "end < 1"), ("high", "true")]
    assert sweep.replace(points=None).shape == (3,)


def test_the_callers_array_is_copied():
    values = np.array([1.0, 2.0, 5.0])
    copy = axis(values).values
    values[0] = 9
    assert copy[0] == 1 and not copy.flags.writeable


def test_a_swept_parameter_needs_no_default():
    assert build(parameters={"c": 0}, grid={"gamma": [1, 2]}).swept == ("gamma",)


def test_tables_override_a_catalogue_model():
    tables = {"model": "brusselator", "solver": {"t_end": 1}, "observe": {"end": "final(x)"}}
    sweep = Sweep.from_dict(tables | {"parameters": {"b": 5}})
    assert sweep.model.parameters == {"a": 1, "b": 5}
    assert "model" not in sweep.to_dict()
    with pytest.raises(InputError, match="nothing uses bb: did you mean b"):
        Sweep.from_dict(tables | {"parameters": {"bb": 5}})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {"x": "-gama*x"}}, "unknown name gama: did you mean gamma?"),
        ({"equations": {"x": "-gammax"}}, "did you mean gamma*x?"),
        ({"equations": {"x": "e^x"}}, "exp(1)"),
        ({"gird": {}}, "did you mean grid?"),
        ({"model": "bruselator"}, "did you mean brusselator?"),
        ({"grid": {"gama": [1]}}, "[grid] gama: nothing uses gama: did you mean gamma?"),
        ({"grid": {"j": [1]}, "define": {"idle": "2*j"}}, "nothing uses j"),
        ({"grid": {"x": [1]}}, 'x = "x0"'),
        ({"grid": {"t_end": [1]}}, "[solver]"),
        ({"grid": {"gamma": []}}, "[grid] gamma: the list of values is empty"),
        ({"grid": {"gamma": 1}}, "expected a list"),
        ({"grid": {"gamma": [1, np.nan]}}, "finite"),
        ({"grid": {"gamma": np.array([1, np.inf])}}, "finite"),
        ({"grid": {"gamma": [1, 2, 1.0]}}, "1.0 is a duplicate"),
        ({"grid": {"gamma": np.ones((2, 2))}}, "one-dimensional"),
        ({"grid": {"gamma": np.array([1j])}}, "real numbers"),
        ({"grid": {"gamma": {"start": 1, "stop": 1, "num": 2}}}, "duplicate"),
        ({"grid": {"gamma": {"start": 1, "stop": 1 + 1e-15, "num": 99}}}, "duplicate"),
        ({"grid": {"gamma": {"start": 0, "stop": 1, "num": 0}}}, "at least 1"),
        ({"grid": {"gamma": {"start": 0, "stop": 1, "num": 2.5}}}, "whole number"),
        ({"grid": {"gamma": {"start": 0, "stop": 1, "num": 10**30}}}, "limit"),
        ({"grid": {"gamma": range(10**30)}}, "limit"),
        ({"grid": {"gamma": {"start": 0, "stop": 1, "step": 0.1}}}, "give num"),
        ({"grid": {"gamma": {"start": 0, "stop": 1, "num": 3, "scale": "log"}}}, "zero"),
        ({"grid": {n: {"start": 0, "stop": 1, "num": 10**7} for n in ("gamma", "c")}}, "limit"),
        ({"grid": {"tolerance": [1]}, "equations": {"x": "tolerance"}}, "sel()"),
        ({"grid": {"phase": [1]}, "equations": {"x": "phase"}}, "reserved"),
        ({"grid": {"c": [1]}, "points": {"c": [1]}}, "also in [grid]"),
        ({"points": {"c": [1], "gamma": [1, 2]}}, "differ in length"),
        ({"points": {"flie": "a.csv"}}, "did you mean file?"),
        ({"points": pd.DataFrame({"c": [1, None]})}, "not finite"),
        ({"points": {"sample": "sobel", "num": 4}}, "did you mean sobol?"),
        ({"observe": {"status": "final(x)"}}, "reserved"),
        ({"observe": {"c": "final(x)"}}, "parameter's name"),
        ({"observe": {"a/b": "final(x)"}}, "did you mean a_b?"),
        ({"observe": {"zarr.json": "final(x)"}}, "a name has only"),
        ({"observe": {"__x": "final(x)"}}, "zarr"),
        ({"classify": {"limit cycle": "true"}}, "did you mean limit_cycle?"),
        ({"classify": {"failed": "true"}}, "reserved"),
        ({"labels": {"gama": {"units": "s"}}}, "did you mean gamma?"),
        ({"solver": {"t_end": np.inf}}, "[solver] t_end: inf is not a finite"),
        ({"hysteresis": {"along": "c"}}, "not in [grid]"),
        ({"equilibria": {"low": {"y": 0}}}, "[equilibria.low] y: y is not a state"),
    ],
)
def test_mistakes_are_explained(tables, message):
    with pytest.raises(InputError) as error:
        build(**tables)
    assert message in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        json.dumps(BASE | {"points": {"file": "samples.csv"}}),
        json.dumps(BASE | {"parameters": {"gamma": 1, "c": 0, "c\nimport os": 1}}),
        json.dumps(BASE | {"equations": {"x": "open('file')"}}),
    ],
)
def test_a_stored_description_is_checked_like_any_input(text):
    with pytest.raises(InputError):
        Sweep.from_json(text)


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_stratified_designs_put_one_point_in_each_stratum(method):
    for column in drawn(method, seed=5).T:
        assert sorted(np.floor(column * 64)) == list(range(64))


def test_sobol_points_fill_the_square():
    assert len({tuple(cell) for cell in np.floor(drawn("sobol") * 8)}) == 64
    assert qmc.discrepancy(drawn("sobol", 256)) < qmc.discrepancy(drawn("uniform", 256)) / 10


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube", "uniform"])
def test_designs_are_seeded_and_respect_their_ranges(method):
    ranges = {"gamma": (1e-4, 1, "log"), "c": (-3, 5)}
    rows = drawn(method, 1000, 1, ranges)
    assert np.array_equal(rows, drawn(method, 1000, 1, ranges))
    assert not np.array_equal(rows, drawn(method, 1000, 2, ranges))
    assert np.all((rows >= [1e-4, -3]) & (rows <= [1, 5]))
    assert np.mean(rows < [1e-2, 1], axis=0) == pytest.approx([0.5, 0.5], abs=0.05)


@pytest.mark.parametrize(
    ("method", "last_row"),
    [
        ("sobol", [0.7106491671436244, 0.1118105065960997]),
        ("latin_hypercube", [0.2101870950259759, 0.9676110013784023]),
        ("uniform", [0.4306280204141778, 0.5867985714381407]),
    ],
)
def test_a_recipe_gives_the_rows_that_earlier_stores_hold(method, last_row):
    assert drawn(method, 7, seed=3)[-1].tolist() == last_row


def test_python_takes_every_table():
    arguments = {
        *inspect.signature(odesweep.sweep).parameters,
        *inspect.signature(Model).parameters,
    }
    assert set(TABLES) <= arguments


def test_an_observable_may_take_the_name_of_a_definition(store):
    """Inside a reduction or a definition the name keeps its meaning."""
    model = odesweep.Model({"x": "-f"}, {"c": 3}, {"x": 1}, {"f": "k*x", "g": "2*c", "h": "g + 1"})
    observe = {"f": "final(f)", "top": "max(f)", "twice": "c*f", "g": "10*g", "sum": "g + h"}
    keys = {"observe": observe, "classify": {"high": "f > 0.3"}, "t_end": 1}
    ds = odesweep.sweep(model, {"k": [1, 2]}, **keys, store=store)
    end = np.array([1, 2]) * np.exp([-1, -2])
    np.testing.assert_allclose(
        [ds.f, ds.top, ds.twice, ds["sum"]], [end, [1, 2], 3 * end, [67, 67]], 1e-6
    )
    assert ds.phase.values.tolist() == [3, 2]
    assert odesweep.relabel(ds, {"low": "c*f < 0.9 and g > h*8"}).phase.values.tolist() == [2, 3]
    np.testing.assert_allclose(odesweep.inspect(ds, {"k": 2}, ["f"]).f[0], 2)
    again = odesweep.sweep(model, {"k": [2, 1]}, **keys, reuse=store)
    np.testing.assert_allclose(again.twice, 3 * end[::-1], 1e-6)
