"""Explicit SIMD, written as LLVM instructions.

Code that uses these types runs once, while a kernel is compiled, and each operation emits its LLVM
instruction. So a Python `if` or `for` shapes the kernel and costs nothing when it runs, whereas
`when`, `loop` and `span` become branches in it.
"""

from .blocks import all_finite, copy
from .emitter import emitter
from .flow import Subroutine, loop, span, when
from .lanes import Index, Lanes, Mask, Real, fma, larger, lift, muladd, smaller, where
from .memory import Block, Cell, Pool, Table, local, local_cell, recorded, recorded_cell, scratch

__all__ = [
    "Block",
    "Cell",
    "Index",
    "Lanes",
    "Mask",
    "Pool",
    "Real",
    "Subroutine",
    "Table",
    "all_finite",
    "copy",
    "emitter",
    "fma",
    "larger",
    "lift",
    "local",
    "local_cell",
    "loop",
    "muladd",
    "recorded",
    "recorded_cell",
    "scratch",
    "smaller",
    "span",
    "when",
    "where",
]
