"""The front of cost against several objectives.

Weighted sums give the seeds and the bounds. But they reach only the convex hull of the front, and know nothing of an
objective that has no gradient. NSGA-II's generations and a Pareto local search fill in the rest.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from moopmu.accuracy.weighted_sum import WeightedSum
from moopmu.arrays import Bools, Floats, packed
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import with_margin
from moopmu.optimize.effort import EVERY_COST_UP_TO, spread
from moopmu.optimize.evolutionary.memetic import breed, seed
from moopmu.optimize.local.moves import as_moves, moved
from moopmu.optimize.pareto_archive import ParetoArchive
from moopmu.optimize.search_base import FrontSearch
from moopmu.placement import money

MOST_POINTS, MOST_POINTS_IF_LARGE = 400, 100  # each has its figures by bus in the result
KEPT_IN_THE_SEARCH = 3  # times as many, since a point that is thinned out no longer keeps worse ones away
SEED_BUDGETS = 8  # for each weighted sum; the bounds between them come from their slopes
SEED_PASSES = 4  # of local search on a seed; the later search goes on from there
SEED_STEPS, SEED_TOLERANCE = (
    20,
    2e-3,
)  # of a relaxation; so few weighted sums leave wider gaps than that anyway
PAIRS_UP_TO = 3  # objectives; with more, a sum of each two would be too many
EXPLORED = 16  # points in an epoch whose neighbours are tried
CONFIRMED = 24  # of one point's neighbours, by their predicted lead over the archive
DIRECTIONS = 256  # along which the front's progress is measured
LEAST_GAIN = 2e-3  # of that measure in an epoch
LARGEST_LOG_GAP = 50.0  # keeps a useless bound's gap finite
HALVINGS = 60  # down to rounding


class JointSearch:
    def __init__(self, frontier: FrontSearch, most_points: int | None) -> None:
        self.frontier = frontier
        self.genome = frontier.genome
        self.goals = self.genome.goals
        self.most_points = MOST_POINTS if frontier.context.effort.exhaustive else MOST_POINTS_IF_LARGE
        if most_points is not None and most_points < self.most_points:
            self.most_points = max(most_points, 2)
            frontier.deadline.cut_short()
        first = frontier.minimum.placement
        point = np.append(frontier.minimum.cost, self.goals.whatever_the_time(first))
        self.archive = ParetoArchive(frontier.max_cost, KEPT_IN_THE_SEARCH * self.most_points, first, point)
        self._sums: list[tuple[Floats, FrontSearch]] = []
        self._explored: set[bytes] = set()

    def run(self) -> None:
        frontier = self.frontier
        state = frontier.state
        effort = frontier.context.effort
        search = self.genome.study.settings.search
        self._seed()
        distance = _Distance(self.archive.points)
        state.history.append((0, distance(self.archive.points)))
        idle_epochs = 0
        while idle_epochs < effort.patience and state.generations < search.generations:
            if frontier.deadline.passed():
                break
            random = np.random.default_rng([search.seed, 4, len(state.history)])
            generations = min(effort.generations, search.generations - state.generations)
            self._offer(breed(frontier, self.archive.placements, generations, random))
            self._explore(random)
            state.history.append((state.generations, distance(self.archive.points)))
            gains = state.history[-1][1] < (1 - LEAST_GAIN) * state.history[-2][1]
            idle_epochs = 0 if gains else idle_epochs + 1
        self.archive.thin(self.most_points)

    def _points(self, placements: Bools) -> Floats:
        return np.column_stack([[*map(self.genome.candidates.price, placements)], self.goals(placements)])

    def _offer(self, placements: Bools | list[Bools]) -> None:
        if len(placements):
            self.archive.offer(np.array(placements), self._points(np.array(placements)))

    def _seed(self) -> None:
        frontier = self.frontier
        parts = self.genome.parts
        effort = replace(
            frontier.context.effort,
            exhaustive=False,
            minima=1,
            passes=SEED_PASSES,
            relaxation_steps=SEED_STEPS,
            bound_tolerance=SEED_TOLERANCE,
        )
        budgets = spread(frontier.candidates, frontier.minimum.cost, frontier.max_cost, SEED_BUDGETS)
        self._offer(tasks.greedy(frontier.context, frontier.minimum, [*budgets, np.inf]))
        typical = self.archive.placements[len(self.archive.placements) // 2]
        scales = np.array([part.scale(part.value(typical)) or 1.0 for part in parts])
        for shares in _shares(len(parts)):
            if frontier.deadline.passed() and self._sums:
                break
            alone = frontier.towards(WeightedSum(parts, shares / scales), budgets, effort)
            greedy = tasks.greedy(alone.context, alone.minimum, frontier.levels)
            alone.offer([alone.context.local_search.entries(greedy, frontier.deadline)])
            seed(alone)
            self._offer([entry.placement for entry in alone.state.archive.front()])
            self._sums.append((shares / scales, alone))

    def _explore(self, random: np.random.Generator) -> None:
        """Pareto local search. On a tiny network it tries every neighbour of every point, until none is better."""
        frontier = self.frontier
        tiny = frontier.candidates.count <= EVERY_COST_UP_TO
        while not frontier.deadline.passed():
            new = [
                row for row, one in enumerate(self.archive.placements) if packed(one) not in self._explored
            ]
            rows = new if tiny else random.permutation(new)[:EXPLORED].tolist()
            self._explored.update(packed(self.archive.placements[row]) for row in rows)
            rivals = self.archive.points[:, [0, *(1 + column for column in self.goals.bounded)]]
            guides = random.integers(len(self.genome.parts), size=len(rows)).tolist()
            jobs = [
                _Around(
                    self.archive.placements[row],
                    guide,
                    rivals,
                    frontier.max_cost,
                    None if tiny else CONFIRMED,
                )
                for row, guide in zip(rows, guides, strict=True)
            ]
            found = frontier.workers.map(_neighbours, frontier.context, jobs)
            self._offer([placement for batch in found for placement in batch])
            if not (tiny and rows):
                return

    def gaps(self) -> Floats | None:
        """By point: no valid placement of its cost is better by more than this share in all objectives at once.

        One that was would beat each weighted sum by that share, and no sum can go under its bound.
        """
        if not self.goals.bounded:
            return None
        costs = self.archive.points[:, 0].tolist()
        values = self.archive.points[:, 1:][:, self.goals.bounded]
        parts = self.genome.parts
        by_log = np.array([part.scale(0.0) if part.criterion.logarithmic else 0.0 for part in parts])
        least = np.full(len(costs), LARGEST_LOG_GAP)
        for weights, alone in self._sums:
            bounds = np.array([with_margin(alone.bound(cost)) for cost in costs])
            low = np.zeros(len(costs))
            for _ in range(HALVINGS):
                middle = (low + least) / 2
                better = np.where(
                    by_log > 0, values - np.outer(middle, by_log), values / np.exp(middle)[:, None]
                )
                ruled_out = better @ weights <= bounds
                least = np.where(ruled_out, middle, least)
                low = np.where(ruled_out, low, middle)
        return np.asarray(np.expm1(least))


def _shares(count: int) -> list[Floats]:
    """All objectives alike, each alone, and where they are few each two."""
    groups = [tuple(range(count)), *combinations(range(count), 1)]
    groups += combinations(range(count), 2) if count <= PAIRS_UP_TO else []
    return [np.isin(np.arange(count), group) / len(group) for group in dict.fromkeys(groups)]


@dataclass(frozen=True, eq=False)
class _Around:
    placement: Bools
    guide: int
    """The objective that chooses which distant swaps are worth scoring."""
    rivals: Floats
    """The archive's costs and bounded objectives."""
    max_cost: float
    most: int | None


