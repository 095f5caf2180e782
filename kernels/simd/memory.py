"""Variables and arrays of `Lanes`."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from functools import cached_property

from llvmlite import ir

from .emitter import DOUBLE, I32, I64, emitter
from .lanes import Index, Lanes, Mask, Real, lift, where

# Larger arrays stay off the stack, which is small in some threads.
_LARGEST_ON_STACK = 64
_STACK_PER_FUNCTION = 1024


class Block:
    """An array of `Lanes` in the record, in scratch, in an argument, or behind a pointer."""

    def __init__(self, base: str | int | ir.Value, offset: Index | int, size: int) -> None:
        self._base, self._offset, self.size = base, offset, size

    def pointer(self, i: Index | int = 0) -> ir.Value:
        base = emitter().base(self._base) if isinstance(self._base, str | int) else self._base
        return emitter().builder.gep(base, [Index(self._offset + i).ir], inbounds=True)

    def __getitem__(self, i: Index | int) -> Lanes:
        if isinstance(i, int) and not 0 <= i < self.size:
            raise IndexError(i)
        return Lanes(emitter().builder.load(self.pointer(i)))

    def __setitem__(self, i: Index | int, value: Real) -> None:
        emitter().builder.store(lift(value).ir, self.pointer(i))

    def update(self, i: Index | int, mask: Mask, value: Real) -> None:
        self[i] = where(mask, value, self[i])

    def assign(self, values: Iterable[Real]) -> None:
        for i, value in enumerate(values):
            self[i] = value

    def part(self, start: Index | int, size: int) -> Block:
        return Block(self._base, self._offset + start, size)

    def cell(self, i: Index | int) -> Cell:
        return Cell(self.part(i, 1))

    def scatter(self, places: Lanes, mask: Mask, value: Lanes) -> None:
        """Store each masked lane at a place of its own."""
        out = emitter()
        builder = out.builder
        doubles = builder.bitcast(self.pointer(), DOUBLE.as_pointer())
        rows = builder.fptosi(where(mask, places, 0).ir, out.integers)
        for lane in map(I64, range(out.width)):
            row = builder.extract_element(rows, lane)
            slot = builder.gep(doubles, [builder.add(builder.mul(row, I64(out.width)), lane)])
            new, chosen = (builder.extract_element(v.ir, lane) for v in (value, mask))
            builder.store(builder.select(chosen, new, builder.load(slot)), slot)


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
        self._slot = emitter().stack_slot(I64)
        emitter().builder.store(I64(0), self._slot)

    @property
    def value(self) -> Index:
        return Index(emitter().builder.load(self._slot))

    def add(self, amount: int) -> None:
        emitter().builder.store((self.value + amount).ir, self._slot)


def whole_numbers(values: Lanes) -> ir.Value:
    """As integers. They must lie from 0 to 2^52, as addresses do."""
    return ((values.rounded() + 2.0**52).bits() & (2**52 - 1)).ir


def send(addresses: Lanes, mask: Mask, value: Lanes) -> None:
    """Store each masked lane at an address outside the kernel."""
    out = emitter()
    pointers = out.builder.inttoptr(
        whole_numbers(addresses), ir.VectorType(DOUBLE.as_pointer(), out.width)
    )
    name = f"llvm.masked.scatter.v{out.width}f64.v{out.width}p0"
    out.intrinsic(name, ir.VoidType(), [value.ir, pointers, I32(8), mask.ir])


def constant_data(data: bytes, element: ir.Type) -> ir.Value:
    """A pointer to these bytes in the kernel."""
    module, kind = emitter().module, ir.ArrayType(ir.IntType(8), len(data))
    variable = ir.GlobalVariable(module, kind, module.get_unique_name("data"))
    variable.align = 64  # it is not marked as constant, or LLVM would scatter its values again
    variable.initializer = ir.Constant(kind, bytearray(data))
    return variable.bitcast(element.as_pointer())


def in_every_lane(scalar: ir.Value) -> ir.Value:
    out = emitter()
    empty = ir.Constant(ir.VectorType(scalar.type, out.width), ir.Undefined)
    first = out.builder.insert_element(empty, scalar, I32(0))
    return out.builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(I32, out.width), None)
    )


class Pool:
    """Numbers in one array. Each literal would take an instruction for its address."""

    def __init__(self, values: Iterable[float]) -> None:
        self._data = constant_data(array("d", values).tobytes(), DOUBLE)

    def __getitem__(self, i: Index | int) -> Lanes:
        builder = emitter().builder
        return Lanes(in_every_lane(builder.load(builder.gep(self._data, [Index(i).ir]))))


class Table:
    """Whole numbers that are known while compiling, for unrolled code and loops alike."""

    def __init__(self, values: Iterable[int]) -> None:
        self._values = array("i", values)

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def _data(self) -> ir.Value:
        return constant_data(self._values.tobytes(), I32)

    def __getitem__(self, i: Index | int) -> Index | int:
        if isinstance(i, int):
            return self._values[i]
        builder = emitter().builder
        return Index(builder.sext(builder.load(builder.gep(self._data, [i.ir])), I64))


def recorded(size: int) -> Block:
    """An array that belongs to the point. It starts as zeros."""
    return Block("record", emitter().reserve("record", size), size)


def recorded_cell() -> Cell:
    return Cell(recorded(1))


def scratch(size: int) -> Block:
    """An array that any function of the kernel can reach."""
    return Block("scratch", emitter().reserve("scratch", size), size)


def local(size: int) -> Block:
    """An array for this function alone. With constant indices it lives in registers."""
    out = emitter()
    if size > _LARGEST_ON_STACK or out.stack_vectors + size > _STACK_PER_FUNCTION:
        return scratch(size)
    out.stack_vectors += size
    slot = out.stack_slot(ir.ArrayType(out.reals, size))
    return Block(out.builder.bitcast(slot, out.reals.as_pointer()), 0, size)


def local_cell(value: Real | Mask) -> Cell:
    cell = Cell(local(1))
    cell.set(value)
    return cell
