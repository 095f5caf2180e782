"""One tiny model for all the plumbing, and real processes to run it in.

A rotation at rate w gives x = cos(w t), at a cost in proportion to w t. Beside it z' = c z^2
gives z = 1 / (1 - c t), which blows up for c t >= 1. So every result tells where it belongs.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep.cli import main

ROTATION = """
title = "Rotation"
[equations]
x = "-w*y"
y = "w*x"
z = "c*z^2"
[initial]
x = 1
y = 0
z = 1
[grid]
w = {{ start = {low}, stop = {high}, num = {num} }}
c = {{ start = -1, stop = {top}, num = 11 }}
[solver]
t_end = 1
[observe]
x_end = "final(x)"
z_end = "final(z)"
path = "trajectory(x, 3)"
[classify]
right = "x_end > 0"
left = "true"
"""
# Enough work for a run to be caught in the middle.
SLOW = {"low": 2e3, "high": 3e4, "num": 96}
PATIENCE = 90


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache. Workers and subprocesses inherit this."""
    if "ODESWEEP_CACHE_DIR" not in os.environ:
        directory = os.environ["ODESWEEP_CACHE_DIR"] = tempfile.mkdtemp(prefix="odesweep-kernels-")
        config.add_cleanup(lambda: shutil.rmtree(directory, ignore_errors=True))


def write_sweep(path, low=1, high=9, num=23, top=0.5):
    path.write_text(ROTATION.format(low=low, high=high, num=num, top=top))
    return path


@pytest.fixture
def make_sweep(tmp_path):
    return lambda **options: write_sweep(tmp_path / "rotation.toml", **options)


@pytest.fixture
def quick(make_sweep):
    return make_sweep()


@pytest.fixture(scope="session")
def slow(tmp_path_factory):
    return write_sweep(tmp_path_factory.mktemp("slow") / "slow.toml", **SLOW)


@pytest.fixture(scope="session")
def undisturbed(slow):
    return odesweep.run(slow, progress=False)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture(scope="session")
def same_bits():
    def check(result, expected):
        result = result if isinstance(result, xr.Dataset) else xr.open_zarr(result)
        assert set(result.variables) == set(expected.variables)
        for name, variable in expected.variables.items():
            assert result[name].dims == variable.dims
            if variable.dtype.kind in "fi":
                assert result[name].values.tobytes() == variable.values.tobytes(), name

    return check


@pytest.fixture(scope="session")
def is_right():
    def check(ds):
        w, c = xr.broadcast(ds.w, ds.c)
        np.testing.assert_allclose(ds.x_end, np.cos(w).transpose(*ds.x_end.dims), atol=1e-6)
        np.testing.assert_allclose(ds.z_end, (1 / (1 - c)).transpose(*ds.x_end.dims), rtol=1e-6)
        np.testing.assert_allclose(ds.path[..., 1], np.cos(w / 2), atol=1e-6)

    return check


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process. Returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m MODULE ...` as a process, which ends with the test at the latest."""
    processes = []

    def start(*words, module="odesweep", cwd=tmp_path, **options):
        command = [sys.executable, "-m", module, *map(str, words)]
        options = {"stderr": subprocess.PIPE, "text": True, **options}
        processes.append(subprocess.Popen(command, cwd=cwd, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.002)

    return wait


@pytest.fixture(scope="session")
def commits():
    """Each committed tile's mark, with what would change if it were written again."""

    def marks(store):
        return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in store.glob("status/c*")}

    return marks
