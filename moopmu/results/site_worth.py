"""What the choice of sites is worth: a placement beside random valid ones of its cost."""

import numpy as np

from moopmu.arrays import Bools
from moopmu.optimize.evolutionary.genome import Genome
from moopmu.optimize.local.descent import LocalSearch
from moopmu.optimize.local.random_walk import random_placements
from moopmu.running.deadline import Deadline

HARDLY = 0.03  # a lead over random sites that is less than the sigmas are known to


def random_medians(
    genome: Genome, search: LocalSearch, placement: Bools, deadline: Deadline
) -> dict[str, float] | None:
    """By objective that is a measure of accuracy. None if there are too few such placements, or no time."""
    criteria = genome.goals.criteria
    random = np.random.default_rng([genome.study.settings.search.seed, 8])
    if not criteria or not (others := random_placements(search, placement, random, deadline)):
        return None
    medians = np.median(
        genome.accuracy.value_table(list(criteria.values()), np.array(others), deadline), axis=0
    )
    known = np.isfinite(medians).all() and not deadline.reached
    return dict(zip(criteria, medians.tolist(), strict=True)) if known else None


def worth_note(genome: Genome, placement: Bools, medians: dict[str, float] | None) -> list[str]:
    if not medians:
        return []
    criteria = list(genome.goals.criteria.values())
    values = genome.accuracy.value_table(criteria, placement[None])[0]
    nodes = genome.study.grid.node_count
    leads = [
        one.gap(np.array(medians[one.name]), value, nodes)
        for one, value in zip(criteria, values, strict=True)
    ]
    if max(leads) > HARDLY:
        return []
    advice = ' Sites matter more for flows: try search.objective = "flow".' * ("flow" not in medians)
    count = len(genome.candidates.units_of(placement))
    return [
        f"With {count} {'devices' if genome.candidates.meters else 'PMUs'} it hardly matters where "
        "they go: the median random valid placement is only "
        f"{max(leads):.1%} worse.{advice}"
    ]
