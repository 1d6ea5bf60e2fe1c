"""NSGA-II with exact seeds, repaired children and local search.

It runs in epochs. Each starts a population from the archive, breeds it on the study's fitness for some
generations, and polishes the most promising children over all permitted sites.
"""

from itertools import pairwise

import numpy as np

from moopmu.arrays import Bools, Floats, packed
from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Archive, Entry, costs_and_values
from moopmu.optimize.effort import with_neighbours
from moopmu.optimize.evolutionary.genome import GenomeProblem
from moopmu.optimize.evolutionary.variation import AdaptiveMating, advance, start_nsga2
from moopmu.optimize.front_annealing import annealings, is_roomy, refine_the_pick
from moopmu.optimize.search_base import FrontSearch, coarse_to_fine

EXPLORED_IN_A_TASK = 4  # points; one alone is too little work for a thread
SHAKES = (0.1, 1.5)  # the range of the sigma of the noise on a gradient, as a share of its spread
NEAREST_THE_BEST = (
    0.9  # of the way from the relaxed optimum; at a placement itself the gradient is very steep
)
SHUNNING = 0.5  # the share of restarts that penalise one of the present PMUs, to leave their basin
AT_ONE_COST = 2  # children polished in an epoch: the best, and one at random
LEAST_LUCK = (
    0.1  # the least random factor on a cost's gap to its bound, so that wide gaps do not take every turn
)
FIRST_PASSES = 3  # so that every point is fair before any is fine
SEEDED_WITH_METERS = 3  # one in so many of the cheapest budgets; the others descend from those
DONORS = 40  # placements that a point may take a region from, the nearest in cost
CROSSINGS = 3  # rounds; after the first, only the points that have changed give regions
SETTLED = 10  # times the least gain: a point whose descent gains less is not polished again


def memetic_search(frontier: FrontSearch) -> None:
    state = frontier.state
    effort = frontier.context.effort
    search = frontier.genome.study.settings.search
    budgets = frontier.budgets
    state.archive = Archive(
        frontier.max_cost,
        with_neighbours(frontier.candidates, budgets) if budgets and effort.exhaustive else budgets,
    )
    greedy = tasks.greedy(frontier.context, frontier.minimum, [*frontier.levels, np.inf])
    frontier.offer([[frontier.minimum], frontier.context.local_search.entries(greedy)])
    if frontier.candidates.offers_choice:
        frontier.offer([tasks.grown(frontier.context, frontier.minimum, frontier.levels)])
    frontier.record()
    seed(frontier)
    if _explores_some_costs(frontier) and frontier.points():
        cooled = [job for job in annealings(frontier, frontier.by_urgency(frontier.points())) if job.steps]
        frontier.offer_descents(frontier.workers.map(tasks.anneal, frontier.context, cooled, "Polishing"))
    _explore(frontier)
    _cross_seed(frontier)
    mean = frontier.record()
    idle_epochs = 0
    deadline = frontier.deadline
    for _ in range(effort.epochs):
        if idle_epochs >= effort.patience or state.generations >= search.generations or deadline.passed():
            break
        random = np.random.default_rng([search.seed, 3, len(state.history)])
        parents = np.array([entry.placement for entry in state.archive.front() or [frontier.minimum]])
        generations = min(effort.generations, search.generations - state.generations)
        children = (
            frontier.genome.entries(breed(frontier, parents, generations, random)) if generations else []
        )
        frontier.offer([children])
        _polish(frontier, children, random)
        _explore(frontier)
        # On an exhaustive front a gain at a single cost counts.
        levels = len(frontier.levels) if effort.exhaustive else 1
        least_gain = effort.least_gain * frontier.context.objective.scale(mean) / levels
        before = mean
        mean = frontier.record()
        idle_epochs = 0 if before - mean > least_gain else idle_epochs + 1
    if _explores_some_costs(frontier):
        _recombine(frontier)
    if not effort.exhaustive:
        refine_the_pick(frontier)


def seed(frontier: FrontSearch) -> None:
    """Exact minima that lean towards the relaxed optima, and those optima rounded."""
    context, workers = frontier.context, frontier.workers
    levels = frontier.levels
    some = np.unique(
        np.linspace(0, len(levels) - 1, min(len(levels), context.effort.relaxed_budgets)).round()
    )
    budgets = [levels[int(at)] for at in some]
    solved = zip(budgets, frontier.relax(budgets), strict=True)
    if not (optima := {budget: relaxed.fractions for budget, relaxed in solved if relaxed is not None}):
        return
    seeded = levels[: context.effort.minima]
    if context.covering.matches_meters:  # no single move trades a PMU for the meters that stand in for it
        seeded = levels[::SEEDED_WITH_METERS][: 2 * context.effort.minima]
    frontier.state.guides = {budget: _between(optima, budget) for budget in seeded}
    jobs = [
        tasks.Linearised(fractions, budget, frontier.minimum.placement)
        for budget, fractions in frontier.state.guides.items()
    ]

    def round_all() -> None:
        ordered = [levels[at] for at in coarse_to_fine(len(levels))]
        roundings = [
            tasks.Rounding(_between(optima, one), one, frontier.best_within(one), FIRST_PASSES)
            for one in ordered
        ]
        frontier.offer_descents(workers.map(tasks.round_and_polish, context, roundings, "Polishing"))

    if not context.effort.exhaustive:  # there the exact solves are slow, and serve only the cheapest points
        round_all()
    frontier.offer_descents(workers.map(tasks.solve_linearised, context, jobs, "Seeding"))
    if context.effort.exhaustive:
        round_all()


