"""Real processes that are killed, interrupted, doubled or denied their writes."""

import os
import signal
import sys
import threading
from contextlib import suppress

import pytest
import xarray as xr

import odesweep
from odesweep.sweeps.scheduling.progress import Progress

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")


def test_kills_lose_nothing(slow, undisturbed, store, spawn, wait_for, commits, same_bits):
    kept = {}
    for moment in (
        lambda: (store / "zarr.json").exists(),
        lambda: any(store.glob("x_end/c*")),
        lambda: len(commits(store)) > 20,
    ):
        run = spawn("run", slow, "-o", store, "--workers", 1)
        wait_for(moment)
        run.kill()
        assert run.wait() == -signal.SIGKILL
        assert kept.items() <= commits(store).items()
        kept = commits(store)
    partial = xr.open_zarr(store).load()
    assert 0 < (partial.status > 0).sum() < partial.status.size
    assert (partial.x_end == undisturbed.x_end).where(partial.status > 0, True).all()
    same_bits(odesweep.run(slow, store), undisturbed)
    assert kept.items() <= commits(store).items()
    assert not list(store.rglob("*.partial"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_tile_that_would_take_hours(number, quick, store, spawn, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    endless = ["--set", "w=[1e12, 2e12]", "--set", "max_steps=1e15"]
    screen, terminal = os.openpty()
    run = spawn("run", quick, "-o", store, "--workers", 2, *endless, stderr=terminal)
    os.close(terminal)
    text = b""
    while b"0% of 22 points" not in text:
        text += os.read(screen, 4096)
    run.send_signal(number)
    assert run.wait(30) == 130
    with suppress(OSError):  # Linux ends a terminal's output with an error
        while more := os.read(screen, 4096):
            text += more
    os.close(screen)
    assert b"resume" in text
    assert b"Traceback" not in text


def test_an_interrupt_in_python_leaves_no_thread_computing(quick, monkeypatch, wait_for):
    def interrupt(_):
        raise KeyboardInterrupt

    odesweep.run(quick)
    monkeypatch.setattr(Progress, "refresh", interrupt)
    with pytest.raises(KeyboardInterrupt):
        odesweep.run(quick, overrides={"w": [1e12, 2e12], "max_steps": 1e15}, workers=2)
    wait_for(lambda: not any(t.name.startswith("odesweep") for t in threading.enumerate()))


@pytest.mark.slow
def test_parts_and_whole_runs_at_once_do_no_harm(slow, undisturbed, store, spawn, same_bits):
    runs = [
        spawn("run", slow, "-o", store, "--workers", 1, "--no-plot", *part)
        for part in (["--part", "0/2"], ["--part", "1/2"], [])
    ]
    for run in runs:
        text = run.communicate()[1]
        assert run.returncode == 0, text
    same_bits(store, undisturbed)


def test_a_write_that_fails_stops_the_run(make_sweep, store, spawn, cli, commits, same_bits):
    import resource

    file = make_sweep(num=1000)
    expected = odesweep.run(file)
    cli("run", file, "-o", store, "--part", "0/4")
    kept = commits(store)

    def limit():  # room for a status chunk, but not for the others
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    run = spawn("run", file, "-o", store, preexec_fn=limit)
    text = run.communicate()[1]
    assert run.returncode == 1, text
    assert "File too large" in text
    assert "Traceback" not in text
    assert commits(store) == kept
    same_bits(odesweep.run(file, store), expected)
