"""The store on its own, with values that encode their own position."""

import errno
import json
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from odesweep.storage.audit import count_flags, discard_damaged
from odesweep.storage.errors import DamagedChunk, StoreError
from odesweep.storage.files import LocalFiles, locate
from odesweep.storage.journal import Journal
from odesweep.storage.layout import FORMAT, Array, Coordinate, Layout
from odesweep.storage.store import Store

INDEX = np.arange(35.0).reshape(5, 7)
TRUTH = {
    "index": INDEX,
    "pair": np.stack([INDEX, np.full_like(INDEX, np.nan)], axis=-1),
    "status": (1 + INDEX % 3).astype(np.int8),
}


def layout(title="first", second_axis="b"):
    dims, f8 = ("a", second_axis), np.dtype(float)
    return Layout(
        {
            "status": Array(dims, (5, 7), (2, 3), np.dtype(np.int8), 0),
            "index": Array(dims, (5, 7), (2, 3), f8, np.nan),
            "pair": Array((*dims, "side"), (5, 7, 2), (2, 3, 2), f8, np.nan),
        },
        {
            "a": Coordinate("a", np.linspace(0, 1, 5)),
            second_axis: Coordinate(second_axis, np.arange(7)),
            "side": Coordinate("side", np.array(["up", "down"], object)),
        },
        {"odesweep_format": FORMAT, "title": title},
    )


def create(path, tiles=(), fsync=False, **options):
    store = Store.create(locate(path, fsync), layout(**options))
    store.set_up(layout(**options))
    for tile in tiles:
        write(store, tile)
    return store


def write(store, tile):
    store.write_tile(tile, {name: v[store.tiling.box(tile)] for name, v in TRUTH.items()})


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_it_without_a_warning(tmp_path, consolidated):
    create(tmp_path, range(9), fsync=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr(tmp_path, consolidated=consolidated).load()
    for name, values in TRUTH.items():
        np.testing.assert_array_equal(ds[name], values, strict=True)
    assert list(ds.side.values) == ["up", "down"]


def test_unwritten_tiles_read_as_pending_and_nan(tmp_path):
    create(tmp_path, [8])
    ds = xr.open_zarr(tmp_path).load()
    assert np.argwhere(ds.status.values).tolist() == [[4, 6]]
    assert int(ds["index"].count()) == 1


@pytest.mark.parametrize("writes_that_succeed", range(3))
def test_a_tile_is_not_done_until_its_last_write(tmp_path, monkeypatch, writes_that_succeed):
    store, real, left = create(tmp_path), os.write, iter(range(writes_that_succeed))

    def full_disk(descriptor, data):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(descriptor, data)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "write", full_disk)
        write(store, 4)
    assert not store.is_committed(4)
    assert not list(tmp_path.rglob("*.partial"))


def test_of_many_creators_at_once_one_wins_and_none_fails(tmp_path):
    barrier = threading.Barrier(6)

    def creator(path, number):
        barrier.wait()
        store = create(path, [number], title=str(number))
        return store.identity, store.attrs["title"]

    with ThreadPoolExecutor(6) as pool:
        for path in (tmp_path / str(race) for race in range(10)):
            assert len(set(pool.map(creator, [path] * 6, range(6)))) == 1
            assert Store(locate(path)).done().sum() == 6


def test_a_store_can_be_made_where_there_are_no_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert create(tmp_path, [0]).identity == create(tmp_path).identity


def test_a_creation_that_was_killed_is_completed(tmp_path):
    Store.create(locate(tmp_path), layout())
    create(tmp_path, range(9))
    np.testing.assert_array_equal(xr.open_zarr(tmp_path).a, np.linspace(0, 1, 5))


def test_an_old_run_cannot_write_into_the_store_that_replaced_its_own(tmp_path):
    old = create(tmp_path, [0])
    (tmp_path / "my notes.txt").write_text("keep")
    new = old.replace(layout("second"))
    new.set_up(layout("second"))
    with pytest.raises(OSError, match="overwritten"):
        write(old, 1)
    with pytest.raises(OSError, match="overwritten"):  # as if it had passed its check just before
        old.write(old.key("index", 1), b"stale")
    with pytest.raises(OSError, match="overwritten"):  # as if it had only just opened the store
        old.set_up(layout())
    assert not old.is_current()
    assert not any(new.stored(name).any() for name in TRUTH)
    assert (tmp_path / "my notes.txt").read_text() == "keep"


