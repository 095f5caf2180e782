"""What the rest of the engine makes of a sweep that settles."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import odesweep
from odesweep import InputError, Model

MU = [-1, -0.1, 0.04, 1]
OBSERVE = {"top": "max(x)", "T": "period(x)"}
QUIET = {"settle": True, "progress": False}


def test_without_rules_the_phase_is_the_regime(hopf, names):
    ds = odesweep.sweep(hopf, {"mu": MU}, **QUIET)
    assert names(ds, "phase") == names(ds) == ["steady"] * 2 + ["periodic"] * 2


def test_reductions_see_exactly_one_period(hopf):
    observe = {"square": "mean(x^2)", "lag": "lag(x, y)", "loops": "loops(x*y)"}
    observe |= {"l": "lyapunov(2)", "rises": "count(x > 0)", "area": "integral(x^2)"}
    ds = odesweep.sweep(hopf, {"mu": [-1, 0.25]}, observe, **QUIET)
    expected = {"square": [0, 0.125], "lag": [np.nan, 0.25], "loops": [np.nan, 2]}
    for name, values in (expected | {"rises": [0, 1], "area": [0, np.pi / 4]}).items():
        assert_allclose(ds[name], values, atol=1e-7, err_msg=name)
    assert_allclose(ds.l, [[-1, -1], [0, -0.5]], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": {"a": "value_at(x, 1)"}}, "the way to the attractor"),
        ({"observe": {"a": "final(sensitivity(x, mu))"}}, "sensitivity"),
        ({"observe": {"a": "loops(x)"}, "settle": False, "t_end": 1}, "settle"),
        ({"classify": {"a": "regime(stedy)"}}, "steady"),
        ({"dt": 0.1}, "dt"),
        ({"settle": "yes"}, "settle"),
    ],
)
def test_refusals(hopf, options, message):
    with pytest.raises(InputError, match=message):
        odesweep.sweep(hopf, {"mu": MU}, **QUIET | options)


def test_the_new_names_are_not_reserved():
    model = Model({"x": "-regime*steady*loops*x"}, {"steady": 1, "loops": 1}, initial={"x": 1})
    ds = odesweep.sweep(model, {"regime": [1, 2]}, {"settled": "final(x)"}, t_end=1)
    assert_allclose(ds.settled, np.exp(-ds.regime), rtol=1e-7)


def test_a_point_has_the_same_bits_in_any_batch(rossler):
    grid, observe = [2.5, 3.5, 4, 4.16, 5.25, 0.2], {"T": "period(x)", "mean": "mean(x)"}
    observe |= {"steps_": "steps", "when": "t_final"}
    whole = odesweep.sweep(rossler, {"c": grid}, observe, **QUIET)
    for c in grid:
        alone = odesweep.sweep(rossler, {"c": [c]}, observe, **QUIET)
        xr.testing.assert_equal(alone, whole.sel(c=[c]))


def test_a_store_and_a_cluster_hold_what_memory_does(hopf, store, client, add_worker, same_bits):
    add_worker()
    grid = {"mu": MU, "w": [1, 2, 3]}
    odesweep.sweep(hopf, grid, OBSERVE, store=store, client=client, **QUIET)
    same_bits(store, odesweep.sweep(hopf, grid, OBSERVE, **QUIET))


def test_reuse_keeps_regimes_and_takes_nothing_from_a_run_of_fixed_length(hopf, same_bits):
    fresh = odesweep.sweep(hopf, {"mu": MU}, OBSERVE, **QUIET)
    narrow = odesweep.sweep(hopf, {"mu": MU[1:3]}, OBSERVE, **QUIET)
    same_bits(odesweep.sweep(hopf, {"mu": MU}, OBSERVE, reuse=narrow, **QUIET), fresh)
    fixed = odesweep.sweep(hopf, {"mu": MU}, OBSERVE, t_end=500)
    with pytest.raises(InputError, match="settle"):
        odesweep.sweep(hopf, {"mu": MU}, OBSERVE, reuse=fixed, t_end=500, **QUIET)


def test_retry_takes_the_unsettled_points_alone(hopf, store, names):
    observe = OBSERVE | {"when": "t_final"}
    first = odesweep.sweep(
        hopf, {"mu": [-1, -1e-3, 1e-3]}, observe, t_end=300, store=store, **QUIET
    )
    first = first.load()
    assert names(first) == ["steady", "unsettled", "unsettled"]
    again = odesweep.retry(store, t_end=1e6, progress=False)
    assert names(again) == names(again, "phase") == ["steady", "steady", "periodic"]
    assert again["when"][0] == first["when"][0]
    assert_allclose(again.top, [0, 0, np.sqrt(1e-3)], rtol=1e-4)


def test_relabel_reads_the_regime(hopf, names):
    ds = odesweep.sweep(hopf, {"mu": [*MU, -1e-5]}, OBSERVE, t_end=5000, **QUIET)
    rules = {"small": "regime(periodic) and top < 0.5", "rest": "true"}
    expected = ["rest", "rest", "small", "rest", "unsettled"]
    assert names(odesweep.relabel(ds, rules), "phase") == expected


def test_refinement_gives_the_whole_map(hopf, names):
    grid = {"mu": np.linspace(-1, 1.3, 17), "w": np.linspace(1, 2, 9)}
    ds = odesweep.sweep(hopf, grid, refine=2, **QUIET)
    assert (odesweep.is_phase(ds, "periodic") == (ds.mu > 0)).all()
    assert 0 < (np.array(names(ds, "status")) == "ok").sum() < 17 * 9


def test_the_boundary_is_the_hopf_point(hopf):
    ds = odesweep.sweep(hopf, {"mu": MU}, **QUIET)
    assert_allclose(odesweep.boundary(ds, along="mu", tol=1e-3).mu, [0], atol=1e-3)


def test_hysteresis_between_rest_and_a_cycle():
    """Rest is stable below mu = 0, and a cycle above mu = -1."""
    model = Model(
        {"x": "g*x - y", "y": "g*y + x"},
        initial={"x": 0.01, "y": 0},
        define={"s": "x^2 + y^2", "g": "mu + 2*s - s^2"},
    )
    grid = {"mu": np.linspace(-1.45, 0.55, 11)}
    ds = odesweep.sweep(model, grid, OBSERVE, hysteresis={"along": "mu"}, **QUIET)
    cycles = odesweep.is_phase(ds, "periodic")
    assert (cycles.sel(direction="up") == (ds.mu > 0)).all()
    assert (cycles.sel(direction="down") == (ds.mu > -1)).all()


def test_basins_count_a_lone_start():
    """The budworm has two stable states where its cubic has three positive roots."""
    model = Model({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"}, initial={"x": "x0"})
    grid = {"r": np.linspace(0.1, 0.8, 15), "K": np.linspace(3, 30, 12), "x0": [0.01, 29, 30]}
    found = odesweep.basins(odesweep.sweep(model, grid, **QUIET))
    for r in grid["r"]:
        for k in grid["K"]:
            roots = np.roots([-r / k, r, -r / k - 1, r])
            assert found.attractors.sel(r=r, K=k) == 1 + (abs(roots.imag) < 1e-9).all()
    assert (found.unresolved == 0).all()


def test_basins_tell_cycles_apart_and_not_their_phases():
    model = Model(
        {"x": "g*x - y", "y": "g*y + x"},
        initial={"x": "x0", "y": "y0"},
        define={"s": "x^2 + y^2", "g": "-(s - 1)*(s - 2)*(s - 3)/10"},
    )
    starts = {"x0": np.linspace(-1.9, 1.9, 8), "y0": np.linspace(-1.9, 1.9, 8)}
    found = odesweep.basins(odesweep.sweep(model, starts, **QUIET))
    is_inside = found.x0**2 + found.y0**2 < 2
    assert found.attractors == 2
    assert ((found.basin == found.basin[3, 3]) == is_inside).all()


def test_a_map_of_loops_names_the_regimes_that_have_none(hopf):
    ds = odesweep.sweep(
        hopf, {"mu": [*MU, 1e-9], "w": [1, 2]}, {"n": "loops(x)"}, t_end=1e4, **QUIET
    )
    figure = odesweep.plot(ds, "n").figure
    assert [text.get_text() for text in figure.legends[0].texts] == ["steady", "unsettled"]
    pyplot.close(figure)
