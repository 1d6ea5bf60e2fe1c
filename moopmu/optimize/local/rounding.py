"""From fractions to a valid placement."""

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.observability.propagation import new_scratch
from moopmu.observability.repair import repair, try_drop
from moopmu.optimize.milp.covering import Covering
from moopmu.placement import money


def rounded(covering: Covering, fractions: Floats, budget: float) -> Bools | None:
    """The sites of largest fraction that the budget buys, mended and then trimmed back to it if that can be."""
    candidates = covering.candidates
    graph = covering.requirements.graph
    rules = covering.requirements.rules
    order = candidates.by_merit(fractions, candidates.fixed)
    spent = candidates.price(candidates.fixed) + np.cumsum(candidates.cost[order])
    placement = candidates.fixed | candidates.of(order[spent <= money.padded(budget)])
    priority = np.square(fractions) + 1e-6
    scratch = new_scratch(graph)
    repair(graph, rules, placement, candidates.permitted, priority, scratch)
    placement = covering.filled(placement, priority)
    if not covering.requirements.met_by(placement):
        return None
    cost = candidates.price(placement)
    for unit in order[placement[order]][::-1].tolist():
        if cost > budget and try_drop(graph, rules, placement, unit, scratch):
            cost = candidates.price(placement)
    return placement if covering.accurate(placement) else None
