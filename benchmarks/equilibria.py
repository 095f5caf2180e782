"""Counting every equilibrium on one core: beside homotopy continuation, and as models grow.

odesweep maps 10,000 points, or 1,000 of the largest model, and pypolsys starts from the total
degree. They take turns, and the best of three counts.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from timing import figure, table

import odesweep

COUNTS = {"n": "count_equilibria()", "stable": "count_stable()"}
# fmt: off
REACTIONS = {  # of a kinase E and a phosphatase F on two sites of M
    "M E > C1": 0.02, "C1 > M E": 1, "C1 > Mp E": 0.01, "Mp E > C2": 0.032, "C2 > Mp E": 1,
    "C2 > Mpp E": 15, "Mpp F > C3": 0.045, "C3 > Mpp F": 1, "C3 > C4": 0.092, "C4 > Mp F": 1,
    "Mp F > C4": 0.01, "Mp F > C5": 0.01, "C5 > Mp F": 1, "C5 > C6": 0.5, "C6 > M F": 0.086,
    "M F > C6": 0.0011,
}
# fmt: on


RIVALRY = np.array(
    [[0, 1.09, 1.52, 0], [0, 0, 0.44, 1.36], [2.33, 0, 0, 0.47], [1.21, 0.51, 0.35, 0]]
)


def _competitors(matrix: np.ndarray, speeds: Sequence[float]) -> dict[str, str]:
    felt = [" + ".join(f"{a}*x{j}" for j, a in enumerate(row) if a) for row in matrix]
    return {f"x{i}": f"{r}*x{i}*(1 - x{i} - p*({felt[i]}))" for i, r in enumerate(speeds)}


def _feasible(matrix: np.ndarray, values: np.ndarray) -> list[int]:
    """The numbers of their equilibria. Each face's is the solution of a linear system."""
    n, counts = len(matrix), np.ones(len(values), int)
    for size, (i, p) in itertools.product(range(1, n + 1), enumerate(values)):
        faces = np.array(list(itertools.combinations(range(n), size)))
        blocks = (np.eye(n) + p * matrix)[faces[:, :, None], faces[:, None, :]]
        counts[i] += (np.linalg.inv(blocks).sum(axis=2) > 0).all(axis=1).sum()
    return list(counts)


def _network() -> dict[str, str]:
    rates: dict[str, str] = {}
    for reaction, constant in REACTIONS.items():
        used, made = (side.split() for side in reaction.split(">"))
        for sign, names in (("-", used), ("+", made)):
            for x in names:
                rates[x] = f"{rates.get(x, '0')} {sign} {constant}*{'*'.join(used)}"
    return rates


# The rates, the starts that are not 1, the swept range of p, and the totals that replace a rate.
MODELS: dict[str, tuple[dict[str, str], dict[str, Any], tuple[float, float], dict[str, str]]] = {
    "budworm": ({"x": "p*x*(1 - x/10) - x^2/(1 + x^2)"}, {}, (0.1, 0.8), {}),
    "toggle": ({"u": "p/(1 + v^2) - u", "v": "5/(1 + u^2) - v"}, {}, (1, 12), {}),
    "Lorenz": ({"x": "10*(y - x)", "y": "x*(p - z) - y", "z": "x*y - 8/3*z"}, {}, (0.1, 30), {}),
    "competition": (_competitors(RIVALRY, [1, 0.72, 1.53, 1.27]), {}, (0.3, 1.2), {}),
    "phosphorylation": (
        _network(),
        dict.fromkeys(_network(), 0) | {"M": 500, "E": "p", "F": 100},
        (20, 90),
        {
            "M": "M + Mp + Mpp + C1 + C2 + C3 + C4 + C5 + C6 - 500",
            "E": "E + C1 + C2 - p",
            "F": "F + C3 + C4 + C5 + C6 - 100",
        },
    ),
}


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def _ours(model: odesweep.Model, values: np.ndarray) -> np.ndarray:
    return odesweep.sweep(model, {"p": values}, COUNTS, workers=1, progress=False).n.values


def _homotopy(rates: dict[str, str], signed: bool) -> Callable[[np.ndarray], list[int]]:
    """It counts the real roots, and does not judge their stability. Setting up is not timed."""
    import pypolsys

    names = {name: sympy.Symbol(name) for name in [*rates, "p"]}
    *states, p = names.values()
    numerators = (sympy.numer(sympy.together(sympy.sympify(f, names))) for f in rates.values())
    terms = [sympy.Poly(f, *states).terms() for f in numerators]
    lengths = np.array(list(map(len, terms)), np.int32)
    degrees = np.array([powers for each in terms for powers, _ in each], np.int32)
    coefficients = sympy.lambdify(p, [c for each in terms for _, c in each])
    partition = pypolsys.utils.make_h_part(len(states))

    def count(value: float) -> int:
        pypolsys.polsys.init_poly(
            len(states), lengths, np.array(coefficients(value), complex), degrees
        )
        pypolsys.polsys.init_partition(*partition)
        pypolsys.polsys.solve(1e-8, 1e-14, 0.0)
        roots, homogeneous = pypolsys.polsys.myroots[:-1], pypolsys.polsys.myroots[-1]
        is_real = (abs(roots.imag) < 1e-7).all(axis=0) & (abs(homogeneous) > 1e-8)
        is_real &= (abs(roots) < 1e5).all(axis=0)
        return int((is_real & (signed | (roots.real > -1e-7).all(axis=0))).sum())

    return lambda values: list(map(count, values))


