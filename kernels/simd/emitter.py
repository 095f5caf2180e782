"""The state of the kernel that is being emitted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from llvmlite import ir

from .target import Target

DOUBLE, I1, I32, I64 = ir.DoubleType(), ir.IntType(1), ir.IntType(32), ir.IntType(64)
_MANY_LOADS, _LONGEST_BLOCK = 4000, 500

_current: ContextVar["Emitter"] = ContextVar("emitter")


def emitter() -> "Emitter":
    return _current.get()


class _Splat(ir.Constant):
    """A vector constant in LLVM's short notation, which llvmlite does not write."""

    def __init__(self, kind: ir.VectorType, element: ir.Constant) -> None:
        self.type, self.constant = kind, element

    def _get_reference(self) -> str:
        return f"splat ({self.constant})"


class _Builder(ir.IRBuilder):
    """It keeps the blocks of a huge function short: LLVM's time grows with the square of their
    length. A branch that is never taken, on a value that LLVM cannot see, holds them apart."""

    _loads = 0

    def load(self, *args: Any, **options: Any) -> ir.Value:
        self._loads += 1
        if self._loads > _MANY_LOADS and len(self.block.instructions) > _LONGEST_BLOCK:
            opaque = self.asm(ir.FunctionType(I64, [I64]), "", "=r,0", [I64(0)], side_effect=True)
            with self.if_then(self.trunc(opaque, I1), likely=False):
                self.ret(I64(0))
        return super().load(*args, **options)


class Emitter:
    """One LLVM module, its lane count, and the memory that its functions share.

    Every function takes two pointers first. The *record* holds all that belongs to a point and
    travels with it from lane to lane. *Scratch* is per thread, and holds nothing between calls.
    """

    def __init__(self, module: ir.Module, width: int, target: Target) -> None:
        self.module, self.width, self.target = module, width, target
        self.reals = ir.VectorType(DOUBLE, width)
        self.integers = ir.VectorType(I64, width)
        self.sizes = {"record": 0, "scratch": 0}
        self.subroutines: dict[object, ir.Function] = {}
        self.builder: Any = None
        self.stack_vectors = 0

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def base(self, space: str | int) -> ir.Value:
        """The record, scratch, or the present function's further argument of this number."""
        position = 2 + space if isinstance(space, int) else int(space == "scratch")
        return self.builder.function.args[position]

    def reserve(self, space: str, size: int) -> int:
        self.sizes[space] += size
        return self.sizes[space] - size

    def declare(self, name: str, extra_pointers: int = 0) -> ir.Function:
        """Start a function that returns an integer."""
        signature = ir.FunctionType(I64, [self.reals.as_pointer()] * (2 + extra_pointers))
        function = ir.Function(self.module, signature, self.module.get_unique_name(name))
        function.linkage = "internal"
        function.attributes.add("noinline")
        function.attributes.add("nounwind")
        # Else LLVM spills vectors across cache lines, which costs up to a third of the speed.
        function.attributes.alignstack = 64
        if not extra_pointers:  # further pointers may lead into either space
            for pointer in function.args:
                pointer.add_attribute("noalias")
        return function

    @contextmanager
    def inside(self, function: ir.Function) -> Iterator[None]:
        """Emit the body of `function`, which returns 0 unless the body says otherwise."""
        outer = self.builder, self.stack_vectors
        self.builder, self.stack_vectors = _Builder(function.append_basic_block()), 0
        # The entry block holds only stack slots, which may be added at any time.
        body = function.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        yield
        if not self.builder.block.is_terminated:
            self.builder.ret(I64(0))
        self.builder, self.stack_vectors = outer

    def stack_slot(self, kind: ir.Type) -> ir.Value:
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind)

    def splat(self, value: float | int, kind: ir.Type = DOUBLE) -> ir.Constant:
        return _Splat(ir.VectorType(kind, self.width), ir.Constant(kind, value))

    def intrinsic(self, name: str, result: ir.Type, args: Sequence[ir.Value]) -> ir.Value:
        function = self.module.globals.get(name)
        if function is None:
            signature = ir.FunctionType(result, [arg.type for arg in args])
            function = ir.Function(self.module, signature, name)
        return self.builder.call(function, args)
