"""`odesweep import`"""

import argparse
from pathlib import Path

from .process import print_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an SBML file")


def execute(args: argparse.Namespace) -> None:
    from ..sweeps.importing import sweep_file_for

    print_file(sweep_file_for(Path(args.file).expanduser()))