def _against_homotopy() -> str:
    rows, ratios = [], []
    for name, (rates, starts, ends, totals) in MODELS.items():
        model = odesweep.Model(rates, initial=dict.fromkeys(rates, 1) | starts)
        values = np.linspace(*ends, 1000 if totals else 10_000)
        theirs, every = _homotopy(rates | totals, name == "Lorenz"), 100
        _ours(model, values[:2])
        rounds = [
            (
                _timed(lambda m=model, v=values: _ours(m, v)),
                _timed(lambda f=theirs, v=values[::every]: f(v)),
            )
            for _ in range(3)
        ]
        own, peer = (min(each[i][0] for each in rounds) / len(rounds[0][i][1]) for i in (0, 1))
        same = np.mean(rounds[0][0][1][::every] == rounds[0][1][1])
        ratios.append(peer / own)
        if name == "Lorenz":
            assert np.array_equal(rounds[0][0][1], np.where(values > 1, 3, 1))
        if name == "competition":
            assert list(rounds[0][0][1][::every]) == _feasible(RIVALRY, values[::every])
        rows.append(
            [name, len(rates), *map(figure, (own * 1e6, peer * 1e6, ratios[-1])), f"{same:.0%}"]
        )
    rows.append(["geometric mean", "", "", "", figure(np.exp(np.log(ratios).mean())), ""])
    return table(["Model", "States", "odesweep, µs", "pypolsys, µs", "Ratio", "Same count"], rows)


def _ring(n: int, values: np.ndarray) -> tuple[dict[str, str], list[int]]:
    """An even ring of repressors has a symmetric equilibrium and, for p > 2, two more."""
    rates = {f"x{i}": f"p/(1 + x{(i - 1) % n}^2) - x{i}" for i in range(n)}
    return rates, [3 if p > 2 else 1 for p in values]


def _cascade(n: int, values: np.ndarray) -> tuple[dict[str, str], list[int]]:
    """Three bistable switches, whose sum feeds a chain of saturating steps."""
    rates = {f"x{i}": f"x{i}^2/({0.1 + i / 20} + x{i}^2) - x{i} + p/1000" for i in range(3)}
    sources = ["x0 + x1 + x2", *(f"x{i}" for i in range(3, n - 1))]
    rates |= {f"x{i + 3}": f"p*({x})/(1 + {x}) - x{i + 3}" for i, x in enumerate(sources)}
    return rates, [27] * len(values)


def _switches(n: int, values: np.ndarray) -> tuple[dict[str, str], list[int]]:
    """Weakly coupled bistable cells."""
    rates = {f"x{i}": f"x{i} - x{i}^3 + p/100*(x{(i + 1) % n} - x{i})" for i in range(n)}
    return rates, [3**n] * len(values)


def _community(n: int, values: np.ndarray) -> tuple[dict[str, str], list[int]]:
    """Random competitors."""
    matrix = np.random.default_rng(0).uniform(0, 0.4, (n, n)) * (1 - np.eye(n))
    return _competitors(matrix, [1] * n), _feasible(matrix, values)


def _growth() -> str:
    rows = []
    families = [
        (_ring, (2, 6, 12, 24, 50)),
        (_cascade, (6, 12, 24, 50)),
        (_switches, (2, 4, 6, 8)),
        (_community, (4, 8, 12, 16)),
    ]
    for family, sizes in families:
        times, short = [], []
        for n in sizes:
            values = np.linspace(1, 5, 20 if family in (_ring, _cascade) or n < 6 else 4)
            rates, right = family(n, values)
            start = -1 if family is _switches else 1
            model = odesweep.Model(rates, initial=dict.fromkeys(rates, start))
            with warnings.catch_warnings(record=True) as seen:
                warnings.simplefilter("always")
                _ours(model, values[:1])
                spent, counts = _timed(lambda m=model, v=values: _ours(m, v))
            times.append(figure(1e3 * spent / len(values)))
            if seen or list(counts) != right:
                said = "with a warning" if seen else "with no warning"
                short.append(f"at {n} states, {counts.sum():,.0f} of {sum(right):,}, {said}")
        found = "; ".join(short)
        rows.append([family.__name__[1:], ", ".join(map(str, sizes)), ", ".join(times), found])
    return table(["Family", "States", "ms a point", "Found, where not all"], rows)


def report() -> str:
    return f"{_against_homotopy()}\n\n{_growth()}"
