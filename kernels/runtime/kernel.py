"""A compiled program, callable on arrays of points."""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache as remembered
from typing import Any

import numpy as np

from ...models.errors import RunError
from . import cache
from .cancel import Cancel, Cancelled
from .program import CANCELLED, PHASES, Compiled, Program, identity

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
# Numba's calling convention puts the addresses of the result and of an exception first.
_RUN_TILE = ctypes.CFUNCTYPE(ctypes.c_int32, *[_POINTER] * 2, _COUNT, *[_POINTER] * 8)
_NEVER = Cancel()

_kernels: dict[str, Kernel] = {}
_lock = threading.Lock()
_seconds_getting: list[float] = []  # for each kernel, compiling or loading it
_refused: ContextVar[list[Program] | None] = ContextVar("refused", default=None)
_work: ContextVar[list[float] | None] = ContextVar("work", default=None)


class NotCompiled(Exception):
    """A kernel was needed where none may be compiled."""


@contextmanager
def without_compiling() -> Iterator[list[Program]]:
    """In this thread, use only the kernels that exist. The list gains the programs of others."""
    token = _refused.set(refused := list[Program]())
    try:
        yield refused
    finally:
        _refused.reset(token)


@contextmanager
def counting_work() -> Iterator[list[float]]:
    """The list gains the instructions, for one lane, of each kernel that this thread calls."""
    token = _work.set(work := list[float]())
    try:
        yield work
    finally:
        _work.reset(token)


def kernel_for(program: Program) -> Kernel:
    """Find the kernel in this process or on disk, or else compile it."""
    key = identity(program)
    with _lock:
        if key not in _kernels:
            start = time.perf_counter()
            compiled = cache.load(key)
            if compiled is None:
                if (refused := _refused.get()) is not None:
                    refused.append(program)
                    raise NotCompiled
                from .compile import compile_program

                compiled, _ = compile_program(program)
                cache.save(key, compiled)
            _kernels[key] = Kernel(program, compiled)
            _seconds_getting.append(time.perf_counter() - start)
        return _kernels[key]


def is_compiling() -> bool:
    return _lock.locked()


def seconds_compiling() -> float:
    """In this process so far."""
    return sum(_seconds_getting)


def _loaded(code: bytes) -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    empty = llvm.parse_assembly("", llvm.create_context())
    # This memory manager keeps the constants within reach of the code.
    engine = llvm.create_mcjit_compiler(empty, machine, use_lmm=sys.platform == "linux" or None)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _compile_driver() -> Compiled:
    """This calls parts of numba that are not public."""
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RunError("odesweep needs numba's compiler: unset NUMBA_DISABLE_JIT")
    try:
        from .driver import compile_driver

        return compile_driver()
    except (ImportError, AttributeError, TypeError, LookupError) as error:
        raise RunError(
            f"numba {numba.__version__} does not work with this odesweep ({error}): install "
            "odesweep again, which brings a numba that does"
        ) from error


@remembered
def _driver() -> tuple[Any, Any]:
    """The driver, and the engine that keeps it alive."""
    compiled = cache.load(key := "driver")
    if compiled is None:
        cache.save(key, compiled := _compile_driver())
    engine = _loaded(compiled.code)
    return _RUN_TILE(engine.get_function_address(compiled.symbol)), engine


class Kernel:
    """Machine code that is loaded and ready to call. It is serial, and runs without the GIL.

    `busy_lane_steps / lane_steps` is the share of the lanes that worked on a point so far.
    """

    def __init__(self, program: Program, compiled: Compiled) -> None:
        self.inputs, self.outputs, self.compiled = program.inputs, program.outputs, compiled
        self.busy_lane_steps = self.lane_steps = 0
        self._engine, self._run_tile = _loaded(compiled.code), _driver()[0]
        addresses = map(self._engine.get_function_address, PHASES)
        sizes = len(self.inputs), self.outputs, compiled.record, compiled.lanes
        self._program = np.array([*addresses, *sizes], dtype=np.int64)

    def __call__(
        self, count: int, values: Mapping[str, Any], cancel: Cancel | None = None
    ) -> np.ndarray:
        """Run `count` points. Inputs are numbers or arrays; the result is (outputs, count)."""
        constants = np.zeros(len(self.inputs))
        rows = np.full(len(self.inputs), -1, dtype=np.int64)
        columns: list[np.ndarray] = []
        for j, name in enumerate(self.inputs):
            if np.ndim(values[name]) == 0:
                constants[j] = values[name]
            else:
                rows[j] = len(columns)
                columns.append(values[name])
        varying = np.array(columns, dtype=np.float64).reshape(len(columns), count)
        results = np.empty((self.outputs, count))

        lanes, fields = self.compiled.lanes, self.compiled.record
        memory = np.zeros((3 * fields + self.compiled.scratch + 1) * lanes)
        aligned = memory.ctypes.data + -memory.ctypes.data % (8 * lanes)
        owners = np.zeros(2 * lanes + 2, dtype=np.int64)
        outcome, exception = _COUNT(), _POINTER()
        self._run_tile(
            ctypes.byref(outcome),
            ctypes.byref(exception),
            count,
            *(array.ctypes.data for array in (self._program, constants, rows, varying, results)),
            aligned,
            owners.ctypes.data,
            (cancel or _NEVER).address,
        )
        if outcome.value == CANCELLED:
            raise Cancelled
        if (work := _work.get()) is not None:
            work.append(int(owners[-2]) * self.compiled.work)
        self.busy_lane_steps += int(owners[-2])
        self.lane_steps += int(owners[-1])
        return results
