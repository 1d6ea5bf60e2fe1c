"""NSGA-II with exact seeds, repaired children and local search.

It runs in epochs. Each starts a population from the archive, breeds it on the study's fitness for some
generations, and polishes the most promising children over all permitted sites.
"""

from __future__ import annotations

import numpy as np

from moopmu.estimation.accuracy import packed
from moopmu.search import tasks
from moopmu.search.archive import Archive, Entry
from moopmu.search.frontier import Frontier
from moopmu.search.mating import AdaptiveMating, advance, start_nsga2
from moopmu.search.problem import PlacementProblem

EXPLORED_IN_A_TASK = 4
SHAKES = (0.1, 1.5)  # the range of their size, as a share of the slopes' spread
AT_ONE_COST = 2  # children polished in an epoch


def memetic_search(problem: PlacementProblem, frontier: Frontier) -> None:
    state, effort, search = frontier.state, frontier.kit.effort, frontier.genome.study.settings.search
    state.archive = Archive(frontier.max_cost, frontier.budgets)
    _extend(frontier)
    frontier.record()
    _seed(frontier)
    _explore(frontier)
    frontier.record()
    while state.idle_epochs < effort.patience and state.generations < search.generations:
        if frontier.deadline.passed():
            return
        before = state.history[-1][1]
        random = np.random.default_rng([search.seed, 3, len(state.history)])
        children = _breed(
            problem, frontier, min(effort.generations, search.generations - state.generations), random
        )
        frontier.offer([children])
        _polish(frontier, children, random)
        _reseed(frontier, random)
        _explore(frontier)
        gained = before - frontier.record() > effort.least_gain * frontier.kit.objective.scale(before) / (
            len(frontier.levels) if effort.exhaustive else 1
        )
        state.idle_epochs = 0 if gained else state.idle_epochs + 1


def _extend(frontier: Frontier) -> None:
    """A whole front at once: the minimum, with the sites added that are worth most for their price."""
    placements = tasks.greedy(frontier.kit, frontier.minimum, [*frontier.levels, np.inf])
    frontier.offer([[frontier.minimum], frontier.kit.polisher.entries(placements)])


def _seed(frontier: Frontier) -> None:
    """Exact minima that lean towards the relaxed optima, and those optima rounded."""
    kit, workers, levels = frontier.kit, frontier.workers, frontier.levels
    relaxed = [
        (budget, one) for budget, one in zip(levels, frontier.relax(levels), strict=True) if one is not None
    ]
    frontier.state.guides = [(budget, one.amounts) for budget, one in relaxed[: kit.effort.minima]]
    jobs = [tasks.Linearised(amounts, budget) for budget, amounts in frontier.state.guides]
    frontier.offer(workers.map(tasks.solve_linearised, kit, jobs, "Seeding"))
    known = frontier.within([budget for budget, _ in relaxed])
    roundings = [
        tasks.Rounding(one.amounts, budget, best) for (budget, one), best in zip(relaxed, known, strict=True)
    ]
    frontier.offer(workers.map(tasks.round_and_polish, kit, roundings, "Polishing"))


def _reseed(frontier: Frontier, random: np.random.Generator) -> None:
    """Further exact solves at the cheap end, where few moves are valid, linearised at other points."""
    guides, kit, jobs = frontier.state.guides, frontier.kit, []
    for (budget, amounts), best in zip(
        guides, frontier.within([budget for budget, _ in guides]), strict=True
    ):
        if best.value - frontier.bound(budget) > kit.effort.close_enough * kit.objective.scale(best.value):
            for share in random.uniform(0, 0.9, kit.effort.restarts):
                between = share * best.placement + (1 - share) * amounts
                shake = np.exp(random.uniform(*np.log(SHAKES))) * random.normal(size=len(amounts))
                if random.random() < 0.5:  # shun one of the present PMUs, to leave their basin
                    shake[random.choice(frontier.parts.buses_of(best.placement))] = np.inf
                jobs.append(tasks.Linearised(between, budget, shake))
    frontier.offer(frontier.workers.map(tasks.solve_linearised, kit, jobs))


