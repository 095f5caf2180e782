"""An initial value problem and what to observe of it: the program of an integration kernel."""

import dataclasses
from dataclasses import dataclass

from ...models.graph.expression import Expr
from ...models.graph.hidden import Hidden
from ...models.graph.operators import cost
from ...models.structure.reads import Reads
from ...models.transforms.resets import Resets
from ..codegen.translate import Translator
from ..dynamics.roots import has_roots
from ..dynamics.tolerances import Tolerances
from ..methods import Method, Taylor
from ..observers import Observer
from ..run import Run
from ..settings import HEADER, SETTINGS, Scale
from ..simd import Block, Cell
from ..simd.target import target
from ..stepsize.adaptive import AdaptiveSteps
from ..stepsize.base import StepControl
from ..stepsize.fixed import FixedSteps
from .integrator import Integrator

START = Hidden("start")
MEASURED = Hidden("measured")  # the peak of a state in an earlier run, or infinity


@dataclass(frozen=True)
class Problem:
    """A system of equations, a method and observers. Numbers that may vary are not part of it."""

    parameters: tuple[str, ...]
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    scales: tuple[Scale, ...]
    atols: tuple[Expr | None, ...]  # None where the tolerance follows the state's size
    method: Method
    adaptive: bool
    observers: tuple[Observer, ...]
    stop: Expr | None = None
    detect_stiffness: bool = False
    resets: Resets = Resets()
    reads: Reads = Reads()
    turns: tuple[Expr | None, ...] = ()  # of the states that are angles
    # These two cost time, so only the points that need them get such a kernel.
    slides: bool = False  # it can follow a solution along a jump of the rates
    runs_out: bool = False  # it takes noise below zero under a root for zero

    @property
    def inputs(self) -> tuple[str, ...]:
        settings = (setting.name for setting in SETTINGS)
        of_states = (family.name(x) for family in (START, MEASURED) for x in self.states)
        return (*of_states, *settings, *self.parameters, *self.arrays)

    @property
    def arrays(self) -> dict[str, int]:
        return {k: length for observer in self.observers for k, length in observer.arrays.items()}

    @property
    def outputs(self) -> int:
        return HEADER + len(self.states) + sum(observer.size for observer in self.observers)

    def lanes(self) -> int:
        """A step is a long chain of dependent operations. Several registers per value fill the
        gaps in it, until the model has enough independent work of its own."""
        n, cpu = len(self.states), target()
        if isinstance(self.method, Taylor):  # one register of float32
            return 2 * cpu.register_lanes
        if n > 10 or (work := cost(self.rates)) > 400:
            return cpu.register_lanes
        if cpu.has_avx512:
            return 2 * cpu.register_lanes
        if self.adaptive:  # with half as many registers, only long functions leave such gaps
            return cpu.register_lanes * (2 if n <= 4 or work > 16 * n else 1)
        return cpu.register_lanes * (4 if n <= 3 else 2)

    def build(self, status: Cell, inputs: Block) -> Integrator:
        translate, n = Translator(self.inputs, inputs), len(self.states)
        run = Run(
            translate,
            self.states,
            self.rates,
            Tolerances(translate, self.scales, self.atols, self.turns or [None] * n),
            self.method,
            self.stop,
            self.resets,
            status=status,
            y=inputs.part(0, n),  # the start is overwritten
            has_window=any(observer.needs_window for observer in self.observers),
            slides=self.slides,
            runs_out=self.runs_out,
        )
        observers = [dataclasses.replace(observer) for observer in self.observers]
        for observer in observers:
            observer.attach(run)
        run.complete()
        control: StepControl
        if self.adaptive:
            may_run_out = not self.runs_out and has_roots(self.rates, self.states)
            control = AdaptiveSteps(
                run, self.reads, inputs.part(n, n), self.detect_stiffness, may_run_out
            )
        else:
            control = FixedSteps(run)
        return Integrator(run, control, observers, self.resets)