def _between(optima: dict[float, Floats], budget: float) -> Floats:
    """A blend of the relaxed optima on either side keeps every row that they keep."""
    known = sorted(optima)
    below, share = divmod(float(np.interp(budget, known, range(len(known)))), 1)
    lower, upper = (optima[known[min(int(below) + step, len(known) - 1)]] for step in (0, 1))
    return (1 - share) * lower + share * upper


def _cross_seed(frontier: FrontSearch) -> None:
    """Where a front skips costs, descend to each point from those on either side, as exploring does elsewhere."""
    choice = frontier.candidates.offers_choice
    if not (frontier.context.effort.exhaustive or choice):
        return
    step = 0.0 if choice else (1 + 1e-9) * frontier.candidates.cost_alone.max()
    for turn in (1, -1):
        points = frontier.points()[::turn]
        jobs = [
            (one, other.cost)
            for one, other in pairwise(points)
            if abs(one.cost - other.cost) > step and _has_room(frontier, other.value, other.cost)
        ]
        frontier.offer_descents(frontier.workers.map(tasks.move_to, frontier.context, jobs))
    if choice and not frontier.context.effort.exhaustive:
        jobs = [(frontier.best_within(budget), budget) for budget in frontier.levels]
        jobs = [job for job in jobs if _has_room(frontier, job[0].value, job[1])]
        frontier.offer(frontier.workers.map(tasks.traded, frontier.context, jobs))
    _explore(frontier)


def _explores_some_costs(frontier: FrontSearch) -> bool:
    """Whether the front is explored, but skips costs, so that a good region does not spread from point to point."""
    budgets = frontier.state.archive.budgets
    return frontier.context.effort.exhaustive and budgets is not None and len(budgets) > len(frontier.levels)


def _recombine(frontier: FrontSearch) -> None:
    archive = frontier.state.archive
    _restart(frontier)
    optima = list(frontier.state.optima.values())
    given: set[bytes] = set()
    for _ in range(CROSSINGS):
        points = frontier.points()
        news = [one for one in points if packed(one.placement) not in given]
        given.update(packed(one.placement) for one in news)
        jobs = []
        for point in points if news else ():
            if _has_room(frontier, point.value, budget := archive.budget_of(point.cost)):
                nearest = np.argsort([abs(one.cost - point.cost) for one in optima], kind="stable")[:DONORS]
                donors = [*news, *(optima[at] for at in nearest)]
                jobs.append((point, budget, np.array([one.placement for one in donors])))
        frontier.offer(frontier.workers.map(tasks.cross, frontier.context, jobs))
        optima = []


def _restart(frontier: FrontSearch) -> None:
    """Descend from random placements. They seldom win as a whole, but some of their regions do."""
    genome = frontier.genome
    # Annealing has given the roomy points such donors, or their gaps are too small to need them.
    points = (
        one for one in frontier.points() if not (frontier.state.annealed and is_roomy(frontier, one.cost))
    )
    costs = [one.cost for one in points if _has_room(frontier, one.value, one.cost)]
    if not costs or frontier.deadline.passed():
        return
    random = np.random.default_rng([genome.study.settings.search.seed, 4])
    drawn = genome.placements(
        _first_population(frontier, frontier.minimum.placement[None], len(costs), random)
    )
    starts = genome.entries(drawn[[frontier.context.covering.valid(one) for one in drawn]])
    jobs = list(zip(starts, costs, strict=False))
    frontier.offer_descents(frontier.workers.map(tasks.move_to, frontier.context, jobs))


def _has_room(frontier: FrontSearch, value: float, budget: float) -> bool:
    context = frontier.context
    return value - frontier.bound(budget) > context.effort.close_enough * context.objective.scale(value)


def _reseeds(frontier: FrontSearch, random: np.random.Generator) -> list[tasks.Linearised]:
    """Further exact solves at the cheap end, where few moves are valid, linearised at other points."""
    jobs = []
    for budget, fractions in frontier.state.guides.items():
        best = frontier.best_within(budget)
        if not _has_room(frontier, best.value, budget):
            continue
        for share in random.uniform(0, NEAREST_THE_BEST, frontier.context.effort.restarts):
            shake = np.exp(random.uniform(*np.log(SHAKES))) * random.normal(size=len(fractions))
            if random.random() < SHUNNING and best.placement.any():
                shake[random.choice(frontier.candidates.units_of(best.placement))] = np.inf
            jobs.append(
                tasks.Linearised(
                    share * best.placement + (1 - share) * fractions,
                    budget,
                    frontier.minimum.placement,
                    shake,
                )
            )
    return jobs


