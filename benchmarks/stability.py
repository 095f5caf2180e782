"""Stability maps on all cores, beside the SciPy loop that a user would write for one point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root
from timing import fastest, figure, table

import odesweep

Axes = dict[str, np.ndarray]
EPS, DELTA, GAMMA = 0.727273e-3, 0.01, np.array([1.19375, 1])
TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}


def _pairs(t: Any, y: Any, k1: Any, k2: Any) -> list[Any]:
    u1, u2, v1, v2 = y
    return [
        GAMMA[0] - (u1 + 1) * v1 - u1,
        GAMMA[1] - (u2 + 1) * v2 - u2,
        (u1 - DELTA * v1 - k2 * v2) * v1 / EPS,
        (u2 - DELTA * v2 - k1 * v1) * v2 / EPS,
    ]


def _eigenvalue_map(grid: Axes) -> Any:
    guess = {"u1": 0.3, "u2": 0.3, "v1": 0.7, "v2": 0.7}
    model = odesweep.Model.from_function(_pairs, initial=guess, parameters={"k1": 0.5, "k2": 0.5})
    return odesweep.sweep(
        model, grid=grid, observe={"result": "eigenvalues()"}, t_end=0, progress=False, verify=False
    )


def _eigenvalue_loop(k1: float, k2: float) -> float:
    def jacobian(y: np.ndarray) -> np.ndarray:
        u1, u2, v1, v2 = y
        fast = [
            [v1, 0, u1 - 2 * DELTA * v1 - k2 * v2, -k2 * v1],
            [0, v2, -k1 * v2, u2 - 2 * DELTA * v2 - k1 * v1],
        ]
        return np.vstack([[-v1 - 1, 0, -u1 - 1, 0], [0, -v2 - 1, 0, -u2 - 1], np.divide(fast, EPS)])

    found = root(lambda y: _pairs(0, y, k1, k2), [0.3, 0.3, 0.7, 0.7], jac=jacobian, tol=1e-12)
    return float(np.linalg.eigvals(jacobian(found.x)).real.max())


def _seasons(t: Any, y: Any, gamma: Any, delta: Any) -> list[Any]:
    use1, use2 = (1 + 0.5 * np.cos(t)) * y[0], (1 + 0.5 * np.cos(t + gamma)) * y[1]
    return [use1 * (1 - use1 - delta * use2), use2 * (1 - delta * use1 - use2)]


def _floquet_map(grid: Axes) -> Any:
    start, parameters = {"P1": 0.5, "P2": 0.5}, {"gamma": 1, "delta": 0.5}
    model = odesweep.Model.from_function(
        _seasons, initial=start, parameters=parameters, positive=list(start)
    )
    return odesweep.sweep(
        model, grid=grid, observe={"result": "floquet(2*pi)"}, t_end=0, progress=False, verify=False
    )


def _floquet_loop(gamma: float, delta: float) -> float:
    coupling = np.array([[1, delta], [delta, 1]])

    def in_logarithms(t: float, s: np.ndarray) -> np.ndarray:
        b = 1 + 0.5 * np.cos([t, t + gamma])
        use = b * np.exp(s[:2])
        return np.append(
            b * (1 - coupling @ use), -(b[:, None] * coupling * use) @ s[2:].reshape(2, 2)
        )

    y = np.log([0.5, 0.5])
    for _ in range(30):
        end = solve_ivp(in_logarithms, (0, 2 * np.pi), [*y, 1, 0, 0, 1], **TIGHT).y[:, -1]
        miss, monodromy = end[:2] - y, end[2:].reshape(2, 2)
        if abs(miss).max() < 1e-9:
            break
        y -= np.linalg.solve(monodromy - np.eye(2), miss)
    return float(np.log(abs(np.linalg.eigvals(monodromy)).max()) / (2 * np.pi))


def _lorenz(t: Any, y: Any, rho: Any, sigma: Any) -> list[Any]:
    return [sigma * (y[1] - y[0]), y[0] * (rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def _lyapunov_map(grid: Axes) -> Any:
    model = odesweep.Model.from_function(
        _lorenz, initial=dict.fromkeys("xyz", 1), parameters={"rho": 28, "sigma": 10}
    )
    return odesweep.sweep(
        model,
        grid=grid,
        observe={"result": "lyapunov(3)"},
        t_end=220,
        transient=20,
        progress=False,
        verify=False,
    )


def _lyapunov_loop(rho: float, sigma: float) -> float:
    def rates(t: float, s: np.ndarray) -> np.ndarray:
        jacobian = np.array([[-sigma, sigma, 0], [rho - s[2], -1, -s[0]], [s[1], s[0], -8 / 3]])
        return np.append(_lorenz(t, s, rho, sigma), jacobian @ s[3:].reshape(3, 3))

    y, q, growth = np.ones(3), np.eye(3), 0.0
    for part in range(440):
        end = solve_ivp(rates, (0, 0.5), np.append(y, q), "DOP853", rtol=1e-8, atol=1e-10).y[:, -1]
        y, (q, r) = end[:3], np.linalg.qr(end[3:].reshape(3, 3))
        growth += np.log(abs(r[0, 0])) * (part >= 40)
    return growth / 200


def _bistable(t: Any, y: Any, damping: Any) -> list[Any]:
    return [y[1], y[0] - y[0] ** 3 - damping * y[1]]


def _basin_map(grid: Axes) -> Any:
    model = odesweep.Model({"x": "v", "v": "x - x^3 - 0.25*v"}, initial={"x": "x0", "v": "v0"})
    ds = odesweep.sweep(
        model, grid=grid, observe={"result": "final(x)"}, t_end=200, progress=False, verify=False
    )
    odesweep.basins(ds)
    return ds


def _basin_loop(x0: float, v0: float) -> float:
    run = solve_ivp(_bistable, (0, 200), [x0, v0], "DOP853", args=(0.25,), rtol=1e-8, atol=1e-10)
    return float(run.y[0, -1])


def _row(
    name: str, grid: Axes, ours: Callable[[Axes], Any], loop: Callable[..., float], sample: int
) -> list[object]:
    result = ours(grid)["result"].values
    leading = result.reshape(*result.shape[:2], -1)[..., 0]
    first, second = grid.values()
    picks = np.random.default_rng(0).integers(leading.shape, size=(sample, 2))

    def looped() -> np.ndarray:
        return np.array([loop(first[i], second[j]) for i, j in picks])

    difference = np.median(abs(looped() - leading[tuple(picks.T)]))
    whole, some = fastest([lambda: ours(grid), looped], 2)
    size = f"{len(first)} × {len(second)}"
    return [
        name,
        size,
        whole,
        figure(some / sample * leading.size),
        f"{difference:.0e}",
        int(np.isnan(leading).sum()),
    ]


def report() -> str:
    def axes(size: int, **ranges: tuple[float, float]) -> Axes:
        return {name: np.linspace(*ends, size) for name, ends in ranges.items()}

    rows = [
        _row(
            "Eigenvalues, 4 states",
            axes(1024, k1=(0.1, 0.7), k2=(0.1, 0.7)),
            _eigenvalue_map,
            _eigenvalue_loop,
            500,
        ),
        _row(
            "Floquet, seasons",
            axes(256, gamma=(0, np.pi), delta=(0.1, 0.95)),
            _floquet_map,
            _floquet_loop,
            20,
        ),
        _row(
            "Lyapunov, Lorenz to t = 220",
            axes(64, rho=(26, 40), sigma=(8, 12)),
            _lyapunov_map,
            _lyapunov_loop,
            2,
        ),
        _row("Basins, double well", axes(512, x0=(-2, 2), v0=(-2, 2)), _basin_map, _basin_loop, 20),
    ]
    return table(
        ["map", "grid", "odesweep, s", "SciPy on one core, s", "median difference", "NaN points"],
        rows,
    )
