import csv

import numpy as np
import pytest

import odesweep
from odesweep.cli import main

# The states decay from (a, b), so u and v are a and b again. Points within `gap` of `hole` fail.
MODEL = odesweep.Model(
    {"x": "-x", "y": "-y"},
    parameters={"a": 0, "b": 0, "hole": 0, "gap": -1},
    initial={"x": "a + 0*sqrt(abs(a - hole) - gap)", "y": "b"},
)
OBSERVE = {"u": "final(x)*exp(1)", "v": "final(y)*exp(1)"}


def swept(grid, rules, model=MODEL, **options):
    return odesweep.sweep(model, grid, OBSERVE, rules, t_end=1, rtol=1e-12, atol=1e-14, **options)


def test_every_crossing_of_a_circle_is_bracketed():
    b = np.linspace(-1, 1, 9)
    ds = swept({"a": [0.5, -1, 1, 0, -0.5], "b": b}, {"inside": "u^2 + v^2 < 0.8^2"})
    found = odesweep.boundary(ds, "a", tol=1e-8)
    np.testing.assert_array_equal(found["b"], np.repeat(b[1:-1], 2))
    exact = np.tile([-1, 1], 7) * np.sqrt(0.8**2 - found["b"].values ** 2)
    assert (abs(found["a"] - exact) <= found["width"] / 2 + 1e-11).all()
    assert ((found["width"] > 1e-8) & (found["width"] <= 2e-8)).all()  # the span is 2
    assert found["below"].values.tolist() == ["other", "inside"] * 7
    assert found["above"].values.tolist() == ["inside", "other"] * 7


@pytest.mark.parametrize("sign", [1, -1])
def test_the_tolerance_is_in_the_scale_of_a_log_axis(sign):
    axis = {"start": sign * 1e3, "stop": sign * 1e-9, "num": 4, "scale": "log"}
    found = odesweep.boundary(swept({"a": axis}, {"tiny": "abs(a) < 3e-9"}), "a", tol=1e-6)
    assert found["a"].item() == pytest.approx(sign * 3e-9, rel=1e-6 * np.log(1e12) / 2, abs=0)
    assert 0.5e-6 < found["width"].item() / 3e-9 / np.log(1e12) < 1e-6


def test_a_phase_between_two_grid_points_is_found_and_floats_end_the_search():
    ds = swept({"a": [0, 1]}, {"A": "a < 0.3", "thin": "a < 0.3001", "B": "true"})
    found = odesweep.boundary(ds, "a", tol=1e-30)
    np.testing.assert_allclose(found["a"], [0.3, 0.3001], rtol=4e-16)
    assert found["above"].values.tolist() == ["thin", "B"]


def test_failed_points_are_never_a_side_of_a_boundary():
    def holed(hole):
        return MODEL.replace(parameters={"hole": hole, "gap": 0.01})

    rules = {"A": "u < 0.3"}
    with pytest.warns(UserWarning, match="1 of 1 brackets are wider"):
        found = odesweep.boundary(swept({"a": [0, 1]}, rules, holed(0.305)), "a")
    assert (found["below"], found["above"]) == ("A", "other")
    assert found["width"].item() == pytest.approx(0.02, abs=2e-6)

    found = odesweep.boundary(swept({"a": [0, 1]}, rules, holed(0.5)), "a")
    assert found["a"].item() == pytest.approx(0.3, abs=1e-6)

    with pytest.warns(UserWarning, match="1 failed or pending"):
        found = odesweep.boundary(swept({"a": [0, 0.5, 1]}, rules, holed(0.5)), "a")
    assert found["a"].size == 0


def test_a_slice_a_table_of_points_and_new_rules():
    ds = swept({"a": [0, 1]}, None, points={"b": [0.2, 0.4, 0.7]})
    with pytest.raises(odesweep.InputError, match="no phases"):
        odesweep.boundary(ds, "a")
    ds = odesweep.relabel(ds, {"A": "u < v"})
    np.testing.assert_allclose(odesweep.boundary(ds, "a")["a"], [0.2, 0.4, 0.7], atol=1e-6)
    one = odesweep.boundary(ds, "a", select={"point": 1})
    assert (one["b"].item(), one["a"].item()) == (0.4, pytest.approx(0.4, abs=1e-6))


