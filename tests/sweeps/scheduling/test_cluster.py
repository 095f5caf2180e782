"""dask.distributed, with a scheduler and worker processes on the loopback interface."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import odesweep
from odesweep.sweeps.scheduling.cluster import Cluster
from odesweep.sweeps.scheduling.job import Job
from odesweep.sweeps.scheduling.progress import Progress
from odesweep.sweeps.scheduling.task_sizes import TaskSizer

distributed = pytest.importorskip("distributed")
DOCS = Path(__file__).parents[3] / "docs"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_workers_may_join_late_die_and_live_elsewhere(
    client, add_worker, spawn, slow, undisturbed, tmp_path, wait_for, commits, same_bits
):
    run = spawn(
        "run", slow, "-o", "here.zarr", "--scheduler", client.scheduler.address, "--no-plot"
    )
    assert "no workers" in run.stderr.readline()
    assert len(client.cluster.scheduler.tasks) <= 3
    doomed = add_worker()
    wait_for(lambda: commits(tmp_path / "here.zarr"))
    doomed.kill()
    assert run.poll() is None
    add_worker()
    text = run.communicate()[1]
    assert run.returncode == 0, text
    same_bits(tmp_path / "here.zarr", undisturbed)
    assert not list((tmp_path / "elsewhere").glob("*.zarr"))


def test_a_client_serves_every_kind_of_run_and_reports_unfit_workers(
    client, add_worker, quick, store, tmp_path, same_bits, wait_for
):
    add_worker()
    expected = odesweep.run(quick)
    same_bits(odesweep.run(quick, client=client), expected)
    fine = {"w.num": 200, "refine.levels": 3}
    refined = odesweep.run(quick, tmp_path / "refined.zarr", overrides=fine, client=client)
    same_bits(refined, odesweep.run(quick, overrides=fine))
    same_bits(odesweep.run(quick, tmp_path / "again.zarr", reuse=expected, client=client), expected)
    odesweep.run(quick, store, overrides={"max_steps": 8}, client=client)
    retried = odesweep.retry(store, max_steps=None, client=client)
    assert retried.retry.any()
    same_bits(retried.drop_vars("retry"), expected)
    wait_for(lambda: not client.cluster.scheduler.tasks)

    def unmount():
        from odesweep.storage.files import LocalFiles

        LocalFiles._path = lambda self, key: f"{tmp_path}/not-mounted/{key}"

    client.run(unmount)
    with pytest.raises(odesweep.RunError, match="cannot see the store"):
        odesweep.run(quick, tmp_path / "unseen.zarr", client=client)
    client.run(lambda: setattr(sys.modules["odesweep"], "__version__", "0.0.1"))
    with pytest.raises(odesweep.RunError, match=r"has odesweep 0\.0\.1"):
        odesweep.run(quick, client=client)


def test_an_interrupt_frees_the_workers(
    client, add_worker, spawn, quick, store, wait_for, is_right
):
    add_worker()
    is_right(odesweep.run(quick, client=client))
    endless = ["--set", "w=[1e12, 2e12]", "--set", "max_steps=1e15"]
    run = spawn("run", quick, "-o", store, "--scheduler", client.scheduler.address, *endless)

    def busy():
        return any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    wait_for(lambda: store.exists() and len(client.cluster.scheduler.tasks) > 1 and busy())
    run.terminate()
    assert run.wait() == 130
    wait_for(lambda: not busy())


class Fatal:
    """A task that ends its process on item 5. It travels by value, as an expression to rebuild."""

    def __reduce__(self):
        source = (
            "type('Fatal', (), {'prepare': lambda self: None, '__call__': lambda self, items, _:"
            " __import__('os')._exit(1) if 5 in items else items})()"
        )
        return eval, (source, {})


def test_a_task_that_kills_its_workers_is_isolated_and_the_rest_is_done(client, add_worker):
    client.cluster.scheduler.allowed_failures = 0
    received = []
    sizer = TaskSizer(np.array([4, 5, 6, 7]), 64, most=2)
    job = Job(Fatal(), sizer, lambda batch: batch, lambda _, items: received.extend(items) or 0)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(Cluster(client).run, job, Progress(shown=False))
        worker = add_worker()
        while not running.done():
            try:
                worker.wait(0.05)
                worker = add_worker()
            except subprocess.TimeoutExpired:
                pass
    with pytest.raises(odesweep.RunError, match="killed every worker"):
        running.result()
    assert sorted(received) == [4, 6, 7]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_the_slurm_recipe_runs_with_stand_ins(quick, tmp_path, monkeypatch, is_right):
    import dask

    pytest.importorskip("dask_jobqueue")
    stand_ins = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 & echo Submitted batch job $!',
        "scancel": 'kill -9 -"$1" 2>/dev/null; true',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    quick.rename("sweep.toml")
    recipe = re.search(
        r"```python\n([^`]*SLURMCluster[^`]*)```", (DOCS / "clusters.md").read_text(), re.S
    )
    loopback = {
        "jobqueue.slurm.scheduler-options": LOOPBACK,
        "jobqueue.slurm.worker-extra-args": ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
    }
    names = {}
    with dask.config.set(loopback):
        exec(recipe[1].replace("jobs = 20", "jobs = 1").replace("cores=32", "cores=2"), names)
    is_right(names["ds"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_the_array_script_fills_a_store(quick, store, cli, is_right):
    cli("init", quick, "-o", store)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for index in "10":
        variables = {"PATH": path, "SLURM_ARRAY_TASK_ID": index, "PARTS": "2"}
        command = ["bash", DOCS / "array.sbatch", store]
        subprocess.run(command, env=os.environ | variables, check=True)
    is_right(odesweep.open_result(store))


class Slow:
    """A task of two seconds, which travels by value."""

    def __reduce__(self):
        source = (
            "type('Slow', (), {'prepare': lambda self: None,"
            " '__call__': lambda *_: __import__('time').sleep(2)})()"
        )
        return eval, (source, {})


def test_an_adaptive_cluster_is_asked_to_grow(client, add_worker):
    """The scheduler's target is what `cluster.adapt` follows."""
    targets = []

    def receive(batch, result):
        targets.append(client.sync(client.scheduler.adaptive_target))
        if len(targets) == 2:
            raise KeyboardInterrupt
        return 0

    add_worker()
    sizer = TaskSizer(np.arange(1000), 512, seconds_per_row=2 / 512, most=1)
    with pytest.raises(KeyboardInterrupt):
        Cluster(client).run(Job(Slow(), sizer, list, receive), Progress(shown=False))
    assert max(targets) >= 2
