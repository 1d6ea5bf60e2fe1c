"""The coarse pieces of a search. Each depends on the toolkit and its own arguments alone."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation.objective import Objective
from moopmu.observability.deduction import new_scratch
from moopmu.observability.repair import repair, try_drop
from moopmu.placement import money
from moopmu.running.deadline import Deadline
from moopmu.search.archive import Entry
from moopmu.search.effort import Effort
from moopmu.search.exact.covering import Covering
from moopmu.search.exact.goals import Weighted, WithinBudget
from moopmu.search.exact.pieces import PieceSolver
from moopmu.search.exact.solver import optimise
from moopmu.search.polish import Polisher
from moopmu.search.relaxation import Polytope, Relaxation, Relaxed

SEED_NODES, SEED_ROUNDS = 50, 12
LEANING = 0.05  # of a PMU's price: enough to choose among minima, too little to buy one more


class Toolkit:
    """What the tasks share, and never change."""

    def __init__(self, covering: Covering, objective: Objective, effort: Effort, deadline: Deadline) -> None:
        self.covering, self.objective, self.effort, self.deadline = covering, objective, effort, deadline
        self.polisher, self.polytope = Polisher(covering, objective, deadline), Polytope(covering)

    def until(self, deadline: Deadline) -> Toolkit:
        kit = copy.copy(self)
        kit.deadline = deadline
        kit.polisher = Polisher(self.covering, self.objective, deadline)
        return kit


def greedy(kit: Toolkit, start: Entry, budgets: list[float]) -> list[Bools]:
    """`start` with the sites added that are worth most for their price, as far as each budget goes."""
    covering, parts = kit.covering, kit.covering.parts
    tangent = kit.objective.tangent(np.maximum(start.placement, 0.5 * parts.permitted))
    if tangent is None:
        return []
    worth = -np.bincount(parts.bus, tangent.slopes) * covering.appeal[: parts.bus_count]
    order = np.argsort(-worth, kind="stable")
    order = order[parts.permitted[order] & ~start.placement[order]]
    spent = start.cost + np.cumsum(parts.cost_alone[order])
    counts = sorted({*np.searchsorted(spent, money.padded(np.array(budgets)), side="right").tolist()})
    placements = [covering.filled(start.placement | parts.of_buses(order[:count])) for count in counts]
    return [placement for placement in placements if not parts.broken_rules(placement)]


def relax(kit: Toolkit, chain: list[tuple[float, Entry]]) -> list[Relaxed | None]:
    """For rising budgets, each with the best placement known within it. Each starts where the last ended."""
    relaxation, effort = Relaxation(kit.polytope, kit.objective, kit.deadline), kit.effort
    solved: list[Relaxed | None] = []
    for budget, known in chain:
        start = solved[-1].amounts if solved and solved[-1] else known.placement
        stopped = kit.deadline.passed()
        solved.append(
            None
            if stopped
            else relaxation.solve(budget, start, effort.relaxation_steps, effort.bound_tolerance, known.value)
        )
    return solved


@dataclass(frozen=True, eq=False)
class Linearised:
    amounts: Floats
    budget: float
    shake: Floats | float = 0.0
    """Added to the slopes, in units of their spread."""


def solve_linearised(kit: Toolkit, job: Linearised) -> list[Entry]:
    """The exact optimum within the budget if the objective kept its slopes at `amounts`, polished.

    It can shift a whole chain of PMUs at once, which no single move does. On a large network a budget row
    would tie all pieces together, so the slopes only tip the balance between the cheapest placements.
    """
    if kit.deadline.passed() or (tangent := kit.objective.tangent(job.amounts)) is None:
        return []
    slopes = tangent.slopes + job.shake * (np.ptp(np.quantile(tangent.slopes, [0.25, 0.75])) + 1e-300)
    budget = job.budget
    parts, covering = kit.covering.parts, kit.covering.copy()
    merit = np.clip(slopes / min(np.quantile(slopes, 0.05), -1e-300), -2, 2)
    price = float(min(parts.cost[parts.cost > 0], default=1.0))
    goal = (
        WithinBudget(covering, weights=-np.round(merit, 5), budget=budget)
        if kit.effort.exhaustive
        else Weighted(covering, surcharge=price * np.round(LEANING * (1 - merit / 2), 4) * ~parts.fixed)
    )
    found = optimise(goal, PieceSolver(kit.deadline, SEED_NODES), rounds=SEED_ROUNDS)
    return [] if found.answer is None else polish(kit, (kit.polisher.entries([found.answer[0]])[0], budget))


def rounded(covering: Covering, amounts: Floats, budget: float) -> Bools | None:
    """The sites of largest amount that the budget buys, mended and then trimmed back to it if that can be."""
    parts, sight, rules = covering.parts, covering.requirements.sight, covering.requirements.rules
    order = np.argsort(-amounts[: parts.bus_count], kind="stable")
    order = order[parts.permitted[order] & ~parts.fixed[order]]
    placement = parts.fixed | parts.of_buses(
        order[parts.price(parts.fixed) + np.cumsum(parts.cost[order]) <= money.padded(budget)]
    )
    appeal, scratch = np.square(amounts) + 1e-6, new_scratch(sight)
    repair(sight, rules, placement, parts.permitted, appeal, scratch)
    placement = covering.filled(placement, appeal)
    if not covering.requirements.met_by(placement):
        return None
    cost = parts.price(placement)
    for bus in order[placement[order]][::-1].tolist():
        if cost > budget and try_drop(sight, rules, placement, bus, scratch):
            cost = parts.price(placement)
    return placement if covering.accurate(placement) else None


@dataclass(frozen=True, eq=False)
class Rounding:
    amounts: Floats
    budget: float
    fallback: Entry


def round_and_polish(kit: Toolkit, job: Rounding) -> list[Entry]:
    placement = None if kit.deadline.passed() else rounded(kit.covering, job.amounts, job.budget)
    start = job.fallback if placement is None else kit.polisher.entries([placement])[0]
    if kit.effort.exhaustive and start.cost == job.budget:
        return [start]  # exploring the front will polish it
    if start.cost > job.budget and not kit.effort.exhaustive:
        start = job.fallback
    return polish(kit, (start, max(job.budget, start.cost)))


def polish(kit: Toolkit, job: tuple[Entry, float]) -> list[Entry]:
    start, budget = job
    return [
        start,
        kit.polisher.descend(
            start,
            max(budget, start.cost),
            kit.effort.passes,
            0.0 if kit.effort.exhaustive else kit.effort.least_gain,
        ),
    ]


def explore(kit: Toolkit, job: tuple[list[Entry], Floats, Floats, float]) -> list[Entry]:
    entries, *front = job
    return [found for entry in entries for found in kit.polisher.explore(entry, *front)]  # type: ignore[arg-type]
