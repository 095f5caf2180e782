"""Reference values were computed independently, with SciPy."""

import numpy as np
import pytest

import odesweep
from odesweep import Model
from odesweep.sweeps.sweepfile import load

SCALED = ["gamma1", "gamma2", "kappa1", "kappa2", "delta1", "delta2", "eps1", "eps2", "beta"]
STATES = ["u1", "u2", "v1", "v2"]
RATES = [f"{state}'" for state in STATES]
FIG_6B = [1.19375, 1, 0.5, 0.8, 0.01, 0.01, 1 / 1375, 1 / 1375, 1]


def scaled_rates(value, model, point):
    """The rates of u and v, which are affine in the model's own states."""
    rates = value(model, [f"{state}'" for state in model.states], **point)
    step = 1e-3 / abs(rates / [point[state] for state in model.states]).max()
    later = point | {s: point[s] + step * r for s, r in zip(model.states, rates, strict=True)}
    return (value(model, STATES, **later) - value(model, STATES, **point)) / step


@pytest.mark.slow
def test_the_cycles_of_figure_6():
    observe = {"T": "period(v1)", "delay": "lag(v1, v2)", "low": "min(log(v1))", "top": "max(v2)"}
    ds = odesweep.sweep("mustafin-coupled", {"delta": [0.1, 0.01]}, observe, t_end=80, transient=30)
    np.testing.assert_allclose(ds["T"], [4.933964982, 7.308030003], rtol=1e-6)
    np.testing.assert_allclose(ds.delay, [0.445411, 0.436604], atol=1e-4)
    np.testing.assert_allclose(ds.low, [-804.16264, -1185.92377], rtol=1e-4)
    np.testing.assert_allclose(ds.top, [8.403611, 67.691834], rtol=1e-4)


def test_the_estimates_of_the_period(value):
    sweep = load("mustafin-period")
    texts = [sweep.observe["entry_exit"], sweep.observe["paper"]]
    for delta, limit in ((0.1, 4.93811140), (0.01, 7.30831719)):
        found = value(sweep.model, texts, kappa=0.5, delta=delta)
        np.testing.assert_allclose(found, [limit, 2.01764729], rtol=1e-8)


@pytest.mark.parametrize(
    ("example", "along", "line", "expected"),
    [
        ("mustafin-node-focus", "delta", {"gamma": 1.19375}, 0.0550229070),
        ("mustafin-node-focus", "delta", {"gamma": 1}, 0.0599724129),
        ("mustafin-hopf", "kappa", {"kappa": [0.01, 0.014]}, 0.0116818266),
        ("mustafin-hopf", "kappa", {"kappa": [0.1, 0.11], "delta": 0.1}, 0.1017053704),
    ],
)
def test_thresholds(example, along, line, expected):
    found = odesweep.boundary(odesweep.run(example, overrides=line), along, tol=1e-9)
    np.testing.assert_allclose(found[along], [expected], rtol=1e-7)


@pytest.mark.slow
def test_the_regimes():
    rows = {
        (1.19375, 0.005, 0.005, 0.01): "F12",
        (1.19375, 0.025, 0.025, 0.01): "oscillating",
        (1.19375, 0.8, 0.8, 0.01): "oscillating",
        (1.19375, 0.3, 1.1, 0.01): "oscillating",
        (1.19375, 0.9, 0.5, 0.1): "oscillating",
        (1.19375, 0.5, 1.4, 0.01): "F2",
        (1.19375, 1.2, 1.5, 0.01): "bistable",
        (2.5, 0.5, 0.8, 0.01): "F1",
        (0.7, 1.2, 1.5, 0.01): "F2",
    }
    for (gamma1, kappa1, kappa2, delta), regime in rows.items():
        point = {"gamma1": gamma1, "kappa1": kappa1, "kappa2": kappa2, "points.delta": [delta]}
        ds = odesweep.run("mustafin-coupling", overrides=point | {"refine.levels": 0})
        assert ds.phase.flag_meanings.split()[ds.phase.item()] == regime


def test_the_dimensional_form_scales_to_the_general_one(value):
    model, scaled = map(Model.from_catalogue, ["mustafin-dimensional", "mustafin-scaled"])
    np.testing.assert_allclose(value(model, SCALED), FIG_6B)
    names = [*model.parameters, *model.states]
    point = dict(zip(names, np.random.default_rng(1).uniform(0.5, 2, len(names)), strict=True))
    same = dict(zip(SCALED + STATES, value(model, SCALED + STATES, **point), strict=True))
    np.testing.assert_allclose(
        scaled_rates(value, model, point), point["q1"] * value(scaled, RATES, **same)
    )


