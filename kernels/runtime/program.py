"""What a kernel is made from, and what compiling it yields."""

from __future__ import annotations

import dataclasses
import hashlib
from typing import NamedTuple, Protocol

from ...models.graph.expression import Expr, fingerprint
from ..codegen.translate import Translator
from ..simd import Block, Cell, Index

CANCELLED = 1
PHASES = ("prepare", "advance", "finish")


class Phases(Protocol):
    """The three parts of a point's life. Each emits code for one vector of points."""

    translate: Translator

    def prepare(self) -> None:
        """Fill the record from the inputs. Setting the status ends the point at once."""

    def advance(self) -> Index | int:
        """Work until some lane's status is set, or for a moment at most; count the rounds."""

    def finish(self, results: Block) -> None:
        """Turn the record into the outputs."""


class Program(Protocol):
    """A dataclass whose fields determine the kernel's code."""

    @property
    def inputs(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> int: ...

    def lanes(self) -> int: ...

    def build(self, status: Cell, inputs: Block) -> Phases: ...


class Compiled(NamedTuple):
    """An object file, and the memory that its code needs, in vectors."""

    symbol: str  # of the driver; the phases go by their own names
    lanes: int
    record: int
    scratch: int
    code: bytes
    work: float = 0  # the instructions of a usual round, for one lane


def identity(program: object) -> str:
    """Hash the fields of a program, in a way that holds across processes."""
    expressions: list[Expr] = []

    def describe(item: object) -> object:
        if isinstance(item, Expr):
            expressions.append(item)
            return "Expr"
        if dataclasses.is_dataclass(item):
            fields = [getattr(item, field.name) for field in dataclasses.fields(item)]
            return type(item).__name__, describe(fields)
        if isinstance(item, tuple | list):
            return [describe(part) for part in item]
        return item

    outline = repr(describe(program))
    return hashlib.sha256((outline + fingerprint(expressions)).encode()).hexdigest()
