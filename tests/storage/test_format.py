"""A store as format 1 wrote it. Never regenerate it: later formats add a store of their own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep.cli import main


@pytest.fixture
def store(tmp_path):
    """x = cos(w t) and z = 1 / (1 - c t), half done, and retried with a higher step limit."""
    return shutil.copytree(Path(__file__).parent / "format-1.zarr", tmp_path / "old.zarr")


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
    xr.testing.assert_identical(after.isel(w=slice(4)), before)
