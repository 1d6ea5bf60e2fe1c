"""The search as Kong et al. (2019) published it: penalties in place of repair, and a redundancy term."""

import numpy as np
from pymoo.core.problem import Problem

from moopmu.arrays import Bools, Floats
from moopmu.criteria import CRITERIA
from moopmu.optimize.best_by_cost import Archive
from moopmu.optimize.evolutionary.genome import Genome
from moopmu.optimize.evolutionary.variation import AdaptiveMating, advance, start_nsga2
from moopmu.optimize.search_base import FrontSearch

PENALTY = 1000.0  # the paper's figure, for each unobserved bus


class PenalisedProblem(Problem):  # type: ignore[misc]
    """The paper's equations 21 and 30, as corrected in docs/papers.md. Valid placements go to `archive`."""

    def __init__(self, genome: Genome, archive: Archive) -> None:
        super().__init__(n_var=len(genome.gene_unit), n_obj=2, xl=0, xu=1, vtype=bool)
        self.genome, self.archive = genome, archive
        prices = genome.candidates.cost[genome.candidates.cost > 0]
        self.least_price = float(min(prices, default=1.0))
        self.top_price = float(max(prices, default=1.0))
        # The paper's errors are far under 1. A quantity in amperes is not, and must not outweigh the penalty.
        self.unit = 1.0
        if genome.criterion not in CRITERIA.values():
            self.unit = max(1.0, PENALTY * genome.objective.value(genome.candidates.permitted))

    def _evaluate(self, x: Bools, out: dict[str, Floats], *args: object, **kwargs: object) -> None:
        genome = self.genome
        placements = genome.placements(x)
        objectives, violations = genome.judge(placements)
        for entry in genome.entries(placements[violations[:, 0] == 0]):
            self.archive.offer(entry)
        redundancy = np.array([genome.requirements.redundancy(placement) for placement in placements])
        over_budget = np.maximum(objectives[:, :1] - self.archive.max_cost, 0.0) / self.top_price
        objectives[:, 0] += self.least_price * (1 - redundancy.mean(axis=1) / (redundancy.max(axis=1) + 1))
        out["F"] = objectives + PENALTY * (violations + over_budget) * [self.top_price, self.unit]


def kong_search(frontier: FrontSearch) -> None:
    """It takes nothing from the exact solver, which serves the bounds alone."""
    genome = frontier.genome
    state = frontier.state
    search = frontier.genome.study.settings.search
    random = np.random.default_rng([search.seed, 2])
    first = (random.random((search.population, len(genome.gene_unit))) < 0.5) | genome.always_on
    mating = AdaptiveMating(genome.always_on)
    problem = PenalisedProblem(genome, state.archive)
    algorithm = start_nsga2(problem, first, search.population, mating, search.seed)
    while state.generations < search.generations and len(advance(algorithm)):
        state.generations += 1
        frontier.record()
        frontier.workers.progress("Searching", state.generations, search.generations)
        if frontier.deadline.passed():
            break
    if front := state.archive.front():
        reached = [level for level in frontier.levels if front[0].cost <= level <= front[-1].cost]
        frontier.relax(reached or [front[0].cost])
