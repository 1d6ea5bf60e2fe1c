"""What both search methods share: the cheapest placement, the archive and the bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from moopmu.arrays import Floats
from moopmu.estimation.limits import limits_of
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers
from moopmu.search import tasks
from moopmu.search.archive import Archive, Entry
from moopmu.search.effort import budgets_for, effort_for, spread
from moopmu.search.exact.cheapest import repeatable_minimum, require_within
from moopmu.search.exact.covering import Covering
from moopmu.search.genome import Genome
from moopmu.search.relaxation import Line, Relaxed

BOUNDED_COSTS = 100  # where the front has no budgets of its own
CHAIN = 8  # budgets relaxed one after another, on small networks


@dataclass
class State:
    archive: Archive
    lines: list[Line] = field(default_factory=list)
    explored: set[bytes] = field(default_factory=set)
    guides: list[tuple[float, Floats]] = field(default_factory=list)
    """The cheapest budgets, each with its relaxed optimum."""
    generations: int = 0
    idle_epochs: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each step: the generations so far, and the mean value over the range of costs."""


class Frontier:
    def __init__(
        self, genome: Genome, workers: Workers, deadline: Deadline, most_points: int | None = None
    ) -> None:
        self.genome, self.workers, self.deadline, self.parts = genome, workers, deadline, genome.parts
        study, covering = genome.study, genome.covering.copy()
        found, limit = (
            repeatable_minimum(covering, deadline, workers.progress),
            study.settings.search.max_cost,
        )
        if limit is not None:
            require_within(found, self.parts, limit, "search.max_cost")
        effort = effort_for(self.parts.bus_count, len(study.scenarios))
        self.kit = tasks.Toolkit(covering, genome.objective, effort, deadline)
        workers.share(self.kit, genome.accuracy)
        (self.minimum,), self.cost_bound = self.kit.polisher.entries([found.answer[0]]), found.bound
        if type(covering) is not Covering and not limits_of(study):
            # The front starts where the state is determined, but the requirements may ask for less.
            self.cost_bound = repeatable_minimum(
                Covering(genome.requirements), deadline, workers.progress
            ).bound
        self.start_bound = found.bound
        self.max_cost = min(self.parts.price(self.parts.permitted), math.inf if limit is None else limit)
        self.budgets = budgets_for(self.parts, self.minimum.cost, self.max_cost)
        if self.budgets and most_points is not None and most_points < len(self.budgets):
            self.budgets = spread(self.parts, self.minimum.cost, self.max_cost, max(most_points, 2))
            deadline.cut_short()
        self.levels = self.budgets or spread(self.parts, self.minimum.cost, self.max_cost, BOUNDED_COSTS, 1.5)
        self.state = State(
            Archive(self.max_cost), [Line(self.kit.objective.value(self.parts.permitted), 0.0)]
        )

    def offer(self, batches: list[list[Entry]]) -> None:
        for batch in batches:
            for entry in batch:
                self.state.archive.offer(entry)

    def within(self, budgets: list[float]) -> list[Entry]:
        """The best placement known within each budget."""
        front = [self.minimum, *self.state.archive.front()]
        return [
            min((one for one in front if one.cost <= budget), key=lambda one: one.value) for budget in budgets
        ]

    def relax(self, budgets: list[float]) -> list[Relaxed | None]:
        jobs, length = (
            list(zip(budgets, self.within(budgets), strict=True)),
            CHAIN if self.kit.effort.exhaustive else 2,
        )
        chains = [jobs[start : start + length] for start in range(0, len(jobs), length)]
        solved = [
            one for chain in self.workers.map(tasks.relax, self.kit, chains, "Bounding") for one in chain
        ]
        self.state.lines += [
            one.line for one in solved if one is not None and math.isfinite(one.line.intercept)
        ]
        return solved

    def bound(self, cost: float) -> float:
        return max(line.at(cost) for line in self.state.lines)

    def record(self) -> float:
        """Note the mean value over the levels of cost, and return it."""
        front = self.state.archive.front()
        if not front:
            return math.inf
        costs, values = np.array([(entry.cost, entry.value) for entry in front]).T
        unreached = self.minimum.value + self.kit.objective.scale(
            self.minimum.value
        )  # far worse than any point
        mean = float(np.append(unreached, values)[np.searchsorted(costs, self.levels, side="right")].mean())
        self.state.history.append((self.state.generations, mean))
        return mean
