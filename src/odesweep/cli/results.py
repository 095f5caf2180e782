"""Options of the commands that read a result."""

import argparse
import os
from typing import Any

from ..models.errors import InputError


def add_store(parser: argparse.ArgumentParser, select: bool = True) -> None:
    parser.add_argument("store", metavar="STORE")
    if select:
        parser.add_argument(
            "--select",
            action="append",
            default=[],
            metavar="AXIS=VALUE",
            help="take the nearest grid value, or several as [a,b,c]; may be repeated",
        )


def pairs(words: list[str]) -> dict[str, str]:
    """Read NAME=TEXT words, in order."""
    table = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not (name and equals and text):
            raise InputError(f"expected NAME=VALUE, not {word!r}")
        if name in table:
            raise InputError(f"{name} is given twice")
        table[name] = text
    return table


def selection(words: list[str]) -> dict[str, Any]:
    from ..sweeps.overrides import parse_override

    try:
        return dict(parse_override(f"{name}={text}") for name, text in pairs(words).items())
    except InputError as error:
        raise InputError(str(error).removeprefix("--set ")) from None


def output(path: str | None, store: str, ending: str, *allowed: str) -> str:
    """Check the output's name before any work is done. The default is the store's name, here."""
    if path is None:
        return os.path.basename(store.rstrip("/" + os.sep)).removesuffix(".zarr") + ending
    if os.path.splitext(path)[1].lower() not in allowed:
        raise InputError(f"{path}: the name must end in {' or '.join(allowed)}")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"{path}: there is no folder {os.path.dirname(path)}")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder")
    return path
