"""A reduction with two dimensions of its own, added as contributing.md says."""

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep.models.language.reductions import REDUCTIONS, Reduction
from odesweep.sweeps.analyses.batch import Dimension, Quantity
from odesweep.sweeps.analyses.registry import BUILDERS

MODEL = odesweep.Model({"x": "a"}, initial={"x": 0})
TABLE = np.arange(6.0).reshape(2, 3)


@pytest.fixture(autouse=True)
def multiples(monkeypatch):
    def build(plan, e):
        final = plan.needs.final([e])
        dims = Dimension("row", 2), Dimension("column", 3, np.array([0.5, 1, 2]))
        return Quantity(lambda batch: final(batch)[0][:, None, None] * TABLE, *dims)

    monkeypatch.setitem(REDUCTIONS, "multiples", Reduction("e"))
    monkeypatch.setitem(BUILDERS, "multiples", build)


def sweep(a=(1, 2, 3), m="multiples(x) + a", **keys):
    observe = {"m": m, "end": "final(x)"}
    return odesweep.sweep(MODEL, {"a": list(a)}, observe, t_end=1, progress=False, **keys)


def check(ds):
    assert ds.m.dims[-2:] == ("row", "column") and list(ds.column) == [0.5, 1, 2]
    right = ds.end * xr.DataArray(TABLE, dims=("row", "column")) + ds.a
    np.testing.assert_allclose(ds.m, right.transpose(*ds.m.dims))


def test_in_memory_in_a_store_and_reused(store):
    check(ds := sweep())
    check(sweep(store=store))
    check(sweep(hysteresis={"along": "a"}))
    for source in (store, ds, ds.transpose("column", "a", "row")):
        check(sweep((2, 3, 4), reuse=source))


def test_exported_and_drawn(tmp_path):
    odesweep.export(ds := sweep(), tmp_path / "m.csv")
    header, first, *_ = (line.split(",") for line in (tmp_path / "m.csv").read_text().split())
    assert float(first[header.index("m[1][0]")]) == pytest.approx(4)
    odesweep.save_plot(ds, tmp_path / "end.png")
    odesweep.save_plot(ds, tmp_path / "m.png", variable="m", select={"row": 1})
    with pytest.raises(odesweep.InputError, match="along row and column: select"):
        odesweep.save_plot(ds, tmp_path / "m.png", variable="m")


def test_it_cannot_be_indexed_or_mixed_with_a_vector():
    with pytest.raises(odesweep.InputError, match="observe it whole"):
        sweep(m="multiples(x)[0]")
    with pytest.raises(odesweep.InputError, match="2 x 3 and 6 entries cannot be combined"):
        sweep(m="multiples(x) + trajectory(x, 6)")