def _neighbours(context: tasks.SearchContext, job: _Around) -> list[Bools]:
    """The valid placements one move away that low-rank updates put furthest ahead of the rivals."""
    objective = context.objective
    assert isinstance(objective, WeightedSum)
    if context.deadline.passed() or (around := objective.linearisation(job.placement)) is None:
        return []
    neighbourhood = context.local_search.neighbourhood
    scored = neighbourhood.score_by(around.parts[job.guide], job.placement, True, context.deadline)
    costs = context.covering.candidates.price(job.placement) + scored.price
    order = np.argsort(scored.change, kind="stable")
    if job.most is not None and job.rivals.shape[1] > 1:
        # By move and rival that costs no more: the largest lead in any objective.
        leads = np.where(job.rivals[:, 0] <= money.padded(costs)[:, None], -np.inf, np.inf)
        for number, (part, linear) in enumerate(zip(objective.parts, around.parts, strict=True)):
            change = (
                scored.change
                if number == job.guide
                else linear.changes(as_moves(scored.moves), context.deadline)
            )
            ahead = job.rivals[:, 1 + number] - (linear.value + change)[:, None]
            np.maximum(leads, ahead / (part.scale(linear.value) or 1.0), out=leads)
        order = np.argsort(-leads.min(axis=1), kind="stable")
    order = order[costs[order] <= money.padded(job.max_cost)][: job.most]
    found = (moved(job.placement, move) for move in scored.moves[order])
    return [one for one in found if context.covering.accurate(one)]


class _Distance:
    """From the ideal point to the front, as a mean over fixed directions (the R2 indicator), on the seeds' scale."""

    def __init__(self, seeds: Floats) -> None:
        self.extent = np.maximum(np.ptp(seeds, axis=0), 1e-6 * np.abs(seeds).max(axis=0) + 1e-300)
        self.ideal = seeds.min(axis=0) - 0.1 * self.extent  # so that a gain on the seeds still counts
        self.directions = np.random.default_rng(0).dirichlet(np.ones(seeds.shape[1]), DIRECTIONS)

    def __call__(self, points: Floats) -> float:
        scaled = (points - self.ideal) / self.extent
        return float((self.directions[:, None] * scaled).max(axis=2).min(axis=1).mean())
