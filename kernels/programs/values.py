"""The values of some expressions, for code outside the kernels that needs them very often."""

from __future__ import annotations

from dataclasses import dataclass

from ...models.graph.expression import Expr, symbol, walk
from ..codegen.rewrites import fold_numbers
from ..codegen.translate import Translator
from ..simd import Block, Cell
from ..simd.target import target
from ..status import Status


@dataclass(frozen=True)
class Values:
    """The program of a kernel whose outputs are the expressions."""

    inputs: tuple[str, ...]
    expressions: tuple[Expr, ...]

    @property
    def outputs(self) -> int:
        return len(self.expressions)

    def lanes(self) -> int:
        return target().register_lanes

    def build(self, status: Cell, inputs: Block) -> _Evaluation:
        return _Evaluation(self, status, inputs)


class _Evaluation:
    def __init__(self, program: Values, status: Cell, inputs: Block) -> None:
        self._program, self._status = program, status
        self.translate = Translator((), inputs)
        self._cells = {symbol(name): inputs.cell(i) for i, name in enumerate(program.inputs)}

    def prepare(self) -> None:
        self._status.set(Status.OK)

    def advance(self) -> int:
        return 0

    def finish(self, results: Block) -> None:
        roots = fold_numbers(self._program.expressions)
        tables = {node: self._cells[symbol(node.name)] for node in walk(roots) if node.table}
        for node, cell in (self._cells | tables).items():
            self.translate.declare(node, cell)
        self.translate.into(roots, results, {})
