"""Each site of a placement: what it costs, and what is lost without it."""

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.accuracy.scenarios import Accuracy
from moopmu.arrays import Bools, Floats, Ints, significant
from moopmu.criteria import CRITERIA
from moopmu.estimation.low_rank import Moves
from moopmu.observability.explanation import UnitLosses
from moopmu.observability.propagation import new_scratch
from moopmu.observability.repair import check_moves
from moopmu.observability.requirements import Requirements
from moopmu.placement import money
from moopmu.results.records import SiteTable

UNBOUNDED = 0.1  # p.u.; so large a root mean square error is that of a state which nothing determines
DIGITS = 3


class SiteTabulator:
    def __init__(self, requirements: Requirements, accuracy: Accuracy | None) -> None:
        self.requirements = requirements
        self.candidates = requirements.candidates
        self._losses = UnitLosses(requirements)
        # The total variance is linear in the covariance, so a low-rank update gives its change exactly.
        self._variance = None if accuracy is None else Objective(accuracy, CRITERIA["A"])

    def table(self, placement: Bools, before: Bools | None, with_errors: bool) -> SiteTable:
        candidates = self.candidates
        units = candidates.units_of(placement)
        chosen = np.flatnonzero(placement)
        chosen = chosen[np.argsort(candidates.unit[chosen], kind="stable")]
        removals = Moves(np.append(np.searchsorted(candidates.unit[chosen], units), len(chosen)), chosen)
        fees = self._fees(units, before)
        costs = np.add.reduceat(candidates.cost[chosen], removals.start[:-1]) + fees if units.size else fees
        distinct, which = np.unique(costs, return_inverse=True)
        return SiteTable(
            sites=candidates.site[units].tolist(),
            costs=np.array([money.rounded(cost) for cost in distinct.tolist()])[which].tolist(),
            substation_costs=fees.tolist(),
            unobserved_without=self._losses.unobserved_without(placement, units),
            needed=self._needed(placement, units, removals),
            error_rise_without=self._error_rises(placement, removals) if with_errors else None,
        )

    def _fees(self, units: Ints, before: Bools | None) -> Floats:
        station = self.candidates.substation[units]
        order = np.arange(len(units)) if before is None else np.argsort(~before[units], kind="stable")
        firsts = order[np.unique(station[order], return_index=True)[1]]
        fees = np.zeros(len(units))
        fees[firsts] = np.append(self.candidates.sites.substation_cost, 0.0)[station[firsts]]
        return fees

    def _needed(self, placement: Bools, units: Ints, removals: Moves) -> list[bool] | None:
        requirements, candidates = self.requirements, self.candidates
        if not requirements.met_by(placement):
            return None
        free = np.ones(len(units), dtype=bool)
        if requirements.survive or candidates.first_channel_rule:
            sizes = np.diff(removals.start)
            padded = np.full((len(units), sizes.max(initial=1)), -1)
            padded[np.arange(padded.shape[1]) < sizes[:, None]] = removals.candidate
            graph = requirements.graph
            check_moves(graph, requirements.rules, placement.copy(), padded, False, new_scratch(graph), free)
        return list(
            (~free | (candidates.fixed[units] & ~candidates.sites.existing[candidates.site[units]])).tolist()
        )

    def _error_rises(self, placement: Bools, removals: Moves) -> list[float | None] | None:
        if self._variance is None or (linear := self._variance.linearisation(placement)) is None:
            return None
        after = linear.value + np.maximum(linear.changes(removals), 0.0)
        bounded = after < max(UNBOUNDED**2 * self.candidates.study.grid.counted.sum(), 4 * linear.value)
        rises = significant(np.sqrt(np.where(bounded, after, linear.value) / linear.value) - 1, DIGITS)
        return [rise if known else None for rise, known in zip(rises, bounded.tolist(), strict=True)]
