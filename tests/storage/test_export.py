import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import odesweep
from odesweep.storage import blocks, export

NAMES = ["pending", "failed", "other", "-cmd", "@home", "B"]


@pytest.fixture
def ds():
    rng = np.random.default_rng(1)
    dims, shape = ("σ", "point", "direction"), (30, 20, 2)
    u = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, shape)
    u[3, 4] = np.nan, -np.inf
    flags = {"flag_values": list(range(6)), "flag_meanings": " ".join(NAMES)}
    return xr.Dataset(
        {
            "u": (dims, u, {"units": "m"}),
            "v": ((*dims, "time"), rng.random((*shape, 3))),
            "phase": (dims, rng.integers(0, 6, shape, np.int8), flags),
        },
        {
            "σ": ("σ", np.geomspace(1, 9, 30), {"scale": "log"}),
            "point": np.arange(20),
            "q": ("point", rng.random(20)),
            "direction": np.array(["up", "down"], object),
            "time": [0, 0.5, 1],
        },
        {"title": "=1+1", "nested": {"a": None}},
    )


def test_csv_keeps_every_bit_and_the_order_of_rows(ds, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CSV_BLOCK", 130)
    odesweep.export(ds, tmp_path / "out.csv")
    table = pd.read_csv(
        tmp_path / "out.csv", converters=dict.fromkeys(["σ", "q", "u", "v[2]"], float)
    )
    assert list(table) == ["σ", "point", "q", "direction", "u", "v[0]", "v[1]", "v[2]", "phase"]
    expected = ds.isel(time=2).to_dataframe(ds["u"].dims).reset_index()
    for column in ("σ", "point", "q", "direction", "u"):
        np.testing.assert_array_equal(table[column], expected[column])
    np.testing.assert_array_equal(table["v[2]"], expected["v"])
    safe = [*NAMES[:3], "'-cmd", "'@home", "B"]
    assert table["phase"].tolist() == [safe[code] for code in expected["phase"]]


def test_a_long_table_of_a_selection(ds, tmp_path):
    where = {"σ": 9, "point": [2, 5], "direction": "down"}
    odesweep.export(ds, tmp_path / "out.csv", "v", select=where, long=True)
    with open(tmp_path / "out.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["point"], row["time"]) for row in rows[2:4]] == [("2", "1.0"), ("5", "0.0")]
    assert [float(row["v"]) for row in rows] == ds["v"].sel(where).values.ravel().tolist()
    assert {(row["σ"], row["direction"]) for row in rows} == {("9.0", "down")}


@pytest.mark.parametrize("where", [{}, {"σ": 1, "point": 3, "direction": "up"}])
def test_netcdf_round_trip(ds, tmp_path, monkeypatch, where):
    monkeypatch.setattr(export, "blocks", lambda s, c, most=500: blocks.blocks(s, c, most))
    odesweep.export(ds, tmp_path / "out.nc", select=where)
    with xr.open_dataset(tmp_path / "out.nc") as back:
        xr.testing.assert_equal(back, ds.sel(where))
        assert back["phase"].dtype == back["phase"].attrs["flag_values"].dtype == np.int8
        assert (back.title, back["u"].units, back["σ"].scale) == ("=1+1", "m", "log")


def test_a_failed_export_leaves_the_old_file(ds, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("no space")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(export, "_columns", full_disk)
    with pytest.raises(OSError, match="no space"):
        odesweep.export(ds, tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_blocks_are_whole_chunks_that_cover_everything_once():
    seen = np.zeros((10, 33, 7), int)
    for box in blocks.blocks({"a": 10, "b": 33, "c": 7}, {"a": 4, "b": 5, "c": 2}, most=300):
        seen[tuple(box.values())] += 1
        assert seen[tuple(box.values())].size <= 300
        assert box["a"].start % 4 == box["b"].start % 5 == box["c"].start % 2 == 0
    assert (seen == 1).all()


def test_the_released_columns_keep_their_order(quick, tmp_path):
    odesweep.export(odesweep.run(quick, progress=False), tmp_path / "out.csv")
    released = "w c x_end z_end path[0] path[1] path[2] steps t_final stiff phase status"
    assert " ".join(pd.read_csv(tmp_path / "out.csv")).startswith(released)
