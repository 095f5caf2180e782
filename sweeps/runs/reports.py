"""What a run did and what a store holds, in words."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...kernels.status import ADVICE, FAILED, Status
from ...models.graph.rules import REGIMES, Regime
from ...storage.audit import Fault, count_flags
from ...storage.errors import DamagedChunk
from ...storage.flags import flag_meanings
from ...storage.store import Store
from ..formatting import counted, duration, percent
from ..results.datasets import described_in
from ..results.stores import retries_of, sources_of
from ..scheduling.progress import Progress
from ..verification.findings import Findings
from .record import RunRecord, listed

MARGIN = 10
FAULTS_SHOWN = 10


class Report(NamedTuple):
    text: str
    damaged: bool  # some chunk that was read for it


def run_report(record: RunRecord) -> Report:
    store = record.store
    work = f"{counted(record.computed, 'point')} in {duration(record.seconds)}"
    work += f" on {counted(record.threads, 'thread')}"
    if record.resumed:
        work += f"; {record.resumed:,} were already there"
    lines = _heading(store)
    if record.part is not None:
        others = "the store is complete" if record.complete else "other parts are still missing"
        lines.append(_line("part", "{}/{} is done; ".format(*record.part) + others))
    elif not record.complete:
        lines.append(_line("pending", "some tiles are still missing: `odesweep run` resumes"))
    lines.append(_line("computed", work if record.computed else "nothing: " + _nothing(record)))
    if record.reused is not None and (record.reused or record.computed):
        names = ", ".join(entry.get("store", "a Dataset") for entry in sources_of(store.attrs))
        lines.append(_line("reused", f"{counted(record.reused, 'point')} from {names}"))
    report = _with_contents(lines, store, record.tiles, explain=True)
    notes = [_wrapped("warning", message) for message in listed(record.warnings)]
    notes += _finding_lines(store, record.findings)
    return report._replace(text="\n".join([report.text, *notes]))


def status_report(store: Store) -> Report:
    tiles = np.flatnonzero(store.done())
    done, size = store.tiling.points_in(tiles), int(np.prod(store.tiling.shape))
    progress = f"{done:,} of {counted(size, 'point')} ({percent(done, size)})"
    progress += f", {len(tiles):,} of {counted(store.tiling.count, 'tile')}"
    lines = [*_heading(store), _line("done", progress)]
    if done < size:
        resume = f"`odesweep run {store.location}` resumes"
        lines.append(_line("pending", f"{counted(size - done, 'point')}: {resume}"))
    report = _with_contents(lines, store, tiles)
    notes = _finding_lines(store, Findings.recorded_in(store.attrs))
    return report._replace(text="\n".join([report.text, *notes]))


def _finding_lines(store: Store, findings: Findings | None) -> list[str]:
    if findings is None:
        return []
    lines = [_wrapped("verify", text) for text in findings.summary]
    if findings.is_empty:
        lines.append(_line("", f"`odesweep verify {store.location}` tests a sample"))
    return lines + [_wrapped("warning", text) for text in findings.warnings]


def check_report(store: Store, faults: list[Fault]) -> str:
    if not faults:
        return _line("check", "every chunk is intact")
    lines = [_line(fault.problem, fault.key) for fault in faults[:FAULTS_SHOWN]]
    if len(faults) > FAULTS_SHOWN:
        lines.append(_line("", f"and {len(faults) - FAULTS_SHOWN:,} more"))
    tiles = counted(len({fault.tile for fault in faults} - {None}), "tile")
    repair = f"{tiles} marked as pending; `odesweep run {store.location}` repairs the store"
    return "\n".join([*lines, _line("check", repair)])


def advise(record: RunRecord) -> None:
    """Tell a Python caller of reused and failed points, as the command line's summary would."""
    if record.reused is not None and (record.reused or record.computed):
        Progress().note(f"reused {counted(record.reused, 'point')}")
    counts = count_flags(record.store, "status", record.tiles)[0]
    for line in failure_lines(counts, _causes(record.store, record.tiles, counts)):
        Progress().note(line)


