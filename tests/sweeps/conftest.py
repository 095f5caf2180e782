"""A Dask cluster and an S3 server, on the loopback interface."""

import os
import subprocess
import uuid

import pytest


@pytest.fixture
def client():
    """A cluster without workers."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=0,
            scheduler_port=0,
            scheduler_kwargs={"dashboard": False},
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def add_worker(client, spawn, tmp_path):
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    options = "--no-nanny --nthreads 1 --no-dashboard --host 127.0.0.1"
    options += " --dashboard-address 127.0.0.1:0"
    return lambda: spawn(
        client.scheduler.address,
        *options.split(),
        module="distributed.cli.dask_worker",
        cwd=elsewhere,
        stderr=subprocess.DEVNULL,
    )


@pytest.fixture(scope="module")
def endpoint():
    moto_server = pytest.importorskip("moto.server")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret-that-must-not-leak")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        url = "http://{}:{}".format(*server.get_host_and_port())
        patch.setenv("AWS_ENDPOINT_URL", url)
        yield url
        server.stop()


@pytest.fixture
def s3(endpoint):
    return pytest.importorskip("s3fs").S3FileSystem(
        endpoint_url=endpoint, use_listings_cache=False, skip_instance_cache=True
    )


@pytest.fixture
def bucket(s3):
    s3.mkdir(name := uuid.uuid4().hex)
    return f"s3://{name}"
