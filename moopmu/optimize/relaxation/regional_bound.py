"""A bound on the error above the relaxation's: each small region must choose its candidates whole.

One tree for a large network would have to try every combination of what its regions can do. Here their parts add up.
"""

from collections.abc import Iterator

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Bools, Floats, Ints
from moopmu.criteria.mean_error import MeanError
from moopmu.estimation.covariance import Covariance, polar_voltages
from moopmu.estimation.regional_excess import RegionalExcess
from moopmu.estimation.regions import find_regions
from moopmu.optimize.relaxation.dual_ascent import Tables, best_bound
from moopmu.optimize.relaxation.sequential_lp import (
    FIRST_POWER,
    DualBound,
    Plane,
    Polytope,
    Relaxation,
    plane,
)

MOST_CANDIDATES = 12  # in a region; two more take twice as long, for a fifteenth more gain
LEAST_FRACTION = 1e-4  # so that no row's variance is over 10,000 times its own, which bounds the rounding
KEPT_EXCESS = 0.999  # the rest is for the rounding that grows with the excess
ROW_MARGIN = 1e-6  # of a row's largest figure, likewise


def has_regional_bound(objective: Objective) -> bool:
    return isinstance(objective.criterion, MeanError)


def regional_bound(relaxation: Relaxation, fractions: Floats, budget: float) -> DualBound | None:
    """From `fractions` near the relaxed optimum. None if there is nothing to gain, or no time."""
    polytope, deadline = relaxation.polytope, relaxation.deadline
    count = len(fractions)
    fractions = np.clip(np.maximum(fractions, LEAST_FRACTION), polytope.lower[:count], polytope.upper[:count])
    if deadline.passed() or (found := _tangent(relaxation.objective, fractions)) is None:
        return None
    tangent, shares = found
    duals = relaxation.duals(tangent.gradient, budget)
    if duals is None or duals[-1] <= 0:
        return None
    tables: dict[tuple[int, ...], Floats] = {}  # the scenarios mostly have the same regions
    for candidates, table in excess_tables(relaxation, fractions, shares):
        if deadline.passed():
            return None
        key = tuple(candidates.tolist())
        tables[key] = tables.get(key, 0.0) + table
    if not tables:
        return None
    lists, values = zip(*tables.items(), strict=True)
    joined = Tables(np.cumsum([0, *map(len, lists)]), np.concatenate(lists), np.concatenate(values))
    return best_bound(polytope, tangent, joined, duals, budget, deadline)


def _tangent(objective: Objective, fractions: Floats) -> tuple[Plane, Floats] | None:
    """And the scenarios' shares in it. The linearisation itself is large, and is let go."""
    linearisation = objective.linearisation(fractions, FIRST_POWER)
    return None if linearisation is None else (plane(linearisation), linearisation.shares)


def excess_tables(relaxation: Relaxation, fractions: Floats, shares: Floats) -> Iterator[tuple[Ints, Floats]]:
    """For each region of each scenario: its candidates, and by choice what the error has above the tangent."""
    objective = relaxation.objective
    accuracy = objective.accuracy
    rows = _Rows(relaxation.polytope)

    def weights_of(covariance: Covariance) -> Floats:
        return objective.criterion.sensitivity(covariance, FIRST_POWER).variance_weights[polar_voltages]

    for scenario, share in zip(accuracy.counted, shares.tolist(), strict=True):
        system = accuracy.estimators[scenario]
        regions = find_regions(system, rows.undecided[: len(fractions)], MOST_CANDIDATES)
        if not (regions and share) or relaxation.deadline.passed():
            continue
        excess = RegionalExcess(system, regions, fractions, weights_of)
        for at, region in enumerate(excess.regions):
            candidates = np.array(sorted(region.candidates))
            yield candidates, KEPT_EXCESS * share * excess.table(at, rows.kept_by(candidates))
        del excess  # before the next scenario's is built


class _Rows:
    """The polytope's rows but the budget, over the undecided variables."""

    def __init__(self, polytope: Polytope) -> None:
        self.undecided: Bools = polytope.lower < polytope.upper
        matrix = polytope.matrix[:-1]
        largest = np.maximum(abs(matrix) @ polytope.upper, np.abs(polytope.rhs[:-1]))
        self.rhs = polytope.rhs[:-1] - matrix @ (polytope.lower * ~self.undecided) - ROW_MARGIN * largest
        self.by_variable = matrix.multiply(self.undecided).T.tocsr()
        self.by_variable.eliminate_zeros()
        self.lengths = np.bincount(self.by_variable.indices, minlength=len(self.rhs))

    def kept_by(self, candidates: Ints) -> Bools:
        """By choice among those candidates: whether it keeps the rows that have no others."""
        own = self.by_variable[candidates]
        rows, entries = np.unique(own.indices, return_counts=True)
        rows = rows[entries == self.lengths[rows]]
        sums = np.zeros((1, len(rows)))
        for coefficients in own[:, rows].toarray():
            sums = np.vstack([sums, sums + coefficients])
        return np.asarray((sums >= self.rhs[rows]).all(axis=1))
