"""Which points of a front are annealed, and for how long."""

from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Entry
from moopmu.optimize.front_proofs import WORTH_BRANCHING
from moopmu.optimize.search_base import FrontSearch

STEPS = 20  # with fewer, a descent does as well
STEPS_AT_THE_PICK = 50
REFINED = 2  # picks; a better point can move the pick, once
ROOMY = 1.2  # times the least cost; below it few moves are valid, and exact solves do better


def is_roomy(frontier: FrontSearch, cost: float) -> bool:
    return cost >= ROOMY * frontier.minimum.cost


def _annealing(frontier: FrontSearch, point: Entry, steps: int) -> tasks.Annealing:
    """With no steps, and so a descent, where annealing does not suit."""
    budget = frontier.state.archive.budget_of(point.cost)
    # No step is confirmed, and a maximum is hard to predict. Among several devices a step is too dear.
    if (
        frontier.context.objective.smoothed
        or frontier.candidates.offers_choice
        or not is_roomy(frontier, budget)
    ):
        steps = 0
    return tasks.Annealing(point, budget, steps, frontier.genome.study.settings.search.seed)


def annealings(frontier: FrontSearch, points: list[Entry]) -> list[tasks.Annealing]:
    """One for each of those points. A budget gets steps once, if its gap is wide."""
    state = frontier.state
    jobs = []
    for point in points:
        wide = frontier.gap(point) > frontier.context.effort.annealed_above
        new = state.archive.budget_of(point.cost) not in state.annealed
        jobs.append(_annealing(frontier, point, STEPS * (wide and new)))
    state.annealed.update(job.budget for job in jobs if job.steps)
    return jobs


def refine_the_pick(frontier: FrontSearch) -> None:
    """On a large grid it gets a longer annealing and, beside that, a relaxation of its own."""
    refined = set()
    for _ in range(REFINED):
        if frontier.deadline.passed() or not (points := frontier.points()):
            return
        pick = frontier.pick(points, sampled=True)
        job = _annealing(frontier, pick, STEPS_AT_THE_PICK)
        if job.budget in refined or frontier.gap(pick) <= WORTH_BRANCHING:
            return
        refined.add(job.budget)
        jobs: list[tasks.Job] = [job, tasks.Tightening(pick)]
        entries, solved = frontier.workers.map(tasks.perform, frontier.context, jobs, "Refining the pick")
        frontier.offer([entries])
        frontier.note_bounds(solved)
