"""The best placement within a budget: relax, round, swap, and branch where the size allows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from moopmu.accuracy.objective import Objective
from moopmu.arrays import Bools
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Entry, with_margin
from moopmu.optimize.effort import effort_for
from moopmu.optimize.local.rounding import rounded
from moopmu.optimize.milp.covering import Covering
from moopmu.optimize.proofs import Proofs
from moopmu.optimize.relaxation.branch_and_bound import GAP, Box, Nodes, Tree, states_of
from moopmu.placement import money
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers

TOLERANCE = 1e-4  # of the root's relaxation; the rounding does not change below it
# By size, which is candidates times scenarios: (up to, how many). Each keeps a design to seconds.
BRANCHING_NODES = ((16, 20_000), (60, 1500), (150, 100), (math.inf, 0))
ALWAYS_PROVEN_UP_TO = 10  # buses; a catalogue gives even these many candidates, but each node is quick
PROJECTION_STEPS = ((60, 4000), (500, 600), (math.inf, 100))
SHAKEN_STARTS = ((500, 12), (math.inf, 0))
STEPS_FOR_AN_LP = 4  # a step with rows costs about as much as that many without
LEAST_SHAKE = 0.3  # a fraction keeps at least this share, so that perturbed starts stay near the optimum
RELAXING_SHARE = 0.5  # of a time limit; rounding and swapping make the placement, so they must get their turn
WORTH_A_SECOND_TRY = 1.5  # times the seconds that the first had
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
        effort = effort_for(objective.accuracy)
        self.context = tasks.SearchContext(covering, objective, effort, deadline)
        self.minimum = minimum
        self.seed = study.settings.search.seed
        self.plain = covering.without_accuracy()
        self.whole: Box = (candidates.fixed.astype(np.float64), candidates.permitted.astype(np.float64))
        size = self.candidates.count * len(study.scenarios)
        if study.settings.devices and candidates.bus_count <= ALWAYS_PROVEN_UP_TO:
            size = 0
        self.nodes, self.steps, self.shakes = (
            next(count for largest, count in table if size <= largest)
            for table in (BRANCHING_NODES, PROJECTION_STEPS, SHAKEN_STARTS)
        )
        self.steps //= STEPS_FOR_AN_LP if self.context.has_rows else 1
        self.least_value = objective.value(self.candidates.permitted)

    def design(self, budget: float, fallback: Bools, deadline: Deadline, workers: Workers) -> Designed:
        """`fallback` is within the budget and meets all requirements but a finite value."""
        context = self.context.until(deadline)
        relaxer = context.relaxer(deadline.part(RELAXING_SHARE))
        start = fallback if context.has_rows else self.candidates.permitted
        relaxed = None
        if not deadline.passed():
            relaxed = relaxer.solve(budget, start, self.steps, TOLERANCE, math.inf, self.whole)
        if relaxed is None:
            value = context.objective.value(fallback)
            return Designed(fallback, value, with_margin(self.least_value), -math.inf, math.inf)
        random = np.random.default_rng([self.seed, 6])
        shaken = relaxed.fractions * random.uniform(LEAST_SHAKE, 1, (self.shakes, self.candidates.count))
        top, *others = (rounded(self.plain, one, budget) for one in (relaxed.fractions, *shaken))
        roundings = (one for one in (top, *others, self.minimum) if one is not None)
        affordable = {one.tobytes(): one for one in roundings if self.candidates.price(one) <= budget}
        # However late it is: the rounding is most often the best, and only the minimum is sure to be valid.
        sure = {one.tobytes() for one in (top, self.minimum) if one is not None}
        tried = [
            context.local_search.entries([one], None if key in sure else deadline)[0]
            for key, one in affordable.items()
        ]
        accurate = context.covering.accurate
        entries = [one for one in tried if math.isfinite(one.value) and accurate(one.placement)]
        if not context.effort.exhaustive:
            entries = sorted(entries, key=lambda one: one.value)[:1]
        if self.candidates.offers_choice and self.minimum is not None and not context.effort.exhaustive:
            entries += [one for one in context.local_search.entries([self.minimum]) if one.cost <= budget]
        found = [end for _, end in workers.map(tasks.polish, context, [(entry, budget) for entry in entries])]
        if context.has_rows and (context.effort.exhaustive or context.covering.matches_meters):
            found += tasks.solve_linearised(context, tasks.Linearised(relaxed.fractions, budget, fallback))
        best = min((one for one in found if one.cost <= budget), key=lambda one: one.value, default=None)
        if self.candidates.offers_choice and best is not None:
            (best,) = tasks.traded(context, (best, budget))

        relaxer.deadline = deadline
        tree = Tree(context.local_search, relaxer, budget, best, GAP)
        root = states_of(self.candidates.fixed, self.candidates.permitted, relaxed.fractions)
        left = tree.grow(Nodes.of(np.array([relaxed.dual_bound.at(budget)]), root), self.nodes)
        bound = min(tree.target, left.floor, float(left.bounds.min(initial=math.inf)))
        if bound == -math.inf:  # the relaxation had no time
            bound = self.least_value
        rounded_value = math.inf
        if top is not None and self.candidates.price(top) <= budget:
            fallback = top
            rounded_value = context.objective.value(top)
        best = tree.best or Entry(0.0, math.inf, fallback)
        bound = bound if bound == tree.target else with_margin(bound)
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
        free = candidates.for_sale[(candidates.permitted & ~candidates.fixed)[candidates.for_sale]]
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


def proven_to(
    designer: Designer, budgets: list[float], designs: list[Designed], gap: float, workers: Workers
) -> list[Designed]:
    """Branch on until every design that has a value is within `gap`, or time is up. The widest gap goes first."""
    objective, price = designer.context.objective, designer.candidates.price
    best = {
        budget: Entry(price(one.placement), one.value, one.placement)
        for budget, one in zip(budgets, designs, strict=True)
    }
    first_bound = {budget: one.bound for budget, one in zip(budgets, designs, strict=True)}

    def offer(entry: Entry) -> None:
        best.update(
            {budget: entry for budget in budgets if entry.cost <= budget and entry.value < best[budget].value}
        )

    def bound(budget: float) -> float:
        return max(first_bound[budget], with_margin(proofs.bound(budget)))

    def excess(budget: float) -> float:
        value = best[budget].value
        return (
            (objective.within(value, gap) - bound(budget)) / objective.scale(value)
            if math.isfinite(value)
            else 0.0
        )

    proofs = Proofs(designer.context, workers, offer)
    while True:
        unproven = sorted(
            (one for one in budgets if excess(one) > 0 and proofs.is_open(one)), key=excess, reverse=True
        )
        workers.progress("Proving", len(budgets) - len(unproven), len(budgets))
        if not unproven or workers.deadline.passed():
            break
        proofs.go_on({budget: best[budget] for budget in unproven}, gap)
    return [
        replace(
            one,
            placement=best[budget].placement,
            value=best[budget].value,
            bound=bound(budget),
            cut_short=one.cut_short or budget in unproven,
        )
        for budget, one in zip(budgets, designs, strict=True)
    ]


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
