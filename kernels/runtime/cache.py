"""Compiled kernels on disk.

Each kernel is one file of machine code, named by all that went into it, written by a rename and
checked against its hash when read. Processes that race write equal files, and a damaged one is
compiled again. Numba's own cache has two files and no lock, and needs numba imported to be read.
"""

import contextlib
import hashlib
import json
import os
import sys
import tempfile
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ... import _IMPORTED_AT, kernels, models
from ..simd.target import target
from .program import Compiled

_NUMBA_SETTINGS = ("NUMBA_OPT", "NUMBA_DEBUGINFO", "NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE")


_ONLY_READ_INPUT = ("reading", "sbml", "tracing")  # all that these decide is in the program


def directory() -> Path:
    if chosen := os.environ.get("ODESWEEP_CACHE_DIR"):
        return Path(chosen)
    if numbas := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(numbas, "odesweep")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "odesweep")


def _sources() -> list[Path]:
    """Every file of the two packages that code is generated from."""
    folders = [Path(folder) for package in (kernels, models) for folder in package.__path__]
    return [
        path
        for folder in folders
        for path in sorted(folder.rglob("*.py"))
        if not any(path.is_relative_to(Path(models.__path__[0], x)) for x in _ONLY_READ_INPUT)
    ]


@cache
def _toolchain() -> bytes:
    """Hash the code generator and everything around it that shapes machine code."""
    cpu = target()
    settings = [os.environ.get(name) for name in _NUMBA_SETTINGS]
    # NumPy folds the constants.
    facts = [version("numba"), version("llvmlite"), np.__version__, sys.platform]
    digest = hashlib.sha256(repr([*facts, cpu.name, sorted(cpu.features), settings]).encode())
    for source in _sources():
        digest.update(hashlib.sha256(source.read_bytes()).digest())
    return digest.digest()


def _files_match_this_process() -> bool:
    """Whether the files that are hashed are the code that runs. After an edit or an upgrade under
    a live process they are not, and its kernels must not pass for those of the new code."""
    sources, now = _sources(), time.time()
    return Path(__file__) in sources and not any(
        _IMPORTED_AT < path.stat().st_mtime <= now for path in sources
    )


def _path(identity: str) -> Path:
    return directory() / (hashlib.sha256(_toolchain() + identity.encode()).hexdigest() + ".kernel")


def _seal(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def load(identity: str) -> Compiled | None:
    try:
        if not _files_match_this_process():
            return None
        path = _path(identity)
        content = path.read_bytes()
    except OSError:
        return None
    seal, body = content[:32], content[32:]
    if seal != _seal(path, body):
        return None
    header, _, code = body.partition(b"\n")
    return Compiled(**json.loads(header), code=code)


def save(identity: str, compiled: Compiled) -> None:
    """Keep a kernel if possible. Without a writable directory, each process compiles its own."""
    header = compiled._asdict()
    del header["code"]
    body = json.dumps(header).encode() + b"\n" + compiled.code
    with contextlib.suppress(OSError):
        if not _files_match_this_process():
            return
        path = _path(identity)
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(path, body) + body)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)
