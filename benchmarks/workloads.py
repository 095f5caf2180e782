"""The four workloads. Every solver gets its equations from the same function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import odesweep

Rates = Callable[[Any, Any, Any], tuple[Any, ...]]  # of t, the states and the swept parameters


def lorenz(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        return 10 * (y[1] - y[0]), y[0] * (p[0] - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]

    return rates


def preference(maths: Any) -> Rates:
    """Gawroński's consumer and two resources, their sensitivities to beta, and beta's drift."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        C, R1, R2, beta, zC, z1, z2 = y[0], y[1], y[2], y[3], y[4], y[5], y[6]
        a, k, other = p[0], p[1], 1 - beta
        S = beta * R1 + other * R2
        zS = (beta * z1 + R1) + (other * z2 - R2)
        g = 1 / (1 + 2 * S)
        q = 3 * g * C
        zq = 3 * g * zC - 2 * q * (g * zS)
        growth = 3 * g * S - 0.2
        r1 = 1 - (a * R1 + 0.65 * R2) - beta * q
        r2 = 1 - (a * R2 + 0.65 * R1) - other * q
        return (
            C * growth,
            R1 * r1,
            R2 * r2,
            k * zC,
            zC * growth + q * (g * zS),
            z1 * r1 - R1 * ((a * z1 + 0.65 * z2) + (beta * zq + q)),
            z2 * r2 - R2 * ((a * z2 + 0.65 * z1) + (other * zq - q)),
        )

    return rates


def pairs(maths: Any) -> Rates:
    """Mustafin's loss-coupled pairs at the values of his Fig. 6(b), in ln v."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        u1, u2, v1, v2 = y[0], y[1], maths.exp(y[2]), maths.exp(y[3])
        return (
            1.19375 - (u1 + 1) * v1 - u1,
            1 - (u2 + 1) * v2 - u2,
            (u1 - 0.01 * v1 - p[1] * v2) * (1 / 0.727273e-3),
            (u2 - 0.01 * v2 - p[0] * v1) * (1 / 0.727273e-3),
        )

    return rates


def seasons(maths: Any) -> Rates:
    """Cushing's competitors with periodic resource use."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        use1, use2 = (1 + 0.5 * maths.cos(t)) * y[0], (1 + 0.5 * maths.cos(t + p[0])) * y[1]
        return use1 * (1 - use1 - p[1] * use2), use2 * (1 - p[1] * use1 - use2)

    return rates


@dataclass(frozen=True)
class Workload:
    equations: Callable[[Any], Rates]  # takes the module that has exp and cos
    grid: dict[str, np.ndarray]
    start: tuple[float, ...]
    t_end: float

    @property
    def name(self) -> str:
        return self.equations.__name__

    @cached_property
    def points(self) -> np.ndarray:
        """(point, parameter), in the grid's order."""
        mesh = np.meshgrid(*self.grid.values(), indexing="ij")
        return np.stack([axis.ravel() for axis in mesh], axis=1)

    @cached_property
    def model(self) -> odesweep.Model:
        rates = self.equations(np)
        return odesweep.Model.from_function(
            lambda t, y, *p: rates(t, y, p),
            initial={f"y{i}": value for i, value in enumerate(self.start)},
            parameters={name: values[0] for name, values in self.grid.items()},
        )


WORKLOADS = [
    Workload(lorenz, {"rho": np.linspace(0, 21, 16384)}, (1, 0, 0), 10),
    Workload(
        preference,
        {"a": np.linspace(0.8, 1, 64), "k": np.geomspace(1e-6, 1e-4, 64)},
        (0.7, 0.1, 0.1, 0.48, 0, 0, 0),
        500,
    ),
    Workload(pairs, {k: np.linspace(0.1, 0.7, 32) for k in ("k1", "k2")}, (0, 0, 0, -1), 10),
    Workload(
        seasons,
        {"gamma": np.linspace(0, np.pi, 64), "delta": np.linspace(0.1, 0.95, 64)},
        (0.5, 0.5),
        200,
    ),
]
