"""Branch and bound on the convex relaxation, best bound first."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from moopmu.arrays import Bools, Floats, Ints
from moopmu.placement import money
from moopmu.search.archive import Entry
from moopmu.search.polish import Polisher
from moopmu.search.relaxation import Relaxed

Box: TypeAlias = tuple[Floats, Floats]
Relax: TypeAlias = Callable[[Floats, float, Box], Relaxed | None]
"""From a start, a value that it is enough to reach, and a box. None if the box holds no placement."""

GAP = 1e-6
FEW_OPEN = 6  # undecided parts that are quicker to enumerate than to bound


class Tree:
    def __init__(self, polisher: Polisher, relax: Relax, budget: float, best: Entry | None) -> None:
        self.polisher, self.relax, self.budget, self.best = polisher, relax, budget, best
        self.parts, self.covering = polisher.parts, polisher.covering

    @property
    def to_beat(self) -> float:
        return (
            math.inf
            if self.best is None
            else self.best.value - GAP * self.polisher.objective.scale(self.best.value)
        )

    def search(self, root: Relaxed, nodes: int) -> float:
        """Improve `best`, and return a bound on every valid placement within the budget."""
        tickets = itertools.count()
        waiting = [
            (root.line.at(self.budget), next(tickets), self.parts.fixed, self.parts.permitted, root.amounts)
        ]
        while waiting and waiting[0][0] < self.to_beat and nodes > 0 and not self.polisher.deadline.passed():
            bound, _, lower, upper, amounts = heapq.heappop(waiting)
            nodes -= 1
            undecided = np.flatnonzero(upper & ~lower)
            if len(undecided) <= FEW_OPEN:
                self._enumerate(lower, undecided)
                continue
            sites = undecided[undecided < self.parts.bus_count]
            choices = sites if len(sites) else undecided
            part = choices[np.argmin(np.abs(amounts[choices] - 0.6))]
            chosen = self.parts.of_buses(np.array([part]))
            for low, widest in ((lower | chosen, upper), (lower, upper & ~chosen)):
                if (high := self._narrowed(low, widest)) is None:
                    continue
                relaxed = self.relax(amounts, self.to_beat, (low.astype(np.float64), high.astype(np.float64)))
                own = (
                    max(bound, self.polisher.objective.value(high))
                    if relaxed is None
                    else max(bound, relaxed.line.at(self.budget))
                )
                if own < self.to_beat:
                    heapq.heappush(
                        waiting,
                        (own, next(tickets), low, high, amounts if relaxed is None else relaxed.amounts),
                    )
        return min([self.to_beat, *(node[0] for node in waiting)])

    def _narrowed(self, lower: Bools, upper: Bools) -> Bools | None:
        """`upper` without what no longer fits; None if no valid placement lies between the two."""
        parts, (matrix, least) = self.parts, self.parts.rules
        left = self.budget - parts.price(lower)
        upper = lower | (upper & (parts.cost <= left + money.NOISE * self.budget))
        in_use = np.bincount(parts.bus[parts.bus_count :], lower[parts.bus_count :], parts.bus_count)
        full = (in_use >= self.covering.requirements.rules.capacity)[parts.bus] & (
            np.arange(parts.count) >= parts.bus_count
        )
        upper = lower | (upper & upper[parts.bus] & ~full)
        if left < 0 or (len(least) and (matrix.maximum(0) @ upper + matrix.minimum(0) @ lower < least).any()):
            return None
        return upper if self.covering.sufficient(upper) else None

    def _enumerate(self, lower: Bools, undecided: Ints) -> None:
        placements = np.tile(lower, (2 ** len(undecided), 1))
        placements[:, undecided] = list(itertools.product((False, True), repeat=len(undecided)))
        placements = placements[[self.parts.price(placement) <= self.budget for placement in placements]]
        for entry in self.polisher.entries(
            list(placements[self.covering.requirements.violations(placements) == 0])
        ):
            if entry.value < (math.inf if self.best is None else self.best.value) and self.covering.accurate(
                entry.placement
            ):
                self.best = entry
