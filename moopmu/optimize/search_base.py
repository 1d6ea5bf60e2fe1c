"""What both search methods share: the cheapest placement, the archive and the bounds."""

import copy
import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Floats, packed
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Archive, Entry, costs_and_values
from moopmu.optimize.effort import MILD_DENSITY, Effort, budgets_for, effort_for, spread
from moopmu.optimize.evolutionary.genome import Genome
from moopmu.optimize.milp.covering import Covering
from moopmu.optimize.milp.minimum import repeatable_minimum, require_within
from moopmu.optimize.relaxation.sequential_lp import DualBound, Relaxed
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers

BOUNDED_COSTS = 100  # where the front has no budgets of its own
CHAIN = 8  # budgets that one task relaxes in turn, each from the last one's optimum
SHORT_CHAIN = 2  # on large networks, which have few budgets, to keep the threads busy


@dataclass
class State:
    archive: Archive
    dual_bounds: list[DualBound] = field(default_factory=list)
    explored: set[bytes] = field(default_factory=set)
    guides: dict[float, Floats] = field(default_factory=dict)
    """The cheapest budgets, each with its relaxed optimum."""
    generations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each step: the generations so far, and the mean value over the range of costs."""


class FrontSearch:
    def __init__(
        self, genome: Genome, workers: Workers, deadline: Deadline, most_points: int | None = None
    ) -> None:
        self.genome = genome
        self.workers = workers
        self.deadline = deadline
        self.candidates = genome.candidates
        self._others = 0
        study = genome.study
        covering = genome.covering.copy()
        found = repeatable_minimum(covering, deadline, workers.progress)
        limit = study.settings.search.max_cost
        if limit is not None:
            require_within(found, self.candidates, limit, "search.max_cost")
        effort = effort_for(self.candidates.bus_count, len(study.scenarios))
        effort = effort.coarser(genome.criterion.contrast if genome.criterion else 1.0)
        self.context = tasks.SearchContext(covering, genome.objective, effort, deadline)
        workers.share(self.context, genome.accuracy)
        (self.minimum,) = self.context.local_search.entries([found.answer[0]])
        self.cost_bound = found.bound
        if type(covering) is not Covering and not study.limits:
            # The front starts where the state is determined, but the requirements may ask for less.
            plain = Covering(genome.requirements)
            self.cost_bound = repeatable_minimum(plain, deadline, workers.progress).bound
        self.start_bound = found.bound
        everything = self.candidates.permitted
        self.max_cost = min(self.candidates.price(everything), math.inf if limit is None else limit)
        costs = (self.minimum.cost, self.max_cost)
        self.budgets = budgets_for(self.candidates, *costs)
        if self.budgets and most_points is not None and most_points < len(self.budgets):
            self.budgets = spread(self.candidates, *costs, max(most_points, 2))
            deadline.cut_short()
        self.levels = self.budgets or spread(self.candidates, *costs, BOUNDED_COSTS, MILD_DENSITY)
        self.state = State(Archive(self.max_cost), [DualBound(genome.objective.value(everything), 0.0)])

    def towards(self, objective: Objective, budgets: list[float], effort: Effort) -> "FrontSearch":
        """A search for another objective at those budgets, from the same cheapest placement."""
        self._others += 1
        other = copy.copy(self)
        other.context = self.context.towards(objective, effort, f" {self._others}")
        other.levels = budgets
        (other.minimum,) = other.context.local_search.entries([self.minimum.placement])
        other.state = State(
            Archive(self.max_cost), [DualBound(objective.value(self.candidates.permitted), 0.0)]
        )
        return other

    def offer(self, batches: list[list[Entry]]) -> None:
        for entry in chain.from_iterable(batches):
            self.state.archive.offer(entry)

    def best_within(self, budget: float) -> Entry:
        known = (one for one in (self.minimum, *self.state.archive.front()) if one.cost <= budget)
        return min(known, key=lambda one: one.value)

    def unexplored(self, entries: list[Entry]) -> list[Entry]:
        return [entry for entry in entries if packed(entry.placement) not in self.state.explored]

    def relax(self, budgets: list[float]) -> list[Relaxed | None]:
        jobs = [(budget, self.best_within(budget)) for budget in budgets]
        length = CHAIN if self.context.effort.exhaustive else SHORT_CHAIN
        chains = [jobs[start : start + length] for start in range(0, len(jobs), length)]
        solved = list(chain.from_iterable(self.workers.map(tasks.relax, self.context, chains, "Bounding")))
        self.state.dual_bounds += [
            one.dual_bound for one in solved if one and math.isfinite(one.dual_bound.intercept)
        ]
        return solved

    def bound(self, cost: float) -> float:
        return max(dual_bound.at(cost) for dual_bound in self.state.dual_bounds)

    def record(self) -> float:
        """Note the mean value over the levels of cost, and return it."""
        if not (front := self.state.archive.front()):
            return math.inf
        costs, values = costs_and_values(front)
        # Far worse than any point.
        unreached = self.minimum.value + self.context.objective.scale(self.minimum.value)
        mean = float(np.append(unreached, values)[np.searchsorted(costs, self.levels, side="right")].mean())
        self.state.history.append((self.state.generations, mean))
        return mean
