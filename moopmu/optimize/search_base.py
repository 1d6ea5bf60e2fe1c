"""What both search methods share: the cheapest placement, the archive and the bounds."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Floats, packed
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Archive, Entry, costs_and_values, with_margin
from moopmu.optimize.effort import MILD_DENSITY, Effort, budgets_for, effort_for, spread
from moopmu.optimize.evolutionary.genome import Genome
from moopmu.optimize.milp.covering import Covering
from moopmu.optimize.milp.minimum import repeatable_minimum, require_within
from moopmu.optimize.proofs import Proofs
from moopmu.optimize.relaxation.sequential_lp import DualBound, Relaxed
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers

# Of a time limit. The rest is for the placements, which are what a user takes home.
MINIMUM_SHARE = 0.25
BOUNDING_SHARE = 0.45  # of what is left by then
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
    optima: dict[bytes, Entry] = field(default_factory=dict)
    """Where descents have ended, whether or not the archive keeps it."""
    annealed: set[float] = field(default_factory=set)
    """Budgets."""
    generations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    """After each step: the generations so far, and the mean value over the range of costs."""


class FrontSearch:
    def __init__(
        self,
        genome: Genome,
        workers: Workers,
        deadline: Deadline,
        most_points: int | None,
        choose: Callable[[Floats], int],
    ) -> None:
        """`choose` gives the pick among rows of cost and value."""
        self.choose = choose
        self.genome = genome
        self.workers = workers
        self.deadline = deadline
        self.candidates = genome.candidates
        self._others = 0
        study = genome.study
        covering = genome.covering.copy()
        found = repeatable_minimum(covering, deadline, workers.progress, MINIMUM_SHARE)
        limit = study.settings.search.max_cost
        if limit is not None:
            require_within(found, self.candidates, limit, "search.max_cost")
        effort = effort_for(genome.accuracy)
        effort = effort.coarser(genome.criterion.contrast if genome.criterion else 1.0)
        self.context = tasks.SearchContext(covering, genome.objective, effort, deadline)
        workers.share(self.context, genome.accuracy)
        (self.minimum,) = self.context.local_search.entries([found.answer[0]])
        self.cost_bound = found.bound
        if type(covering) is not Covering and not study.limits:
            # The front starts where the state is determined, but the requirements may ask for less.
            plain = Covering(genome.requirements)
            self.cost_bound = repeatable_minimum(plain, deadline, workers.progress, MINIMUM_SHARE).bound
        self.start_bound = found.bound
        everything = self.candidates.permitted
        self.max_cost = min(self.candidates.highest_price, math.inf if limit is None else limit)
        costs = (self.minimum.cost, self.max_cost)
        self.budgets = budgets_for(self.candidates, *costs)
        if self.budgets and most_points is not None and most_points < len(self.budgets):
            self.budgets = spread(self.candidates, *costs, max(most_points, 2))
            deadline.cut_short()
        self.levels = self.budgets or spread(self.candidates, *costs, BOUNDED_COSTS, MILD_DENSITY)
        self.state = State(Archive(self.max_cost), [DualBound(genome.objective.value(everything), 0.0)])
        self.proofs = Proofs(self.context, workers, lambda entry: self.offer([[entry]]))

    def towards(self, objective: Objective, budgets: list[float], effort: Effort) -> "FrontSearch":
        """A search for another objective at those budgets, from the same cheapest placement."""
        self._others += 1
        other = copy.copy(self)
        other.context = self.context.towards(objective, effort, f" {self._others}")
        other.levels = budgets
        other.budgets = None
        (other.minimum,) = other.context.local_search.entries([self.minimum.placement])
        other.state = State(
            Archive(self.max_cost), [DualBound(objective.value(self.candidates.permitted), 0.0)]
        )
        return other

    def offer(self, batches: list[list[Entry]]) -> None:
        """Whichever step found it, nothing joins the front without meeting every requirement."""
        archive = self.state.archive
        for entry in chain.from_iterable(batches):
            if archive.wants(entry) and self.context.covering.valid(entry.placement):
                archive.offer(entry)

    def offer_descents(self, batches: list[list[Entry]]) -> None:
        """Each batch ends with a local optimum."""
        self.offer(batches)
        if self.context.effort.exhaustive:
            self.state.optima.update((packed(batch[-1].placement), batch[-1]) for batch in batches if batch)

    def best_within(self, budget: float) -> Entry:
        known = (one for one in (self.minimum, *self.state.archive.front()) if one.cost <= budget)
        return min(known, key=lambda one: one.value)

    def unexplored(self, entries: list[Entry]) -> list[Entry]:
        return [entry for entry in entries if packed(entry.placement) not in self.state.explored]

    def points(self) -> list[Entry]:
        """The archive's front, without what only served the search."""
        front = self.state.archive.front()
        if self.budgets is None or self.state.archive.budgets is None:
            return front
        within = np.searchsorted(costs_and_values(front)[0], self.budgets, side="right") - 1
        return [front[at] for at in sorted({0, *within[within >= 0].tolist()})] if front else []

    def pick(self, points: list[Entry], sampled: bool = False) -> Entry:
        """By the closed form, or as the result will have it."""
        costs, values = costs_and_values(points)
        if sampled and self.context.objective.criterion.sampled:
            errors = np.array(
                [one.error for one in self.genome.fitness(np.array([one.placement for one in points]))]
            )
            values = errors if np.isfinite(errors).all() else values
        return points[self.choose(np.column_stack([costs, values]))]

    def gap(self, point: Entry) -> float:
        bound = np.array(with_margin(self.bound(point.cost)))
        return float(
            self.context.objective.criterion.gap(
                np.array(point.value), bound, self.genome.study.grid.node_count
            )
        )

    def by_urgency(self, points: list[Entry]) -> list[Entry]:
        """The pick, and then by falling gap."""
        pick = self.pick(points)
        return sorted(points, key=lambda one: (one is not pick, -self.gap(one)))

    def relax(self, budgets: list[float]) -> list[Relaxed | None]:
        """The chains go from coarse to fine over the budgets, so that a time limit leaves no range unbounded."""
        jobs = [(budget, self.best_within(budget)) for budget in budgets]
        length = CHAIN if self.context.effort.exhaustive else SHORT_CHAIN
        chains = [jobs[start : start + length] for start in range(0, len(jobs), length)]
        order = coarse_to_fine(len(chains))
        limited = math.isfinite(self.deadline.remaining())
        context = self.context.until(self.deadline.part(BOUNDING_SHARE)) if limited else self.context
        answers = self.workers.map(tasks.relax, context, [chains[at] for at in order], "Bounding")
        solved = list(chain.from_iterable(answers[at] for at in np.argsort(order)))
        self.note_bounds(solved)
        return solved

    def note_bounds(self, solved: list[Relaxed | None]) -> None:
        self.state.dual_bounds += [
            one.dual_bound for one in solved if one and math.isfinite(one.dual_bound.intercept)
        ]

    def bound(self, cost: float) -> float:
        return max(self.proofs.bound(cost), *(dual_bound.at(cost) for dual_bound in self.state.dual_bounds))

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


def coarse_to_fine(count: int) -> list[int]:
    """0 to `count`, from a third of the way, where picks mostly lie; each next is the farthest from all so far."""
    order = [count // 3] * bool(count)
    distance = np.abs(np.arange(count) - count // 3)
    while len(order) < count:
        order.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.abs(np.arange(count) - order[-1]))
    return order
