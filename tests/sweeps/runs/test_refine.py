from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import odesweep
from odesweep.kernels.status import Status
from odesweep.storage.journal import Journal
from odesweep.sweeps.runs.lattice import refine

# The states decay from (a, b), so u and v are a and b again. Points within `gap` of `hole` fail.
MODEL = odesweep.Model(
    {"x": "-x", "y": "-y"},
    parameters={"a": 0, "b": 0, "hole": 0, "gap": -1},
    initial={"x": "a + 0*sqrt(abs(a - hole) - gap)", "y": "b"},
)
OBSERVE = {"u": "final(x)*exp(1)", "v": "final(y)*exp(1)"}


def swept(sizes, rules, model=MODEL, **options):
    grid = {name: np.linspace(-1, 1, size) for name, size in zip("ab", sizes, strict=False)}
    return odesweep.sweep(model, grid, OBSERVE, rules, t_end=1, **options)


def refined(truth, levels):
    """Refine a table of labels. Returns the labels found, and which points were asked for."""
    axes = [SimpleNamespace(name="a", size=n, values=np.arange(n)) for n in truth.shape]
    sweep = SimpleNamespace(shape=truth.shape, axes=axes, refine=levels, settles=False)
    variables = dict.fromkeys(["phase", "status"], SimpleNamespace(dtype=np.int8, fill=0))
    asked = np.zeros(truth.size, int)

    def evaluate(flat):
        np.add.at(asked, flat, 1)
        return {"phase": truth.ravel()[flat], "status": np.ones(len(flat), np.int8)}

    fill = refine(sweep, variables, evaluate)
    whole = fill(tuple(slice(0, n) for n in truth.shape))
    box = tuple(slice(n // 3, n - n // 4) for n in truth.shape)
    np.testing.assert_array_equal(fill(box)["phase"], whole["phase"][box])
    assert asked.max() == 1
    np.testing.assert_array_equal(whole["status"].ravel() != Status.INFERRED, asked)
    return whole["phase"], asked.reshape(truth.shape) > 0


def test_one_smooth_boundary_takes_under_a_fiftieth_of_the_work():
    rules = {"under": "v < 0.6*sin(3*u) + 0.1"}
    full, ds = swept((2049, 2049), rules), swept((2049, 2049), rules, refine=5)
    computed = ds["status"].values != Status.INFERRED
    assert computed.mean() < 0.02
    np.testing.assert_array_equal(ds["phase"], full["phase"])
    np.testing.assert_array_equal(ds["u"], np.where(computed, full["u"], np.nan))


def test_a_thin_tongue_is_followed_through_cells_whose_corners_agree():
    i, j = np.indices((200, 131))
    truth = (3 + ((j < 10) | ((abs(i - 100 - 20 * np.sin(j / 15)) < 2) & (j < 120)))).astype(
        np.int8
    )
    phase, asked = refined(truth, 5)
    np.testing.assert_array_equal(phase, truth)
    assert asked.mean() < 0.15


def test_an_island_within_one_coarse_cell_is_missed():
    truth = np.full((33, 33), 3, np.int8)
    truth[3:6, 3:6] = 4
    assert (refined(truth, 3)[0] == 3).all()
    np.testing.assert_array_equal(refined(truth, 2)[0], truth)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(9, 24), min_size=1, max_size=3), st.integers(1, 6), st.integers(0, 999))
def test_every_boundary_shown_is_computed_on_both_sides(shape, levels, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    truth = np.array([1, 3, 4, 5], np.int8)[np.digitize(field / field.std(), [-1.5, 0, 0.7])]
    phase, asked = refined(truth, levels)
    np.testing.assert_array_equal(phase[asked], truth[asked])
    assert asked[ndimage.maximum_filter(phase, 3) != ndimage.minimum_filter(phase, 3)].all()
    assert asked[phase == 1].all()  # a failure is never inferred


@pytest.mark.parametrize("panels", [2, 3, 8])
def test_panels_cost_what_they_would_alone(panels):
    i, j, k = np.indices((129, 129, panels))
    truth = (3 + (i + 0.3 * j < 30 + 90 * (k % 2))).astype(np.int8)
    phase, asked = refined(truth, 4)
    np.testing.assert_array_equal(phase, truth)
    for panel in range(panels):
        np.testing.assert_array_equal(asked[..., panel], refined(truth[..., panel], 4)[1])


def test_nothing_is_inferred_along_unordered_values():
    b = np.random.default_rng(0).permutation(np.linspace(-0.9, 0.9, 17))
    grid = {"a": np.linspace(-1, 1, 65)}
    for options in ({"grid": grid | {"b": b}}, {"grid": grid, "points": {"b": b}}):
        rules = {"A": "a < b + 0.001"}
        ds = odesweep.sweep(MODEL, observe=OBSERVE, classify=rules, t_end=1, refine=4, **options)
        np.testing.assert_array_equal(ds["phase"] == 3, grid["a"][:, None] < b + 0.001)
        assert (ds["status"].values[::16] == Status.OK).all()


def test_an_interrupted_refinement_resumes_without_repeating_work(tmp_path, monkeypatch):
    rules, store = {"inside": "u^2 + v^2 < 0.5"}, tmp_path / "s.zarr"
    append, journalled, limit = Journal.append, [], 500

    def watched(self, indices, values):
        if sum(journalled) > limit:
            raise OSError("no space")
        append(self, indices, values)
        journalled.append(len(indices))

    monkeypatch.setattr(Journal, "append", watched)
    with pytest.raises(OSError, match="no space"):
        swept((130, 97), rules, refine=3, store=store)
    limit = np.inf
    resumed = swept((130, 97), rules, refine=3, store=store)
    xr.testing.assert_equal(resumed, swept((130, 97), rules, refine=3))
    assert sum(journalled) == (resumed["status"] != Status.INFERRED).sum()


def test_what_cannot_be_refined_is_refused():
    with pytest.raises(odesweep.InputError, match="classify"):
        swept((9, 9), None, refine=2)
    with pytest.raises(odesweep.InputError, match="hysteresis"):
        swept((9, 9), {"A": "u > 0"}, refine=2, hysteresis={"along": "a"})
    with pytest.raises(odesweep.InputError, match="three or more values"):
        swept((2, 2), {"A": "u > 0"}, refine=2)
