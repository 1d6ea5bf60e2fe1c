"""The best placement within a budget: relax, round, swap, and branch where the size allows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation.objective import Objective
from moopmu.placement import money
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers
from moopmu.search import tasks
from moopmu.search.archive import Entry, with_margin
from moopmu.search.branching import Box, Tree
from moopmu.search.effort import effort_for
from moopmu.search.exact.covering import Covering
from moopmu.search.projection import Projection
from moopmu.search.relaxation import Polytope, Relaxation, Relaxed

TOLERANCE = 1e-4
RELAXING_SHARE = 0.5  # of a time limit; rounding and swapping make the placement, so they must get their turn
WORTH_A_SECOND_TRY = 1.5  # times the seconds that the first had
NODE_STEPS = 12
RANDOM_PLACEMENTS = 20


@dataclass(frozen=True, eq=False)
class Designed:
    placement: Bools
    value: float
    bound: float
    relaxed_bound: float
    rounded_value: float
    """Of the relaxed optimum's largest amounts, before any swap."""
    cut_short: bool = False


class Designer:
    def __init__(
        self, covering: Covering, objective: Objective, minimum: Bools | None, deadline: Deadline
    ) -> None:
        """`minimum` is the cheapest placement known that is valid and has a finite value."""
        self.parts, study = covering.parts, covering.requirements.study
        self.kit = tasks.Toolkit(
            covering, objective, effort_for(self.parts.bus_count, len(study.scenarios)), deadline
        )
        self.minimum, self.seed = minimum, study.settings.search.seed
        self.plain = covering.without_accuracy()
        has_rows = (
            covering.requirements.sight.wanted.any()
            or len(self.parts.rules[1])
            or self.parts.sites.substation_cost.any()
        )
        self.polytope: Polytope | None = self.kit.polytope if has_rows or covering.rows else None
        self.whole: Box = (self.parts.fixed.astype(np.float64), self.parts.permitted.astype(np.float64))
        size = self.parts.count * len(study.scenarios)
        self.nodes = 20_000 if size <= 16 else 1500 if size <= 60 else 100 if size <= 150 else 0
        self.steps = (4000 if size <= 60 else 600 if size <= 500 else 100) // (
            1 if self.polytope is None else 4
        )
        self.least_value = objective.value(self.parts.permitted)
        self.shakes = 12 if size <= 500 else 0

    def relaxer(self, deadline: Deadline) -> Projection | Relaxation:
        if self.polytope is None:
            return Projection(self.parts.cost, self.kit.objective, deadline)
        return Relaxation(self.polytope, self.kit.objective, deadline)

    def design(self, budget: float, fallback: Bools, deadline: Deadline, workers: Workers) -> Designed:
        """`fallback` is within the budget and meets all requirements but a finite value."""
        kit, relaxer = self.kit.until(deadline), self.relaxer(deadline.part(RELAXING_SHARE))
        start = self.parts.permitted if self.polytope is None else fallback
        relaxed = (
            None
            if deadline.passed()
            else relaxer.solve(budget, start, self.steps, TOLERANCE, math.inf, self.whole)
        )
        if relaxed is None:
            return Designed(
                fallback,
                kit.objective.value(fallback),
                with_margin(self.least_value),
                -math.inf,
                math.inf,
            )
        random = np.random.default_rng([self.seed, 6])
        shaken = [relaxed.amounts * random.uniform(0.3, 1, self.parts.count) for _ in range(self.shakes)]
        top, *others = (tasks.rounded(self.plain, amounts, budget) for amounts in (relaxed.amounts, *shaken))
        starts = {
            one.tobytes(): one
            for one in (top, *others, self.minimum)
            if one is not None and self.parts.price(one) <= budget
        }
        entries = [
            one
            for one in kit.polisher.entries(list(starts.values())[:1])
            + kit.polisher.entries(list(starts.values())[1:], deadline)
            if math.isfinite(one.value) and kit.covering.accurate(one.placement)
        ]
        if not kit.effort.exhaustive:
            entries = sorted(entries, key=lambda one: one.value)[:1]
        found = [end for _, end in workers.map(tasks.polish, kit, [(entry, budget) for entry in entries])]
        if self.polytope is not None and kit.effort.exhaustive:
            found += tasks.solve_linearised(kit, tasks.Linearised(relaxed.amounts, budget))
        best = min((one for one in found if one.cost <= budget), key=lambda one: one.value, default=None)

        def relax(amounts: Floats, target: float, box: Box) -> Relaxed | None:
            return relaxer.solve(
                budget, amounts, NODE_STEPS, 1e-3 if math.isinf(target) else 0.0, target, box
            )

        relaxer.deadline = deadline
        tree = Tree(kit.polisher, relax, budget, best)
        bound = tree.search(relaxed, self.nodes)
        if bound == -math.inf:  # the relaxation had no time
            bound = self.least_value
        fits = top is not None and self.parts.price(top) <= budget
        best = tree.best or Entry(0.0, math.inf, top if top is not None and fits else fallback)
        rounded_value = kit.objective.value(top) if top is not None and fits else math.inf
        return Designed(
            best.placement,
            best.value,
            bound if bound == tree.to_beat else with_margin(bound),
            with_margin(relaxed.line.at(budget)),
            rounded_value,
        )

    def random_entries(self, job: tuple[float, float]) -> list[Entry]:
        """For a budget, as many as so many seconds allow."""
        budget, seconds = job
        deadline, entries = self.kit.deadline.apart(seconds), list[Entry]()
        for placement in self._random_placements(budget):
            if not deadline.passed():
                entries += self.kit.polisher.entries([placement])
        return entries

    def _random_placements(self, budget: float) -> list[Bools]:
        """They spend the budget on permitted sites drawn at random, whatever they observe."""
        parts, random, placements = self.parts, np.random.default_rng([self.seed, 7]), []
        for _ in range(RANDOM_PLACEMENTS):
            order = random.permutation(parts.buses_of(parts.permitted & ~parts.fixed))
            chosen = order[
                parts.price(parts.fixed) + np.cumsum(parts.cost_alone[order]) <= money.padded(budget)
            ]
            placements.append(
                self.plain.filled(parts.fixed | parts.of_buses(chosen), random.random(parts.count))
            )
        return placements


