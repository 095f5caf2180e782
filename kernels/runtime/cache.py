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
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ..simd.target import target
from .program import Compiled


def directory() -> Path:
    if chosen := os.environ.get("ODESWEEP_CACHE_DIR"):
        return Path(chosen)
    if numbas := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(numbas, "odesweep")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "odesweep")


@cache
def _toolchain() -> bytes:
    """Hash the code generator and everything around it that shapes machine code."""
    cpu = target()
    settings = [os.environ.get(name) for name in ("NUMBA_OPT", "NUMBA_DEBUGINFO")]
    facts = [version("numba"), version("llvmlite"), sys.platform, cpu.name, sorted(cpu.features)]
    digest = hashlib.sha256(repr(facts + settings).encode())
    from ...models import calculus, expression, intervals

    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    for source in sources + [Path(str(m.__file__)) for m in (calculus, expression, intervals)]:
        digest.update(source.read_bytes())
    return digest.digest()


def _path(identity: str) -> Path:
    return directory() / (hashlib.sha256(_toolchain() + identity.encode()).hexdigest() + ".kernel")


def _seal(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def load(identity: str) -> Compiled | None:
    path = _path(identity)
    try:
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
    path = _path(identity)
    header = compiled._asdict()
    del header["code"]
    body = json.dumps(header).encode() + b"\n" + compiled.code
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(path, body) + body)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)
