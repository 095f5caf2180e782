"""Cushing."""

from collections.abc import Iterator

import numpy as np
from parts import Claim, Section, crossings, example, near, shown


def expansion() -> Iterator[Claim]:
    ds = example("cushing-expansion", delta=0.999, **{"lambda": [0, 0.01]})
    slope = np.diff(ds.computed.values) / 0.01**2
    for sign, formula in ((1, "first formula, +θλ²"), (-1, "second formula, −θλ²")):
        yield Claim(
            f"The slow exponent moves by the {formula}, with θ = 0.25 for ω = a = 1 and γ = π",
            f"{shown(slope, '+.4f')} λ² at δ = 0.999",
            near(slope, sign * 0.25, 0.005),
        )


def phase() -> Iterator[Claim]:
    ds = example("cushing-phase")
    wide, close, closest = ds.stability.transpose("delta", "gamma").values
    gamma = ds.gamma.values
    yield Claim(
        "For close niches, stability rises with γ",
        f"from {shown(close[[0, -1]], '.5f', ' to ')} at δ = 0.8, λ = 0.5",
        bool((np.diff(close) > 0).all()),
    )
    rare = ds.P2_min.sel(delta=0.95).values
    yield Claim(
        "For closer ones it first dips, and P2 is lowest near γ = 1",
        f"from {shown([closest[0], closest.min()], '.5f', ' to ')} at δ = 0.95; P2 falls to "
        f"{shown([rare.min()], '.3f')} at γ = {gamma[rare.argmin()]:.2f}",
        closest.min() < closest[0] and near(gamma[rare.argmin()], 1, 0.2),
    )
    yield Claim(
        "For wide niches, stability falls with γ",
        f"from {shown(wide[[0, -1]], '.5f', ' to ')} at δ = 0.1, λ = 0.5",
        bool((np.diff(wide) < 0).all()),
    )
    full = example("cushing-phase", delta=0.9, **{"lambda": 1}).stability.values
    yield Claim(
        "Close niches are most stable at γ = π and λ = 1",
        f"{shown([full.max()], '.4f')} at γ = {gamma[full.argmax()]:.2f} beats "
        f"{shown(full[-1:], '.4f')} at π, for δ = 0.9 and λ = 1",
        full.argmax() == len(full) - 1,
    )
    ds = example("cushing-exclusion", delta=0.99, **{"lambda": 0.5})
    yield Claim(
        "Slightly out of phase, P2 is threatened with extinction",
        f"it is lost outright for γ from {shown(crossings(ds, 'gamma'), '.4f', ' to ')}, "
        "at δ = 0.99 and λ = 0.5",
        bool(ds.invasion.min() < 0),
    )


def separation() -> Iterator[Claim]:
    stability = example("cushing-amplitude").stability.sel(delta=[0.9, 0.1]).values
    gain = stability[-1] / stability[0]
    yield Claim(
        "Amplitude stabilises close niches, and not wide ones",
        f"λ = 1 multiplies stability by {shown(gain, '.3f')} at δ = 0.9 and 0.1, for γ = π",
        gain[0] > 1 > gain[1],
    )
    ds = example("cushing-separation")
    over = crossings(ds, "separation", omega=1)
    yield Claim(
        "For ω = 1, time sharing pays only up to d/W ≈ 2",
        shown(over, ".6f"),
        near(over, 2, 0.25),
    )
    margin = (ds.stability - ds.constant).sel(omega=3).min()
    yield Claim(
        "For ω = 3 it always pays",
        f"by at least {shown(margin, '.1e')} for d/W from 0.25 to 6",
        bool(margin > 0),
    )


def claims() -> Iterator[Claim]:
    for group in (expansion, phase, separation):
        yield from group()


SECTION = Section(
    "Cushing",
    """\
"Periodic Lotka-Volterra systems and time sharing of ecological niches", in Population Biology,
Lecture Notes in Biomathematics 52. Two competitors use overlapping niches periodically. Stability
is minus the Floquet exponent nearest zero. The text gives no λ or δ for its first figures, so those
are our choice.""",
    (
        *("cushing-phase", "cushing-amplitude", "cushing-separation", "cushing-expansion"),
        "cushing-exclusion",
    ),
    claims,
)
