"""What is computed is what the user gave."""

import numpy as np
import pytest
import xarray as xr

import odesweep

RULES = {"high": "end > 0.5", "low": "true"}


def reset(t, y):
    y[0] = np.where(y[0] >= 1, 0, y[0])
    return [2 - y[0]]


def clip(t, y):
    y[y < 0] = 0
    return -y


def scale(t, y):
    y *= 2
    return [-y[0]]


@pytest.mark.parametrize("function", [reset, clip, scale])
def test_a_function_that_changes_its_state_is_warned_of(function):
    with pytest.warns(UserWarning, match=r"state in place \(v\).*does not last"):
        odesweep.Model.from_function(function, {"v": 0.5})


@pytest.fixture(scope="module")
def runs():
    model = odesweep.Model({"x": "-a*x"}, initial={"x": "c"})
    grid, observe = {"a": np.linspace(0, 2, 11)}, {"end": "final(x)"}
    models = (model.replace(parameters={"c": c}) for c in (1, 2))
    return [odesweep.sweep(each, grid, observe, RULES, t_end=1) for each in models]


def test_results_joined_along_a_parameter_use_its_values(runs, near):
    both = xr.concat(runs, xr.DataArray([1.0, 2.0], dims="c", name="c"))
    near(odesweep.boundary(both, "a").sortby("c").a, np.log([2, 4]), 1e-5)
    near(odesweep.boundary(both.sel(c=2), "a").a, np.log(4), 1e-5)
    near(odesweep.boundary(both.isel(a=[5]), "c").c, 0.5 * np.e, 1e-5)
    near(odesweep.inspect(both, {"a": 1, "c": 2}).x[0], 2)
    assert odesweep.verify(both).moved["end"].largest < 1e-7


EDITS = {
    "joined without a name": lambda one, two: xr.concat([one, two], "run"),
    "picked from such a join": lambda one, two: xr.concat([one, two], "run").isel(run=1),
    "joined along the axis": lambda one, two: xr.concat(
        [one.isel(a=[0]), two.isel(a=slice(1, 11))], "a"
    ),
    "in other units": lambda one, two: one.assign_coords(a=one.a * 1.5),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_a_result_that_its_description_does_not_give_is_refused(runs, edit):
    ds = edit(*runs)
    at = {"a": 1.2} | ({"run": 1} if "run" in ds.dims else {})
    for call in (
        lambda: odesweep.boundary(ds, "a"),
        lambda: odesweep.inspect(ds, at),
        lambda: odesweep.verify(ds),
    ):
        with pytest.raises(odesweep.InputError, match="joined"):
            call()
