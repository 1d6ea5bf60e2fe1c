"""The coarse subproblems of a search. Each depends on the context and its own arguments alone."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Bools, Floats
from moopmu.optimize.best_by_cost import Entry
from moopmu.optimize.effort import Effort
from moopmu.optimize.hitting_set.walk import walked
from moopmu.optimize.local.descent import LocalSearch
from moopmu.optimize.local.heat_bath import annealed
from moopmu.optimize.local.partition_crossover import crossed
from moopmu.optimize.local.rounding import rounded
from moopmu.optimize.milp.covering import Covering
from moopmu.optimize.milp.cutting_planes import optimise
from moopmu.optimize.milp.decomposition import Decomposition
from moopmu.optimize.milp.formulations import Cheapest, Weighted, WithinBudget
from moopmu.optimize.milp.minimum import is_large_and_plain
from moopmu.optimize.relaxation.fractional_forts import add_fractional_forts
from moopmu.optimize.relaxation.gradient_projection import Projection
from moopmu.optimize.relaxation.regional_bound import has_regional_bound, regional_bound
from moopmu.optimize.relaxation.sequential_lp import DualBound, Polytope, Relaxation, Relaxed
from moopmu.placement import money
from moopmu.running.deadline import Deadline

SEED_NODES, SEED_ROUNDS = 50, 12  # a seed needs no proof, so its solves are kept short
TYPICAL_GAIN = 0.05  # the quantile of the gradient that counts as 1; the steepest few would dwarf the rest
LARGEST_MERIT = 2  # likewise
TOWARDS_EVEN = 0.5  # of the way from a placement
DETOURS = (1, -1, 2, -2, 0.5, -0.5)  # from a budget, in prices of the dearest device
SEPARATING_SHARE = 0.1  # of a time limit
TIGHT = 0.0125  # with the fractional cost this near the true one, a MILP takes seconds and beats the walk
TIGHTENING_STEPS, TIGHTENED_TO = 40, 5e-4
TIE_BREAK = 0.05  # of a PMU's price: enough to choose among minima, too little to buy one more


class SearchContext:
    """What the tasks share, and never change."""

    def __init__(self, covering: Covering, objective: Objective, effort: Effort, deadline: Deadline) -> None:
        self.covering, self.objective, self.effort, self.deadline = covering, objective, effort, deadline
        self.fractional_cost = 0.0
        """Of the cheapest fractional placement, where that has been worked out."""
        if is_large_and_plain(covering) and effort.minima and covering.requirements.graph.wanted.any():
            self.fractional_cost = add_fractional_forts(covering, deadline.part(SEPARATING_SHARE))
        self.local_search = LocalSearch(covering, objective, deadline)
        self.polytope = Polytope(covering)
        candidates = covering.candidates
        has_rules = len(candidates.rules[1]) or candidates.sites.substation_cost.any()
        self.has_rows = bool(covering.requirements.graph.wanted.any() or has_rules or covering.rows)
        """Beside the budget."""
        self.journal_key = ""
        """Tells its tasks from those of another context in one checkpoint."""

    def relaxer(self, deadline: Deadline) -> Projection | Relaxation:
        if not self.has_rows:
            return Projection(self.covering.candidates.cost, self.objective, deadline)
        return Relaxation(self.polytope, self.objective, deadline)

    def towards(self, objective: Objective, effort: Effort, journal_key: str) -> SearchContext:
        context = copy.copy(self)
        context.objective = objective
        context.effort = effort
        context.journal_key = journal_key
        context.local_search = LocalSearch(self.covering, objective, self.deadline)
        return context

    def until(self, deadline: Deadline) -> SearchContext:
        context = copy.copy(self)
        context.deadline = deadline
        context.local_search = LocalSearch(self.covering, self.objective, deadline)
        return context


def greedy(context: SearchContext, start: Entry, budgets: list[float]) -> list[Bools]:
    """`start` with the sites added that are worth most for their price, as far as each budget goes."""
    covering = context.covering
    candidates = covering.candidates
    linearisation = context.objective.linearisation(np.maximum(start.placement, 0.5 * candidates.permitted))
    if linearisation is None:
        return []
    worth = -linearisation.gradient
    worth[: candidates.unit_count] = np.bincount(candidates.unit, worth)
    order = candidates.by_merit(worth * covering.priority, start.placement)
    spent = start.cost + np.cumsum(candidates.cost_alone[order])
    counts = sorted({*np.searchsorted(spent, money.padded(np.array(budgets)), side="right").tolist()})
    placements = [covering.filled(start.placement | candidates.of(order[:count])) for count in counts]
    return [placement for placement in placements if not candidates.broken_rules(placement)]


def relax(context: SearchContext, chain: list[tuple[float, Entry]]) -> list[Relaxed | None]:
    """For rising budgets, each with the best placement known within it. Each starts where the last ended."""
    relaxation = Relaxation(context.polytope, context.objective, context.deadline)
    steps = context.effort.relaxation_steps
    tolerance = context.effort.bound_tolerance
    solved: list[Relaxed | None] = []
    for budget, known in chain:
        start = solved[-1].fractions if solved and solved[-1] else known.placement
        if not context.effort.exhaustive:
            start = _inside(context, start, budget)
        stopped = context.deadline.passed()
        found = None if stopped else relaxation.solve(budget, start, steps, tolerance, known.value)
        solved.append(found and Relaxed(found.fractions, found.value, found.dual_bound))
    return solved


@dataclass(frozen=True, eq=False)
class Tightening:
    known: Entry


def tighten(context: SearchContext, job: Tightening) -> list[Relaxed | None]:
    """As `relax` at its cost, until the bound is near the relaxed optimum; and from there, region by region."""
    if context.deadline.passed():
        return []
    budget, value = job.known.cost, job.known.value
    relaxation = Relaxation(context.polytope, context.objective, context.deadline)
    start = _inside(context, job.known.placement, budget)
    if (found := relaxation.solve(budget, start, TIGHTENING_STEPS, TIGHTENED_TO, value)) is None:
        return []
    bounds: list[DualBound | None] = [found.dual_bound]
    if has_regional_bound(context.objective):
        bounds.append(regional_bound(relaxation, found.fractions, budget))
    return [Relaxed(found.fractions, found.value, bound) for bound in bounds if bound]


def _inside(context: SearchContext, start: Floats | Bools, budget: float) -> Floats:
    """With what is left of the budget spread evenly. From a corner, where the gradient is steep, it takes long."""
    candidates = context.covering.candidates
    kept = start.astype(np.float64) * (1 - TOWARDS_EVEN * (start.dtype == bool))
    room = candidates.permitted - kept
    share = (budget - float(candidates.cost @ kept)) / max(float(candidates.cost @ room), 1e-300)
    return np.asarray(kept + np.clip(share, 0, 1) * room)


@dataclass(frozen=True, eq=False)
class Linearised:
    fractions: Floats
    budget: float
    known: Bools
    """A valid placement within it."""
    shake: Floats | float = 0.0
    """Added to the gradient, in units of its interquartile range."""


def solve_linearised(context: SearchContext, job: Linearised) -> list[Entry]:
    """The exact optimum within the budget if the objective kept its gradient at `fractions`, polished.

    It can shift a whole chain of PMUs at once, which no single move does. On a large network a budget row
    would tie all subproblems together, so the gradient only tips the balance between the cheapest placements,
    among which a walk searches where the relaxation is loose, and even that would take minutes.
    """
    if context.deadline.passed() or (linearisation := context.objective.linearisation(job.fractions)) is None:
        return []
    spread = np.ptp(np.quantile(linearisation.gradient, [0.25, 0.75])) + 1e-300
    gradient = linearisation.gradient + job.shake * spread
    candidates = context.covering.candidates
    covering = context.covering.copy()
    typical = min(np.quantile(gradient, TYPICAL_GAIN), -1e-300)
    merit = np.clip(gradient / typical, -LARGEST_MERIT, LARGEST_MERIT)
    if context.effort.exhaustive or covering.matches_meters:
        goal: Cheapest = WithinBudget(covering, weights=-np.round(merit, 5), budget=job.budget)
    else:
        price = float(min(candidates.cost[candidates.cost > 0], default=1.0))
        surcharge = price * np.round(TIE_BREAK * (1 - merit / LARGEST_MERIT), 4) * ~candidates.fixed
        if (
            is_large_and_plain(covering)
            and candidates.price(job.known) > (1 + TIGHT) * context.fractional_cost
        ):
            start = walked(covering, job.known, surcharge)
            return polish(context, (context.local_search.entries([start])[0], job.budget))
        goal = Weighted(covering, surcharge=surcharge)
    found = optimise(goal, Decomposition(context.deadline, SEED_NODES), rounds=SEED_ROUNDS)
    if found.answer is None:
        return []
    return polish(context, (context.local_search.entries([found.answer[0]])[0], job.budget))


@dataclass(frozen=True, eq=False)
class Rounding:
    fractions: Floats
    budget: float
    fallback: Entry
    passes: int


def round_and_polish(context: SearchContext, job: Rounding) -> list[Entry]:
    placement = None if context.deadline.passed() else rounded(context.covering, job.fractions, job.budget)
    start = job.fallback if placement is None else context.local_search.entries([placement])[0]
    if context.effort.exhaustive and start.cost == job.budget:
        return [start]  # exploring the front will polish it
    if start.cost > job.budget and not context.effort.exhaustive:
        start = job.fallback
    if context.effort.exhaustive:
        return polish(context, (start, max(job.budget, start.cost)))
    return [start, context.local_search.descend(start, job.budget, job.passes, context.effort.least_gain)]


def polish(context: SearchContext, job: tuple[Entry, float]) -> list[Entry]:
    start, budget = job
    return [start, _descended(context, start, max(budget, start.cost))]


def _descended(context: SearchContext, start: Entry, budget: float) -> Entry:
    effort = context.effort
    least_gain = 0.0 if effort.exhaustive else effort.least_gain
    return context.local_search.descend(start, budget, effort.passes, least_gain)


@dataclass(frozen=True, eq=False)
class Annealing:
    start: Entry
    budget: float
    steps: int = 0
    seed: int = 0


def anneal(context: SearchContext, job: Annealing) -> list[Entry]:
    """Polished in the end. Where cooling gains nothing, or passes a limit on accuracy, the start is."""
    search, start = context.local_search, job.start
    if job.steps:
        random = np.random.default_rng([job.seed, job.steps, int(start.placement.sum())])
        end = _descended(context, annealed(search, start, job.budget, job.steps, random), job.budget)
        if end.cost <= job.budget and end.value < start.value and context.covering.accurate(end.placement):
            return [start, end]
    return [start, _descended(context, start, job.budget)]


def move_to(context: SearchContext, job: tuple[Entry, float]) -> list[Entry]:
    """Up or down to the budget."""
    return [context.local_search.descend(*job, context.effort.passes)]


def grown(context: SearchContext, start: Entry, budgets: list[float]) -> list[Entry]:
    """Up to each budget in turn, by what gains most for its price.

    Among devices of very different prices this beats rounding, which favours the cheapest.
    """
    entries = [start]
    for budget in budgets:
        entries.append(context.local_search.descend(entries[-1], budget, 1))
    return entries


def traded(context: SearchContext, job: tuple[Entry, float]) -> list[Entry]:
    """Spend more or less and come back, which trades one dear device for several cheap ones as no swap does."""
    best, budget = job
    for step in np.array(DETOURS) * context.covering.candidates.cost.max():
        away = context.local_search.descend(best, max(money.rounded(budget + step), 0.0), 1)
        back = context.local_search.descend(away, budget, context.effort.passes, context.effort.least_gain)
        if back.cost <= budget and back.value < best.value:
            best = back
    return [best]


def cross(context: SearchContext, job: tuple[Entry, float, Bools]) -> list[Entry]:
    """Within the budget, with regions of those other placements."""
    return [crossed(context.local_search, *job, context.effort.passes)]


def explore(context: SearchContext, job: tuple[list[Entry], Floats, Floats, float]) -> list[Entry]:
    entries, costs, values, max_cost = job
    return [new for one in entries for new in context.local_search.explore(one, costs, values, max_cost)]


Job: TypeAlias = Annealing | Linearised | Tightening


def perform(context: SearchContext, job: Job) -> list[Any]:
    """So that jobs of several kinds can share the workers."""
    if isinstance(job, Annealing):
        return anneal(context, job)
    return solve_linearised(context, job) if isinstance(job, Linearised) else tighten(context, job)