def test_the_other_forms_reduce_to_the_simple_one(value):
    point = {"u1": 0.3, "u2": -0.1, "v1": 1.7, "v2": 0.4}
    expected = value(Model.from_catalogue("mustafin-coupled"), RATES, **point)
    scaled, fast, pair = (Model.from_catalogue(f"mustafin-{n}") for n in ("scaled", "fast", "pair"))
    np.testing.assert_allclose(value(scaled, RATES, **point), expected)
    np.testing.assert_allclose(
        value(fast, RATES[2:], **point, delta=0.01), 0.727273e-3 * expected[2:]
    )
    alone = value(Model.from_catalogue("mustafin-coupled"), ["u1'", "v1'"], **point, kappa2=0)
    np.testing.assert_allclose(value(pair, ["u'", "v'"], u=0.3, v=1.7), alone)


def test_the_lasers_of_table_2(value):
    one, two = map(Model.from_catalogue, ["laser", "laser-coupled"])
    names = ["gamma1", "gamma2", "kappa1", "kappa2", "delta", "eps"]
    table = [1.19375, 1, 0.5, 0.8, 0.00999434343434, 7.27272727273e-4]
    np.testing.assert_allclose(value(two, names), table, rtol=1e-10)
    np.testing.assert_allclose(value(one, ["gamma"], c=29979245800, q=1.602176634e-19), 1.18803225)
    point = {"n1": 2.5e18, "n2": 2e18, "p1": 1e15, "p2": 3e14}
    same = dict(zip(names + STATES, value(two, names + STATES, **point), strict=True))
    expected = value(Model.from_catalogue("mustafin-coupled"), RATES, **same)
    np.testing.assert_allclose(2.2e-9 * scaled_rates(value, two, point), expected)
    np.testing.assert_allclose(
        value(one, ["n'", "p'"], n=2.5e18, p=1e15, D=0.773e-5),
        value(two, ["n1'", "p1'"], **point, h2=0),
    )


def test_the_hamiltonian_limit(value):
    grid = {"xi0": [0.5, 1, 3], "mu": [0]}
    observe = {"T": "period(xi)", "top": "max(eta)"}
    ds = odesweep.sweep("mustafin-hamiltonian", grid, observe, t_end=60, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(ds["T"][:, 0], [6.348800099, 6.547358319, 8.639723989], rtol=1e-7)
    np.testing.assert_allclose(ds.top[:, 0], [0.586582045, 1.357676674, 6.517192766], rtol=1e-7)
    model = Model.from_catalogue("mustafin-hamiltonian")
    xi, eta, mu = value(model, ["xi'", "eta'", "mu"], xi=2, eta=1)
    assert mu == pytest.approx(0.157107175)
    assert 2 * xi + 0.5 * eta == pytest.approx(-(mu**2) * 4 * (1 + 2 * 1.19375))  # dH/ds


@pytest.mark.slow
def test_baers_laser():
    observe = {"T": "period(I1)/tau_f", "delay": "lag(I1, I2)", "top": "max(I1)"}
    grid = {"epsilon": [5e-5, 5e-4]}
    ds = odesweep.sweep("baer", grid, observe, t_end="60*tau_f", transient="40*tau_f")
    np.testing.assert_allclose(ds["T"], [0.16964551, 1.01618653], rtol=1e-6)
    np.testing.assert_allclose(ds.delay, 0.5, atol=1e-4)
    np.testing.assert_allclose(ds.top, [22.768567, 17.322201], rtol=1e-4)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (11, 12)])
def test_macarthur_reduces_to_lotka_volterra_gause(value, n, m):
    """Eqs A.3, with the resources at their quasi-steady state."""
    rng = np.random.default_rng(n)
    (r, K, w), (b, y), c = (rng.uniform(1, 2, shape) for shape in [(3, m), (2, n), (n, m)])

    def entries(**arrays):
        return {
            name + "_".join(str(i + 1) for i in place): number
            for name, array in arrays.items()
            for place, number in np.ndenumerate(array)
        }

    full = Model.from_catalogue("macarthur", n=n, m=m)
    point = entries(r=r, K=K, w=w, b=b, c=c, y=y, x=K * (1 - y @ c / r))
    rates = value(full, [f"{state}'" for state in full.states], **point)
    reduced = Model.from_catalogue("lotka-volterra-gause", n=n)
    point = entries(a=(c * w * K / r) @ c.T, k=c @ (w * K) - b, y=y)
    np.testing.assert_allclose(rates[:m], 0, atol=1e-11)
    np.testing.assert_allclose(
        rates[m:], value(reduced, [f"{s}'" for s in reduced.states], **point)
    )


def test_the_chemostat_rests_where_growth_equals_dilution(value):
    model = Model.from_catalogue("chemostat")
    x = 0.5 * 0.3 / (0.5 * 2 - 0.3)
    np.testing.assert_allclose(value(model, ["x'", "y'"], D=0.3, x=x, y=(2 - x) / 2), 0, atol=1e-15)