def _causes(store: Store, tiles: np.ndarray, counts: Mapping[int, int]) -> dict[int, str]:
    wanted, causes = {int(status) for status in FAILED if counts.get(status)}, dict[int, str]()
    if not wanted:
        return causes
    from .failures import evident_causes

    sweep = described_in(store.attrs)
    for solver in retries_of(store.attrs)[-1:]:
        sweep = sweep.replace(solver=solver)
    for tile in tiles.tolist():
        with suppress(DamagedChunk):
            if np.isin(store.read_tile(tile, ["status"])["status"], [*wanted - {*causes}]).any():
                corner = tuple(side.start for side in store.tiling.box(tile))
                results = store.read_tile(tile, ["status", "t_final"])
                causes = evident_causes(sweep, results, corner) | causes
        if wanted <= causes.keys() or sweep.hysteresis:
            break
    return causes


def failure_lines(counts: Mapping[int, int], causes: Mapping[int, str]) -> list[str]:
    """One line for each kind of failure that occurred, with its cause or its remedy."""
    return [
        f"{counted(counts[status], 'point')} {status.name.lower()}: "
        + causes.get(status, ADVICE[status])
        for status in FAILED
        if counts.get(status)
    ]


def _nothing(record: RunRecord) -> str:
    if not len(record.tiles):
        return "there are no tiles to work on"
    if record.reused and not record.resumed:
        return "the earlier results had every point"
    return f"{counted(record.resumed, 'point')} already there"


def _heading(store: Store) -> list[str]:
    status = store.results["status"]
    grid = " x ".join(f"{d} ({n:,})" for d, n in zip(status.dims, status.shape, strict=True))
    title = "".join(filter(str.isprintable, str(store.attrs.get("title", ""))))
    lines = [title] if title else []
    return [*lines, _line("store", store.location), _line("grid", grid or "one point")]


def _with_contents(
    lines: list[str], store: Store, tiles: np.ndarray, explain: bool = False
) -> Report:
    if not len(tiles):
        return Report("\n".join(lines), damaged=False)
    statuses, unreadable = count_flags(store, "status", tiles)
    lines = [*lines, _line("status", _shares(store, "status", statuses))]
    if "phase" in store.results:
        phases, also_unreadable = count_flags(store, "phase", tiles)
        unreadable += also_unreadable
        lines.append(_line("phases", _shares(store, "phase", phases)))
    if "regime" in store.results and "flag_meanings" in store.results["regime"].attrs:
        lines += _regime_lines(store, tiles)
    if "odesweep_retries" in store.attrs:
        lines.append(_line("retries", store.attrs["odesweep_retries"]))
    for text in failure_lines(statuses, _causes(store, tiles, statuses) if explain else {}):
        lines.append(_wrapped("failed", text))
    if any(statuses[status] for status in FAILED if status != Status.INVALID):
        command = f"odesweep retry {store.location} --set KEY=VALUE"
        lines.append(_line("", f"`{command}` redoes only the failed points"))
        command = f"odesweep inspect {store.location} AXIS=VALUE"
        lines.append(_line("", f"`{command}` explains one"))
    if unreadable:
        command = f"odesweep status --check {store.location}"
        lines.append(_line("damaged", f"{counted(unreadable, 'chunk')}: run `{command}`"))
    return Report("\n".join(lines), damaged=unreadable > 0)


def _regime_lines(store: Store, tiles: np.ndarray) -> list[str]:
    regimes = count_flags(store, "regime", tiles)[0]
    has_rules = store.results["phase"].attrs["flag_meanings"] != " ".join(REGIMES)
    lines = [_line("regimes", _shares(store, "regime", regimes))] * has_rules
    command = f"odesweep retry {store.location} --set max_steps=1e8"
    advice = _line("", f"`{command}`, or a later t_end, gives the unsettled points longer")
    return [*lines, advice] if regimes[Regime.UNSETTLED] else lines


def _shares(store: Store, name: str, counts: Counter[int]) -> str:
    meanings = flag_meanings(store.results[name].attrs)
    return ", ".join(
        f"{meanings.get(code, code)} {count:,} ({percent(count, counts.total())})"
        for code, count in sorted(counts.items())
    )


def _wrapped(label: str, text: str) -> str:
    return _line(label, ("\n" + " " * MARGIN).join(textwrap.wrap(text, 88)))


def _line(label: str, text: str) -> str:
    return f"{label:{MARGIN}}{text}"
