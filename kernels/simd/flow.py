"""Branches, loops and calls in the emitted code.

All lanes take a branch together. Whatever happens inside must be masked, so that a lane's result
never depends on its neighbours.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .emitter import emitter
from .ir import I1, I32, I64, Value, constant
from .lanes import Index, Mask
from .memory import Block

UNROLL_UP_TO = 8


@contextmanager
def when(mask: Mask, is_rare: bool = True) -> Iterator[None]:
    """Run the body if the mask holds in any lane."""
    with emitter().code.only_if(mask.any(), is_rare):
        yield


class Loop:
    def __init__(self, count: Index, done: str) -> None:
        self.count, self._done, self.may_be_left = count, done, False

    def _leave_if(self, condition: Value) -> None:
        code, self.may_be_left = emitter().code, True
        code.branch(condition, self._done, stay := code.label())
        code.place(stay)

    def leave_if_any(self, mask: Mask) -> None:
        self._leave_if(mask.any())

    def leave_if_none(self, mask: Mask) -> None:
        self._leave_if(emitter().code.binary("xor", mask.any(), constant(I1, 1)))


@contextmanager
def loop(limit: Index | int, start: Index | int = 0, usually: float = 1) -> Iterator[Loop]:
    """Repeat the body for count = start .. limit - 1. Every loop has a bound.

    The test stands before it and at its end, so that a round takes one branch. `usually` is the
    number of rounds, for the count of work, where the bounds do not tell it.
    """
    rounds = limit - start if isinstance(limit, int) and isinstance(start, int) else usually
    code, first, limit = emitter().code, Index(start).ir, Index(limit)
    work = code.work
    before, body, done, count = code.block, code.label(), code.label(), Value(I64, code.label())
    code.branch(code.pure(I1, f"icmp sge {first}, {limit.ir.name}"), done, body)
    code.place(body)
    phi = len(code)
    code.write("")
    with code.skippable():
        yield (this := Loop(Index(count), done))
        following = (Index(count) + 1).ir
        arrivals = f"[{first.name}, {before}], [{following.name}, {code.block}]"
        code.rewrite(phi, f"{count.name} = phi i64 {arrivals}")
        code.branch(code.pure(I1, f"icmp sge {following}, {limit.ir.name}"), done, body)
    code.place(done)
    code.work = work + (code.work - work) * (usually if this.may_be_left else rounds)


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
            function = out.subroutines[self] = out.module.function(self._name, 2 + len(blocks))
            with out.inside(function):
                self._body(*(Block(i, 0, x.size, x.element) for i, x in enumerate(blocks)))
        out.call(out.subroutines[self], [block.pointer() for block in blocks])


def out_of_line(body: Callable[[], None]) -> None:
    """Emit part of the present function as one of its own, with the same arguments."""
    further = len(emitter().code.args) - 2
    Subroutine("piece", lambda *_: body())(*(Block(i, 0, 0) for i in range(further)))


@contextmanager
def subnormals_flushed() -> Iterator[None]:
    """Treat numbers below 2.2e-308 as zero: x86 cores take a hundred cycles over each of them."""
    out = emitter()
    if not out.target.is_x86:
        yield
        return
    code, flush_results_and_inputs = out.code, constant(I32, 0x8040)
    saved, changed = code.stack_slot(I32), code.stack_slot(I32)
    out.command("llvm.x86.sse.stmxcsr", [saved])
    code.store(code.binary("or", code.load(I32, saved), flush_results_and_inputs), changed)
    out.command("llvm.x86.sse.ldmxcsr", [changed])
    yield
    out.command("llvm.x86.sse.ldmxcsr", [saved])
