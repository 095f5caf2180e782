"""A store that users add to or copy, and the errors of other systems, replayed."""

import ctypes
import errno
import os
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import odesweep
from odesweep.storage import files
from odesweep.sweeps.scheduling import resources

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
ADDITIONS = {
    "array": lambda twice, store: twice.to_zarr(store, mode="a"),
    "unconsolidated": lambda twice, store: twice.to_zarr(store, mode="a", consolidated=False),
    "attributes": lambda twice, store: (
        twice.to_dataset().assign_attrs(by="me").to_zarr(store, mode="a")
    ),
    "zarr": lambda twice, store: (
        zarr.open_group(store).create_array("twice", data=twice.values, dimension_names=twice.dims),
        zarr.consolidate_metadata(store),
    ),
}


@pytest.mark.parametrize("add", ADDITIONS.values(), ids=ADDITIONS)
def test_a_store_that_was_added_to_stays_whole(add, quick, store, cli, same_bits):
    whole = odesweep.run(quick, progress=False)
    cli("run", quick, "-o", store, "--part", "0/2")
    add((2 * whole.x_end).rename("twice").drop_attrs(), store)
    assert odesweep.open_result(store).odesweep_sweep == whole.odesweep_sweep
    assert cli("status", store, "--check")[0] == 0
    assert cli("run", store, "--no-plot")[0] == 0
    assert cli("run", quick, "-o", store, "--no-plot", "--set", "title=New")[0] == 0
    status, text = cli("run", quick, "-o", store, "--overwrite")
    assert status == 2 and "twice" in text
    ds = xr.open_zarr(store)
    assert ds.title == "New" and (ds.twice == 2 * ds.x_end).all()
    same_bits(ds.drop_vars("twice"), whole)


def test_writing_all_back_loses_nothing_though_zarr_drops_blank_chunks(store, cli, same_bits):
    model = odesweep.Model({"x": "x^2"}, initial={"x": "a"})
    observe = {"end": "final(x)", "never": "first_time(x < -9)"}
    keys = {"grid": {"a": np.linspace(-1, 3, 32)}, "observe": observe, "t_end": 1}
    whole = odesweep.sweep(model, **keys, store=store).load()
    whole.assign(twice=2 * whole.end).to_zarr(store, mode="a")
    assert not [*store.glob("never/c.*"), *store.glob("end/c.3"), *store.glob("stiff/c.0")]
    status, text = cli("status", store, "--check")
    assert status == 0 and "32 of 32 points" in text
    same_bits(odesweep.open_result(store).drop_vars("twice"), whole)
    (store / "end/c.0").unlink()
    assert "end/c.0 is missing" in cli("export", store, "-o", "out.csv")[1]
    assert "24 of 32 points" in cli("status", store)[1]


def test_a_chunk_that_a_retry_filled_or_that_marks_stiff_points_is_missed(store, cli):
    model, observe = odesweep.Model({"x": "k*(cos(t) - x)"}, initial={"x": 0}), {"e": "final(x)"}
    odesweep.sweep(model, {"k": [1e9]}, observe, t_end=1, store=store)
    (store / "stiff/c.0").unlink()
    assert "0 of 1 point" in cli("status", store)[1]
    odesweep.sweep(model, {"k": [1]}, observe, t_end=9, max_steps=2, store=store, overwrite=True)
    odesweep.retry(store, max_steps=999)
    (store / "e/c.0").unlink()
    assert "0 of 1 point" in cli("status", store)[1]


@pytest.mark.parametrize("consolidate", [False, True])
def test_plain_zarr_arrays_and_attributes_outlast_new_labels(consolidate, quick, store, cli):
    cli("run", quick, "-o", store, "--no-plot", "--set", "labels.x_end.units=m")
    group = zarr.open_group(store, use_consolidated=False)
    group.create_array("mine", data=np.arange(3.0))
    group["x_end"].attrs["comment"] = "checked"
    if consolidate:
        zarr.consolidate_metadata(store)
    assert cli("run", quick, "-o", store, "--no-plot", "--set", "title=New")[0] == 0
    attrs = (odesweep.open_result if consolidate else xr.open_zarr)(store).x_end.attrs
    assert attrs["comment"] == "checked" and "units" not in attrs
    assert zarr.open_array(store / "mine")[2] == 2


