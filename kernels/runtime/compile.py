"""From a program to the machine code of its three phases."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import llvmlite.binding as llvm
from llvmlite import ir

from ..simd.emitter import Emitter
from ..simd.flow import subnormals_flushed
from ..simd.lanes import Index
from ..simd.memory import Block, recorded, scratch
from ..simd.target import target
from .program import PHASES, Compiled, Program


def _emit(program: Program, out: Emitter) -> dict[str, ir.Function]:
    functions = {name: out.declare(name) for name in PHASES}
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


def _machine() -> llvm.TargetMachine:
    """With the addressing that numba uses, which the loader is known to cope with."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = target()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu.name,
        cpu.flags,
        opt=2,
        reloc="static" if cpu.is_x86 else "default",
        codemodel="jitdefault",
        jit=True,
    )


@_no_garbage_collection()
def compile_program(program: Program) -> tuple[Compiled, Callable[[], str]]:
    """Also return a function that gives the assembly."""
    out, machine = Emitter(ir.Module("lanes"), program.lanes(), target()), _machine()
    out.module.triple, out.module.data_layout = machine.triple, str(machine.target_data)
    for function in _emit(program, out).values():
        function.linkage = ""
    module = llvm.parse_assembly(str(out.module), llvm.create_context())
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    code = machine.emit_object(module)
    compiled = Compiled("", out.width, out.sizes["record"], out.sizes["scratch"], code)
    return compiled, lambda: machine.emit_assembly(module)
