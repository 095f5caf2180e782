"""Branches, loops and calls in the emitted code.

All lanes take a branch together. Whatever happens inside must be masked, so that a lane's result
never depends on its neighbours.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from llvmlite import ir

from .emitter import I32, I64, emitter
from .lanes import Index, Mask
from .memory import Block

UNROLL_UP_TO = 20


@contextmanager
def when(mask: Mask) -> Iterator[None]:
    """Run the body if the mask holds in any lane. It is laid out as the rare case."""
    with emitter().builder.if_then(mask.any(), likely=False):
        yield


class Loop:
    def __init__(self, count: Index, done: ir.Block) -> None:
        self.count, self._done = count, done

    def _leave_if(self, condition: ir.Value) -> None:
        builder = emitter().builder
        stay = builder.append_basic_block()
        builder.cbranch(condition, self._done, stay).set_weights([1, 30])
        builder.position_at_end(stay)

    def leave_if_any(self, mask: Mask) -> None:
        self._leave_if(mask.any())

    def leave_if_none(self, mask: Mask) -> None:
        self._leave_if(emitter().builder.not_(mask.any()))


@contextmanager
def loop(limit: Index | int, start: Index | int = 0) -> Iterator[Loop]:
    """Repeat the body for count = start .. limit - 1. Every loop has a bound."""
    builder = emitter().builder
    before, head, done = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(head)
    builder.position_at_end(head)
    count = builder.phi(I64)
    count.add_incoming(Index(start).ir, before)
    this = Loop(Index(count), done)
    this._leave_if(builder.icmp_signed(">=", count, Index(limit).ir))
    yield this
    count.add_incoming(builder.add(count, I64(1)), builder.block)
    builder.branch(head).set_metadata("llvm.loop", _no_unrolling())
    builder.position_at_end(done)


def _no_unrolling() -> ir.MDValue:
    """Loops that should be unrolled already are; LLVM's attempts would only cost compile time."""
    module = emitter().module
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (
        node,
        module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")]),
    )
    return node


def span(
    start: Index | int, stop: Index | int, unroll: int = UNROLL_UP_TO
) -> Iterator[Index | int]:
    """Like `range`: unrolled when it is short, else a loop, so that compile time stays bounded."""
    if isinstance(start, int) and isinstance(stop, int) and stop - start <= unroll:
        yield from range(start, stop)
    else:
        with loop(stop, start) as counting:
            yield counting.count


class Subroutine:
    """A body that is emitted once, out of line, and called with `Block` arguments."""

    def __init__(self, name: str, body: Callable[..., None]) -> None:
        self._name, self._body = name, body

    def __call__(self, *blocks: Block) -> None:
        out = emitter()
        if self not in out.subroutines:
            function = out.subroutines[self] = out.declare(self._name, len(blocks))
            with out.inside(function):
                self._body(*(Block(i, 0, block.size) for i, block in enumerate(blocks)))
        shared = [out.base("record"), out.base("scratch")]
        out.builder.call(out.subroutines[self], shared + [block.pointer() for block in blocks])


def out_of_line(body: Callable[[], None]) -> None:
    """Emit part of the present function as one of its own, with the same arguments."""
    further = len(emitter().builder.function.args) - 2
    Subroutine("piece", lambda *_: body())(*(Block(i, 0, 0) for i in range(further)))


@contextmanager
def subnormals_flushed() -> Iterator[None]:
    """Treat numbers below 2.2e-308 as zero: x86 cores take a hundred cycles over each of them."""
    out = emitter()
    if not out.target.is_x86:
        yield
        return
    flush_results_and_inputs = I32(0x8040)
    saved, changed = out.stack_slot(I32), out.stack_slot(I32)
    out.intrinsic("llvm.x86.sse.stmxcsr", ir.VoidType(), [saved])
    out.builder.store(out.builder.or_(out.builder.load(saved), flush_results_and_inputs), changed)
    out.intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), [changed])
    yield
    out.intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), [saved])