def test_the_command_gives_the_same_bits_on_a_cluster(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    store, table = str(tmp_path / "s.zarr"), tmp_path / "b.csv"
    grid = {"a": np.linspace(0, 1, 33), "b": np.linspace(0.1, 0.9, 20)}
    local = odesweep.boundary(swept(grid, {"A": "u < v^2"}, store=store), "a", tol=1e-3)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        words = ["--tol", "1e-3", "-o", str(table), "--scheduler", cluster.scheduler_address]
        assert main(["boundary", store, "--along", "a", *words, "--plot", f"{table}.png"]) == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert list(rows[0]) == ["a", "b", "below", "above", "width"]
    assert [float(row["a"]) for row in rows] == local["a"].values.tolist()
    np.testing.assert_allclose(local["a"], grid["b"] ** 2, atol=5e-4)
    for words, message in ((["aa"], "did you mean a"), (["a", "--tol", "0"], "between 0 and 1")):
        assert main(["boundary", store, "-o", str(table), "--along", *words]) == 2
        assert message in capsys.readouterr().err


def test_the_critical_adaptation_rate_of_gawronski_et_al():
    # From two independent SciPy integrators, which agree to 1e-4.
    reference = [2.599, 4.277, 6.058, 10.12, 12.04, 14.32, 17.87, 26.76]
    k = {"start": 2e-8, "stop": 1e-6, "num": 4, "scale": "log"}
    ds = odesweep.run("bg-boundary", overrides={"alpha_ii": np.linspace(0.85, 1.2, 8), "k": k})
    found = odesweep.boundary(ds, "k", tol=1e-4)
    assert (set(found["below"].values), set(found["above"].values)) == ({"B"}, {"G"})
    np.testing.assert_allclose(1e8 * found["k"], reference, rtol=2e-3)


@pytest.mark.parametrize(
    ("setting", "pulses", "critical"),
    [
        ({"a6": -0.01, "y0": 200, "on": 800, "off": 950}, (-4000, 0), -3175.387767),
        ({"a6": -0.51, "y0": 100, "on": 500, "off": 900}, (0, 2000), 1599.924896),
    ],
)
def test_the_critical_pulses_of_uechi_and_akutsu(setting, pulses, critical):
    model = odesweep.Model(
        {
            "x": "(12*x + 2*a6*y - 0.006*x^2 - 0.022*x*y + f*pulse(on, off))/400",
            "y": "-(-0.7*x + 12*y - 0.012*x*y - 0.011*y^2)/400",
        },
        parameters={"f": 0, **setting},
        initial={"x": 500, "y": "y0"},
    )
    ds = odesweep.sweep(
        model,
        {"f": np.linspace(*pulses, 21)},
        {"psi": "final(-0.35*x^2 + 12*x*y + a6*y^2 - 0.006*x^2*y - 0.011*x*y^2)"},
        {"collapses": "stopped or psi <= 0", "survives": "true"},
        t_end="off",
        stop="x < 0 or y < 0",
        rtol=1e-12,
    )
    found = odesweep.boundary(ds, "f", tol=1e-8)["f"].values
    assert found[abs(found).argmin()] == pytest.approx(critical, abs=1e-3)


def test_the_regimes_of_settled_points_are_bisected_without_rules():
    """The normal form of a Hopf bifurcation, which is at mu = 0."""
    rates = {"x": "(mu - x^2 - y^2)*x - y", "y": "(mu - x^2 - y^2)*y + x"}
    model = odesweep.Model(rates, initial={"x": 0.5, "y": 0})
    ds = odesweep.sweep(model, {"mu": [-0.3, 0.4]}, {"top": "max(x)"}, settle=True)
    found = odesweep.boundary(ds, "mu", tol=0.01)
    assert (found.below.item(), found.above.item()) == ("steady", "periodic")
    assert abs(found.mu.item()) < 0.007
