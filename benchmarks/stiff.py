"""The stiff method against SciPy's LSODA and Radau, with compiled rates and exact Jacobians.

Robertson runs to t = 1e11, with the error relative in every state. Van der Pol has mu = 900..1100
and runs to 2000. Mustafin has epsilon = 1e-6 and runs to 10. The reference is Radau at 1e-12.
"""

import warnings
from functools import partial
from types import ModuleType
from typing import Any

import numba
import numpy as np
import peers
import sympy
from scipy.integrate import solve_ivp
from timing import (
    TARGET_ERROR,
    Sample,
    at_target_error,
    error_and_failures,
    fastest,
    figure,
    one_core,
    table,
)
from workloads import Rates, Workload

TOLERANCES = 10.0 ** -np.arange(4, 13)
METHODS = ("rodas5p", "auto", "LSODA", "Radau")  # ours are in lower case
SCIPY_POINTS = 5


def robertson(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        slow, fast = 1e4 * y[1] * y[2] - p[0] * y[0], 3e7 * y[1] * y[1]
        return slow, -slow - fast, fast

    return rates


def van_der_pol(maths: Any) -> Rates:
    return lambda t, y, p: (y[1], p[0] * (1 - y[0] * y[0]) * y[1] - y[0])


def mustafin(maths: Any) -> Rates:
    """Fig. 6(a) with epsilon = 1e-6, in ln v."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        u1, u2, v1, v2 = y[0], y[1], maths.exp(y[2]), maths.exp(y[3])
        return (
            1.19375 - (u1 + 1) * v1 - u1,
            1 - (u2 + 1) * v2 - u2,
            (u1 - 0.1 * v1 - 0.8 * v2) * 1e6,
            (u2 - 0.1 * v2 - p[0] * v1) * 1e6,
        )

    return rates


# Each with the size of its smallest state, which scales atol and the error.
CASES = [
    (Workload(robertson, {"k": np.linspace(0.02, 0.08, 512)}, (1, 0, 0), 1e11), 1e-13),
    (Workload(van_der_pol, {"mu": np.linspace(900, 1100, 512)}, (2, 0), 2000), 1.0),
    (Workload(mustafin, {"kappa": np.linspace(0.4, 0.6, 512)}, (0, 0, 0, -1), 10), 1.0),
]


def _compiled(workload: Workload) -> tuple[Any, Any]:
    """The rates and their Jacobian, as numba functions of (t, y, p)."""
    n = len(workload.start)
    t, y, p = sympy.Symbol("t"), sympy.IndexedBase("y"), sympy.IndexedBase("p")
    rates = sympy.Matrix(workload.equations(sympy)(t, y, p))
    entries = sympy.Tuple(*rates.jacobian([y[i] for i in range(n)]))
    entries = sympy.Tuple(*(entry + sympy.Float(1e-300) for entry in entries))  # all floats
    # Without a cap, a trial step overflows, and LSODA reports success with NaN.
    exp = numba.njit(lambda x: np.exp(min(x, 30.0)))
    maths: Any = ModuleType("maths")
    maths.exp = exp
    f = numba.njit(workload.equations(maths))
    flat = numba.njit(sympy.lambdify((t, y, p), entries, [{"exp": exp}, "math"]))
    return (
        numba.njit(lambda t, y, p: np.array(f(t, y, p))),
        numba.njit(lambda t, y, p: np.array(flat(t, y, p)).reshape(n, n)),
    )


def _measure(workload: Workload, small: float) -> dict[str, float]:
    rates, jacobian = _compiled(workload)
    chosen = np.linspace(0, len(workload.points) - 1, SCIPY_POINTS).astype(int)

    def solve(method: str, tolerance: float) -> np.ndarray:
        settings = {"rtol": tolerance, "atol": tolerance * small}
        if method.islower():
            return peers.with_odesweep(workload, method, small)(tolerance).solve()
        span, start = (0, workload.t_end), np.array(workload.start, dtype=float)
        with warnings.catch_warnings(action="ignore"):
            runs = [
                solve_ivp(rates, span, start, method, jac=jacobian, args=(p,), **settings)
                for p in workload.points[chosen]
            ]
        return np.array([run.y[:, -1] * (1 if run.success else np.nan) for run in runs])

    reference, times = solve("Radau", 1e-12), {}
    for method in METHODS:
        samples = []
        for tolerance in TOLERANCES:
            states = solve(method, tolerance)
            accuracy = error_and_failures(
                (states[chosen] if method.islower() else states) / small, reference / small
            )
            [best] = fastest([partial(solve, method, tolerance)], 1 if method == "Radau" else 3)
            samples.append(Sample(tolerance, 1e6 * best / len(states), *accuracy))
            if samples[-1].error <= TARGET_ERROR and not samples[-1].failures:
                break
        times[method] = at_target_error(samples)
    return times


def report() -> str:
    rows = []
    with one_core():
        for workload, small in CASES:
            times = _measure(workload, small)
            ours = times["rodas5p"]
            others = [f"{figure(times[m])} ({figure(times[m] / ours)}×)" for m in METHODS[1:]]
            rows.append([workload.name, ours, *others])
    return table(["µs per point at error 1e-8", *METHODS], rows)
