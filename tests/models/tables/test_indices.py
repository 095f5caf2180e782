import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from odesweep import InputError, Model
from odesweep.models.graph.expression import symbol
from odesweep.models.graph.numeric import evaluate
from odesweep.models.language.parser import parse
from odesweep.models.tables.indices import Indices
from odesweep.sweeps.description.sweep import Sweep
from odesweep.sweeps.sweepfile import load

RANGES = {"n": 3, "i": "1..n", "j": "1..n"}


def written(entries, **changes):
    return Indices(RANGES | changes).expand({"define": entries})["define"]


def test_a_ring_is_the_model_that_one_would_type():
    ring = Model(
        {"x{i}": "k{i}*x{mod(i, n) + 1}"},
        parameters={"k2": 7, "k{i}": {"value": "{i}/{n}", "long_name": "rate k_{i}"}},
        initial={"x{i}": 1},
        positive=["x{i}"],
        indices={"n": 3, "i": "1..n"},
    )
    assert dict(ring.equations) == {"x1": "k1*x2", "x2": "k2*x3", "x3": "k3*x1"}
    assert dict(ring.parameters) == {"k1": 1 / 3, "k2": 7, "k3": 1}
    assert ring.positive == ring.states and ring.labels["k3"]["long_name"] == "rate k_3"


def test_a_later_pattern_replaces_an_earlier_one():
    found = written({"a{i}_{j}": 0, "a{i}_{i}": 1}, n=2)
    assert found == {"a1_1": 1, "a1_2": 0, "a2_1": 0, "a2_2": 1}


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 12), st.integers(-3, 3))
def test_sums_keep_their_grouping(n, first):
    text = "2/sum{i}(1 + {i - 2}^2) - sum{i}(x - sum{j}({i}*{j}))^2"
    root = parse(written({"s": text}, n=n, j=f"{first}..n")["s"])
    rows, columns = range(1, n + 1), range(first, n + 1)
    expected = 2 / sum(1 + (i - 2) ** 2 for i in rows)
    expected -= sum(0.5 - sum(i * j for j in columns) for i in rows) ** 2
    assert evaluate([root], {symbol("x"): 0.5})[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("entries", "changes", "message"),
    [
        ({"x{i}": "x{i - 2}"}, {}, "becomes x-1, which is not a name"),
        ({"x{i}": "2{i}"}, {}, "becomes 21"),
        ({"x{i}": "x{i/2}"}, {}, "not a whole number"),
        ({"x{i}": "x{j}"}, {}, "j has no value here"),
        ({"x{k}": 1}, {}, "k is not a size or an index"),
        ({"x{i}": "sum{i}(x{i})"}, {}, "i is already in use"),
        ({"x": "sum{n}(1)"}, {}, "needs an index"),
        ({"x": "sum{i}(x{i}"}, {}, "never closed"),
        ({"x": "{mean(n)}"}, {}, "not arithmetic"),
        ({"a{i}{j}": 1}, {"n": 11}, "a111 twice"),
        ({"a{i}_{j}": 1}, {"n": 1000}, "more entries and terms"),
        ({"x": "sum{i}(sum{j}(x))"}, {"n": 1000}, "written out"),
        ({}, {"n": 2.5}, r"\[indices\] n: .*whole number"),
        ({}, {"n": [2, 3]}, "expected one size"),
        ({}, {"j": "1..i"}, "i is not a size"),
        ({}, {"j": "1..1e300"}, "more values than the limit"),
    ],
)
def test_mistakes(entries, changes, message):
    with pytest.raises(InputError, match=message):
        written(entries, **changes)


def test_a_sweep_is_resized_as_a_whole():
    sweep = load("macarthur-packing", {"c9_2": 0.25, "n": 9, "indices.m": 2, "y9": 3})
    assert len(sweep.model.states) == 11 and sweep.model.parameters["c9_2"] == 0.25
    assert sweep.model.initial["y9"] == 3
    assert list(sweep.observe) == sweep.plot["variable"] == [f"y{i}" for i in range(1, 10)]
    assert Sweep.from_json(sweep.to_json()) == sweep


def test_a_misspelt_size_is_refused():
    with pytest.raises(InputError, match="nothing uses N"):
        Model.from_catalogue("lotka-volterra-gause", N=5)
    with pytest.raises(InputError, match="nothing uses n"):
        Sweep.from_dict({"model": "lorenz", "indices": {"n": 5}, "solver": {"t_end": 1}})


def test_a_name_can_change_its_role():
    tied = Model.from_catalogue("lorenz").replace(define={"rho": "2*sigma"})
    assert "rho" not in tied.parameters
    assert tied.replace(parameters={"rho": 28}) == Model.from_catalogue("lorenz")
    with pytest.raises(InputError, match="kappa1 is not a parameter"):
        load("mustafin-hopf", {"kappa1": 0.3})
