"""Whole sweeps against values computed independently with SciPy."""

import numpy as np
import pytest

import odesweep
from odesweep.sweeps.evaluation.evaluator import Evaluator
from odesweep.sweeps.sweepfile import load


def test_the_boundary_between_b_and_g():
    alpha = np.linspace(0.85, 1.2, 8)
    critical = 1e-8 * np.array(
        [2.599032, 4.277009, 6.057659, 10.11906, 12.03823, 14.31710, 17.86592, 26.76019]
    )
    evaluator = Evaluator(load("bg-boundary"))
    results = evaluator(
        {"alpha_ii": np.r_[alpha, alpha], "k": np.r_[0.998 * critical, 1.002 * critical]}
    )
    names = evaluator.variables["phase"].attrs["flag_meanings"].split()
    assert "".join(names[code] for code in results["phase"]) == "B" * 8 + "G" * 8


@pytest.mark.parametrize("order", [1, -1])
def test_mustafins_hysteresis(pairs, order):
    gamma = np.linspace(0.7, 1.6, 91)[::order]
    ds = odesweep.sweep(
        pairs.replace(parameters={"k1": 1.2, "k2": 1.5}),
        grid={"g1": gamma},
        observe={"lead": "final(v1 - v2)"},
        hysteresis={"along": "g1", "reseed": {"v1": 1e-6, "v2": 1e-6}},
        t_end=100,
    )
    up, down = (ds.g1[ds.lead.sel(direction=way) > 0].min().item() for way in ("up", "down"))
    assert 0 < up - 1.470868 < 0.01 and 0 < down - 0.848611 < 0.01
