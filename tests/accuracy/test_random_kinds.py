"""Random models of the kinds that defeat a plain error control, in random units.

For a longer hunt, set ODESWEEP_SEEDS to a range such as 100:200.
"""

import os

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import PchipInterpolator

import odesweep

SEEDS = range(*map(int, os.environ.get("ODESWEEP_SEEDS", "0:4").split(":")))
METHODS = [None, "dop853", "rodas5p", "tsit5", "vern9", "taylor", "auto"]
NUMPY = {"max": max, "min": min, "where": lambda c, a, b: a if c else b}
NUMPY |= {name: getattr(np, name) for name in ("sin", "tanh", "expm1", "exp", "sign")}
POINTS = 6
pytestmark = pytest.mark.parametrize("seed", SEEDS)


def in_random_units(seed, rates, starts, observe, points, t_end, data=None):
    """`rates` and `observe` have a field for each state and for T, the time."""
    random = np.random.default_rng(seed)
    units = {f"u_{x}": 10 ** random.uniform(-15, 15, POINTS) for x in (*rates, "T")}
    names = {x: f"({x}/u_{x})" for x in rates} | {"T": "(t/u_T)"}
    model = odesweep.Model(
        {x: f"u_{x}/u_T*({rate.format(**names)})" for x, rate in rates.items()},
        initial={x: f"u_{x}*({starts.get(x, 0)})" for x in rates},
        data=data,
    )
    return odesweep.sweep(
        model,
        observe={name: text.format(**names) for name, text in observe.items()},
        points=points | units,
        t_end=f"{t_end}*u_T",
        method=METHODS[seed % len(METHODS)],
        progress=False,
    )


def by_scipy(rates, starts, known, t_end, **settings):
    names = {x: f"y[{i}]" for i, x in enumerate(rates)}
    code = compile(
        ",".join(rate.format(**names, T="t") for rate in rates.values()) + ",", "", "eval"
    )
    start = [eval(str(starts.get(x, 0)), {}, known) for x in rates]
    solution = solve_ivp(
        lambda t, y: eval(code, NUMPY | known, {"t": t, "y": y}),
        (0, t_end),
        np.array(start, float),
        "DOP853",
        **{"rtol": 1e-11, "atol": 1e-15, "max_step": t_end / 200} | settings,
    )
    return dict(zip(rates, solution.y, strict=True))


def check_ends(seed, rates, starts, points, t_end, share=1e-5):
    """Each state against its own largest value."""
    observe = {f"end_{x}": f"final({{{x}}})" for x in rates}
    ds = in_random_units(seed, rates, starts, observe, points, t_end)
    for i in range(POINTS):
        known = {name: values[i] for name, values in points.items()}
        for x, path in by_scipy(rates, starts, known, t_end).items():
            assert abs(ds[f"end_{x}"][i] - path[-1]) <= share * abs(path).max() + 1e-12, (x, known)


def test_masses_at_rest(seed):
    random, laws = np.random.default_rng(seed), []
    laws += ["k*D", "k*D**3", "k*D*abs(D)", "k*expm1(D)", "k*tanh(D)**3"]
    laws += ["k*max(D, 0)**1.5", "k*max(D - 0.2, 0)", "where(D > 0.1, k*(D - 0.1)**2, 0)"]
    n, chosen = random.integers(3, 7), random.choice(laws, 2)
    forces = [
        random.choice(chosen).replace("D", f"({{x{i}}} - {{x{i + 1}}})") for i in range(n - 1)
    ]
    drive, starts = [("0", {"v0": 1}), ("sin({T})**5", {}), ("({T} > 1)", {})][random.integers(3)]
    forces, friction = [drive, *forces, "0"], random.choice([0, 0.1])
    rates = {f"x{i}": f"{{v{i}}}" for i in range(n)}
    for i, mass in enumerate(random.uniform(0.5, 2, n)):
        rates[f"v{i}"] = f"({forces[i]} - {forces[i + 1]})/{mass:.2f} - {friction}*{{v{i}}}"
    check_ends(seed, rates, starts, {"k": 10 ** random.uniform(-1, 3, POINTS)}, 6, 1e-4)


def test_a_cascade_from_zeros(seed):
    random = np.random.default_rng(seed)
    laws = ["X", "X**2", "X**4/(0.01 + X**4)", "X/(0.001 + X)", "max(X - 0.2, 0)", "X*(1 + 3*Y)"]
    rates = {"c0": random.choice(["1", "exp(-{T})", "{T}**6*exp(-2*{T})"]) + " - {c0}"}
    for i in range(1, random.integers(3, 9)):
        gain = random.choice(laws).replace("X", f"{{c{i - 1}}}").replace("Y", f"{{c{i}}}")
        rates[f"c{i}"] = f"k*({gain} - {{c{i}}}*({random.uniform(0.2, 2):.2f} + {{c{i}}}))"
    check_ends(seed, rates, {}, {"k": 10 ** random.uniform(-0.5, 1.5, POINTS)}, 10)


