"""Stores as each format wrote them. Never regenerate one: a later format adds its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep.cli import main


@pytest.fixture(params=["format-1.zarr", "format-2.zarr"])
def store(request, tmp_path):
    """x = cos(w t) and z = 1 / (1 - c t), half done, and retried with a higher step limit."""
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "old.zarr")


def check(ds):
    sound = ds.sel(c=[-1, 0, 0.5])
    np.testing.assert_allclose(sound.path - np.cos(sound.w * sound.time), 0, atol=1e-6)
    np.testing.assert_allclose(sound.z_end * (1 - sound.c), 1, rtol=1e-6)
    np.testing.assert_array_equal(sound.phase, np.where(sound.x_end > 0, 3, 4))
    assert (sound.status == 1).all()
    assert ds.x_end.sel(c=2).isnull().all()
    assert (ds.retry.sel(c=2) == 1).all()


@pytest.mark.parametrize("read", [xr.open_zarr, odesweep.open_result])
def test_it_can_be_read(store, read):
    ds = read(store).load()
    check(ds.isel(w=slice(4)))
    assert (ds.status[4:] == 0).all()
    assert ds.w.attrs == {"scale": "log", "units": "rad/s"}
    assert ds.status.flag_meanings.startswith(
        "pending ok stopped diverged step_too_small max_steps inferred invalid"
    )


def test_it_can_be_checked_and_resumed(store):
    assert main(["status", str(store), "--check"]) == 0
    before = odesweep.open_result(store).isel(w=slice(4)).load()
    after = odesweep.run(store, progress=False)
    check(after)
    assert after.attrs.pop("odesweep_verified")
    before["status"].attrs = after.status.attrs
    xr.testing.assert_identical(after.isel(w=slice(4)), before)


@pytest.mark.parametrize("command", [["run", "--no-plot"], ["retry", "--set", "max_steps=1e6"]])
def test_a_run_that_may_write_a_newer_status_names_it(store, command):
    version = odesweep.open_result(store).odesweep_format
    assert main([command[0], str(store), *command[1:]]) == 0
    for consolidated in (True, False):
        ds = xr.open_zarr(store, consolidated=consolidated)
        flags = dict(zip(ds.status.flag_values, ds.status.flag_meanings.split(), strict=True))
        assert (flags[8], flags[9], ds.odesweep_format) == ("piled_up", "chattering", version)


@pytest.mark.parametrize("store", ["format-1.zarr"], indirect=True)
def test_format_1_keeps_its_defaults(store):
    """Also when the sweep comes again as it was written, with a new title."""
    tables = json.loads(odesweep.open_result(store).odesweep_sweep)
    model = odesweep.Model(tables.pop("equations"), initial=tables.pop("initial"))
    solver = tables.pop("solver")
    assert not {"method", "atol"} & solver.keys()
    is_new = odesweep.open_result(store).status.values == 0
    ds = odesweep.sweep(model, **tables | {"title": "New"}, **solver, store=store)
    solver |= {"method": "dop853", "atol": 1e-10, "max_steps": 1e6}
    expected = odesweep.sweep(model, **tables, **solver)
    assert ds.x_end.values[is_new].tobytes() == expected.x_end.values[is_new].tobytes()
    np.testing.assert_allclose(ds.x_end, expected.x_end, rtol=0, atol=1e-8)
    assert (ds.odesweep_format, ds.title) == (1, "New")
    assert odesweep.verify(ds).changed == 0
