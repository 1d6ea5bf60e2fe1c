"""Which points of a front get branch and bound, and for how long."""

from moopmu.optimize import tasks
from moopmu.optimize.best_by_cost import Entry
from moopmu.optimize.relaxation.regional_bound import has_regional_bound
from moopmu.optimize.search_base import FrontSearch

DEFAULT_GAP = 9e-4  # so that it prints as under 0.1%
WORTH_BRANCHING = 0.01  # a smaller gap changes no purchase; on a feeder, closing it would double the run
CHEAPEST = 2  # points; the relaxation is loosest there, and the tight budget makes the tree small
PICKS = 2  # a better point can move the pick, once


def prove_modestly(frontier: FrontSearch) -> None:
    """A repeatable effort on the pick and the cheapest points."""
    effort = frontier.context.effort
    gap = max(DEFAULT_GAP, effort.close_enough)
    for _ in range(PICKS if effort.splits else 0):
        if not (points := frontier.points()):
            return
        wanted = [frontier.pick(points, sampled=True), *points[:CHEAPEST]]
        new = {
            one.cost: one
            for one in wanted
            if frontier.gap(one) > max(gap, WORTH_BRANCHING) and not frontier.proofs.started(one.cost)
        }
        if not new or frontier.deadline.passed():
            return
        frontier.proofs.try_each(new, gap, effort.splits)


def prove_to(frontier: FrontSearch, gap: float) -> None:
    """Until every point is within `gap`, or time is up."""
    _tighten(frontier, gap)
    while points := frontier.points():
        unproven = [one for one in frontier.by_urgency(points) if _is_unproven(frontier, one, gap)]
        frontier.workers.progress("Proving", len(points) - len(unproven), len(points))
        if not unproven or frontier.deadline.passed():
            return
        frontier.proofs.go_on({one.cost: one for one in unproven}, gap)


def _tighten(frontier: FrontSearch, gap: float) -> None:
    """On a large grid, where a tree closes little, every point first gets the bound that the pick has."""
    context = frontier.context
    if (
        context.effort.exhaustive
        or not has_regional_bound(context.objective)
        or not (points := frontier.points())
    ):
        return
    jobs = [tasks.Tightening(one) for one in frontier.by_urgency(points) if frontier.gap(one) > gap]
    for solved in frontier.workers.map(tasks.tighten, context, jobs, "Bounding by regions"):
        frontier.note_bounds(solved)


def _is_unproven(frontier: FrontSearch, point: Entry, gap: float) -> bool:
    return frontier.gap(point) > gap and frontier.proofs.is_open(point.cost)
