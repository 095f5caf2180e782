"""Options that several commands share."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..sweeps.description.sweep import Sweep
    from ..sweeps.reuse.reuse import Reuse


def add_sweep(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE|EXAMPLE", help="a sweep file, the name of an example, or a store"
    )
    parser.add_argument(
        "-o", "--output", metavar="STORE", help="a path or an s3:// URL (default: NAME.zarr here)"
    )
    add_overrides(parser, "override a parameter, a solver key or an axis; may be repeated")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing odesweep store"
    )
    parser.add_argument(
        "--reuse",
        action="append",
        default=[],
        metavar="OLD",
        help="take the points that this store holds, and compute the rest; may be repeated",
    )


def add_overrides(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=purpose)


def add_scheduling(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="threads to use (default: every usable core)"
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this dask.distributed scheduler (an address or a scheduler file)",
    )


def add_writing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--part", type=_part, metavar="I/N", help="compute part I of N only; I counts from 0"
    )
    parser.add_argument(
        "--fsync", action="store_true", help="flush each chunk to the disk, against power loss"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def overrides(args: argparse.Namespace) -> dict[str, Any]:
    from ..sweeps.sweepfile import parse_override

    return dict(map(parse_override, args.set))


def sweep_and_store(args: argparse.Namespace) -> "tuple[Sweep, str]":
    from ..running import describe

    sweep, own_store = describe(args.file, overrides(args))
    # `init` and a dry run must refuse what the real run would, before any job is queued.
    if sweep.refine:
        from ..sweeps.runs.lattice import check_refinable

        check_refinable(sweep)
    if args.output is not None:
        return sweep, args.output
    return sweep, own_store or f"{Path(args.file).stem}.zarr"


def reuse(args: argparse.Namespace, sweep: "Sweep", location: str) -> "Reuse | None":
    from ..sweeps.followup.earlier import earlier_results
    from ..sweeps.results.stores import sweep_at
    from ..sweeps.reuse.opening import reuse_into

    sweep = sweep if args.overwrite else sweep_at(location, sweep)
    return reuse_into(sweep, location, earlier_results(args.reuse), args.overwrite)


@contextmanager
def connect(args: argparse.Namespace) -> Iterator[Any]:
    """Yield the client that `--scheduler` asks for, or None."""
    if args.scheduler is None:
        yield None
        return
    from ..sweeps.scheduling.cluster import connected

    with connected(args.scheduler) as client:
        yield client


def _part(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not I/N with I from 0 to N - 1, such as 0/8 or 7/8"
        )
    return int(index), int(count)
