"""The best placement within a budget: relax, round, swap, and branch where the size allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Bools, Floats
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Entry, with_margin
from moopmu.optimize.effort import effort_for
from moopmu.optimize.milp.covering import Covering
from moopmu.optimize.relaxation.branch_and_bound import Box, Tree
from moopmu.optimize.relaxation.gradient_projection import Projection
from moopmu.optimize.relaxation.sequential_lp import Polytope, Relaxation, Relaxed
from moopmu.placement import money
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers

TOLERANCE = 1e-4  # of the root's relaxation; the rounding does not change below it
# By size, which is candidates times scenarios: (up to, how many). Each keeps a design to seconds.
BRANCHING_NODES = ((16, 20_000), (60, 1500), (150, 100), (math.inf, 0))
PROJECTION_STEPS = ((60, 4000), (500, 600), (math.inf, 100))
SHAKEN_STARTS = ((500, 12), (math.inf, 0))
STEPS_FOR_AN_LP = 4  # a step with rows costs about as much as that many without
LEAST_SHAKE = 0.3  # a fraction keeps at least this share, so that perturbed starts stay near the optimum
RELAXING_SHARE = 0.5  # of a time limit; rounding and swapping make the placement, so they must get their turn
WORTH_A_SECOND_TRY = 1.5  # times the seconds that the first had
NODE_STEPS = 12  # a node starts from its parent's optimum, so few are needed
RANDOM_PLACEMENTS = 20  # enough to show their spread in a plot


@dataclass(frozen=True, eq=False)
class Designed:
    placement: Bools
    value: float
    bound: float
    relaxed_bound: float
    rounded_value: float
    """Of the relaxed optimum's largest fractions, before any swap."""
    cut_short: bool = False


class Designer:
    def __init__(
        self, covering: Covering, objective: Objective, minimum: Bools | None, deadline: Deadline
    ) -> None:
        """`minimum` is the cheapest placement known that is valid and has a finite value."""
        candidates = self.candidates = covering.candidates
        study = covering.requirements.study
        effort = effort_for(candidates.bus_count, len(study.scenarios))
        self.context = tasks.SearchContext(covering, objective, effort, deadline)
        self.minimum = minimum
        self.seed = study.settings.search.seed
        self.plain = covering.without_accuracy()
        has_rules = len(candidates.rules[1]) or candidates.sites.substation_cost.any()
        has_rows = covering.requirements.graph.wanted.any() or has_rules or covering.rows
        self.polytope: Polytope | None = self.context.polytope if has_rows else None
        self.whole: Box = (candidates.fixed.astype(np.float64), candidates.permitted.astype(np.float64))
        size = self.candidates.count * len(study.scenarios)
        self.nodes, self.steps, self.shakes = (
            next(count for largest, count in table if size <= largest)
            for table in (BRANCHING_NODES, PROJECTION_STEPS, SHAKEN_STARTS)
        )
        self.steps //= 1 if self.polytope is None else STEPS_FOR_AN_LP
        self.least_value = objective.value(self.candidates.permitted)

    def relaxer(self, deadline: Deadline) -> Projection | Relaxation:
        if self.polytope is None:
            return Projection(self.candidates.cost, self.context.objective, deadline)
        return Relaxation(self.polytope, self.context.objective, deadline)

    def design(self, budget: float, fallback: Bools, deadline: Deadline, workers: Workers) -> Designed:
        """`fallback` is within the budget and meets all requirements but a finite value."""
        context = self.context.until(deadline)
        relaxer = self.relaxer(deadline.part(RELAXING_SHARE))
        start = self.candidates.permitted if self.polytope is None else fallback
        relaxed = None
        if not deadline.passed():
            relaxed = relaxer.solve(budget, start, self.steps, TOLERANCE, math.inf, self.whole)
        if relaxed is None:
            value = context.objective.value(fallback)
            return Designed(fallback, value, with_margin(self.least_value), -math.inf, math.inf)
        random = np.random.default_rng([self.seed, 6])
        shaken = relaxed.fractions * random.uniform(LEAST_SHAKE, 1, (self.shakes, self.candidates.count))
        top, *others = (tasks.rounded(self.plain, one, budget) for one in (relaxed.fractions, *shaken))
        rounded = (one for one in (top, *others, self.minimum) if one is not None)
        affordable = {one.tobytes(): one for one in rounded if self.candidates.price(one) <= budget}
        starts = list(affordable.values())
        tried = context.local_search.entries(starts[:1]) + context.local_search.entries(starts[1:], deadline)
        accurate = context.covering.accurate
        entries = [one for one in tried if math.isfinite(one.value) and accurate(one.placement)]
        if not context.effort.exhaustive:
            entries = sorted(entries, key=lambda one: one.value)[:1]
        found = [end for _, end in workers.map(tasks.polish, context, [(entry, budget) for entry in entries])]
        if self.polytope is not None and context.effort.exhaustive:
            found += tasks.solve_linearised(context, tasks.Linearised(relaxed.fractions, budget))
        best = min((one for one in found if one.cost <= budget), key=lambda one: one.value, default=None)

        def relax(fractions: Floats, target: float, box: Box) -> Relaxed | None:
            tolerance = 1e-3 if math.isinf(target) else 0.0
            return relaxer.solve(budget, fractions, NODE_STEPS, tolerance, target, box)

        relaxer.deadline = deadline
        tree = Tree(context.local_search, relax, budget, best)
        bound = tree.search(relaxed, self.nodes)
        if bound == -math.inf:  # the relaxation had no time
            bound = self.least_value
        rounded_value = math.inf
        if top is not None and self.candidates.price(top) <= budget:
            fallback = top
            rounded_value = context.objective.value(top)
        best = tree.best or Entry(0.0, math.inf, fallback)
        bound = bound if bound == tree.to_beat else with_margin(bound)
        relaxed_bound = with_margin(relaxed.dual_bound.at(budget))
        return Designed(best.placement, best.value, bound, relaxed_bound, rounded_value)

    def random_entries(self, job: tuple[float, float]) -> list[Entry]:
        """For a budget, as many as so many seconds allow."""
        budget, seconds = job
        deadline = self.context.deadline.apart(seconds)
        entries = list[Entry]()
        for placement in self._random_placements(budget):
            if not deadline.passed():
                entries += self.context.local_search.entries([placement])
        return entries

    def _random_placements(self, budget: float) -> list[Bools]:
        """They spend the budget on permitted sites drawn at random, whatever they observe."""
        candidates = self.candidates
        random = np.random.default_rng([self.seed, 7])
        free = candidates.units_of(candidates.permitted & ~candidates.fixed)
        placements = []
        for _ in range(RANDOM_PLACEMENTS):
            order = candidates.addable(random.permutation(free), candidates.fixed)
            spent = candidates.price(candidates.fixed) + np.cumsum(candidates.cost_alone[order])
            chosen = candidates.fixed | candidates.of(order[spent <= money.padded(budget)])
            placements.append(self.plain.filled(chosen, random.random(candidates.count)))
        return placements


