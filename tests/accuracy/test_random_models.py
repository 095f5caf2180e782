"""Random small models against SciPy, under changes of unit, time origin and direction.

For a longer hunt, set ODESWEEP_SEEDS to a range such as 100:200.
"""

import os

import numpy as np
import pytest
from scipy.integrate import solve_ivp

SEEDS = range(*map(int, os.environ.get("ODESWEEP_SEEDS", "0:14").split(":")))
METHODS = ["auto", "dop853", "rodas5p", "tsit5", "vern9", None, "taylor"]
END, OPENS = 12, 2
# In the states x and y, the time T and a random number c. None can make a state blow up.
TERMS = [
    "{c}*{x}",
    "{c}*tanh(2*{x})",
    "{c}*{x}*{y}/(1 + {y}**2)",
    "{c}*sin({x} - {y})",
    "{c}*{x}**4/(0.5 + {x}**4)",
    "{c}*exp(-{x}**2)",
    "{c}*abs({x})",
    "{c}*max({x} - 0.3, 0)",
    "{c}*sqrt({x}**2 + {y}**2)/2",
    "{c}*sin(3*{c}*{T})",
    "{c}*{x}*cos({T})",
    "{c}*({T} > 4)*({T} < 4.5)",
    "{c}*(mod({T}, 1.5) < 0.25)",
    "9*{c}*exp(-(({T} - 7)/0.05)**2)",
    "{c}*(sin(2*{T}) > 0.5)",
]
NUMPY = {name: getattr(np, name) for name in ("tanh", "sin", "cos", "exp", "sqrt", "mod")}
EDGES = [0, OPENS, 4, 4.5, END, *np.arange(0, END, 1.5), *np.arange(0.25, END, 1.5)]
EDGES = np.unique(EDGES + [t for k in range(4) for t in np.pi * (k + np.array([1, 5]) / 12)])


def random_model(random):
    """Rates with fields {x0}, {x1}, ... and {T} to fill in, and the starts."""
    n = random.integers(2, 5)

    def term():
        x, y = (f"{{x{i}}}" for i in random.integers(n, size=2))
        c = f"({random.uniform(0.3, 1.2) * random.choice([-1, 1]):.3f})"
        return random.choice(TERMS).format(x=x, y=y, c=c, T="{T}")

    rates = [f"{term()} + {term()} - 0.5*{{x{i}}} - 0.2*{{x{i}}}**3" for i in range(n)]
    rates[0] += " + p*cos({T})"
    return rates, random.uniform(-1, 1, n).round(2) * random.integers(2, size=n)


def reference(rates, start, p):
    """Times and states on a fine grid that has every edge."""
    names = {f"x{i}": f"y[{i}]" for i in range(len(rates))}
    code = compile(
        str([rate.format(**names, T="t") for rate in rates]).replace("'", ""), "", "eval"
    )
    times, states = [], []
    for a, b in zip(EDGES, EDGES[1:], strict=False):

        def f(t, y, a=a, b=b):
            return eval(code, NUMPY, {"t": min(max(t, a + 1e-12), b - 1e-12), "y": y, "p": p})

        times.append(np.linspace(a, b, 4001))
        settings = {"t_eval": times[-1], "rtol": 1e-11, "atol": 1e-13, "max_step": 0.05}
        states.append(solve_ivp(f, (a, b), start, "DOP853", **settings).y)
        start = states[-1][:, -1]
    return np.concatenate(times), np.concatenate(states, axis=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_reduction(run, seed):
    random = np.random.default_rng(seed)
    rates, start = random_model(random)
    (t, y), (_, above), (_, below) = (reference(rates, start, p) for p in (1, 1 + 1e-4, 1 - 1e-4))
    inside = t >= OPENS
    t, e = t[inside], (y[0] * (1 + y[1]))[inside]
    mean, level = np.trapezoid(e, t) / (END - OPENS), e[0] + 0.6 * (e.max() - e[0]) + 1e-3
    i = np.argmax(e > level)
    expected = {
        "final(e)": e[-1],
        "mean(e)": mean,
        "std(e)": np.sqrt(np.trapezoid((e - mean) ** 2, t) / (END - OPENS)),
        "max(e)": e.max(),
        "min(e)": e.min(),
        "trajectory(e, 3)[1]": np.interp(7, t, e),
        "final(sensitivity(X0, p))/u0": (above - below)[0, -1] / 2e-4,
    }
    crossing = np.interp(level, e[i - 1 : i + 1], t[i - 1 : i + 1]) if i else np.nan
    expected[f"(first_time(e > {level}) - t0)/s"] = crossing

    n, count = len(rates), 12
    points = {f"u{i}": 10 ** random.uniform(-25, 25, count) for i in range(n)}
    points["s"] = random.choice([-1, 1], count) * 10 ** random.uniform(-12, 12, count)
    points["t0"] = points["s"] * random.choice([0, -5, 1e3, -1e5], count)
    names = {f"x{i}": f"(X{i}/u{i})" for i in range(n)} | {"T": "((t - t0)/s)"}
    watched = "({x0}*(1 + {x1}))".format(**names)
    ds = run(
        {f"X{i}": f"u{i}/s*({rate.format(**names)})" for i, rate in enumerate(rates)},
        {f"X{i}": f"u{i}*{start[i]}" for i in range(n)},
        {f"r{i}": text.replace("(e", f"({watched}") for i, text in enumerate(expected)},
        parameters={"p": 1},
        points=points,
        method=METHODS[seed % len(METHODS)],
        t_start="t0",
        t_end=f"t0 + {END}*s",
        transient=f"{OPENS}*abs(s)",
    )
    for i, value in enumerate(expected.values()):
        np.testing.assert_allclose(ds[f"r{i}"], np.full(count, value), 2e-5, 2e-5)
