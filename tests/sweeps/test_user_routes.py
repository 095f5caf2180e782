"""The ways in, from end to end, against closed forms."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import odesweep
from odesweep.sweeps.description.sweep import Sweep

DOCS = Path(__file__).parents[2] / "docs"
DECAY = odesweep.Model({"x": "-k*x"}, {"k": 1, "x0": 1}, {"x": "x0"})
SETTINGS = {"observe": {"end": "final(x)"}, "t_end": 1, "progress": False}


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_a_function_and_sympy_give_the_bits_of_the_typed_model():
    x, k = sp.symbols("x k")
    traced = odesweep.Model.from_function(lambda t, y, k: -k * y, {"x": "x0"}, DECAY.parameters)
    symbolic = odesweep.Model({x: -k * x}, DECAY.parameters, {x: "x0"})
    grid = {"k": [0.5, 1, 3]}
    typed, *others = (odesweep.sweep(m, grid, **SETTINGS).end for m in (DECAY, traced, symbolic))
    assert typed.values == pytest.approx(np.exp(-typed.k.values), rel=1e-7)
    assert all(typed.equals(other) for other in others)


@pytest.mark.parametrize(
    "points",
    [
        pd.DataFrame({"x0": [3, 1, 3]}),
        pd.DataFrame({"x0": [3, 1], "id": ["a", "b"]}).set_index(["id", "x0"]),
        odesweep.sample("sobol", {"x0": (1, 2)}, 10),
    ],
    ids=["table", "index", "sample"],
)
def test_points_crossed_with_a_grid(points):
    ds = odesweep.sweep(DECAY, {"k": [1, 2]}, points=points, **SETTINGS)
    assert ds.end.dims == ("k", "point")
    assert ds.end.values == pytest.approx((np.exp(-ds.k) * ds.x0).values, rel=1e-7)


def test_a_file_with_a_spreadsheet_table_keeps_its_labels(tmp_path):
    (tmp_path / "rows.csv").write_bytes("Rates\r\nk [1/s];x0\r\n0,5;2\r\n".encode("utf-16"))
    (tmp_path / "decay.toml").write_text(
        'initial.x = "x0"\nequations.x = "-k*x"\npoints.file = "rows.csv"\nsolver.t_end = 1\n'
        'observe.end = { value = "final(x)", units = "mg", long_name = "dose left" }'
    )
    ds = odesweep.run(
        tmp_path / "decay.toml", tmp_path / "out.zarr", overrides={"t_end": 4}, progress=False
    )
    assert ds.end.values == pytest.approx([2 * np.exp(-2)], rel=1e-7)
    assert (ds.k.units, ds.end.units, ds.end.long_name) == ("1/s", "mg", "dose left")


def test_the_python_page_runs():
    names = {}
    for block in blocks("python.md", "python"):
        exec(block, names)
    table = names["table"]
    logistic = table.K / (1 + 99 * np.exp(-10 * table.r))
    assert table.end.to_numpy() == pytest.approx(logistic.to_numpy(), rel=1e-6)


def test_the_reference_page_is_valid():
    whole, sized, _, sampled, _ = map(tomllib.loads, blocks("sweep-file.md", "toml"))
    assert len(Sweep.from_dict(sized | {"solver": {"t_end": 1}}).model.states) == 5
    assert Sweep.from_dict(whole).shape == (256, 3)
    assert Sweep.from_dict(whole | sampled | {"grid": None}).shape == (4096,)
