"""Variables and arrays of `Lanes`."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from functools import cached_property

from .emitter import emitter
from .ir import DOUBLE, FLOAT, I1, I32, I64, POINTER, Value, constant, vector
from .lanes import Index, Lanes, Mask, Real, lift, where

# Larger arrays stay off the stack, which is small in some threads.
_LARGEST_ON_STACK = 64
_STACK_PER_FUNCTION = 1024


class Block:
    """An array of `Lanes` in the record, in scratch, in an argument, or behind a pointer."""

    def __init__(
        self, base: str | int | Value, offset: Index | int, size: int, element: str = DOUBLE
    ) -> None:
        self._base, self._offset, self.size, self.element = base, offset, size, element

    def pointer(self, i: Index | int = 0) -> Value:
        out, base, offset = emitter(), self._base, self._offset
        kind = vector(self.element, out.width)
        start = base if isinstance(base, Value) else out.base(base)
        if isinstance(offset, int) and isinstance(i, int):
            # An argument may lead anywhere.
            return out.code.address(kind, start, Index(offset + i).ir, not isinstance(base, int))
        # The part that is known comes last, so that it becomes the instruction's displacement.
        for part in sorted((offset, i), key=lambda part: isinstance(part, int)):
            start = out.code.address(kind, start, Index(part).ir)
        return start

    def __getitem__(self, i: Index | int) -> Lanes:
        if isinstance(i, int) and not 0 <= i < self.size:
            raise IndexError(i)
        out = emitter()
        return Lanes(out.code.load(vector(self.element, out.width), self.pointer(i)))

    def __setitem__(self, i: Index | int, value: Real) -> None:
        emitter().code.store(lift(value).ir, self.pointer(i))

    def update(self, i: Index | int, mask: Mask, value: Real) -> None:
        self[i] = where(mask, value, self[i])

    def assign(self, values: Iterable[Real]) -> None:
        for i, value in enumerate(values):
            self[i] = value

    def part(self, start: Index | int, size: int) -> Block:
        return Block(self._base, self._offset + start, size, self.element)

    def cell(self, i: Index | int) -> Cell:
        return Cell(self.part(i, 1))

    def scatter(self, places: Lanes, mask: Mask, value: Lanes) -> None:
        """Store each masked lane at a place of its own."""
        out, code = emitter(), emitter().code
        rows = code.cast("fptosi", where(mask, places, 0).ir, out.integers)
        for lane in range(out.width):
            place = Index(code.extract(I64, rows, lane)) * out.width + lane
            slot = code.address(DOUBLE, self.pointer(), place.ir)
            new, chosen = code.extract(DOUBLE, value.ir, lane), code.extract(I1, mask.bits, lane)
            code.store(code.select(chosen, new, code.load(DOUBLE, slot)), slot)


class Cell:
    """One variable."""

    def __init__(self, block: Block) -> None:
        self._block = block

    @property
    def value(self) -> Lanes:
        return self._block[0]

    @property
    def is_set(self) -> Mask:
        return self.value > 0

    def set(self, value: Real | Mask) -> None:
        self._block[0] = where(value, 1, 0) if isinstance(value, Mask) else value

    def update(self, mask: Mask, value: Real) -> None:
        self._block.update(0, mask, value)


class Counter:
    """A variable `Index` that starts at zero."""

    def __init__(self) -> None:
        self._slot = emitter().code.stack_slot(I64)
        emitter().code.store(constant(I64, 0), self._slot)

    @property
    def value(self) -> Index:
        return Index(emitter().code.load(I64, self._slot))

    def add(self, amount: int) -> None:
        emitter().code.store((self.value + amount).ir, self._slot)


def whole_numbers(values: Lanes) -> Value:
    """As integers. They must lie from 0 to 2^52, as addresses do."""
    return ((values.rounded() + 2.0**52).bits() & (2**52 - 1)).ir


def send(addresses: Lanes, mask: Mask, value: Lanes) -> None:
    """Store each masked lane at an address outside the kernel."""
    out = emitter()
    pointers = out.code.cast("inttoptr", whole_numbers(addresses), vector(POINTER, out.width))
    name = f"llvm.masked.scatter.v{out.width}f64.v{out.width}p0"
    out.command(name, [value.ir, pointers, constant(I32, 8), mask.bits])


def element_of(data: Value, kind: str, i: Index | int) -> Value:
    """Of an array of single numbers."""
    code = emitter().code
    return code.load(kind, code.address(kind, data, Index(i).ir))


def in_every_lane(scalar: Value) -> Value:
    out = emitter()
    first = out.code.insert(Value(vector(scalar.kind, out.width), "poison"), scalar, 0)
    return out.code.shuffle(scalar.kind, first, first, (0,) * out.width)


class Pool:
    """Numbers in one array. Each literal would take an instruction for its address."""

    def __init__(self, values: Iterable[float]) -> None:
        self._element = emitter().real
        self._data = emitter().module.data(array(self._element[0], values).tobytes())

    def __getitem__(self, i: Index | int) -> Lanes:
        return Lanes(in_every_lane(element_of(self._data, self._element, i)))


class Table:
    """Whole numbers that are known while compiling, for unrolled code and loops alike."""

    def __init__(self, values: Iterable[int]) -> None:
        self._values = array("i", values)

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def _data(self) -> Value:
        return emitter().module.data(self._values.tobytes())

    def __getitem__(self, i: Index | int) -> Index | int:
        if isinstance(i, int):
            return self._values[i]
        return Index(emitter().code.cast("sext", element_of(self._data, I32, i), I64))


def recorded(size: int) -> Block:
    """An array that belongs to the point. It starts as zeros."""
    return Block("record", emitter().reserve("record", size), size)


def recorded_cell() -> Cell:
    return Cell(recorded(1))


def scratch(size: int) -> Block:
    """An array that any function of the kernel can reach."""
    out = emitter()
    if out.real == FLOAT:
        return Block("scratch", 2 * out.reserve("scratch", (size + 1) // 2), size, FLOAT)
    return Block("scratch", out.reserve("scratch", size), size)


def local(size: int) -> Block:
    """An array for this function alone. With constant indices it lives in registers."""
    out = emitter()
    if size > _LARGEST_ON_STACK or out.stack_vectors + size > _STACK_PER_FUNCTION:
        return scratch(size)
    out.stack_vectors += size
    return Block(out.code.stack_slot(f"[{size} x {out.reals}]"), 0, size, out.real)


def local_cell(value: Real | Mask) -> Cell:
    cell = Cell(local(1))
    cell.set(value)
    return cell
