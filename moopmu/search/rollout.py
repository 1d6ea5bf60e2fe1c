"""Plan a roll-out: most observed buses over the stages by the exact solver, then least error by exchanges."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from moopmu.arrays import Bools, Ints
from moopmu.errors import InfeasibleError, MoopmuError
from moopmu.estimation.accuracy import packed
from moopmu.estimation.objective import Objective
from moopmu.observability.requirements import Requirements
from moopmu.placement import money
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Progress
from moopmu.search.archive import improves
from moopmu.search.exact.cheapest import NODES, ROUNDS, Minimum
from moopmu.search.exact.covering import Covering
from moopmu.search.exact.pieces import PieceSolver
from moopmu.search.exact.solver import optimise
from moopmu.search.exact.stages import Staged
from moopmu.search.moves import Neighbourhood

EVERY_PAIR_UP_TO = 40  # buses
PROPOSALS = 150  # from each stage, in a pass
PASSES = 20
UNDETERMINED = 1e3  # the error of a stage whose gain matrix is singular


@dataclass(frozen=True, eq=False)
class Schedule:
    stages: Bools
    observed: Ints
    spending: list[float]
    observed_bound: int


def plan_stages(
    covering: Covering,
    objective: Objective,
    minimum: Minimum,
    budgets: list[float],
    deadline: Deadline,
    progress: Progress,
) -> Schedule:
    parts, total = covering.parts, money.rounded(sum(budgets))
    least = parts.price(minimum.answer[0])
    if not money.within(minimum.bound, total):
        needed = f"{least:.13g}" if minimum.optimal else f"at least {minimum.bound:.13g}"
        raise InfeasibleError(
            f"No roll-out can meet the requirements: the budgets add up to {total:.13g} and the cheapest valid "
            f"placement costs {needed}, a shortfall of {money.difference(money.rounded(minimum.bound), total):.13g}."
        )
    goal = Staged(covering, budgets, deadline)
    exchanges = _Exchanges(goal, objective, deadline)
    progress("Observing", 0, 1)
    nodes = NODES if parts.bus_count <= 300 else 1
    found = optimise(
        goal, PieceSolver(deadline, nodes), _first_fit(goal, minimum.answer[0]), ROUNDS if nodes > 1 else 6
    )
    if found.bound == math.inf:
        raise InfeasibleError(
            f"No roll-out can meet the requirements: the budgets add up to {total:.13g} and {least:.13g} would do, "
            f"but no valid "
            "placement splits into the stages' own budgets. Money left in one stage does not pass to the next."
        )
    if found.answer is None:
        raise MoopmuError(
            f"No roll-out was found, though one may exist; budgets above {least:.13g} in all make it easier."
        )
    best, random = (
        exchanges.improved(found.answer),
        np.random.default_rng([covering.requirements.study.settings.search.seed, 8]),
    )
    restarts = min(400 // parts.bus_count, 24)
    for restart in range(restarts):
        if deadline.passed():
            break
        progress("Lowering the error", restart + 1, restarts)
        tangents = [
            objective.tangent(np.maximum(stage * random.random(), 0.3 * parts.permitted)) for stage in best
        ]
        slopes = np.array([np.zeros(parts.count) if one is None else one.slopes for one in tangents])
        goal.slopes = np.round(
            100
            * slopes
            / max(-slopes.min(), 1e-300)
            * np.exp(random.normal(0, 0.3 * bool(restart), parts.count))
        )
        other = optimise(goal, PieceSolver(deadline, NODES // 10), best, 10).answer
        goal.slopes = None
        if other is not None and exchanges.better(other := exchanges.improved(other), best):
            best = other
    observed = goal.observed(best)
    bound = len(budgets) * parts.bus_count if not math.isfinite(found.bound) else int(-found.bound + 1e-6)
    return Schedule(
        best, observed, goal.spending(best), max(bound, int(observed.sum())) if found.proven else bound
    )


def _first_fit(goal: Staged, placement: Bools) -> Bools | None:
    """A valid placement dealt out to the stages, the PMUs that see most first."""
    parts, stages = goal.parts, len(goal.budgets)
    stage_of, left = np.full(parts.bus_count, stages), list(goal.budgets)
    sees = np.bincount(parts.bus, np.diff(goal.intact.sight.sees.start) * placement)
    opened = {-1}
    for bus in sorted(parts.buses_of(placement).tolist(), key=lambda bus: (not parts.given[bus], -sees[bus])):
        station = int(parts.sites.substation[bus])
        price = money.rounded(
            parts.cost[bus] + (0.0 if station in opened else parts.sites.substation_cost[station])
        )
        stage_of[bus] = next((stage for stage in range(stages) if price <= left[stage]), 0)
        left[stage_of[bus]] = money.difference(left[stage_of[bus]], price)
        opened.add(station)
    answer = placement & (stage_of[parts.bus] <= np.arange(stages)[:, None])
    return answer if goal.fits(answer) else None


class _Exchanges:
    """Local search on the stage of each part. One past the last stage stands for never."""

    def __init__(self, goal: Staged, objective: Objective, deadline: Deadline) -> None:
        self.goal, self.objective, self.deadline, self.parts = goal, objective, deadline, goal.parts
        free = Requirements(goal.covering.requirements.study, frozenset(), "none")
        free.rules = free.rules._replace(
            least=np.where(
                np.arange(len(free.rules.least)) < len(self.parts.sites.groups), 0.0, free.rules.least
            )
        )
        self.neighbourhood, self.never = Neighbourhood(free, objective), len(goal.budgets)
        self._errors: dict[bytes, float] = {}

    def _observed(self, answer: Bools) -> int:
        return int(self.goal.observed(answer).sum())

    def _error(self, answer: Bools) -> float:
        for stage in answer:
            if packed(stage) not in self._errors:
                self._errors[packed(stage)] = min(self.objective.value(stage), UNDETERMINED)
        return math.fsum(self._errors[packed(stage)] for stage in answer)

    def better(self, answer: Bools, other: Bools) -> bool:
        if (gain := self._observed(answer) - self._observed(other)) != 0:
            return gain > 0
        mine, theirs = self._error(answer), self._error(other)
        singular = UNDETERMINED * (min(mine, theirs) // UNDETERMINED)
        return improves(mine - singular, theirs - singular)

    def improved(self, answer: Bools) -> Bools:
        for _ in range(PASSES):
            before = answer
            for old, new in self._proposals(answer):
                if self.deadline.passed():
                    return answer
                for trial in self._exchanged(answer, old, new):
                    if (
                        self.goal.fits(trial)
                        and self.better(trial, answer)
                        and self.goal.covering.valid(trial[-1])
                    ):
                        answer = trial
                        break
            if answer is before:
                break
        return answer

    def _proposals(self, answer: Bools) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """Pairs of (parts to put later, parts to put sooner), each led by its site or by -1."""
        width, moves = self.neighbourhood.width, []
        for stage in answer:
            if self.deadline.passed():
                return []
            if (scored := self.neighbourhood.score(stage, deadline=self.deadline)) is not None:
                order = np.argsort(scored.change, kind="stable")
                swaps = scored.price[order] <= 0
                moves += scored.moves[np.append(order[swaps][:PROPOSALS], order[~swaps][:PROPOSALS])].tolist()
        pairs = [(tuple(move[:width]), tuple(move[width:])) for move in moves]
        if self.parts.bus_count <= EVERY_PAIR_UP_TO:
            sites = np.flatnonzero(
                (self.parts.permitted & (answer[-1] | ~self.parts.limited[self.parts.bus]))[
                    : self.parts.bus_count
                ]
            )
            pairs += [
                ((int(old),), (int(new),))
                for old in (-1, *self.parts.buses_of(answer[-1]))
                for new in sites
                if old != new
            ]
        return list(dict.fromkeys(pairs))

    def _exchanged(self, answer: Bools, old: tuple[int, ...], new: tuple[int, ...]) -> list[Bools]:
        stage_of, bus, stages = (
            self.never - answer.sum(axis=0),
            self.parts.bus,
            np.arange(self.never)[:, None],
        )
        leaving, coming = np.zeros(len(bus), dtype=bool), np.zeros(len(bus), dtype=bool)
        leaving[[part for part in old if part >= 0]], coming[[part for part in new if part >= 0]] = True, True
        if old[0] < 0 and new[0] < 0:  # a channel moves to another circuit
            at, to = stage_of[leaving].item(), stage_of[coming].item()
            return [np.where(leaving, to, np.where(coming, at, stage_of)) <= stages]
        for mask, site in ((leaving, old[0]), (coming, new[0])):
            if site >= 0 and answer[-1, site]:  # a PMU that is planned keeps its channels
                mask[:] = answer[-1] & (bus == site)
        later = stage_of[new[0]] if new[0] >= 0 else self.never
        sooner = [stage_of[old[0]]] if old[0] >= 0 else range(later)
        return [
            np.where(leaving, later, np.where(coming, stage, stage_of)) <= stages
            for stage in sooner
            if stage < later
        ]
