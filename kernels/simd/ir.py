"""LLVM's instructions, written as text.

llvmlite's own builder takes as long as LLVM does to compile its result. This one is eight times
as fast, and leaves out what has been computed or loaded already, which spares LLVM the search.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

DOUBLE, FLOAT, I1, I8, I32, I64, POINTER = "double", "float", "i1", "i8", "i32", "i64", "ptr"
# LLVM's time grows with the square of a block's length, so a large function has its blocks cut.
_LARGE_FUNCTION, _LONGEST_BLOCK = 6000, 400
# The time of an instruction, by its first letters, where it is not that of a multiply-add.
_WEIGHTS = {"bitc": 0, "shuf": 0, "inse": 0, "sext": 0, "load": 0.5, "fdiv": 8}


class Value(NamedTuple):
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


def vector(element: str, count: int) -> str:
    return f"<{count} x {element}>"


def constant(kind: str, value: float) -> Value:
    if kind not in (DOUBLE, FLOAT):
        return Value(kind, str(int(value)))
    if kind == FLOAT:  # it is written as the double that it equals
        is_in_range = not 3.4e38 < abs(value) < float("inf")
        value = struct.unpack("f", struct.pack("f", value if is_in_range else value * 1e308))[0]
    return Value(kind, "0x" + struct.pack(">d", value).hex())


def constants(element: str, values: Sequence[float]) -> Value:
    listed = ", ".join(str(constant(element, value)) for value in values)
    return Value(vector(element, len(values)), f"<{listed}>")


@cache
def _bytes(kind: str) -> int:
    """Of a vector; 0 for anything else."""
    count, _, element = kind.strip("<>").partition(" x ")
    return int(count) * (4 if element == FLOAT else 8) if element else 0


@cache
def _listed(picks: range | tuple[int, ...]) -> Value:
    return constants(I32, picks)


class Function:
    """A function that takes pointers and returns an integer."""

    def __init__(self, name: str, pointers: int, is_public: bool) -> None:
        self.name, self._is_public = name, is_public
        self.args = [Value(POINTER, f"%a{i}") for i in range(pointers)]
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._names = self._block_start = 0
        self._computed: dict[str, Value] = {}  # in the blocks that every path here has passed
        self._in_memory: dict[Value, Value] = {}  # by address, since this block began
        self.work = 0.0  # the bytes that its vector instructions usually produce, all told
        self._fixed: set[Value] = set()  # addresses that no other of these can equal
        self.block = self.label()
        self.place(self.block)

    def label(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def write(self, text: str) -> None:
        self._lines.append(text)

    def rewrite(self, line: int, text: str) -> None:
        self._lines[line] = text

    def __len__(self) -> int:
        return len(self._lines)

    def effect(self, kind: str, text: str) -> Value:
        """An instruction that must be carried out each time."""
        value = Value(kind, self.label())
        self._lines.append(f"{value.name} = {text}")
        self.work += _bytes(kind) * _WEIGHTS.get(text[:4], 1)
        return value

    def pure(self, kind: str, text: str) -> Value:
        """An instruction whose result follows from its operands."""
        if (value := self._computed.get(text)) is None:
            value = self._computed[text] = self.effect(kind, text)
        return value

    def binary(self, op: str, a: Value, b: Value) -> Value:
        return self.pure(a.kind, f"{op} {a.kind} {a.name}, {b.name}")

    def cast(self, op: str, a: Value, kind: str) -> Value:
        return self.pure(kind, f"{op} {a} to {kind}")

    def select(self, condition: Value, a: Value, b: Value) -> Value:
        return self.pure(a.kind, f"select {condition}, {a}, {b}")

    def extract(self, element: str, whole: Value, lane: int) -> Value:
        return self.pure(element, f"extractelement {whole}, i32 {lane}")

    def insert(self, whole: Value, value: Value, lane: int) -> Value:
        return self.pure(whole.kind, f"insertelement {whole}, {value}, i32 {lane}")

    def shuffle(self, element: str, a: Value, b: Value, picks: range | tuple[int, ...]) -> Value:
        text = f"shufflevector {a}, {b}, {_listed(picks)}"
        return self.pure(vector(element, len(picks)), text)

    def stack_slot(self, kind: str) -> Value:
        slot = Value(POINTER, self.label())
        self._slots.append(f"{slot.name} = alloca {kind}")
        return slot

    def address(self, kind: str, base: Value, i: Value, is_fixed: bool = False) -> Value:
        """`is_fixed` promises that every other fixed address lies elsewhere."""
        address = self.pure(POINTER, f"getelementptr inbounds {kind}, {base}, {i}")
        if is_fixed:
            self._fixed.add(address)
        return address

    def load(self, kind: str, address: Value) -> Value:
        if (value := self._in_memory.get(address)) is None:
            if len(self) > _LARGE_FUNCTION and len(self) > self._block_start + _LONGEST_BLOCK:
                self._cut_the_block()
            value = self.effect(kind, f"load {kind}, {address}")
            if address in self._fixed:
                self._in_memory[address] = value
        return value

    def store(self, value: Value, address: Value) -> None:
        self.write(f"store {value}, {address}")
        self.work += _bytes(value.kind) * _WEIGHTS["load"]
        if address in self._fixed:
            self._in_memory[address] = value
        else:
            self.forget_memory()

    def forget_memory(self) -> None:
        self._in_memory.clear()

    def place(self, label: str) -> None:
        """Begin a block."""
        self.write(f"{label[1:]}:")
        self.block, self._block_start = label, len(self)
        self.forget_memory()

    def branch(self, condition: Value, then: str, otherwise: str, is_rare: bool = True) -> None:
        self.write(f"br {condition}, label {then}, label {otherwise}" + ", !prof !0" * is_rare)

    @contextmanager
    def skippable(self) -> Iterator[None]:
        """What is computed in here cannot be used afterwards."""
        count = len(self._computed)
        yield
        while len(self._computed) > count:
            self._computed.popitem()

    @contextmanager
    def only_if(self, condition: Value, is_rare: bool) -> Iterator[None]:
        body, after = self.label(), self.label()
        self.branch(condition, body, after, is_rare)
        self.place(body)
        work = self.work
        with self.skippable():
            yield
        self.work = work if is_rare else self.work
        self.write(f"br label {after}")
        self.place(after)

    def _cut_the_block(self) -> None:
        """With a branch that is never taken, on a value that LLVM cannot see."""
        opaque = self.effect(I64, 'call i64 asm sideeffect "", "=r,0"(i64 0)')
        never, after = self.label(), self.label()
        self.branch(self.cast("trunc", opaque, I1), never, after)
        self.place(never)
        self.write("ret i64 0")
        self.place(after)

    def text(self, attributes: str) -> str:
        # Further pointers may lead into either of the first two spaces.
        alias = " noalias" if len(self.args) == 2 else ""
        args = ", ".join(f"ptr{alias} {arg.name}" for arg in self.args)
        linkage = "" if self._is_public else "internal "
        head = f"define {linkage}i64 @{self.name}({args}) {attributes} {{"
        return "\n".join([head, self._lines[0], *self._slots, *self._lines[1:], "}"])


class Module:
    """Functions, the intrinsics that they call, and constant data."""

    def __init__(self) -> None:
        self._functions: list[Function] = []
        self._named = Counter[str]()
        self._declarations: dict[str, str] = {}
        self._data: dict[bytes, Value] = {}

    def function(self, name: str, pointers: int, is_public: bool = False) -> Function:
        self._named[name] += 1
        name += f".{self._named[name]}" * (self._named[name] > 1)
        self._functions.append(Function(name, pointers, is_public))
        return self._functions[-1]

    def call(self, name: str, result: str, args: Sequence[Value]) -> str:
        """The text of a call of an intrinsic."""
        if name not in self._declarations:
            self._declarations[name] = f"declare {result} @{name}({', '.join(a[0] for a in args)})"
        return f"call {result} @{name}({', '.join([f'{a[0]} {a[1]}' for a in args])})"

    def data(self, content: bytes) -> Value:
        return self._data.setdefault(content, Value(POINTER, f"@data{len(self._data)}"))

    def text(self, attributes: str) -> str:
        # The data is not marked as constant, or LLVM would scatter its values again.
        data = (
            f'{place.name} = global [{len(content)} x i8] c"{_escaped(content)}", align 64'
            for content, place in self._data.items()
        )
        functions = (function.text(attributes) for function in self._functions)
        rarely = '!0 = !{!"branch_weights", i32 1, i32 50}'
        return "\n".join([*self._declarations.values(), *data, *functions, rarely])


def _escaped(content: bytes) -> str:
    return "\\" + content.hex("\\") if content else ""
