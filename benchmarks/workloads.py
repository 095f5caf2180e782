"""The non-stiff workloads. Every solver gets its equations from the same function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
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


def repressilator(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        messengers = [0.2 + p[0] / (1 + y[3 + (i - 1) % 3] ** p[1]) - y[i] for i in range(3)]
        return (*messengers, *(5 * (y[i] - y[3 + i]) for i in range(3)))

    return rates


def hodgkin(maths: Any) -> Rates:
    """Hodgkin and Huxley's axon, at rest at -65 mV."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        v, m, h, n, exp = y[0], y[1], y[2], y[3], maths.exp
        return (
            p[0] - p[1] * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.387),
            0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)) * (1 - m) - 4 * exp(-(v + 65) / 18) * m,
            0.07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10)),
            0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)) * (1 - n) - 0.125 * exp(-(v + 65) / 80) * n,
        )

    return rates


def drawn(name: str, *arguments: Any) -> Any:
    """The same random numbers on every call, as plain lists."""
    return getattr(np.random.default_rng(0), name)(*arguments).tolist()


def kuramoto12(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        pulls: list[Any] = [0] * 12
        for i, j in combinations(range(12), 2):
            sine = maths.sin(y[j] - y[i])
            pulls[i], pulls[j] = pulls[i] + sine, pulls[j] - sine
        return tuple(
            w + p[0] / 12 * s for w, s in zip(drawn("normal", 0, 1, 12), pulls, strict=True)
        )

    return rates


def community24(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        return tuple(
            y[i] * (1 - y[i] - p[0] * _sum(maths, [a * y[j] for j, a in enumerate(row) if j != i]))
            for i, row in enumerate(drawn("uniform", 0, 0.15, (24, 24)))
        )

    return rates


def ring40(maths: Any) -> Rates:
    """Lorenz 96."""
    return lambda t, y, p: tuple(
        (y[(i + 1) % 40] - y[i - 2]) * y[i - 1] - y[i] + p[0] for i in range(40)
    )


def network8(maths: Any) -> Rates:
    """A recurrent network of rate neurons."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        firing = [maths.tanh(p[0] * y[j]) for j in range(8)]
        return tuple(
            _sum(maths, [w * f for w, f in zip(row, firing, strict=True)]) - y[i]
            for i, row in enumerate(drawn("normal", 0, 0.5, (8, 8)))
        )

    return rates


def satellite(maths: Any) -> Rates:
    """The restricted problem of three bodies, in the rotating frame."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        near, far = y[0] + p[0], y[0] + p[0] - 1
        first = (1 - p[0]) * (near**2 + y[1] ** 2) ** -1.5
        second = p[0] * (far**2 + y[1] ** 2) ** -1.5
        along = y[0] + 2 * y[3] - first * near - second * far
        return y[2], y[3], along, y[1] - 2 * y[2] - (first + second) * y[1]

    return rates


def cascade(maths: Any) -> Rates:
    """Three tiers of kinases with saturating rates, the last of which inhibits the first."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        def tier(kinase: Any, once: Any, twice: Any, back: float) -> tuple[Any, Any]:
            first, second = (
                0.025 * kinase * below / (15 + below) - back * above / (15 + above)
                for below, above in ((300 - once - twice, once), (once, twice))
            )
            return first - second, second

        top = p[0] * (100 - y[0]) / ((1 + y[4] / p[1]) * (110 - y[0])) - 0.25 * y[0] / (8 + y[0])
        return top, *tier(y[0], y[1], y[2], 0.75), *tier(y[2], y[3], y[4], 0.5)

    return rates


def swinging(maths: Any) -> Rates:
    """A damped double pendulum with equal arms and masses."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        sine, cosine = maths.sin(y[0] - y[1]), maths.cos(y[0] - y[1])
        upper = -sine * y[3] ** 2 - 2 * maths.sin(y[0]) - p[0] * y[2]
        lower = sine * y[2] ** 2 - maths.sin(y[1]) - p[0] * y[3]
        inertia = 2 - cosine**2
        return (
            y[2],
            y[3],
            (upper - cosine * lower) / inertia,
            (2 * lower - cosine * upper) / inertia,
        )

    return rates


def epidemic15(maths: Any) -> Rates:
    """Five age groups with seasonal contacts: susceptible, exposed and infectious."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        season, changes = p[0] * (1 + 0.3 * maths.cos(0.2 * t)), []
        for i, row in enumerate(drawn("uniform", 0.1, 0.5, (5, 5))):
            s, e, sick = (y[3 * i + k] for k in range(3))
            cases = season * s * _sum(maths, [c * y[3 * j + 2] for j, c in enumerate(row)])
            changes += [0.02 * (1 - s - e - sick) - cases, cases - 0.5 * e, 0.5 * e - 0.3 * sick]
        return tuple(changes)

    return rates


def reactor(maths: Any) -> Rates:
    """A stirred tank with two exothermic reactions in a row, at Arrhenius rates."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        first = p[0] * y[0] * maths.exp(y[2] / (1 + y[2] / 20))
        second = 0.01 * y[1] * maths.exp(y[2] / (1 + y[2] / 15))
        return 1 - y[0] - first, first - y[1] - second, 8 * (first + 0.5 * second) - p[1] * y[2]

    return rates


def foodchain(maths: Any) -> Rates:
    """Hastings and Powell's three species."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        grazed, hunted = 5 * y[0] * y[1] / (1 + p[0] * y[0]), 0.1 * y[1] * y[2] / (1 + 2 * y[1])
        return y[0] * (1 - y[0]) - grazed, grazed - hunted - p[1] * y[1], hunted - 0.01 * y[2]

    return rates


def generators16(maths: Any) -> Rates:
    """The swing equations of four generators and four loads in a ring."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        flows = [maths.sin(y[(i + 1) % 8] - y[i]) for i in range(8)]
        pulls = (p[0] * (flows[i] - flows[i - 1]) - p[1] * y[8 + i] for i in range(8))
        return *(y[8 + i] for i in range(8)), *(0.5 * (-1) ** i + x for i, x in enumerate(pulls))

    return rates


def network16(maths: Any) -> Rates:
    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        firing = [maths.tanh(y[j]) for j in range(16)]
        return tuple(
            p[0] * _sum(maths, [w * f for w, f in zip(row, firing, strict=True)]) - y[i]
            for i, row in enumerate(drawn("normal", 0, 0.25, (16, 16)))
        )

    return rates


def tumbling(maths: Any) -> Rates:
    """A damped rigid body under a steady torque: Euler's equations, and its quaternion."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        u, v, w, a, b, c, d = (y[i] for i in range(7))
        return (
            -v * w - p[0] * u,
            w * u - p[0] * v + 0.05,
            -u * v / 3 - p[0] * w,
            -0.5 * (b * u + c * v + d * w),
            0.5 * (a * u + c * w - d * v),
            0.5 * (a * v + d * u - b * w),
            0.5 * (a * w + b * v - c * u),
        )

    return rates


def barnacle(maths: Any) -> Rates:
    """Morris and Lecar's muscle fibre."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        v, w, shift = y[0], y[1], (y[0] - 2) / 30
        calcium = 2.2 * (1 + maths.tanh((v + 1.2) / 18)) * (v - 120)
        opening = p[1] * maths.cosh(shift / 2) * (0.5 * (1 + maths.tanh(shift)) - w)
        return (p[0] - calcium - 8 * w * (v + 84) - 2 * (v + 60)) / 20, opening

    return rates


def lattice12(maths: Any) -> Rates:
    """Toda's ring of six masses with exponential springs."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        forces = [maths.exp(p[0] * (y[i] - y[(i + 1) % 6])) for i in range(6)]
        return *(y[6 + i] for i in range(6)), *(forces[i - 1] - forces[i] for i in range(6))

    return rates


def cells20(maths: Any) -> Rates:
    """A ring of ten Brusselators, coupled by diffusion."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        changes = []
        for i in range(0, 20, 2):
            made = y[i] * y[i] * y[i + 1] - p[0] * y[i]
            spread = [y[(j + 2) % 20] - 2 * y[j] + y[(j - 2) % 20] for j in (i, i + 1)]
            changes += [1 - y[i] + made + 0.1 * spread[0], 0.3 * spread[1] - made]
        return tuple(changes)

    return rates


def tumour(maths: Any) -> Rates:
    """Gompertz growth up to what the vessels can feed, under a daily cycle of a drug."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        vessels = 5.85 * y[0] - 0.00873 * y[1] * y[0] ** (2 / 3) - 0.66 * y[1] * y[2]
        dosing = p[0] * (1 + maths.sin(2 * np.pi * t))
        return -p[1] * y[0] * maths.log(y[0] / y[1]), vessels, dosing - 1.7 * y[2]

    return rates


def glider(maths: Any) -> Rates:
    """A glider with lift and quadratic drag, in air that thins with height."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        push = maths.sqrt(y[2] * y[2] + y[3] * y[3]) * maths.exp(-y[1] / 100)
        along, up = -push * (p[0] * y[2] + p[1] * y[3]), push * (p[1] * y[2] - p[0] * y[3]) - 1
        return y[2], y[3], along, up

    return rates


def planets(maths: Any) -> Rates:
    """Two planets in a plane, which pull on each other as they circle a fixed star."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        inner, outer = ((y[i] ** 2 + y[i + 1] ** 2) ** -1.5 for i in (0, 2))
        apart = [y[2] - y[0], y[3] - y[1]]
        pull = p[0] * (apart[0] ** 2 + apart[1] ** 2) ** -1.5
        first = [pull * apart[i] - inner * y[i] for i in range(2)]
        return (
            *(y[4 + i] for i in range(4)),
            *first,
            *(-pull * apart[i] - outer * y[2 + i] for i in range(2)),
        )

    return rates


def laser(maths: Any) -> Rates:
    """A diode laser with injected light: the two parts of its field, and its inversion."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        turning, power = 2 * y[2] - p[1], y[0] ** 2 + y[1] ** 2
        inversion = (0.5 - y[2] - (1 + 2 * y[2]) * power) / 20
        return y[2] * y[0] - turning * y[1] + p[0], y[2] * y[1] + turning * y[0], inversion

    return rates


def column(maths: Any) -> Rates:
    """Jansen and Rit's cortical column, in millivolts and seconds."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        def firing(v: Any) -> Any:
            return 5 / (1 + maths.exp(0.56 * (6 - v)))

        inputs = (
            325 * firing(y[1] - y[2]),
            325 * (p[0] + 108 * firing(135 * y[0])),
            1100 * 33.75 * firing(33.75 * y[0]),
        )
        pairs = enumerate(zip(inputs, (100, 100, 50), strict=True))
        return y[3], y[4], y[5], *(u - 2 * a * y[3 + i] - a * a * y[i] for i, (u, a) in pairs)

    return rates


def fermenter(maths: Any) -> Rates:
    """A continuous culture that its substrate and its product inhibit."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        growth = 0.48 * (1 - y[2] / 50) * y[1] / (1.2 + y[1] + y[1] ** 2 / 22)
        made = (2.2 * growth + 0.2) * y[0]
        return (
            (growth - p[0]) * y[0],
            p[0] * (p[1] - y[1]) - 2.5 * growth * y[0],
            made - p[0] * y[2],
        )

    return rates


def machine(maths: Any) -> Rates:
    """An induction motor that starts against a fan: its rotating fluxes, and its speed."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        stator = [5 * y[i] - 4.75 * y[2 + i] for i in range(2)]
        rotor, slip = [5 * y[2 + i] - 4.75 * y[i] for i in range(2)], 1 - y[4]
        return (
            1 - 0.03 * stator[0] + y[1],
            -0.03 * stator[1] - y[0],
            slip * y[3] - p[0] * rotor[0],
            -slip * y[2] - p[0] * rotor[1],
            (y[0] * stator[1] - y[1] * stator[0] - p[1] * y[4] ** 2) / 60,
        )

    return rates


def game9(maths: Any) -> Rates:
    """Replicator dynamics of nine strategies, with mutation."""

    def rates(t: Any, y: Any, p: Any) -> tuple[Any, ...]:
        payoffs = drawn("normal", 0, 1, (9, 9))
        fitness = [_sum(maths, [a * y[j] for j, a in enumerate(row)]) for row in payoffs]
        mean = _sum(maths, [y[i] * each for i, each in enumerate(fitness)])
        return tuple(y[i] * (fitness[i] - mean) + p[0] * (1 / 9 - y[i]) for i in range(9))

    return rates


def _sum(maths: Any, terms: list[Any]) -> Any:
    """heyoka is faster with a sum of its own."""
    return sum(terms[1:], terms[0]) if maths is np else maths.sum(terms)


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
LARGER = [
    Workload(
        repressilator,
        {"a": np.linspace(50, 300, 64), "q": np.linspace(1.8, 3, 64)},
        (1, 2, 3, 2, 1, 3),
        50,
    ),
    Workload(
        hodgkin,
        {"current": np.linspace(7, 40, 64), "g_Na": np.linspace(100, 140, 64)},
        (-65, 0.05, 0.6, 0.32),
        50,
    ),
    Workload(kuramoto12, {"c": np.linspace(0.5, 4, 4096)}, drawn("uniform", 0, 6, 12), 20),
    Workload(community24, {"c": np.linspace(0.5, 3, 8192)}, drawn("uniform", 0.1, 1, 24), 50),
    Workload(ring40, {"F": np.linspace(2, 6, 8192)}, drawn("normal", 4, 1, 40), 3),
]
FURTHER = [
    Workload(network8, {"gain": np.linspace(0.5, 2, 4096)}, drawn("uniform", -1, 1, 8), 20),
    Workload(satellite, {"mu": np.linspace(0.001, 0.02, 4096)}, (0.45, 0, 0, 1.05), 10),
    Workload(
        cascade,
        {"drive": np.linspace(1, 3, 64), "feedback": np.linspace(5, 15, 64)},
        (10, 10, 10, 10, 10),
        3000,
    ),
    Workload(swinging, {"friction": np.linspace(0.05, 0.5, 4096)}, (1.2, 0.5, 0, 0), 30),
    Workload(epidemic15, {"contacts": np.linspace(0.3, 1.5, 4096)}, (0.99, 0.01, 0) * 5, 200),
    Workload(
        reactor,
        {"damkohler": np.linspace(0.1, 0.4, 64), "cooling": np.linspace(2.5, 4, 64)},
        (1, 0, 0),
        20,
    ),
    Workload(
        foodchain,
        {"b": np.linspace(2, 2.6, 96), "d": np.linspace(0.35, 0.45, 96)},
        (0.8, 0.2, 8),
        300,
    ),
    Workload(
        generators16,
        {"k": np.linspace(1, 4, 64), "d": np.linspace(0.1, 0.5, 64)},
        (*(0.1 * i for i in range(8)), *[0] * 8),
        30,
    ),
    Workload(network16, {"g": np.linspace(0.5, 2, 4096)}, drawn("normal", 0, 1, 16), 30),
    Workload(tumbling, {"drag": np.linspace(0.01, 0.2, 4096)}, (1, 0.3, 0.8, 1, 0, 0, 0), 50),
    Workload(
        barnacle,
        {"current": np.linspace(95, 200, 64), "phi": np.linspace(0.02, 0.06, 64)},
        (-60, 0.01),
        1000,
    ),
    Workload(lattice12, {"stiffness": np.linspace(0.5, 2, 4096)}, drawn("normal", 0, 0.4, 12), 20),
    Workload(cells20, {"b": np.linspace(1.5, 3.5, 4096)}, drawn("uniform", 0.8, 2, 20), 20),
    Workload(
        tumour,
        {"dose": np.linspace(0, 8, 64), "growth": np.linspace(0.1, 0.3, 64)},
        (200, 625, 0),
        20,
    ),
    Workload(
        glider,
        {"drag": np.linspace(0.02, 0.2, 64), "lift": np.linspace(0.7, 1.3, 64)},
        (0, 20, 1.3, 0),
        50,
    ),
]
# Nothing was tuned on these: they were written afterwards, and raced once.
UNTUNED = [
    Workload(planets, {"mass": np.linspace(1e-4, 5e-3, 4096)}, (1, 0, 0, 2, 0, 1, -0.7, 0), 100),
    Workload(
        laser,
        {"injection": np.linspace(0.15, 0.4, 64), "detuning": np.linspace(-0.2, 0.2, 64)},
        (0.7, 0, 0),
        300,
    ),
    Workload(column, {"drive": np.linspace(130, 320, 4096)}, (0,) * 6, 2),
    Workload(
        fermenter,
        {"dilution": np.linspace(0.1, 0.25, 64), "feed": np.linspace(10, 30, 64)},
        (1, 10, 0),
        150,
    ),
    Workload(
        machine,
        {"resistance": np.linspace(0.02, 0.08, 64), "load": np.linspace(0.2, 1, 64)},
        (0,) * 5,
        200,
    ),
    Workload(game9, {"mutation": np.linspace(0.005, 0.1, 4096)}, (1 / 9,) * 9, 100),
]