def _explore(frontier: FrontSearch) -> None:
    """Pareto local search: try the neighbours of each new point of the front, until there is none."""
    while frontier.context.effort.exhaustive and not frontier.deadline.passed():
        front = frontier.state.archive.front()
        if not (new := frontier.unexplored(front)):
            return
        frontier.state.explored.update(packed(entry.placement) for entry in new)
        batches = [new[at : at + EXPLORED_IN_A_TASK] for at in range(0, len(new), EXPLORED_IN_A_TASK)]
        jobs = [(batch, *costs_and_values(front), frontier.max_cost) for batch in batches]
        frontier.offer(frontier.workers.map(tasks.explore, frontier.context, jobs))


def _first_population(frontier: FrontSearch, front: Bools, size: int, random: np.random.Generator) -> Bools:
    """Points of the front, most from its cheap end. Where it has too few, the rest are drawn afresh, and sparser."""
    genome = frontier.genome
    picks = np.unique((len(front) * random.random(size) ** 2).astype(int))
    genome.forget_channels()
    for placement in front:
        genome.remember(placement)
    genes = front[picks][:, genome.gene_unit] | genome.always_on
    missing = size - len(genes)
    density = random.choice(genes.mean(axis=1), (missing, 1)) * random.random((missing, 1))
    fresh = (random.random((missing, genes.shape[1])) < density) | genome.always_on
    return genome.repaired(np.vstack([genes, fresh]), random)


def breed(frontier: FrontSearch, front: Bools, generations: int, random: np.random.Generator) -> Bools:
    """The valid children of some generations of NSGA-II, from a `front` by rising cost."""
    genome = frontier.genome
    search = genome.study.settings.search
    first = _first_population(frontier, front, search.population, random)
    mating = AdaptiveMating(genome.always_on, genome.repaired)
    algorithm = start_nsga2(
        GenomeProblem(genome), first, search.population, mating, int(random.integers(2**63))
    )
    found = [front[:0]]
    for _ in range(generations):
        if frontier.deadline.passed() or not first.size or not len(children := advance(algorithm)):
            break
        frontier.state.generations += 1
        frontier.workers.progress("Searching", frontier.state.generations, search.generations)
        found.append(genome.placements(children.get("X")[children.get("CV").ravel() == 0]))
    return np.vstack(found)


def _promising(
    frontier: FrontSearch, children: list[Entry], random: np.random.Generator
) -> list[tuple[Entry, float]]:
    """Some children with their budgets, mostly where the bound leaves more room, since a gain is likelier there."""
    by_budget: dict[float, list[Entry]] = {}
    for child in sorted(frontier.unexplored(children), key=lambda one: one.value):
        if child.cost <= frontier.max_cost:
            by_budget.setdefault(frontier.state.archive.budget_of(child.cost), []).append(child)
    budgets = sorted(by_budget)
    costs, values = costs_and_values(frontier.state.archive.front())
    held = values[np.maximum(np.searchsorted(costs, budgets, side="right") - 1, 0)]
    room = np.maximum(held - [frontier.bound(budget) for budget in budgets], 0)
    chances = room.repeat(AT_ONE_COST) * random.uniform(LEAST_LUCK, 1, AT_ONE_COST * len(room))
    jobs: list[tuple[Entry, float]] = []
    for level, turn in zip(*np.divmod(np.argsort(-chances, kind="stable"), AT_ONE_COST), strict=True):
        rivals = by_budget[budgets[level]]
        has_turn = len(jobs) < frontier.context.effort.children and turn < len(rivals)
        if has_turn and _has_room(frontier, held[level], budgets[level]):
            jobs.append((rivals[turn * random.integers(len(rivals))], budgets[level]))
    return jobs


def _polish(frontier: FrontSearch, children: list[Entry], random: np.random.Generator) -> None:
    """Descend from promising children and fresh seeds; where the front is not explored, from its points too."""
    context = frontier.context
    archive = frontier.state.archive
    front = archive.front()
    descents = [tasks.Annealing(*job) for job in _promising(frontier, children, random)] if front else []
    own = frontier.unexplored(frontier.by_urgency(front)) if front and not context.effort.exhaustive else []
    own = [one for one in own if _has_room(frontier, one.value, archive.budget_of(one.cost))]
    jobs: list[tasks.Job] = [*annealings(frontier, own), *_reseeds(frontier, random), *descents]
    answers = frontier.workers.map(tasks.perform, context, jobs)
    frontier.offer_descents(answers)
    for job, answer in zip(jobs, answers, strict=True):
        if isinstance(job, tasks.Annealing) and not context.effort.exhaustive:
            start, end = answer
            least_gain = SETTLED * context.effort.least_gain * context.objective.scale(end.value)
            if start.value - end.value < least_gain:
                frontier.state.explored.add(packed(end.placement))
