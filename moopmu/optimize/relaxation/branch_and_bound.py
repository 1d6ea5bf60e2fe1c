"""Branch and bound on the convex relaxation, best bound first."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from moopmu.arrays import Bools, Floats, Ints
from moopmu.optimize.best_by_cost import Entry
from moopmu.optimize.local.descent import LocalSearch
from moopmu.optimize.relaxation.sequential_lp import Relaxed
from moopmu.placement import money

Box: TypeAlias = tuple[Floats, Floats]
Relax: TypeAlias = Callable[[Floats, float, Box], Relaxed | None]
"""From a start, a value that it is enough to reach, and a box. None if no tangent could be had."""

GAP = 1e-6  # what counts as proven: ten times what rounding can do to a value
MOST_UNDECIDED = 0.6  # the fraction to branch on; over a half, since leaving a PMU out raises the bound most
FEW_OPEN = 6  # undecided candidates that are quicker to enumerate than to bound


class _Node(NamedTuple):
    bound: float
    ticket: int  # breaks ties, oldest first
    lower: Bools
    upper: Bools
    fractions: Floats


class Tree:
    def __init__(self, local_search: LocalSearch, relax: Relax, budget: float, best: Entry | None) -> None:
        self.local_search, self.relax, self.budget, self.best = local_search, relax, budget, best
        self.candidates, self.covering = local_search.candidates, local_search.covering

    @property
    def to_beat(self) -> float:
        if self.best is None:
            return math.inf
        return self.best.value - GAP * self.local_search.objective.scale(self.best.value)

    def search(self, root: Relaxed, nodes: int) -> float:
        """Improve `best`, and return a bound on every valid placement within the budget."""
        tickets = itertools.count()
        whole = (self.candidates.fixed, self.candidates.permitted)
        waiting = [_Node(root.dual_bound.at(self.budget), next(tickets), *whole, root.fractions)]
        deadline = self.local_search.deadline
        while waiting and waiting[0].bound < self.to_beat and nodes > 0 and not deadline.passed():
            bound, _, lower, upper, fractions = heapq.heappop(waiting)
            nodes -= 1
            undecided = np.flatnonzero(upper & ~lower)
            if len(undecided) <= FEW_OPEN:
                self._enumerate(lower, undecided)
                continue
            sites = undecided[undecided < self.candidates.unit_count]
            choices = sites if len(sites) else undecided
            candidate = choices[np.argmin(np.abs(fractions[choices] - MOST_UNDECIDED))]
            chosen = self.candidates.of(np.array([candidate]))
            for low, widest in ((lower | chosen, upper), (lower, upper & ~chosen)):
                if (high := self._narrowed(low, widest)) is None:
                    continue
                box = (low.astype(np.float64), high.astype(np.float64))
                relaxed = self.relax(fractions, self.to_beat, box)
                least = (
                    relaxed.dual_bound.at(self.budget) if relaxed else self.local_search.objective.value(high)
                )
                if (own := max(bound, least)) < self.to_beat:
                    start = relaxed.fractions if relaxed else fractions
                    heapq.heappush(waiting, _Node(own, next(tickets), low, high, start))
        return min([self.to_beat, *(node.bound for node in waiting)])

    def _narrowed(self, lower: Bools, upper: Bools) -> Bools | None:
        """`upper` without what no longer fits; None if no valid placement lies between the two."""
        candidates = self.candidates
        (matrix, rhs) = self.candidates.rules
        left = self.budget - candidates.price(lower)
        upper = lower | (upper & (candidates.cost <= left + money.NOISE * self.budget))
        in_use = np.bincount(candidates.unit, lower & ~candidates.is_unit, candidates.unit_count)
        full = (in_use >= candidates.capacity)[candidates.unit] & ~candidates.is_unit
        upper = lower | (upper & upper[candidates.unit] & ~full)
        if left < 0 or (len(rhs) and (matrix.maximum(0) @ upper + matrix.minimum(0) @ lower < rhs).any()):
            return None
        return upper if self.covering.sufficient(upper) else None

    def _enumerate(self, lower: Bools, undecided: Ints) -> None:
        placements = np.tile(lower, (2 ** len(undecided), 1))
        placements[:, undecided] = list(itertools.product((False, True), repeat=len(undecided)))
        placements = placements[[self.candidates.price(placement) <= self.budget for placement in placements]]
        valid = placements[self.covering.requirements.violations(placements) == 0]
        for entry in self.local_search.entries(list(valid)):
            better = entry.value < (math.inf if self.best is None else self.best.value)
            if better and self.covering.accurate(entry.placement):
                self.best = entry
