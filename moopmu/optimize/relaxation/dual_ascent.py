"""The best multipliers of a Lagrangian decomposition (Guignard and Kim 1987), by L-BFGS on soft minima.

A plane plus a sum of tables is to be minimised over the polytope's whole points. Each table chooses its few candidates
by itself, and pays a multiplier for each. Any multipliers, and any duals y >= 0 on the rows, give a bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from moopmu.arrays import Floats, Ints
from moopmu.linalg.compiling import kernel
from moopmu.optimize.relaxation.sequential_lp import DualBound, Plane, Polytope
from moopmu.running.deadline import Deadline

# In what the dearest candidate's price buys. A colder one gains no more.
TEMPERATURES = (0.03, 0.01, 0.003, 0.001)
STEPS = 60  # at each
NEGLIGIBLE = 20.0  # temperatures above the least, where a choice has no weight


class Tables(NamedTuple):
    """Table t has the candidates `candidate[start[t]:start[t + 1]]`. In its index, bit i is the i-th of them."""

    start: Ints
    candidate: Ints
    values: Floats  # of one table after the other


def best_bound(
    polytope: Polytope, plane: Plane, tables: Tables, duals: Floats, budget: float, deadline: Deadline
) -> DualBound:
    """It starts from the `duals` of the plane alone, among which the budget's must be positive."""
    dual = _Dual(polytope, plane, tables, duals, budget)
    copies = len(tables.candidate)
    bounds = Bounds(np.append(np.full(copies, -np.inf), np.zeros(len(duals))))
    point = dual.start

    def stop_in_time(_: Floats) -> None:
        if deadline.passed():
            raise StopIteration

    for temperature in TEMPERATURES:
        if deadline.passed():
            break
        point = minimize(
            dual.negated,
            point,
            args=(temperature,),
            method="L-BFGS-B",
            jac=True,
            bounds=bounds,
            callback=stop_in_time,
            options={"maxiter": STEPS, "ftol": 0.0},
        ).x
    return dual.best


class _Dual:
    """A point is the multipliers and then the duals, scaled so that a step changes each about as much."""

    def __init__(
        self, polytope: Polytope, plane: Plane, tables: Tables, duals: Floats, budget: float
    ) -> None:
        self.polytope, self.plane, self.tables, self.budget = polytope, plane, tables, budget
        self.unit = float(duals[-1])
        self.rhs = np.append(polytope.rhs[:-1], -budget / polytope.price_scale)
        norms = np.sqrt(polytope.matrix.power(2).sum(axis=1))
        self.pace = 1 / np.where(norms > 0, norms, 1.0)
        self.best, reduced = polytope.dual_bound(*plane, duals, polytope.lower, polytope.upper)
        shares = reduced / (1 + np.bincount(tables.candidate, minlength=len(reduced)))
        self.start = np.append(shares[tables.candidate], duals / self.pace) / self.unit

    def negated(self, point: Floats, temperature: float) -> tuple[float, Floats]:
        """Minus the soft bound, and its gradient. The true bound is kept if it is the best."""
        polytope, tables = self.polytope, self.tables
        multipliers, duals = np.split(self.unit * point, [len(tables.candidate)])
        duals = np.maximum(duals * self.pace, 0.0)
        softness = self.unit * temperature
        chosen = np.empty(len(multipliers))
        least, soft = _minima(tables, multipliers, softness, chosen)
        gradient = self.plane.gradient - np.bincount(tables.candidate, multipliers, len(self.plane.gradient))
        bound, _ = polytope.dual_bound(
            self.plane.constant + least, gradient, duals, polytope.lower, polytope.upper
        )
        if bound.at(self.budget) > self.best.at(self.budget):
            self.best = bound

        reduced = -(polytope.transposed @ duals)
        reduced[: len(gradient)] += gradient
        room = polytope.upper - polytope.lower
        soft += duals @ self.rhs + reduced @ polytope.lower
        soft -= softness * np.logaddexp(0, -reduced / softness) @ room
        fractions = polytope.lower + room * expit(-reduced / softness)
        shortfall = self.rhs - polytope.matrix @ fractions
        return -soft / self.unit, -np.append(chosen - fractions[tables.candidate], self.pace * shortfall)


@kernel
def _minima(tables: Tables, multipliers: Floats, softness: float, chosen: Floats) -> tuple[float, float]:
    """The sums of the tables' minima and soft minima. Writes how far each soft minimum has `chosen` each candidate."""
    most = 0
    for table in range(len(tables.start) - 1):
        most = max(most, tables.start[table + 1] - tables.start[table])
    totals = np.empty(1 << most)
    hard = soft = 0.0
    first = 0
    for table in range(len(tables.start) - 1):
        own = tables.start[table]
        bits = tables.start[table + 1] - own
        totals[0] = 0.0
        for bit in range(bits):
            with_it = totals[1 << bit :]
            for choice in range(1 << bit):
                with_it[choice] = totals[choice] + multipliers[own + bit]
            chosen[own + bit] = 0.0
        values = tables.values[first:]
        least = np.inf
        for choice in range(1 << bits):
            totals[choice] += values[choice]
            least = min(least, totals[choice])
        weights = 0.0
        for choice in range(1 << bits):
            if totals[choice] <= least + NEGLIGIBLE * softness:
                weight = np.exp((least - totals[choice]) / softness)
                weights += weight
                for bit in range(bits):
                    chosen[own + bit] += weight * (choice >> bit & 1)
        for bit in range(bits):
            chosen[own + bit] /= weights
        hard += least
        soft += least - softness * np.log(weights)
        first += 1 << bits
    return hard, soft