def _explore(frontier: Frontier) -> None:
    """Pareto local search: try the neighbours of each new point of the front, until there is none."""
    state = frontier.state
    while frontier.kit.effort.exhaustive and not frontier.deadline.passed():
        front = state.archive.front()
        new = [entry for entry in front if packed(entry.placement) not in state.explored]
        if not new:
            return
        state.explored.update(packed(entry.placement) for entry in new)
        costs, values = np.array([(entry.cost, entry.value) for entry in front]).T
        jobs = [
            (new[at : at + EXPLORED_IN_A_TASK], costs, values, frontier.max_cost)
            for at in range(0, len(new), EXPLORED_IN_A_TASK)
        ]
        frontier.offer(frontier.workers.map(tasks.explore, frontier.kit, jobs))


def _breed(
    problem: PlacementProblem, frontier: Frontier, generations: int, random: np.random.Generator
) -> list[Entry]:
    """The valid children of some generations of NSGA-II."""
    genome, state, search = frontier.genome, frontier.state, frontier.genome.study.settings.search
    front = state.archive.front() or [frontier.minimum]
    picks = np.unique((len(front) * random.random(search.population) ** 2).astype(int))
    genome.forget_channels()
    for entry in front:
        genome.remember(entry.placement)
    genes = np.array([front[pick].placement[genome.gene_bus] for pick in picks]) | genome.always_on
    # Where the front has too few points, the rest of the population is drawn afresh.
    density = random.choice(genes.mean(axis=1), (search.population - len(genes), 1)) * random.random(
        (search.population - len(genes), 1)
    )
    genes = np.vstack([genes, (random.random((len(density), genes.shape[1])) < density) | genome.always_on])
    mating = AdaptiveMating(genome.always_on, genome.repaired)
    algorithm = start_nsga2(
        problem, genome.repaired(genes, random), search.population, mating, int(random.integers(2**63))
    )
    found: list[Entry] = []
    for _ in range(generations):
        if frontier.deadline.passed() or not genes.shape[1] or not len(children := advance(algorithm)):
            break
        state.generations += 1
        frontier.workers.progress("Searching", state.generations, search.generations)
        found += genome.entries(genome.placements(children.get("X")[children.get("CV")[:, 0] == 0]))
    return found


def _polish(frontier: Frontier, children: list[Entry], random: np.random.Generator) -> None:
    """Polish those children that come closest to the front, spread over its costs."""
    state, effort, front = frontier.state, frontier.kit.effort, frontier.state.archive.front()
    if not front:
        return
    costs, values = np.array([(entry.cost, entry.value) for entry in front]).T
    jobs: list[tuple[Entry, float]] = []
    by_budget: dict[float, list[Entry]] = {}
    for child in sorted(
        (one for one in children if one.cost <= frontier.max_cost), key=lambda one: one.value
    ):
        if packed(child.placement) not in state.explored:
            by_budget.setdefault(state.archive.budget_of(child.cost), []).append(child)
    budgets = sorted(by_budget)
    # Where the bound leaves more room, a gain is likelier.
    held = values[np.maximum(np.searchsorted(costs, budgets, side="right") - 1, 0)]
    room = np.array([value - frontier.bound(budget) for value, budget in zip(held, budgets, strict=True)])
    chances = np.maximum(room, 0).repeat(AT_ONE_COST) * random.uniform(0.1, 1, AT_ONE_COST * len(room))
    for slot in np.argsort(-chances, kind="stable"):
        budget, place = budgets[slot // AT_ONE_COST], slot % AT_ONE_COST
        open_gap = room[slot // AT_ONE_COST] > effort.close_enough * frontier.kit.objective.scale(
            held[slot // AT_ONE_COST]
        )
        if open_gap and len(jobs) < effort.children and place < len(by_budget[budget]):
            child = by_budget[budget][place * random.integers(len(by_budget[budget]))]
            jobs.append((child, budget))
    if not effort.exhaustive:
        jobs += [
            (entry, state.archive.budget_of(entry.cost))
            for entry in front
            if packed(entry.placement) not in state.explored
        ]
    batches = frontier.workers.map(tasks.polish, frontier.kit, jobs)
    frontier.offer(batches)
    for start, end in batches if not effort.exhaustive else ():
        if start.value - end.value < 10 * effort.least_gain * frontier.kit.objective.scale(end.value):
            state.explored.add(packed(end.placement))