@dataclass(frozen=True, eq=False)
class _Job:
    budget: float
    fallback: Bools
    share: float
    """Of the time that is left when it starts."""


def _design_task(designer: Designer, job: _Job, workers: Workers | None = None) -> Designed:
    deadline = designer.context.deadline.part(job.share)
    found = designer.design(job.budget, job.fallback, deadline, workers or Workers(1))
    return replace(found, cut_short=deadline.reached)


def design_all(
    designer: Designer, budgets: list[float], fallback: Bools, others: list[Entry], workers: Workers
) -> list[Designed]:
    """For rising budgets. One that is cut short loses to no valid one among `others`, a greedy one or a cheaper one."""
    context = designer.context
    known = list(others)
    if math.isfinite(context.deadline.remaining()) and designer.minimum is not None:
        (start,) = context.local_search.entries([designer.minimum])
        greedy = [] if context.deadline.remaining() <= 0 else tasks.greedy(context, start, budgets)
        deadline = context.deadline.apart(context.deadline.remaining())
        known += [start, *context.local_search.entries(greedy, deadline)]
    designs = _in_turn(designer, budgets, fallback, workers)
    known += [Entry(designer.candidates.price(one.placement), one.value, one.placement) for one in designs]
    known.sort(key=lambda entry: entry.value)
    for place, (budget, found) in enumerate(zip(budgets, designs, strict=True)):
        better = (one for one in known if one.cost <= budget and one.value < found.value)
        valid = (one for one in better if context.covering.valid(one.placement))
        if found.cut_short and (best := next(valid, None)):
            designs[place] = replace(found, placement=best.placement, value=best.value)
    return designs


def _in_turn(designer: Designer, budgets: list[float], fallback: Bools, workers: Workers) -> list[Designed]:
    """Each budget gets an equal share of a time limit, and what is left over goes to those that were cut short."""
    if len(budgets) == 1 and workers.local:
        return [_design_task(designer, _Job(budgets[0], fallback, 1.0), workers)]
    designs: dict[float, Designed] = {}
    waiting = budgets
    seconds_each = -math.inf
    while waiting:
        turns = [math.ceil((len(waiting) - place) / workers.at_once()) for place in range(len(waiting))]
        if workers.deadline.remaining() / turns[0] <= WORTH_A_SECOND_TRY * seconds_each:
            break
        seconds_each = workers.deadline.remaining() / turns[0]
        jobs = [_Job(budget, fallback, 1 / turn) for budget, turn in zip(waiting, turns, strict=True)]
        answers = workers.map(_design_task, designer, jobs, "Designing")
        for budget, found in zip(waiting, answers, strict=True):
            if not found.cut_short or found.value <= designs.get(budget, found).value:
                designs[budget] = found
        waiting = [budget for budget in budgets if designs[budget].cut_short]
    return [designs[budget] for budget in budgets]
