"""The state of the kernel that is being emitted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from .ir import DOUBLE, FLOAT, I1, I64, Function, Module, Value, constant, vector
from .target import Target

_current: ContextVar["Emitter"] = ContextVar("emitter")
emitter = _current.get


class Emitter:
    """One LLVM module, its lane count, and the memory that its functions share.

    Every function takes two pointers first. The *record* holds all that belongs to a point and
    travels with it from lane to lane. *Scratch* is per thread, and holds nothing between calls.
    """

    code: Function  # the one that is being written

    def __init__(self, width: int, target: Target) -> None:
        self.module, self.width, self.target = Module(), width, target
        self.integers, self.masks = vector(I64, width), vector(I1, width)
        self.real, self.reals = DOUBLE, vector(DOUBLE, width)
        self.sizes = {"record": 0, "scratch": 0}
        self.subroutines: dict[object, Function] = {}
        self.stack_vectors, self.has_float32 = 0, False
        # AVX2 has no mask registers. Given single bits, LLVM packs and unpacks them at each use,
        # and makes masked stores, which take AMD's cores dozens of cycles.
        self.has_wide_masks = "avx2" in target.features and not target.has_avx512

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    @contextmanager
    def in_float32(self) -> Iterator[None]:
        """Numbers, pools and local arrays that are made in here have single precision."""
        outer, self.has_float32 = (self.real, self.reals, self.has_wide_masks), True
        self.real, self.reals, self.has_wide_masks = FLOAT, vector(FLOAT, self.width), False
        yield
        self.real, self.reals, self.has_wide_masks = outer

    def base(self, space: str | int) -> Value:
        """The record, scratch, or the present function's further argument of this number."""
        return self.code.args[2 + space if isinstance(space, int) else int(space == "scratch")]

    def reserve(self, space: str, size: int) -> int:
        self.sizes[space] += size
        return self.sizes[space] - size

    @contextmanager
    def inside(self, function: Function) -> Iterator[None]:
        """Emit the body of `function`, which returns 0 unless the body says otherwise."""
        outer = getattr(self, "code", function), self.stack_vectors
        self.code, self.stack_vectors = function, 0
        yield
        function.write("ret i64 0")
        self.code, self.stack_vectors = outer

    def call(self, function: Function, pointers: Sequence[Value]) -> None:
        args = ", ".join(map(str, [*self.code.args[:2], *pointers]))
        self.code.effect(I64, f"call i64 @{function.name}({args})")
        self.code.forget_memory()
        self.code.work += function.work

    def count(self, instructions: float) -> None:
        """Add the work of loops whose lengths come from tables."""
        self.code.work += 8 * self.width * instructions

    def splat(self, value: float, element: str) -> Value:
        return Value(vector(element, self.width), f"splat ({constant(element, value)})")

    @property
    def registers_per_value(self) -> int:
        return max(self.width // self.target.register_lanes // (2 if self.real == FLOAT else 1), 1)

    def registers(self, whole: Value, element: str = DOUBLE) -> list[Value]:
        """A vector in parts of the CPU's own width, as its special instructions take them."""
        count = self.target.register_lanes
        if count == self.width:
            return [whole]
        starts = range(0, self.width, count)
        return [self.code.shuffle(element, whole, whole, range(i, i + count)) for i in starts]

    def joined(self, parts: Sequence[Value]) -> Value:
        while len(parts) > 1:
            pairs, picks = zip(parts[::2], parts[1::2], strict=True), 2 * self.width // len(parts)
            parts = [self.code.shuffle(DOUBLE, a, b, range(picks)) for a, b in pairs]
        return parts[0]

    def intrinsic(self, name: str, result: str, args: Sequence[Value]) -> Value:
        """One that changes nothing."""
        return self.code.pure(result, self.module.call(name, result, args))

    def command(self, name: str, args: Sequence[Value]) -> None:
        """An intrinsic that has an effect and no result."""
        self.code.write(self.module.call(name, "void", args))
