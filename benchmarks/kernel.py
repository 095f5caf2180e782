"""The kernels on their own terms: the arithmetic limit, lanes, observers, AVX2 and compiling."""

import json
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import peers
from timing import fastest, figure, in_a_new_process, one_core, table
from workloads import WORKLOADS, Workload

import odesweep
from odesweep.kernels import simd
from odesweep.kernels.codegen.translate import Translator
from odesweep.kernels.runtime.kernel import kernel_for
from odesweep.kernels.simd.target import target
from odesweep.sweeps.evaluation.evaluator import Evaluator
from odesweep.sweeps.evaluation.trials import with_method
from odesweep.sweeps.sweepfile import load

# Per step: 4 rates of 8, 3 stage arguments of 3 * 2, and the final sum of 3 * 7.
# 8 for each of 4 rates, 6 for each of 3 stage arguments, and 21 for the final sum.
RK4_LORENZ_OPERATIONS = 71
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2"}


@dataclass(frozen=True)
class MultiplyAdds:
    """Independent chains of multiply-adds in registers, and nothing else."""

    chains: int = 12
    rounds: int = 1_000_000
    repeats: int = 4
    inputs = ("x",)
    outputs = 1

    def lanes(self) -> int:
        return target().register_lanes

    def build(self, status: simd.Cell, inputs: simd.Block) -> Any:
        def finish(results: simd.Block) -> None:
            x = inputs[0]
            sums = [simd.local_cell(x + i) for i in range(self.chains)]
            with simd.loop(self.rounds):
                for cell in sums * self.repeats:
                    cell.set(simd.muladd(x, x, cell.value))
            results[0] = sum((cell.value for cell in sums), x)

        translate = Translator(self.inputs, inputs)
        return SimpleNamespace(
            translate=translate, prepare=lambda: status.set(1), advance=lambda: 0, finish=finish
        )


def _sweep(workload: Workload, extra: dict[str, str], **solver: Any) -> Any:
    observe = {f"end_{x}": f"final({x})" for x in workload.model.states} | extra
    settings = {"grid": workload.grid, "observe": observe, "t_end": workload.t_end}
    return partial(odesweep.sweep, workload.model, **settings, workers=1, progress=False, **solver)


def arithmetic_limit() -> list[list[object]]:
    peak, lorenz = MultiplyAdds(), WORKLOADS[0]
    works = [partial(kernel_for(peak), 1, {"x": 0.5}), _sweep(lorenz, {}, method="rk4", dt=0.01)]
    loop_time, rk4_time = fastest(works, 30)
    limit = 2 * peak.chains * peak.rounds * peak.repeats * peak.lanes() / loop_time
    steps = 1000 * len(lorenz.points)
    rate = RK4_LORENZ_OPERATIONS * steps / rk4_time
    return [
        ["Multiply-add loop", f"{figure(limit / 1e9)} GFLOP/s"],
        [
            "RK4 on lorenz",
            f"{figure(1e9 * rk4_time / steps)} ns per step and point, "
            f"{figure(rate / 1e9)} GFLOP/s, {rate / limit:.0%} of the loop",
        ],
    ]


def observers() -> list[object]:
    three, costs = {name: f"{name}(y0)" for name in ("mean", "min", "max")}, []
    for workload in WORKLOADS:
        extra = {f"{name}_y0": text for name, text in three.items()}
        bare, observed = fastest([_sweep(workload, {}), _sweep(workload, extra)], 20)
        costs.append(f"{workload.name} {observed / bare - 1:+.0%}")
    return ["`mean`, `min` and `max` of a state, over `final` alone", ", ".join(costs)]


def trajectories() -> list[object]:
    lorenz = WORKLOADS[0]
    settings = {"t_end": lorenz.t_end, "workers": 1, "progress": False}
    tables = [{"end": "final(y0)"}]
    tables += [{f"path{i}": f"trajectory(y{i}, 1000)" for i in range(n)} for n in (1, 3)]
    works = [partial(odesweep.sweep, lorenz.model, lorenz.grid, t, **settings) for t in tables]
    bare, one, three = fastest(works, 8)
    costs = f"{one / bare:.1f}× for one state, {three / bare:.1f}× for all three"
    return ["1000 samples of lorenz, over `final` alone", costs]


def lane_use() -> list[object]:
    odesweep.run("bg-boundary", progress=False)
    return [
        "Lanes in use on `bg-boundary`",
        f"{Evaluator(with_method(load('bg-boundary'))).lane_use:.1%}",
    ]


def _fixed_tolerance_times() -> list[float]:
    with one_core():
        return fastest([peers.with_odesweep(w, "dop853")(1e-8).solve for w in WORKLOADS], 20)


def narrower_vectors() -> list[object]:
    narrow, own = (in_a_new_process(__file__, "times", **cpu) for cpu in (AVX2, {}))
    ratios = [f"{w.name} {a / b:.2f}×" for w, a, b in zip(WORKLOADS, narrow, own, strict=True)]
    return ["Time when compiled for AVX2 only", ", ".join(ratios)]


def report() -> str:
    with one_core():
        rows = [*arithmetic_limit(), observers(), trajectories()]
    rows.append(lane_use())
    if target().has_avx512:
        rows.append(narrower_vectors())
    return table(["measure", "result"], rows)


if __name__ == "__main__":  # this part needs a process of its own
    print(json.dumps(_fixed_tolerance_times()))