@dataclass(frozen=True, eq=False)
class _Job:
    budget: float
    fallback: Bools
    share: float
    """Of the time that is left when it starts."""


def _design_task(designer: Designer, job: _Job, workers: Workers | None = None) -> Designed:
    deadline = designer.kit.deadline.part(job.share)
    found = designer.design(job.budget, job.fallback, deadline, workers or Workers(1))
    return replace(found, cut_short=deadline.reached)


def design_all(
    designer: Designer, budgets: list[float], fallback: Bools, others: list[Entry], workers: Workers
) -> list[Designed]:
    """For rising budgets. One that is cut short loses to no valid one among `others`, a greedy one or a cheaper one."""
    kit, known = designer.kit, list(others)
    if math.isfinite(kit.deadline.remaining()) and designer.minimum is not None:
        (start,) = kit.polisher.entries([designer.minimum])
        greedy = [] if kit.deadline.remaining() <= 0 else tasks.greedy(kit, start, budgets)
        known += [start, *kit.polisher.entries(greedy, kit.deadline.apart(kit.deadline.remaining()))]
    designs = _in_turn(designer, budgets, fallback, workers)
    known += [Entry(designer.parts.price(one.placement), one.value, one.placement) for one in designs]
    known.sort(key=lambda entry: entry.value)
    for place, (budget, found) in enumerate(zip(budgets, designs, strict=True)):
        better = (one for one in known if one.cost <= budget and one.value < found.value)
        if found.cut_short and (
            best := next((one for one in better if kit.covering.valid(one.placement)), None)
        ):
            designs[place] = replace(found, placement=best.placement, value=best.value)
    return designs


def _in_turn(designer: Designer, budgets: list[float], fallback: Bools, workers: Workers) -> list[Designed]:
    """Each budget gets an equal share of a time limit, and what is left over goes to those that were cut short."""
    if len(budgets) == 1 and workers.local:
        return [_design_task(designer, _Job(budgets[0], fallback, 1.0), workers)]
    designs: dict[float, Designed] = {}
    waiting, seconds_each = budgets, -math.inf
    while waiting:
        turns = [math.ceil((len(waiting) - place) / workers.at_once()) for place in range(len(waiting))]
        if workers.deadline.remaining() / turns[0] <= WORTH_A_SECOND_TRY * seconds_each:
            break
        seconds_each = workers.deadline.remaining() / turns[0]
        jobs = [_Job(budget, fallback, 1 / turn) for budget, turn in zip(waiting, turns, strict=True)]
        for budget, found in zip(
            waiting, workers.map(_design_task, designer, jobs, "Designing"), strict=True
        ):
            if not found.cut_short or found.value <= designs.get(budget, found).value:
                designs[budget] = found
        waiting = [budget for budget in budgets if designs[budget].cut_short]
    return [designs[budget] for budget in budgets]