def test_a_free_flight_into_a_soft_wall(seed):
    """The energy is kept, so the ball comes back as fast as it came."""
    random = np.random.default_rng(seed)
    walls = ["max(1 - abs(X), 0)**1.5", "max(0, 1 - X**2)", "(abs(X) < 1)", "abs(X)*exp(-X**2)"]
    walls += [
        "where(X > -1 and X < 1, 1 - X**4, 0)",
        "abs(X)/(1 + X**2)**6",
        "(1 - min(abs(X), 1))",
    ]
    rates = {"x": "{v}", "v": f"k*sign(X)*{random.choice(walls)}".replace("X", "{x}")}
    points = {"k": 10 ** random.uniform(1.5, 5, POINTS), "far": 10 ** random.uniform(1, 4, POINTS)}
    ds = in_random_units(seed, rates, {"x": "far", "v": -1}, {"v_": "final({v})"}, points, "3*far")
    np.testing.assert_allclose(ds.v_, 1, rtol=1e-4)


def test_a_narrow_peak_in_a_table_of_a_state(seed):
    random = np.random.default_rng(seed)
    place, width = random.uniform(0.1, 0.6), 10 ** random.uniform(-4, -1.5)
    x = np.array([-1, place - width, place, place + width, 2])
    y = np.array([1, 1, 1 + random.uniform(0.1, 1) / width, 1, 1])
    kind, curve = [
        ("linear", lambda u: np.interp(u, x, y)),
        ("previous", lambda u: y[np.searchsorted(x, u, "right") - 1]),
        ("cubic", PchipInterpolator(x, y)),
    ][random.integers(3)]
    table = {"c": {"x": list(x), "y": list(y), "interpolation": kind}}
    points, observe = {"top": random.uniform(0.9, 3, POINTS)}, {"at": "first_time({x} > 0.8)/u_T"}
    ds = in_random_units(seed, {"x": "(top - {x})/c({x})"}, {}, observe, points, 50, table)
    for top, at in zip(points["top"], ds["at"].values, strict=True):
        right = quad(lambda u, top=top: curve(u) / (top - u), 0, 0.8, points=x[1:4])[0]
        # On the peak x creeps, so the error that rtol allows in x is max(y) times as much time.
        assert at == pytest.approx(right, rel=1e-5, abs=1e-7 * y.max())


def test_a_decay_over_thirty_orders(seed):
    """Compartments that drain into one another, and in some cases then grow again."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 5)
    flows = (random.uniform(0.2, 2, (n, n)) * (random.random((n, n)) < 0.5)).round(2)
    flows[np.arange(1, n), np.arange(n - 1)] += 0.5
    matrix = flows - np.diag(flows.sum(axis=0) + random.uniform(1, 2, n).round(2))
    slowest = -np.linalg.eigvals(matrix).real.max()
    regrowth = random.choice([0, 2 * slowest])
    source = random.choice(["g*X*({T} > 1)", "where({T} > 1, g*X, 0)", "max(0, g*X*sign({T} - 1))"])
    rates = {
        f"x{i}": "k*("
        + " + ".join(f"({rate!r})*{{x{j}}}" for j, rate in enumerate(row.tolist()) if rate)
        + f" + {source.replace('g*X', f'{float(regrowth)!r}*{{x{i}}}')})"
        for i, row in enumerate(matrix)
    }
    k = random.uniform(5, 69, POINTS) / slowest / (1 if regrowth else 2)
    observe = {f"end_{x}": f"final({{{x}}})" for x in rates}
    ds = in_random_units(seed, rates, {"x0": 1}, observe, {"k": k}, 2)
    for i, speed in enumerate(k):
        with mpmath.workdps(60):
            ends = mpmath.expm(mpmath.matrix(2 * speed * matrix))[:, 0] * np.exp(speed * regrowth)
        got = [float(ds[name][i]) for name in observe]
        # A state that is not fed ends far below the thirty orders.
        np.testing.assert_allclose(got, [float(end) for end in ends], rtol=1e-3, atol=1e-40)


def test_dry_friction(seed):
    """Each half swing of x'' = -x - F sign(x') is 2F smaller, until the spring is too weak."""
    random = np.random.default_rng(seed)
    signs = [
        "sign(V)",
        "V/abs(V)",
        "where(V > 0, 1, -1)",
        "(2*(V >= 0) - 1)",
        "((V > 0) - (V < 0))",
    ]
    friction = random.choice(signs).replace("V", "{v}")
    force = 10 ** random.uniform(-1.5, 0.2, POINTS)
    rates, starts = {"x": "{v}", "v": f"-{{x}} - F*{friction}"}, {"x": 1, "v": -1e-12}
    ds = in_random_units(seed, rates, starts, {"rest": "final({x})"}, {"F": force}, 100)
    swings = np.maximum(np.ceil((1 - force) / (2 * force)), 0)
    np.testing.assert_allclose(ds.rest, (-1) ** swings * (1 - 2 * force * swings), atol=1e-5)
