"""`odesweep init`"""

import argparse

from . import options
from .process import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_sweep(parser)


def execute(args: argparse.Namespace) -> None:
    from ..sweeps.formatting import counted
    from ..sweeps.results.stores import as_it_will_run, prepare_store

    sweep, location = options.sweep_and_store(args)
    reused = reuse.records if (reuse := options.reuse(args, sweep, location)) else ()
    sweep = as_it_will_run(location, sweep, args.overwrite)
    tiles = prepare_store(sweep, location, overwrite=args.overwrite, reused=reused).tiling.count
    say(f"{location} is ready for {counted(sweep.size, 'point')} in {counted(tiles, 'tile')}")
