"""s3:// stores, against a moto server on the loopback interface."""

import os
from functools import partial

import fsspec.asyn
import pytest
import xarray as xr
from botocore.exceptions import ClientError

import odesweep
from odesweep.storage.files import locate

s3fs = pytest.importorskip("s3fs")


def test_the_life_of_a_store_in_a_bucket(s3, bucket, endpoint, make_sweep, cli, spawn, same_bits):
    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    file, url = make_sweep(num=2), f"{bucket}/sweeps/out.zarr"
    s3.pipe(f"{url}.bak/status/c.0.0", b"a neighbour")
    other = spawn("run", file, "-o", url, "--part", "1/2", "--no-plot")
    said = [cli("run", file, "-o", url, "--part", "0/2", "--no-plot")[1], other.communicate()[1]]
    assert other.returncode == 0, said
    assert "22 of 22 points" in cli("status", url)[1]
    s3.pipe(f"{url}/x_end/c.0.1", b"rubbish")
    assert cli("status", url, "--check")[0] == 1
    said.append(cli("run", url)[1])
    same_bits(xr.open_zarr(url, storage_options={"endpoint_url": endpoint}), odesweep.run(file))
    assert s3.cat(f"{bucket}/sweeps/out.png").startswith(b"\x89PNG")
    assert not any(secret.encode() in data for data in s3.cat(s3.find(bucket)).values())
    assert secret not in "".join(said)

    assert cli("run", file, "-o", url, "--set", "t_end=2")[0] == 2
    assert cli("init", file, "-o", url, "--set", "t_end=2", "--overwrite")[0] == 0
    assert "0 of 22 points" in cli("status", url)[1]
    assert cli("init", file, "-o", f"{bucket}/sweeps", "--overwrite")[0] == 2
    assert s3.cat(f"{url}.bak/status/c.0.0") == b"a neighbour"


def test_only_the_first_claim_wins(bucket):
    files = locate(f"{bucket}/a")
    files.claim("key", b"first")
    files.claim("key", b"second")
    assert files.read("key") == b"first"


def test_a_missing_bucket_is_named(endpoint, quick, cli):
    status, text = cli("init", quick, "-o", "s3://absent/out.zarr")
    assert status == 2
    assert "s3://absent/out.zarr" in text


@pytest.mark.parametrize(
    ("code", "status"), [("ConditionalRequestConflict", 409), ("PreconditionFailed", 412)]
)
@pytest.mark.slow
def test_the_loser_of_the_race_to_create_goes_on(
    bucket, quick, monkeypatch, is_right, code, status
):
    original = s3fs.S3FileSystem._pipe_file

    def lose(self, path, data, mode="overwrite"):
        fsspec.asyn.sync(self.loop, original, self, path, data)  # as the winner does
        if mode == "create":
            reply = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
            raise s3fs.errors.translate_boto_error(ClientError(reply, "PutObject"))

    connection = locate(bucket)._s3
    monkeypatch.setattr(connection, "pipe_file", partial(lose, connection))
    few = {"w": [1, 2]}
    is_right(odesweep.run(quick, f"{bucket}/old.zarr", overrides=few, progress=False))
    is_right(
        ds := odesweep.run(
            quick,
            f"{bucket}/new.zarr",
            overrides={"w": [2, 3]},
            reuse=f"{bucket}/old.zarr",
            progress=False,
        )
    )
    assert "old.zarr" in ds.odesweep_reused


def test_a_read_is_one_request(bucket, monkeypatch):
    files, calls, original = locate(f"{bucket}/a"), [], s3fs.S3FileSystem._call_s3
    files.write("key", b"data")

    def counting(self, method, *args, **keys):
        calls.append(method)
        return original(self, method, *args, **keys)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", counting)
    assert files.read("key") == b"data" and calls == ["get_object"]
