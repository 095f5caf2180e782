"""The numba function that feeds a tile's points through the lanes.

Points wait in a batch that was prepared in SIMD, move into a lane when one falls free, and gather
in another batch to be finished in SIMD. All memory is laid out as (field, lane).
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ..simd.emitter import Emitter
from ..simd.flow import subnormals_flushed
from ..simd.lanes import Index
from ..simd.memory import Block, recorded, scratch
from ..simd.target import target
from .program import CANCELLED, Compiled, Program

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


def _driver(W: int, inputs: int, outputs: int, prepare: Any, advance: Any, finish: Any) -> Any:
    def run_tile(
        count: int,
        constants: Any,
        rows: Any,
        varying: Any,
        results: Any,
        fields: int,
        memory: Any,
        owners: Any,
        cancel: Any,
    ) -> int:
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
                        prepare(waiting, work)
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
                    finish(leaving, work)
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
            rounds = advance(lanes, work)
            usage[0] += rounds * busy
            usage[1] += rounds * W
        return 0

    return run_tile


def _emit(program: Program, out: Emitter) -> dict[str, ir.Function]:
    functions = {name: out.declare(name) for name in ("advance", "finish", "prepare")}
    with out.active():
        status, inputs = recorded(1).cell(0), recorded(len(program.inputs))
        results: Block = scratch(program.outputs)
        phases = program.build(status, inputs)
        with out.inside(functions["advance"]):
            with subnormals_flushed():
                rounds = phases.advance()
            out.builder.ret(Index(rounds).ir)
        with out.inside(functions["finish"]):
            phases.finish(results)
        hoisted = out.declare("hoisted")
        with out.inside(functions["prepare"]):
            out.builder.call(hoisted, functions["prepare"].args)
            phases.prepare()
        # Emitted last, when all others have asked for their parameter-only terms.
        with out.inside(hoisted):
            phases.translate.compute_hoisted()
    return functions


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Emitting makes many objects and frees none, so the collector would only search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_garbage_collection()
def compile_program(program: Program) -> tuple[Compiled, Callable[[], str]]:
    """Compile with numba. Also return a function that gives the assembly."""
    width = program.lanes()
    out = Emitter(ir.Module("lanes"), width, target())
    functions = _emit(program, out)

    def phase(name: str) -> Any:
        function = functions[name]
        function.linkage = ""

        def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if name == "advance":
                out.module.triple = builder.module.triple
                context.active_code_library.add_ir_module(out.module)
            declared = ir.Function(builder.module, function.ftype, function.name)
            return builder.call(
                declared, [builder.bitcast(a, out.reals.as_pointer()) for a in args]
            )

        return intrinsic(lambda context, record, work: (types.int64(record, work), call))

    source = _driver(
        width, len(program.inputs), program.outputs, *map(phase, ("prepare", "advance", "finish"))
    )
    flags: Any = compiler.Flags()
    flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    count = types.int64
    args = (count, _REALS, _INTEGERS, _REALS, _REALS, count, _REALS, _INTEGERS, _INTEGERS)
    cpu = registry.cpu_target
    with global_compiler_lock:
        result = compiler.compile_extra(
            cpu.typing_context, cpu.target_context, source, args, count, flags, {}
        )
        code = result.library.serialize_using_object_code()[2][0]
    sizes = out.sizes
    compiled = Compiled(
        result.fndesc.llvm_func_name, width, sizes["record"], sizes["scratch"], code
    )
    return compiled, result.library.get_asm_str
