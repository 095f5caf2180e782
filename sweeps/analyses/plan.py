"""The kernels that a sweep needs."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from ...kernels.solving.solving import ProblemSolver
from ...models.graph.expression import apply
from ..description.solver import SolverSettings, fixed_value, method_named
from ..description.sweep import Sweep
from .equations import Equations
from .needs import Needs
from .newton import AtRest
from .problems import problem_of
from .ranges import Ranges


class Plan:
    """Reductions read their arguments with `equations`, and add to `needs`. When all have, `main`
    is built: the run that every point makes."""

    def __init__(self, sweep: Sweep, solver: SolverSettings) -> None:
        self.sweep, self.solver = sweep, solver
        self.equations, self.needs = Equations(sweep, solver), Needs()
        core = self.equations.core
        # For the check of conserved totals, which only a small atol and long steps can need.
        may_drift = solver.atol and not core.events and (solver.auto or solver.method.is_implicit)
        self.end_state = (
            self.needs.final(list(map(core.integrated, core.states))) if may_drift else None
        )

    @property
    def window_length(self) -> float | None:
        """None if it differs between points."""
        if self.solver.settles:
            return None
        times = self.solver.times
        length = apply("abs", times["t_end"] - times["t_start"]) - apply("abs", times["transient"])
        return fixed_value(self.sweep, length)

    @cached_property
    def main(self) -> ProblemSolver:
        system = self.equations.system
        problem = problem_of(self.solver, system, self.needs.observers(len(system.states)))
        problem = replace(problem, stop=self.equations.stop, reads=self.needs.reads)
        if self.solver.by_rule:
            problem = replace(problem, method=method_named(self.sweep.method, self.solver.rtol))
        return ProblemSolver(problem)

    @cached_property
    def at_rest(self) -> AtRest:
        return AtRest(self.equations)

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.at_rest)

    def compile(self) -> None:
        _ = self.main.kernel
        for analysis in self.needs.analyses.values():
            analysis.compile()
