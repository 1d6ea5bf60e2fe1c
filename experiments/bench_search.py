"""Plain pymoo NSGA-II with a dense NumPy fitness beside both of moopmu's searches, one thread each.

Also one evaluation's time and memory, from 33 to 13,659 buses.
"""

from __future__ import annotations

import argparse
import tracemalloc
from functools import partial
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

import moopmu
from experiments import bench_objectives
from experiments.common import STUDIES, machine, markdown, timed
from experiments.dense import DenseModel
from moopmu.accuracy.scenarios import Accuracy
from moopmu.arrays import Floats
from moopmu.observability.requirements import Requirements
from moopmu.optimize.milp.covering import Covering
from moopmu.running.workers import Workers

SIZES = [
    "ieee33",
    "case141",
    "case533mt_hi",
    "case1354pegase",
    "case2869pegase",
    "case9241pegase",
    "case13659pegase",
]


class PlainProblem(Problem):  # type: ignore[misc]
    """One gene a bus. It gets the fast observability test, skips unobservable genes and repeats no work."""

    def __init__(self, study: moopmu.Study) -> None:
        super().__init__(n_var=study.grid.bus_count, n_obj=2, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
        self.dense = DenseModel(study)
        self.requirements = Requirements(study)
        self.dense.compress()
        self.rows = [self.dense.pmu_rows(bus) for bus in range(self.n_var)]
        self.known: dict[bytes, float] = {}

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["G"] = self.requirements.unobserved(x).sum(axis=1)
        for genes in x[out["G"] == 0]:
            if bytes(genes) not in self.known:
                self.known[bytes(genes)] = self.dense.error_of(
                    [self.rows[bus] for bus in np.flatnonzero(genes)]
                )
        out["F"] = np.array([(genes.sum(), self.known.get(bytes(genes), 1.0)) for genes in x])


def plain(study: moopmu.Study) -> Floats:
    """The best error at each count, of all that it ever evaluated."""
    search = study.settings.search
    problem = PlainProblem(study)
    operators = {
        "sampling": BinaryRandomSampling(),
        "crossover": TwoPointCrossover(),
        "mutation": BitflipMutation(),
    }
    minimize(
        problem,
        NSGA2(pop_size=search.population, **operators),
        ("n_gen", search.generations),
        seed=search.seed,
    )
    best = dict(sorted(((sum(genes), error) for genes, error in problem.known.items()), reverse=True))
    return np.array(sorted(best.items()))


def ours(study: moopmu.Study, method: str) -> Floats:
    front = moopmu.plan(study.replace(search={"method": method}), threads=1)
    return np.array([(placement.count, placement.closed_form_error) for placement in front])


def compare(name: str, generations: int) -> list[list[object]]:
    study = moopmu.load_study(STUDIES / "kong33.toml" if name == "kong33" else name).replace(
        search={"generations": generations}
    )
    with Workers(1).running():
        runs = {"plain NSGA-II": timed(partial(plain, study))}
    runs |= {method: timed(partial(ours, study, method)) for method in ("kong2019", "memetic")}
    best = runs["memetic"][1]
    worst = np.array([study.grid.bus_count + 1, 1.1 * best[0, 1]])
    area = HV(ref_point=np.ones(2))
    rows = []
    for method, (seconds, front) in runs.items():
        excess = front[:, 1] / np.interp(front[:, 0], *best.T) - 1
        rows.append([
            name, method, int(front[0, 0]), f"{area(front / worst) / area(best / worst):.4f}",
            f"{excess.min():+.4%} to {excess.max():+.4%}",
            f"{seconds:.1f}", f"{seconds / runs['plain NSGA-II'][0]:.3f}",
        ])  # fmt: skip
    return rows


def one_evaluation(network: str) -> list[float]:
    """Buses, blocks of the factor, their arithmetic, two times in ms and the peak memory in MB."""
    study = moopmu.Study(network)
    requirements = Requirements(study)
    placement = Covering(requirements).completed(np.zeros(requirements.candidates.count, dtype=bool))
    assert placement is not None
    accuracy = Accuracy(requirements.candidates)
    times = [
        1e3 * timed(partial(accuracy.scores, placement[None], sampled), 9)[0] for sampled in (False, True)
    ]
    tracemalloc.start()  # numba allocates through Python's allocator, so this counts the kernels' work space too
    Accuracy(requirements.candidates).scores(placement[None], True)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    lengths = np.diff(accuracy.estimators[0].pattern.factor_start).astype(float)
    return [study.grid.bus_count, lengths.sum(), lengths @ lengths, *times, peak]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="*", default=["kong33", "case69", "case141"])
    parser.add_argument("--sizes", nargs="*", default=SIZES)
    parser.add_argument("--three-objectives", nargs="*", default=["case141", "ieee118"])
    parser.add_argument(
        "--flows", nargs="*", default=["ieee33", "case141", "ieee118", "case1354pegase", "case2869pegase"]
    )
    parser.add_argument("--generations", type=int, default=400)
    options = parser.parse_args(arguments)
    moopmu.plan(moopmu.Study("ieee57", search={"generations": 1}))  # compile
    print(f"{machine()}\n")
    # In turns, since the machine's speed drifts.
    turns = [[one_evaluation(network) for network in options.sizes] for _ in range(3)]
    sizes = dict(zip(options.sizes, np.min(turns, axis=0).tolist(), strict=True))
    if {"case1354pegase", "case13659pegase"} <= set(sizes):
        sizes["13,659 over 1,354"] = np.divide(sizes["case13659pegase"], sizes["case1354pegase"]).tolist()
    rows = [
        [name, *(f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in row)]
        for name, row in sizes.items()
    ]
    print(
        markdown(
            [
                "network",
                "buses",
                "factor, blocks",
                "arithmetic",
                "closed form, ms",
                "32 trials, ms",
                "peak, MB",
            ],
            rows,
        ),
        flush=True,
    )
    header = [
        "study",
        "search",
        "cheapest",
        "hypervolume",
        "error above memetic's",
        "seconds",
        "share of plain time",
    ]
    print(markdown(header, [row for name in options.studies for row in compare(name, options.generations)]))
    for network in options.three_objectives:
        print(bench_objectives.compare(network, options.generations), flush=True)
    for network in options.flows:
        print(bench_objectives.flow_against_error(network), flush=True)


if __name__ == "__main__":
    main()
