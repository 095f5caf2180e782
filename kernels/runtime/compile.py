"""From a program to the machine code of its three phases."""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import llvmlite.binding as llvm

from ..simd.emitter import Emitter
from ..simd.flow import subnormals_flushed
from ..simd.lanes import Index
from ..simd.memory import Block, recorded, scratch
from ..simd.target import target
from .program import PHASES, Compiled, Program

# Options of LLVM, each with our value and its own.
# Where a value takes several registers, LLVM's scheduler would finish a whole step in one before
# it begins with the next. The core then idles while each operation waits for the last.
_IN_THE_ORDER_WRITTEN = {"enable-misched": ("false", "true")}
# In a module of over so many instructions, these passes take most of the time and gain nothing.
_LARGE = 12_000
_IN_LINEAR_TIME = _IN_THE_ORDER_WRITTEN | {
    "disable-machine-sink": ("true", "false"),
    "grow-region-complexity-budget": ("200", "10000"),
}


def _emit(program: Program, out: Emitter) -> float:
    """Return the work of a round."""
    functions = {name: out.module.function(name, 2, is_public=True) for name in PHASES}
    with out.active():
        status, inputs = recorded(1).cell(0), recorded(len(program.inputs))
        results: Block = scratch(program.outputs)
        phases = program.build(status, inputs)
        with out.inside(functions["advance"]):
            with subnormals_flushed():
                rounds = phases.advance()
            out.code.write(f"ret {Index(rounds).ir}")
            out.code.place(out.code.label())
        with out.inside(functions["finish"]):
            phases.finish(results)
        hoisted = out.module.function("hoisted", 2)
        with out.inside(functions["prepare"]):
            out.call(hoisted, [])
            phases.prepare()
        # Emitted last, when all others have asked for their parameter-only terms.
        with out.inside(hoisted):
            phases.translate.compute_hoisted()
    return functions["advance"].work / (8 * out.width)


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
    """On x86 Linux, constants are addressed from the code, which saves an instruction for each.
    Elsewhere the addressing is numba's, which the loader is known to cope with."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, addressing = target(), {"reloc": "default", "codemodel": "jitdefault"}
    if cpu.is_x86:
        addressing["reloc"] = "static"
    if cpu.is_x86 and sys.platform == "linux":
        addressing = {"reloc": "pic", "codemodel": "small"}
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu.name, cpu.flags, opt=2, jit=True, **addressing
    )


def _attributes() -> str:
    # Without the alignment, LLVM spills vectors across cache lines, which costs up to a third of
    # the speed. For AMD's cores it would schedule twice, in a third of its time and to no gain.
    tuning = ' "tune-cpu"="skylake"' if target().name.startswith("znver") else ""
    return f"noinline nounwind alignstack(64){tuning}"


def _simplify(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """The code is written as it should run. LLVM's full pipeline would only double the wait."""
    passes = llvm.ModulePassManager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))


@contextmanager
def _with_options(options: Mapping[str, tuple[str, str]]) -> Iterator[None]:
    """For the moment, they are those of the whole process."""
    for name, (ours, _) in options.items():
        llvm.set_option("odesweep", f"-{name}={ours}")
    try:
        yield
    finally:
        for name, (_, usual) in options.items():
            llvm.set_option("odesweep", f"-{name}={usual}")


@_no_garbage_collection()
def compile_program(program: Program) -> tuple[Compiled, Callable[[], str]]:
    """Also return a function that gives the assembly."""
    out, machine = Emitter(program.lanes(), target()), _machine()
    work = _emit(program, out)
    head = f'target datalayout = "{machine.target_data}"\ntarget triple = "{machine.triple}"\n'
    text = head + out.module.text(_attributes())
    module = llvm.parse_assembly(text, llvm.create_context())
    _simplify(module, machine)
    is_long_chain = out.registers_per_value > 1 and not out.has_float32
    options = _IN_THE_ORDER_WRITTEN if is_long_chain else {}
    with _with_options(_IN_LINEAR_TIME if text.count("\n") > _LARGE else options):
        code = machine.emit_object(module)
    compiled = Compiled("", out.width, out.sizes["record"], out.sizes["scratch"], code, work)
    return compiled, lambda: machine.emit_assembly(module)
