"""Bifurcations and their curves, against closed forms and normal forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import odesweep
from odesweep import InputError, Model
from odesweep.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COUNT = {"stable": "count_stable()"}
CUBIC = Model({"x": "p + q*x - c*x^3"}, {"c": 1, "q": 1}, {"x": -1})
PREDATION = {"x": "x*(1 - x/p) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.4)"}
KNEE = 2 / np.sqrt(27)


def solved(rates, grid, starts=None, **more):
    model = Model(rates, initial=dict.fromkeys(rates, 1) | (starts or {}))
    return odesweep.bifurcations(odesweep.sweep(model, grid, COUNT, verify=False, **more))


def rows(found, kind):
    return found.isel(bifurcation=found.kind.values == kind)


def drawn(found, **options):
    ax = odesweep.plot(found, ax=Figure().subplots(), **options)
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


# The rates, the starts that are not 1, the range of p, and where each kind lies.
LINES = {
    "subcritical pitchfork": (
        {"x": "p*x + x^3 - x^5"},
        {"x": -1},
        (-1, 1),
        {"branch": [0], "fold": [-0.25, -0.25]},
    ),
    "isola": ({"x": "0.01 - (x - 3)^2 - (p - 5.1)^2"}, {}, (0, 10), {"fold": [5, 5.2]}),
    "branches that nearly cross": (
        {"x": "(x - p)*(1 - x) - 1e-8"},
        {"x": -1},
        (0, 3),
        {"fold": [1 - 2e-4, 1 + 2e-4]},
    ),
    "asymptote": ({"x": "p*exp(x) - x"}, {}, (-1, 1), {"fold": [1 / np.e]}),
    "wide axis": (PREDATION, {}, (1e-9, 1e4), {"branch": [2 / 3], "hopf": [7 / 3]}),
    "chemostat that starts without flow": (
        {"s": "p*(10 - s) - x*s/(1 + s + s^2/4)", "x": "x*(s/(1 + s + s^2/4) - p)"},
        {},
        (0, 1),
        {"branch": [10 / 36], "fold": [0.5]},
    ),
    "total that the start sets": (
        {"a": "b - a*b^2", "b": "a*b^2 - b"},
        {"a": "p", "b": 0},
        (0.1, 5),
        {"fold": [2]},
    ),
    "free common angle": (
        {"a": "p + sin(b - a)", "b": "-p + sin(a - b)"},
        {},
        (-4, 5),
        {"fold": [-1, 1]},
    ),
    "sharp corner": (
        {"T": "p - T*(1 + abs(T - S))", "S": "1.024883 - S*(0.3 + abs(T - S))"},
        {},
        (2.7, 4),
        {"fold": [1.024883 / 0.3]},
    ),
    "fold and Hopf point at once": (
        {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - p)"},
        {},
        (0, 6),
        {"fold": [0.4], "hopf": [0.4]},
    ),
    "neutral saddle": ({"x": "y", "y": "x + p*y"}, {"x": -1}, (-1, 1), {}),
    "fast exchange": (
        {"a": "1e9*(b - a) + p + a - a^3", "b": "1e9*(a - b)"},
        {"a": -1},
        (-1, 1),
        {"fold": [-KNEE, KNEE]},
    ),
}


@pytest.mark.parametrize("name", LINES)
def test_two_grid_points_give_every_bifurcation_and_no_other(name):
    rates, starts, ends, right = LINES[name]
    found = solved(rates, {"p": list(ends)}, starts)
    assert set(found.kind.values) == set(right)
    for kind, values in right.items():
        assert_allclose(rows(found, kind).p, values, rtol=1e-9, atol=1e-10)


def test_the_hopf_points_of_lorenz():
    found = solved({"x": "10*(y - x)", "y": "x*(p - z) - y", "z": "x*y - 8/3*z"}, {"p": [0, 30]})
    assert list(found.kind.values) == ["branch", "hopf", "hopf"]
    assert_allclose(found.p, [1, 470 / 19, 470 / 19], rtol=1e-10)
    assert_allclose(found.x[1:], np.sqrt(8 / 3 * 451 / 19) * np.array([-1, 1]), rtol=1e-10)
    assert_allclose(found.omega[1:], np.sqrt(8 / 3 * 660 / 19), rtol=1e-10)
    assert (found.first_lyapunov[1:] > 0).all()


def test_the_hopf_point_of_van_der_pol_has_no_criticality():
    found = solved({"x": "y", "y": "p*(1 - x^2)*y - x"}, {"p": [-1, 1]})
    assert_array_equal([found.kind.item(), found.first_lyapunov.item() == 0], ["hopf", True])


def test_a_branch_that_ends_at_a_jump_is_reported():
    with pytest.warns(UserWarning, match="could not be followed"):
        found = solved({"x": "p - x + 2*(x > 1)"}, {"p": [-3, 3]})
    assert found.kind.size == 0


def test_a_cusp_lies_between_ordered_folds_and_is_drawn():
    grid = {"p": np.linspace(-1, 1, 8), "q": np.linspace(-1, 2, 8)}
    found = odesweep.bifurcations(odesweep.sweep(CUBIC, grid, COUNT))
    assert set(found.curve.values) == {0}
    assert_allclose([found.q, found.p], [3 * found.x**2, -2 * found.x**3], atol=1e-10)
    assert len(set(np.sign(np.diff(found.x)))) == 1
    assert abs(np.diff(found.p)).max() < 0.05
    assert_allclose(np.sort(found.p[[0, -1]]), [-1, 1])
    assert_allclose(rows(found, "cusp").x, [0], atol=1e-8)
    ax, legend = drawn(found, x="q")
    assert (ax.get_xlabel(), legend) == ("q", ["1 stable", "2 stable", "fold", "cusp"])


@pytest.mark.slow
def test_the_special_points_of_gray_and_scott_beside_a_degenerate_border():
    rates = {"u": "F*(1 - u) - u*v^2", "v": "u*v^2 - (F + k)*v"}
    with pytest.warns(UserWarning, match="not isolated"):
        found = solved(rates, {"k": [0, 0.04, 0.08], "F": [0, 0.1, 0.3]})
    fold, hopf = rows(found, "fold"), rows(found, "hopf")
    assert_allclose(fold.F, 4 * (fold.F + fold.k) ** 2, atol=1e-11)
    assert_allclose(hopf.v**2, hopf.k, atol=1e-11)  # the trace is zero
    special = found.isel(bifurcation=~np.isin(found.kind, ["fold", "hopf"]))
    assert list(special.kind.values) == ["bogdanov_takens", "bautin"]
    assert_allclose([special.k, special.F], np.array([[16, 9], [16, 3]]) / 256, rtol=1e-8)
    assert_array_equal(hopf.first_lyapunov > 0, hopf.k > 9 / 256)


def test_the_lyapunov_coefficient_of_the_normal_form():
    rates = {"x": "a*x - 3*y + b*x*(x^2 + y^2)", "y": "3*x + a*y + b*y*(x^2 + y^2)"}
    found = solved(rates, {"a": [-1, 1], "b": [-1, 2]})
    assert_allclose(
        [found.a, found.omega - 3, found.first_lyapunov - 2 * found.b / 3], 0, atol=1e-9
    )
    assert_allclose(rows(found, "bautin").b, [0], atol=1e-9)


@pytest.mark.slow
def test_a_symmetric_pitchfork_is_a_curve_of_branch_points():
    found = solved({"u": "a/(1 + v^n) - u", "v": "a/(1 + u^n) - v"}, {"a": [1, 4], "n": [1.5, 3]})
    assert set(found.kind.values) == {"branch"}
    assert_allclose(found.a, found.n * (found.n - 1) ** (-1 - 1 / found.n), rtol=1e-9)


def test_the_hopf_points_of_mustafin_need_no_guess():
    """The values are SciPy's, from the eigenvalues at the coexistence."""
    model = Model.from_catalogue("mustafin-coupled").replace(define={"kappa1": "k", "kappa2": "k"})
    ds = odesweep.sweep(model, {"k": [0.001, 0.5], "delta": [0.01, 0.1]}, COUNT)
    found = odesweep.bifurcations(ds, along="k")
    assert list(found.kind.values) == ["hopf", "hopf"]
    assert_allclose(found.k, [0.0116818266, 0.1017053704], rtol=1e-8)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("cubic") / "cubic.zarr"
    odesweep.sweep(CUBIC, {"p": [-1, 0, 1], "q": [1, 2], "c": [1, 4]}, COUNT, store=path)
    return path


