"""Three objectives beside plain pymoo NSGA-II and NSGA-III; and a flow front's time beside a voltage-error front's."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from pymoo.util.nds.non_dominated_sorting import find_non_dominated
from pymoo.util.ref_dirs import get_reference_directions
from scipy import sparse

import moopmu
from experiments.common import markdown, timed
from experiments.dense import DenseModel
from moopmu.arrays import Floats
from moopmu.observability.requirements import Requirements
from moopmu.optimize.evolutionary import several_objectives
from moopmu.running.workers import Workers

OBJECTIVES = ["voltage", "flow", "injection"]


class PlainProblem(Problem):  # type: ignore[misc]
    """One gene a bus. It gets the fast observability test, skips unobservable genes and repeats no work."""

    def __init__(self, study: moopmu.Study) -> None:
        super().__init__(n_var=study.grid.bus_count, n_obj=4, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
        grid = study.grid
        assert grid.solution is not None
        self.dense = DenseModel(study)
        self.dense.compress()
        self.requirements = Requirements(study)
        self.rows = [self.dense.pmu_rows(bus) for bus in range(self.n_var)]
        self.known: dict[bytes, list[float]] = {}
        self.base_mva = grid.solution.base_mva
        self.powers = [
            (sparse.csr_array(grid.solution.terminal_rows[::2]), grid.terminal_node[::2]),
            (sparse.csr_array(grid.solution.admittance), np.arange(self.n_var)),
        ]

    def figures(self, genes: Any) -> list[float]:
        root = self.dense.root([self.rows[bus] for bus in np.flatnonzero(genes)])
        voltage = self.dense.voltage
        steps = root[: self.n_var] + 1j * root[self.n_var :]
        figures = [genes.sum(), self.dense.deviations(root)[:, 0].mean()]
        for rows, nodes in self.powers:
            changes = (
                steps[nodes] * (rows @ voltage).conj()[:, None] + voltage[nodes, None] * (rows @ steps).conj()
            )
            figures.append(self.base_mva * np.linalg.norm(changes, axis=1).mean())
        return figures

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["G"] = self.requirements.unobserved(x).sum(axis=1)
        for genes in x[out["G"] == 0]:
            if bytes(genes) not in self.known:
                self.known[bytes(genes)] = self.figures(genes)
        out["F"] = np.array(
            [self.known.get(bytes(genes), [genes.sum(), 1, 1, 1]) for genes in x], dtype=float
        )


def plain(study: moopmu.Study, algorithm: Any) -> Floats:
    """All that it ever evaluated and nothing dominates, however many."""
    search = study.settings.search
    problem = PlainProblem(study)
    operators = {
        "sampling": BinaryRandomSampling(),
        "crossover": TwoPointCrossover(),
        "mutation": BitflipMutation(),
    }
    minimize(
        problem, algorithm(pop_size=search.population, **operators), ("n_gen", search.generations), seed=1
    )
    return np.array(list(problem.known.values()))


def ours(study: moopmu.Study) -> Floats:
    front = moopmu.plan(study.replace(search={"objective": OBJECTIVES}), threads=1)
    return np.array([(one.cost, *(one.values or {}).values()) for one in front])


def without(study: moopmu.Study, *steps: str) -> Floats:
    """Our search with no children from its generations, and perhaps with no local search either."""
    explore = several_objectives.JointSearch._explore if "local" not in steps else lambda *_: None
    with (
        mock.patch.object(several_objectives, "breed", return_value=[]),
        mock.patch.object(several_objectives.JointSearch, "_explore", explore),
    ):
        return ours(study)


def compare(network: str, generations: int) -> str:
    study = moopmu.Study(network, search={"generations": generations})
    directions = get_reference_directions(
        "das-dennis", 4, n_partitions=5
    )  # 56, the most that the population serves
    with Workers(1).running():
        runs = {
            "plain NSGA-II": timed(partial(plain, study, NSGA2)),
            "plain NSGA-III": timed(partial(plain, study, partial(NSGA3, ref_dirs=directions))),
        }
    fastest = min(seconds for seconds, _ in runs.values())
    runs["ours, seeds alone"] = timed(partial(without, study, "local"))
    runs["ours, no generations"] = timed(partial(without, study))
    runs["ours"] = timed(partial(ours, study))
    best = runs["ours"][1]
    volume = HV(ref_point=np.full(4, 1.1))
    rows = []
    for method, (seconds, points) in runs.items():
        scaled = [
            (one - best.min(axis=0)) / np.ptp(best, axis=0)
            for one in (points[find_non_dominated(points)], best)
        ]
        share = volume(scaled[0]) / volume(scaled[1])
        figures = [
            len(scaled[0]),
            int(points[:, 0].min()),
            f"{share:.4f}",
            f"{seconds:.1f}",
            f"{seconds / fastest:.2f}",
        ]
        rows.append([network, method, *figures])
    return markdown(
        ["network", "search", "points", "cheapest", "hypervolume", "seconds", "share of plain time"], rows
    )


def flow_against_error(network: str) -> str:
    error, flow = (
        timed(partial(moopmu.plan, moopmu.Study(network, search={"objective": name}), threads=1))[0]
        for name in ("error", "flow")
    )
    return f"{network}: the flow front takes {flow / error:.2f} times the {error:.1f} s of the error's"
