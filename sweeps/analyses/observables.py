"""[observe] and [classify]: arithmetic on reductions, checked for names and shapes."""

from __future__ import annotations

from ...models.errors import InputError
from ...models.graph.expression import Expr, substitute, symbol, walk
from ...models.graph.hidden import Hidden
from ...models.language.entries import at
from ...models.language.names import free_name
from ...models.language.parser import parse
from ...models.model import parsed
from . import registry as reductions
from .batch import Dimension, Quantity
from .plan import Plan
from .reading import reads_of

RUN_FACTS = ("stopped", "steps", "t_final")
Shape = tuple[Dimension, ...]  # of the value at one point


def _calls(root: Expr) -> list[Expr]:
    """The outermost ones."""
    every = {node for node in walk([root]) if node.op == "call"}
    return [node for node in walk([root], stop=every) if node in every]


def _check_index(node: Expr, shape: Shape) -> None:
    index, name = int(node.args[1].value), node.args[0].name or "this"
    if not shape:
        raise InputError(f"{name} is one number, and cannot be indexed")
    if len(shape) > 1:
        along = " and ".join(dim.name for dim in shape)
        raise InputError(f"{name} has entries along {along}: observe it whole, and select later")
    if not -shape[0].size <= index < shape[0].size:
        raise InputError(f"{name} has {shape[0].size} entries, from 0; there is no [{index}]")


class Observables:
    """A sweep's observables and rules as expressions, with the reductions that they call."""

    def __init__(self, plan: Plan) -> None:
        self._plan, sweep = plan, plan.sweep
        self.quantities: dict[Expr, Quantity] = {}
        self.expressions: dict[str, Expr] = {}
        self.dimensions: dict[Expr, Shape] = {}  # of reductions and observables
        self.names: set[str] = set()  # the parameters and run facts that are used
        self._shared: dict[tuple[str, int, bytes], Dimension] = {}
        for name, text in sweep.observe.items():
            with at(f"[observe] {name}"):
                self.expressions[name], self.dimensions[symbol(name)] = self._read(text)
        self.rules: list[Expr] = []
        for name, text in sweep.classify.items():
            with at(f"[classify] {name}"):
                rule, shape = self._read(text)
                if shape:
                    raise InputError(
                        "a rule needs one value per point: index the vector, as in v[0]"
                    )
                self.rules.append(rule)
        system = plan.equations.system
        states = list(map(system.integrated, system.states))
        plan.needs.reads = reads_of(
            plan.needs.arguments, self.expressions, self.rules, states, plan.equations.parameters
        )

    def _read(self, text: str) -> tuple[Expr, Shape]:
        # Definitions inside a reduction are written out later, so that a guess keeps its name.
        root = parsed(self._plan.sweep.model).resolved(parse(text))
        hidden = {call: Hidden("call")(i) for i, call in enumerate(_calls(root))}
        [root] = substitute([root], hidden)
        root = parsed(self._plan.sweep.model).expanded(root, self.expressions)
        [root] = substitute([root], {stand_in: call for call, stand_in in hidden.items()})
        calls = _calls(root)
        for call in calls:
            if call not in self.quantities:
                self.quantities[call] = reductions.build(self._plan, call)
                self.dimensions[call] = tuple(map(self._dimension, self.quantities[call].dims))
        shapes: dict[Expr, Shape] = {}
        for node in walk([root], stop=calls):
            shapes[node] = self._shape(node, shapes)
        return root, shapes[root]

    def _dimension(self, asked: Dimension) -> Dimension:
        """Vectors of one kind, length and coordinate share a dimension."""
        sweep, given = self._plan.sweep, asked.coordinate
        key = asked.name, asked.size, b"" if given is None else given.tobytes()
        if key not in self._shared:
            first = all(kind != asked.name for kind, *_ in self._shared)
            name = asked.name if first else f"{asked.name}_{asked.size}"
            taken = (dimension.name for dimension in self._shared.values())
            name = free_name(name, {*sweep.observe, *sweep.swept, *taken})
            self._shared[key] = Dimension(name, asked.size, given)
        return self._shared[key]

    def _shape(self, node: Expr, shapes: dict[Expr, Shape]) -> Shape:
        if node in self.dimensions:
            return self.dimensions[node]
        if node.op == "symbol":
            self._check_name(node.name)
        arrays = [shape for arg in node.args if (shape := shapes[arg])]
        if node.op == "index":
            _check_index(node, shapes[node.args[0]])
            return ()
        sizes = [" x ".join(str(dim.size) for dim in shape) for shape in arrays]
        if len(set(sizes)) > 1:
            raise InputError(f"vectors of {' and '.join(sizes)} entries cannot be combined")
        return arrays[0] if arrays else ()

    def _check_name(self, name: str) -> None:
        plan, sweep = self._plan, self._plan.sweep
        if name in sweep.model.states or name == "t":
            raise InputError(
                f"{name} changes with time; reduce it, as in final({name}) or mean({name})"
            )
        if name in sweep.observe:
            raise InputError(f"{name} is used before it is defined; observables are read in order")
        if name not in plan.equations.parameters and name not in RUN_FACTS:
            raise InputError(
                parsed(sweep.model).why_unknown(
                    name, {*plan.equations.parameters, *sweep.observe, *RUN_FACTS}
                )
            )
        self.names.add(name)
