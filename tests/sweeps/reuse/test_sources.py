"""Every kind of source, in every way of running."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import odesweep
from odesweep import InputError, Model
from odesweep.sweeps.reuse.sources import StoreSource

MODEL = Model({"x": "c*x^2 - k*x"}, {"c": 0}, {"x": 1})
FORMAT_1 = Path(__file__).parents[2] / "storage/format-1.zarr"
pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")


def sweep(k=(1, 2, 3), **keys):
    observe = {"end": "final(x)", "half": "first_time(x < 0.5)"}
    keys = {"classify": {"low": "end < 0.1"}, "t_end": 1, "progress": False} | keys
    return odesweep.sweep(MODEL, {"k": k}, observe, **keys)


@pytest.mark.parametrize("keys", [{}, {"hysteresis": "k"}])
@pytest.mark.parametrize("how", ["in place", "copy", "dataset"])
def test_rescaled_values_get_a_warning_wherever_they_are(how, keys, store, tmp_path):
    old = sweep(store=store, **keys).load()
    old["end"] = old.end.copy(data=1000 * old.end.values)
    if how != "dataset":
        path = store if how == "in place" else tmp_path / "copy.zarr"
        old.to_zarr(path, mode="a")
        old = path
    with pytest.warns(UserWarning, match="was edited: end is"):
        sweep(reuse=old, **keys)


def test_filled_gaps_and_labels_of_other_rules_are_noticed():
    with pytest.warns(UserWarning, match="was edited: half is 0"):
        sweep(reuse=sweep([0.1, 0.2]).fillna(0))
    joined = xr.concat([sweep(), sweep([4, 5], classify={"low": "end < 0.001"})], "k")
    with pytest.raises(InputError, match="phase is 2"):
        sweep([4, 5], reuse=joined)


@pytest.mark.parametrize("fate", ["deleted", "overwritten"])
def test_the_same_command_resumes_after_the_source_is_lost(fate, quick, cli, monkeypatch, is_right):
    cli("run", quick, "-o", "old.zarr", "--no-plot")
    original = StoreSource.read

    def lose(*args):
        shutil.rmtree("old.zarr", ignore_errors=True)
        return original(*args)

    command = ["run", quick, "-o", "new.zarr", "--reuse", "old.zarr", "--no-plot"]
    with monkeypatch.context() as patch:
        patch.setattr(StoreSource, "read", lose)
        status, text = cli(*command)
    assert status == 1 and "same command" in text
    if fate == "overwritten":
        cli("init", quick, "-o", "old.zarr", "--set", "t_end=2")
    with pytest.warns(UserWarning, match="is gone"):
        assert cli(*command)[0] == 0
    is_right(odesweep.open_result("new.zarr"))
    assert cli(*command, "--reuse", "absent.zarr")[0] == 2


def test_a_store_of_format_1_gives_the_command_that_reuses_it(quick, cli):
    shutil.copytree(FORMAT_1, "old.zarr")
    tables = json.loads(odesweep.open_result("old.zarr").odesweep_sweep)
    lines = [
        f"{table}.{key} = {json.dumps(value)}"
        for table in ("equations", "initial", "solver", "observe")
        for key, value in tables[table].items()
    ]
    Path("my sweep.toml").write_text("\n".join([*lines, "grid = {w = [1, 7], c = [0]}"]))
    status, text = cli("run", "my sweep.toml", "-o", "new.zarr", "--reuse", "old.zarr", "--no-plot")
    assert status == 2 and "method='dop853', atol=1e-10" in text
    status, text = cli(*shlex.split(text.splitlines()[-1])[1:])
    assert status == 0 and "reused    1 point" in text


def test_exponents_of_format_1_are_said_to_differ(store, cli):
    keys = {"observe": {"l": "lyapunov(1)"}, "t_end": 1, "method": "dop853", "atol": 1e-10}
    odesweep.sweep(MODEL, {"k": [1, 2]}, **keys, store=store)
    for file in [store / "zarr.json", *store.glob("*/*/attributes.json")]:
        text = file.read_text().replace('format": 2', 'format": 1')
        file.write_text(text.replace(f'"{odesweep.__version__}"', '"0.1.0"'))
    with pytest.warns(UserWarning, match="Lyapunov exponents now"):
        odesweep.sweep(MODEL, {"k": [1, 3]}, **keys, reuse=store)
    (store / "status/c.0").unlink()
    assert "Lyapunov exponents now" in cli("run", store, "--no-plot")[1]


@pytest.fixture
def sources(tmp_path):
    """Results that hold the points k = 1 to 8, one each. Their `t_final` is a mark."""

    def marked(k, path=None):
        ds = sweep([k], store=path).load()
        ds["t_final"] = ds.t_final.copy(data=[-1.0])
        if path:
            ds.to_zarr(path, mode="a")
        return path or ds

    def make(folder):
        odesweep.export(marked(5), tmp_path / "old.nc")
        marked(6).to_zarr(tmp_path / "copy.zarr")
        return [
            marked(1, f"{folder}/old.zarr"),
            odesweep.open_result(marked(2, f"{folder}/opened.zarr")),
            xr.open_zarr(marked(3, tmp_path / "chunked.zarr")),
            marked(4).isel(k=0),
            xr.open_dataset(tmp_path / "old.nc"),
            tmp_path / "copy.zarr",
            xr.concat([marked(7), marked(8)], "k").reindex(k=[7, 8, 9]),
        ]

    return make


def check_each_way(sources, folder, **keys):
    k = np.arange(1, 21)
    for store, refine in [(None, None), (f"{folder}/a.zarr", None), (f"{folder}/b.zarr", 1)]:
        ds, fresh = (
            sweep(k, reuse=sources, store=store, refine=refine, **keys),
            sweep(k, refine=refine),
        )
        np.testing.assert_array_equal(ds.t_final == -1, (k <= 8) & (fresh.status == 1))
        xr.testing.assert_equal(ds.drop_vars("t_final"), fresh.drop_vars("t_final"))


def test_on_threads(sources, tmp_path):
    check_each_way(sources(tmp_path), tmp_path, workers=2)


def test_on_a_cluster(sources, tmp_path, client, add_worker):
    add_worker()
    check_each_way(sources(tmp_path), tmp_path, client=client)


@pytest.mark.slow
def test_in_a_bucket_on_a_cluster_and_in_parts(sources, bucket, client, add_worker, cli):
    add_worker()
    given = sources(bucket)
    check_each_way(given, f"{bucket}/threads")
    check_each_way(given, f"{bucket}/cluster", client=client)
    url, stores = f"{bucket}/parts.zarr", [given[0], given[5]]
    cli("init", f"{bucket}/threads/a.zarr", "-o", url, "--reuse", stores[0])
    for part in ("0/2", "1/2"):
        assert cli("run", url, "--part", part, "--reuse", stores[1], "--no-plot")[0] == 0
    ds = odesweep.open_result(url)
    assert ds.k[ds.t_final == -1].values.tolist() == [1, 6]
    np.testing.assert_allclose(ds.end, np.exp(-ds.k), 1e-6, 1e-9)