def test_the_command_on_a_slice_of_a_store(store, tmp_path):
    table, picture = tmp_path / "folds.csv", tmp_path / "folds.png"
    slice_ = ["--select", "q=1", "--along", "p"]
    main(["bifurcations", str(store), *slice_, "-o", str(table), "--plot", str(picture)])
    found = pd.read_csv(table)
    assert_allclose([found.p, found.c], [KNEE * np.array([-1, 1, -0.5, 0.5]), [1, 1, 4, 4]])
    assert picture.stat().st_size > 5000


def test_the_s_curve_is_dashed_between_its_folds_and_survives_a_file(store, tmp_path):
    odesweep.export(odesweep.bifurcations(store, select={"q": 1, "c": 1}), tmp_path / "s.nc")
    ax, legend = drawn(xr.load_dataset(tmp_path / "s.nc"))
    assert legend == ["stable", "unstable", "fold"]
    pieces = [line for line in ax.lines if line.get_linestyle() != "None"]
    assert [line.get_linestyle() for line in pieces] == ["-", "--", "-"]
    for p, x in (line.get_data() for line in pieces):
        assert_allclose(p, x**3 - x, atol=1e-6)
    assert_allclose(abs(pieces[1].get_xdata()[[0, -1]]), KNEE, rtol=1e-7)


def test_the_range_of_a_settled_cycle_is_drawn():
    rates = {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"}
    model, ends = Model(rates, initial={"x": 1, "y": 0}), {"low": "min(x)", "high": "max(x)"}
    ds = odesweep.sweep(model, {"p": [-1, 1, 4]}, COUNT | ends, settle=True, verify=False)
    ax, legend = drawn(odesweep.bifurcations(ds))
    assert legend == ["stable", "unstable", "range of the cycle", "Hopf, supercritical"]
    cycles = [line.get_ydata() for line in ax.lines if np.isnan(line.get_ydata()).any()]
    assert_allclose(cycles, [[np.nan, -1, -2], [np.nan, 1, 2]], rtol=1e-5)


def test_the_names_of_the_table_give_way_to_the_model():
    found = solved({"kind": "omega + kind - kind^3"}, {"omega": [-1, 1]})
    assert_allclose([found.omega, found.kind], np.outer([KNEE, -(3**-0.5)], [-1, 1]))
    assert list(found.kind_.values) == ["fold", "fold"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "over one or two axes"),
        ({"along": "x"}, "x is not an axis"),
        ({"along": "c", "select": {"c": 1}}, "c has one value"),
    ],
)
def test_bad_axes_are_refused(store, options, words):
    with pytest.raises(InputError, match=words):
        odesweep.bifurcations(store, **options)


def test_a_result_without_the_search_is_refused():
    with pytest.raises(InputError, match="observe count_equilibria"):
        odesweep.bifurcations(odesweep.sweep(CUBIC, {"p": [0, 1]}, {"end": "final(x)"}, t_end=1))
