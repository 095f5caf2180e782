"""Whatever is edited, a sweep with reuse equals the same sweep without, or is refused.

All numbers are 1, 2 or 3, so that different things are often equal by chance.
"""

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.reuse.reuse import Reuse

NAMES = st.sampled_from("abc")
TERMS = st.sampled_from("aabbc12")
VALUES = st.sampled_from([1, 1, 2])
AXES = st.lists(st.sampled_from([1, 2, 3]), min_size=2, max_size=3, unique=True)
REDUCTIONS = st.sampled_from(
    [
        *("final(sensitivity(x, {p}))", "mean(sensitivity({q}*x, {p}))", "final({q}*y)"),
        *("final(x)/{q}", "max(x) - {p}", "value_at(x, {q}/2)", "trajectory(y, 3)[1]"),
    ]
)
CHOICES = {
    **dict.fromkeys(["inflow", "decay", "start", "dose", "end", "q", "level"], TERMS),
    **dict.fromkeys("abc", VALUES),
    "p": NAMES,
    "reductions": st.lists(REDUCTIONS, min_size=1, max_size=3),
    "grid": st.dictionaries(NAMES, AXES, min_size=1, max_size=2),
    "form": st.sampled_from(["grid", "grid", "points", "hysteresis"]),
    "extra": st.sampled_from([None, None, "event", "table", "trait", "stop", "transient"]),
    "names": st.permutations("abc"),
    "is_reversed": st.booleans(),
}
DRAFTS = st.fixed_dictionaries(CHOICES)
EDITS = st.lists(
    st.sampled_from([*CHOICES, *["grid"] * 8, *["p"] * 3]).flatmap(
        lambda key: st.tuples(st.just(key), CHOICES[key])
    ),
    min_size=1,
    max_size=3,
).map(dict)


def run(draft, **keys):
    spelled = dict(zip("abc", draft["names"], strict=True))
    d = draft | {key: spelled.get(v, v) for key, v in draft.items() if isinstance(v, str)}
    equations, tables = {"x": "{inflow} - {decay}*x".format(**d), "y": "x"}, {}
    match d["extra"]:
        case "event":
            tables["events"] = {"dose": {"at": 0.75, "set": {"x": f"x + {d['dose']}"}}}
        case "table":
            tables["data"] = {"f": {"x": [0, 1], "y": [0, draft["c"]]}}
            equations["y"] = "x*f(t)"
        case "trait":
            equations["y"] = f"sensitivity(x, {d['p']})"
        case "stop":
            keys["stop"] = f"y > 0.7*{d['level']}"
        case "transient":
            keys["transient"] = f"{d['level']}/7"
    if d["is_reversed"]:
        equations = dict(reversed(equations.items()))
    parameters = {spelled[name]: draft[name] for name in "abc"}
    model = Model(equations, parameters, {"x": f"{d['start']}/5", "y": 0}, **tables)
    observe = {f"o{i}": text.format(**d) for i, text in enumerate(d["reductions"])}
    grid = {spelled[name]: values for name, values in d["grid"].items()}
    if d["form"] == "points":
        keys["points"], grid = {name: values[:2] for name, values in grid.items()}, None
    elif d["form"] == "hysteresis":
        keys["hysteresis"] = next(iter(grid))
    rules = {"high": f"o0 > 0.437*{d['level']}", "large": "a + b + c > 4.5"}
    return odesweep.sweep(
        model, grid, observe, rules, t_end=d["end"], method="tsit5", progress=False, **keys
    )


def compare_at_random(examples, monkeypatch):
    """Return the number of sweeps that took some point from the earlier result."""
    reusing, original = [], Reuse.at

    def counting(self, rows):
        reusing.append((taken := original(self, rows)).found.any())
        return taken

    monkeypatch.setattr(Reuse, "at", counting)

    @settings(
        max_examples=examples,
        deadline=None,
        derandomize=True,
        suppress_health_check=list(HealthCheck),
    )
    @given(DRAFTS, EDITS)
    def compare(draft, edits):
        try:
            ds = run(draft | edits, reuse=run(draft))
        except InputError as error:
            assert "nothing can be reused" in str(error)
            return
        xr.testing.assert_allclose(
            ds.drop_vars("steps"), run(draft | edits).drop_vars("steps"), rtol=1e-5, atol=1e-6
        )

    compare()
    return sum(reusing)


@pytest.mark.filterwarnings("ignore::UserWarning")  # random settings often defeat each other
@pytest.mark.parametrize("examples", [12, pytest.param(150, marks=pytest.mark.slow)])
def test_reuse_changes_no_result(examples, monkeypatch):
    assert compare_at_random(examples, monkeypatch) >= examples / 4


def sweep(rate, grid, observe, **keys):
    model = Model({"x": rate, "y": keys.pop("y", "0")}, {"a": 1, "b": 1}, {"x": "x0", "y": 0})
    return odesweep.sweep(model, {"x0": [0, 1]} | grid, observe, t_end=2, progress=False, **keys)


BY_A, BY_B = "final(sensitivity(x, a))", "final(sensitivity(x, b))"


def test_a_sensitivity_follows_the_place_of_its_parameter_and_not_its_value_or_name():
    old, x0 = sweep("a - b*x", {}, {"da": BY_A, "db": BY_B}), np.arange(3)
    by_decay = -(1 - np.exp(-2)) - 2 * np.exp(-2) * (x0 - 1)
    assert_allclose(sweep("a - b*x", {"x0": x0}, {"s": BY_B}, reuse=old).s, by_decay, 1e-6)
    assert_allclose(sweep("b - a*x", {"x0": x0}, {"s": BY_A}, reuse=old).s, by_decay, 1e-6)
    with pytest.raises(InputError, match="is not stored"):
        sweep("a - a*x", {}, {"s": BY_A}, reuse=old)


@pytest.mark.parametrize("place", ["y", "stop"])
def test_a_sensitivity_that_shapes_the_run_must_be_the_same(place):
    old = sweep("a - b*x", {}, {"e": "final(y)"}, **{place: "sensitivity(x, a) > 0.5"})
    with pytest.raises(InputError, match="to a there is not one to b here"):
        sweep("a - b*x", {}, {"e": "final(y)"}, **{place: "sensitivity(x, b) > 0.5"}, reuse=old)


def test_a_line_of_hysteresis_is_not_pieced_together_from_several():
    old = sweep("a - b*x", {"a": [1, 2], "b": [1, 2]}, {"e": "final(x)"}, hysteresis="a")
    with pytest.raises(InputError, match="b is fixed along a line there"):
        sweep("a - a*x", {"a": [1, 2]}, {"e": "final(x)"}, hysteresis="a", reuse=old)
