"""run, init, status, retry and examples."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import odesweep


def test_run_leaves_a_store_a_diagram_and_a_summary(spawn, make_sweep, tmp_path):
    run = spawn("run", make_sweep(top=1.4))
    text = run.communicate()[1]
    assert run.returncode == 0, text
    ds = xr.open_zarr(tmp_path / "rotation.zarr")
    sound = np.count_nonzero(ds.c < 1)
    right = np.count_nonzero(np.cos(ds.w) > 0) * sound
    assert "253 points" in text
    assert f"right {right} " in text
    assert "odesweep retry" in text
    assert (tmp_path / "rotation.png").read_bytes().startswith(b"\x89PNG")


def test_help_imports_no_library():
    code = "import sys, odesweep.cli as c\ntry: c.main(['run', '-h'])\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--part" in done.stdout
    assert not {"numpy", "numba", "xarray", "dask"} & set(done.stdout.split())


def test_examples_are_listed_by_name_and_can_be_printed(cli, tmp_path):
    names = [line.split()[0] for line in cli("examples")[1].splitlines()]
    assert "bg-boundary" in names
    (tmp_path / "mine.toml").write_text(cli("examples", "bg-boundary")[1], encoding="utf-8")
    assert cli("init", "mine.toml")[0] == 0
    assert cli("examples", "bg-boundry")[0] == 2


def test_bad_input_writes_nothing(cli, quick, store):
    status, text = cli("run", quick, "-o", store, "--set", "rtoll=1")
    assert (status, store.exists()) == (2, False)
    assert "did you mean rtol?" in text


@pytest.mark.parametrize("part", ["2/2", "1", "-1/2", "0/0", "a/b"])
def test_a_bad_part_is_refused(cli, quick, part):
    with pytest.raises(SystemExit, match="2"):
        cli("run", quick, f"--part={part}")


def test_parts_fill_a_store_in_any_order_and_number(cli, quick, store, commits, same_bits):
    assert cli("init", quick, "-o", store)[0] == 0
    assert "0 of 253 points" in cli("status", store)[1]
    assert cli("run", quick, "-o", store, "--part", "2/3")[0] == 0
    first = commits(store)
    half = xr.open_zarr(store).load()
    assert 0.2 < float((half.status > 0).mean()) < 0.45
    assert (half.x_end.isnull() == (half.status == 0)).all()
    assert f"{int(half.x_end.count())} of 253 points" in cli("status", store)[1]
    for part in ("1/2", "0/1000", "0/2", "1/2"):
        assert cli("run", store, "--part", part, "--no-plot")[0] == 0
    assert first.items() <= commits(store).items()
    same_bits(store, odesweep.run(quick))


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ("t_end=2", r"\[solver\] t_end: the store has 1\S*, this sweep 2"),
        ("w=[1, 2]", r"\[grid\] w: the store has 23 values .* this sweep 2 values"),
        ("rtol=1e-6", r"\[solver\] rtol: .* this sweep 1e-06"),
    ],
)
def test_a_different_sweep_is_refused_with_the_difference(cli, quick, store, change, shown):
    cli("init", quick, "-o", store)
    before = (store / "zarr.json").read_bytes()
    status, text = cli("run", quick, "-o", store, "--set", change)
    assert status == 2
    assert re.search(shown, text)
    assert (store / "zarr.json").read_bytes() == before


def test_the_order_of_rules_is_a_difference(cli, quick, store):
    cli("init", quick, "-o", store)
    *head, right, left = quick.read_text().splitlines()
    quick.write_text("\n".join([*head, left, right]))
    assert "[classify] order" in cli("init", quick, "-o", store)[1]


def test_overwrite_replaces_a_store(cli, quick, store, is_right):
    odesweep.run(quick, store)
    assert cli("run", quick, "-o", store, "--overwrite", "--part", "0/2")[0] == 2
    assert cli("run", quick, "-o", store, "--overwrite", "--set", "w=[1, 2]", "--no-plot")[0] == 0
    assert xr.open_zarr(store).sizes["w"] == 2
    is_right(xr.open_zarr(store))


@pytest.mark.parametrize("inside", ["thesis.tex", "zarr.json", ""])
def test_overwrite_deletes_nothing_else(cli, quick, store, inside):
    precious = store / inside
    precious.parent.mkdir(exist_ok=True)
    precious.write_text('{"zarr_format": 3, "node_type": "group"}')
    assert cli("run", quick, "-o", store, "--overwrite")[0] == 2
    assert cli("status", store)[0] == 2
    assert [p for p in (store, *store.rglob("*")) if p.is_file()] == [precious]


def test_a_newer_format_is_refused_by_every_command(cli, quick, store):
    cli("init", quick, "-o", store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["odesweep_format"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    for words in (["status"], ["run"], ["run", quick, "--overwrite", "-o"]):
        status, text = cli(*words, store)
        assert status == 2
        assert "upgrade" in text
    with pytest.raises(odesweep.InputError, match="newer"):
        odesweep.open_result(store)


def test_check_finds_damage_and_the_next_run_redoes_just_that(
    cli, quick, store, commits, same_bits
):
    odesweep.run(quick, store)
    before = commits(store)
    assert cli("status", store, "--check")[0] == 0
    (store / "x_end/c.1.1").write_bytes((store / "x_end/c.1.1").read_bytes()[:-1] + b"?")
    (store / "path/c.2.0.0").unlink()
    (store / "status/c.0.0").write_bytes(b"")
    status, text = cli("status", store)
    assert status == 1
    assert "--check" in text
    with pytest.raises(OSError, match=r"x_end/c\.1\.1 is damaged.*--check"):
        odesweep.open_result(store).x_end.load()
    status, text = cli("status", store, "--check")
    assert status == 1
    assert all(key in text for key in ("x_end/c.1.1", "path/c.2.0.0", "status/c.0.0"))
    odesweep.run(store)
    redone = {name for name, mark in commits(store).items() if mark != before[name]}
    assert redone == {"c.1.1", "c.2.0", "c.0.0"}
    same_bits(store, odesweep.run(quick))


@pytest.mark.parametrize("lost", ["w/c.0", "x_end/c.0.0", "path/c.0.0.0"])
def test_a_lost_chunk_is_not_read_as_nan(cli, quick, store, lost):
    cli("run", quick, "-o", store, "--no-plot")
    (store / lost).unlink()
    status, text = cli("export", store, "-o", "out.csv")
    assert status == 1
    assert f"{lost} is missing" in text


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_without_its_empty_chunks_can_be_read(cli, make_sweep, store, tmp_path):
    ds, copy = odesweep.run(make_sweep(top=9), store, progress=False), tmp_path / "copy.zarr"
    xr.open_zarr(store).to_zarr(copy, consolidated=True)
    assert len(list(copy.glob("x_end/c*"))) < len(list(store.glob("x_end/c*")))
    xr.testing.assert_equal(odesweep.open_result(copy), ds)


@pytest.mark.parametrize("command", [["init"], ["run", "--dry-run"]])
@pytest.mark.parametrize("table", ["[plot]\ncolour = 1", "[refine]\nlevels = 2"])
def test_what_a_run_would_refuse_is_refused_beforehand(cli, quick, store, command, table):
    quick.write_text(quick.read_text().partition("[classify]")[0] + table)
    status, text = cli(*command, quick, "-o", store)
    assert status == 2
    assert table.split()[0] in text
    assert not store.exists()


@pytest.mark.parametrize(("name", "table"), [("x", "initial"), ("t_end", "solver")])
def test_the_advice_on_sweeping_a_start_or_a_time_works(cli, quick, store, name, table):
    status, text = cli("init", quick, "-o", store, "--set", f"{name}=1:2:3")
    assert status == 2
    assert f"--set {table}.{name}={name}0 and give the values to grid.{name}0" in text
    settings = ["--set", f"{table}.{name}={name}0", "--set", f"grid.{name}0=1:2:3"]
    assert cli("init", quick, "-o", store, *settings)[0] == 0
    assert xr.open_zarr(store)[f"{name}0"].values.tolist() == [1, 1.5, 2]


def test_a_retry_redoes_only_failed_points_and_is_recorded(cli, make_sweep, store, commits):
    file = make_sweep(high=60)
    before = odesweep.run(file, store, overrides={"max_steps": 40}).load()
    failed, marks = before.x_end.isnull(), commits(store)
    assert 0 < failed.sum() < failed.size
    assert cli("retry", store, "--set", "t_end=2")[0] == 2
    assert cli("retry", store, "--set", "max_steps=none", "--set", "rtol=1e-10")[0] == 0
    after = xr.open_zarr(store).load()
    assert json.loads(after.odesweep_retries) == [{"t_end": 1, "rtol": 1e-10}]
    assert (after.retry == failed).all()
    tight = odesweep.run(file, overrides={"rtol": 1e-10})
    for name in before:
        np.testing.assert_array_equal(after[name], tight[name].where(failed, before[name]))
    assert commits(store)["c.0.0"] == marks["c.0.0"]

    last = max(commits(store), key=lambda name: int(name.split(".")[1]))
    (store / "x_end" / last).unlink()
    xr.testing.assert_identical(odesweep.run(store), after)


def test_a_dry_run_reports_the_cost_and_writes_nothing(cli, make_sweep, store):
    status, text = cli("run", make_sweep(num=10**6), "-o", store, "--dry-run")
    assert (status, store.exists()) == (0, False)
    assert "11,000,000 points" in text
    assert float(re.search(r"(\S+) core-hours", text)[1]) > 0
    assert int(re.search(r"(\S+) bytes", text)[1].replace(",", "")) == 11_000_000 * (7 * 8 + 3)


def test_a_billion_points_need_no_tile_to_be_opened(cli, quick, store):
    axes = ["--set", "w={start=1, stop=2, num=40000}", "--set", "c={start=-1, stop=0, num=25000}"]
    assert cli("init", quick, "-o", store, *axes)[0] == 0
    assert "0 of 1,000,000,000 points" in cli("status", store)[1]
    assert odesweep.open_result(store).x_end[39_999, -2:].isnull().all()
    assert sum(1 for _ in store.rglob("*")) < 50


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_list_gets_escapes_and_a_file_is_utf8(encoding, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    command = [sys.executable, "-m", "odesweep", "examples"]
    assert rb"\u03b1" in subprocess.check_output(command)
    assert "preference β".encode() in subprocess.check_output([*command, "bg-boundary"])