def test_an_overwrite_that_was_cut_short_must_be_repeated(tmp_path, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LocalFiles, "delete_folder", killed)
        create(tmp_path, [0]).replace(layout("second"))
    with pytest.raises(StoreError, match="overwrite it again"):
        create(tmp_path)
    assert not Store(locate(tmp_path)).replace(layout("second")).done().any()


def test_array_names_in_a_store_cannot_point_outside_it(tmp_path):
    create(tmp_path / "store")
    root = json.loads((tmp_path / "store/zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["../precious"] = {}
    root["attributes"]["odesweep_results"] += " ../precious"
    (tmp_path / "store/zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match="cannot write"):
        Store(locate(tmp_path / "store"))


def test_names_that_differ_in_case_only_are_refused_where_they_would_collide(tmp_path, monkeypatch):
    real = LocalFiles.exists
    monkeypatch.setattr(LocalFiles, "exists", lambda self, key: real(self, key.lower()))
    with pytest.raises(StoreError, match="a and A"):
        create(tmp_path, second_axis="A")
    assert not list(tmp_path.iterdir())


DAMAGE = {
    "flipped bit": lambda data: data[:20] + bytes([data[20] ^ 1]) + data[21:],
    "cut short": lambda data: data[:-1],
    "empty": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "four zeros": lambda data: bytes(4),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", TRUTH)
def test_damage_is_found_and_costs_only_its_tile(tmp_path, name, damage):
    store = create(tmp_path, range(9))
    assert discard_damaged(store) == []
    chunk = tmp_path / store.key(name, 5)
    chunk.write_bytes(DAMAGE[damage](chunk.read_bytes()))
    with pytest.raises(DamagedChunk):
        store.read_tile(5, TRUTH)
    assert discard_damaged(store) == [(store.key(name, 5), "damaged", 5)]
    assert np.flatnonzero(~store.done()).tolist() == [5]
    assert xr.open_zarr(tmp_path)["index"][store.tiling.box(5)].isnull().all()


def test_damaged_coordinates_are_found_and_rewritten(tmp_path):
    store = create(tmp_path, range(9))
    (tmp_path / "a/c.0").write_bytes(b"rubbish")
    (tmp_path / "b/zarr.json").unlink()
    assert {fault.key for fault in discard_damaged(store)} == {"a/c.0", "b/zarr.json"}
    assert discard_damaged(create(tmp_path)) == []


def test_a_missing_chunk_is_noticed_without_a_check(tmp_path):
    store = create(tmp_path, range(9))
    (tmp_path / store.key("pair", 2)).unlink()
    assert np.flatnonzero(~store.done(reopen=True)).tolist() == [2]
    assert not store.is_committed(2)


def test_flags_are_counted_without_the_padding_of_edge_tiles(tmp_path):
    counts = count_flags(create(tmp_path, range(9)), "status", np.arange(9))
    assert counts == ({1: 12, 2: 12, 3: 11}, 0)


def test_the_journal_returns_what_it_was_given_and_skips_damage(tmp_path):
    journal = Journal(create(tmp_path))
    rows = {name: values.reshape(35, *values.shape[2:]) for name, values in TRUTH.items()}
    for indices in (np.array([3, 30]), np.array([7])):
        journal.append(indices, {name: values[indices] for name, values in rows.items()})
    next(tmp_path.rglob("journal-1-*")).write_bytes(b"rubbish")
    reordered = Layout(dict(reversed(layout().results.items())), {}, layout().attrs)
    ((indices, values),) = Journal(create(tmp_path).amend(reordered)).entries()
    assert indices.tolist() == [3, 30]
    for name in TRUTH:
        np.testing.assert_array_equal(values[name], rows[name][indices])


@pytest.mark.parametrize(
    "url", ["s3://key:hunter2@bucket/a", "s3://bucket/a?token=hunter2", "ftp://hunter2/a"]
)
def test_a_refused_url_is_not_repeated(url):
    with pytest.raises(StoreError) as error:
        locate(url)
    assert "hunter2" not in str(error.value)


def test_a_file_url_is_a_path(tmp_path):
    assert locate((tmp_path / "a b.zarr").as_uri()).location == str(tmp_path / "a b.zarr")
