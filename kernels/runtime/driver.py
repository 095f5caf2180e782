"""The numba function that feeds a tile's points through the lanes.

Points wait in a batch that was prepared in SIMD, move into a lane when one falls free, and gather
in another batch to be finished in SIMD. All memory is laid out as (field, lane).
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from .program import CANCELLED, Compiled

_REALS, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)


def _intrinsic(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


@_intrinsic
def _offset(context: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.int64), lambda _c, builder, _s, a: builder.gep(a[0], [a[1]])


@_intrinsic
def _is_raised(context: Any, flag: Any) -> Any:
    # A plain load would be hoisted out of the loop.
    return types.int64(flag), lambda _c, builder, _s, a: builder.load_atomic(a[0], "monotonic", 8)


@_intrinsic
def _call(context: Any, address: Any, record: Any, work: Any) -> Any:
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        phase = ir.FunctionType(ir.IntType(64), [args[1].type, args[2].type])
        return builder.call(builder.inttoptr(args[0], phase.as_pointer()), args[1:])

    return types.int64(address, record, work), call


def run_tile(
    count: int,
    program: Any,
    constants: Any,
    rows: Any,
    varying: Any,
    results: Any,
    memory: Any,
    owners: Any,
    cancel: Any,
) -> int:
    prepare, advance, finish = program[0], program[1], program[2]  # addresses
    inputs, outputs, fields, W = program[3], program[4], program[5], program[6]
    # Field 0 is the status, which is 0 while a point runs. The inputs follow.
    size = fields * W
    waiting, lanes, leaving = memory, _offset(memory, size), _offset(memory, 2 * size)
    work = _offset(memory, 3 * size)
    leavers, usage = _offset(owners, W), _offset(owners, 2 * W)
    taken = done = busy = gathered = 0
    for lane in range(W):
        owners[lane] = -1
    while done < count:
        if _is_raised(cancel):
            return CANCELLED
        lane = 0
        while lane < W and done + gathered < count:
            source, place, point = lanes, lane, owners[lane]
            if point >= 0 and lanes[lane] != 0:
                owners[lane] = -1
                busy -= 1
            elif point < 0 and taken < count:
                source, place, point = waiting, taken % W, taken
                taken += 1
                if place == 0:
                    for i in range(size):
                        waiting[i] = 0.0
                    for j in range(inputs):
                        for i in range(W):
                            column = rows[j] * count + min(point + i, count - 1)
                            value = varying[column] if rows[j] >= 0 else constants[j]
                            waiting[(1 + j) * W + i] = value
                    _call(prepare, waiting, work)
                    if _is_raised(cancel):
                        return CANCELLED
                if waiting[place] == 0:
                    for i in range(fields):
                        lanes[i * W + lane] = waiting[i * W + place]
                    owners[lane] = point
                    busy += 1
                    continue
            else:
                lane += 1
                continue
            for i in range(fields):
                leaving[i * W + gathered] = source[i * W + place]
            leavers[gathered] = point
            gathered += 1
            if gathered == W or done + gathered == count:
                _call(finish, leaving, work)
                for j in range(outputs):
                    for i in range(gathered):
                        results[j * count + leavers[i]] = work[j * W + i]
                done += gathered
                gathered = 0
        if busy == 0:
            continue
        if busy < W:
            # An idle lane shadows a running one, so the steps need no mask for it.
            running = 0
            while owners[running] < 0:
                running += 1
            for lane in range(W):
                if owners[lane] < 0 and (lanes[lane] != 0 or usage[1] == 0):
                    for i in range(fields):
                        lanes[i * W + lane] = lanes[i * W + running]
        rounds = _call(advance, lanes, work)
        usage[0] += rounds * busy
        usage[1] += rounds * W
    return 0


def compile_driver() -> Compiled:
    """It is the same for every program, so numba is seldom needed."""
    flags: Any = compiler.Flags()
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    count = types.int64
    args = (count, _INTEGERS, _REALS, _INTEGERS, _REALS, _REALS, _REALS, _INTEGERS, _INTEGERS)
    cpu = registry.cpu_target
    with global_compiler_lock:
        result = compiler.compile_extra(
            cpu.typing_context, cpu.target_context, run_tile, args, count, flags, {}
        )
        code = result.library.serialize_using_object_code()[2][0]
    return Compiled(result.fndesc.llvm_func_name, 0, 0, 0, code)