def test_a_copy_without_empty_files_still_reports_a_lost_chunk(quick, store, cli):
    cli("run", quick, "-o", store, "--no-plot")
    next(store.glob("odesweep-notes/*/ready")).unlink()
    (store / "x_end/c.0.0").unlink()
    status, text = cli("export", store, "-o", "out.csv")
    assert status == 1 and "x_end/c.0.0 is missing" in text


def test_values_from_another_cpu_resume_with_the_stored_ones(quick, store, same_bits):
    values = np.exp(np.linspace(-3, 1, 12))
    first = odesweep.run(quick, store, overrides={"w": values, "c": 0.1}, progress=False).load()
    (store / "status/c.0").unlink()
    other = {"w": np.nextafter(values, 9), "c": np.nextafter(0.1, 1), "title": "New"}
    same_bits(odesweep.run(quick, store, overrides=other, progress=False), first)
    with pytest.raises(odesweep.InputError, match="different sweep"):
        odesweep.run(quick, store, overrides={"w": values * (1 + 1e-14), "c": 0.1})


def failing(original, code, times):
    left = [times]

    def call(*args, **options):
        if left[0]:
            left[0] -= 1
            raise OSError(code, os.strerror(code))
        return original(*args, **options)

    return call


@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP, errno.EIO, errno.EACCES])
def test_no_hard_links_and_renames_that_are_refused_for_a_moment(
    code, monkeypatch, quick, store, is_right
):
    monkeypatch.setattr(os, "link", failing(os.link, code, 99))
    monkeypatch.setattr(os, "replace", failing(os.replace, errno.EACCES, 2))
    is_right(odesweep.run(quick, store, progress=False))


def test_file_urls_on_windows(monkeypatch):
    monkeypatch.setattr(files, "_has_drives", lambda: True)
    urls = ["file:///C:/a%20b/x.zarr", "file://C:/x.zarr", "file://server/share/x.zarr"]
    assert list(map(files._path_of, urls)) == [
        "C:/a b/x.zarr",
        "C:/x.zarr",
        "//server/share/x.zarr",
    ]


def test_free_memory_on_windows(monkeypatch):
    def status(pointer):
        assert pointer._obj[0] == ctypes.sizeof(pointer._obj)
        pointer._obj[2] = 12345
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert resources.usable_memory() == 12345


@pytest.mark.parametrize(
    ("line", "contents", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000"}, 2),
        (
            "3:cpu,cpuacct:/",
            {f"cpu,cpuacct/cpu.cfs_{x}_us": "1000" for x in ("quota", "period")},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, 8),
    ],
)
def test_a_quota_limits_the_threads(line, contents, cores, tmp_path, monkeypatch):
    for name, text in {"membership": line, **contents}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert resources.usable_cores() == cores


def test_an_example_is_printed_as_utf8_in_any_locale(spawn, tmp_path):
    with (tmp_path / "mine.toml").open("wb") as file:
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        assert spawn("examples", "bg-boundary", stdout=file, env=environment).wait() == 0
    assert "ń" in (tmp_path / "mine.toml").read_text("utf-8")


def test_a_disabled_numba_is_named(spawn, quick, tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "ODESWEEP_CACHE_DIR": str(tmp_path)}
    process = spawn("run", quick, env=environment)
    assert "unset NUMBA_DISABLE_JIT" in process.communicate()[1] and process.returncode == 1


def test_netcdf_follows_the_cf_conventions_and_days_stay_numbers(quick, store, tmp_path):
    changes = {"classify": {"α_é": "x_end > 0", "alpha_e": "true"}, "labels.x_end.units": "days"}
    rules = {f"classify.{k}": v for k, v in changes.pop("classify").items()}
    odesweep.run(quick, store, overrides=rules | changes, progress=False)
    assert xr.open_zarr(store).x_end.dtype == float
    odesweep.export(store, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.Conventions.startswith("CF-") and all(
            v.long_name for v in file.variables.values()
        )
        assert file["phase"].flag_meanings.split()[-2:] == ["alpha_e_", "alpha_e"]


@pytest.mark.filterwarnings("error:Object at")
def test_zarr_lists_a_store_without_complaint(quick, store):
    odesweep.run(quick, store, progress=False)
    group = zarr.open_group(store, mode="r", use_consolidated=False)
    assert "status" in dict(group.members(max_depth=None))
    zarr.consolidate_metadata(store)
    assert xr.open_datatree(store, engine="zarr").status.all()
