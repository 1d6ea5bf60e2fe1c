"""Which circuits limited PMUs at given buses should measure."""

from __future__ import annotations

from moopmu.arrays import Bools
from moopmu.observability.deduction import new_scratch
from moopmu.observability.repair import repair
from moopmu.running.deadline import Deadline
from moopmu.search.exact.covering import Covering
from moopmu.search.exact.goals import Constrained
from moopmu.search.exact.pieces import PieceSolver
from moopmu.search.exact.solver import optimise


def assign_channels(covering: Covering, sites: Bools, deadline: Deadline) -> Bools:
    """`sites` with every channel in use: observable if any assignment is, and otherwise a greedy one.

    The greedy one also stands in if the `deadline` passes first.
    """
    requirements, parts = covering.requirements, covering.parts
    if not parts.channels:
        return sites
    greedy, every_channel = sites.copy(), sites[parts.bus]
    repair(
        requirements.sight,
        requirements.rules,
        greedy,
        sites,
        covering.appeal,
        new_scratch(requirements.sight),
    )
    greedy = covering.filled(greedy)
    if not requirements.unobserved(greedy[None]).any() or requirements.unobserved(every_channel[None]).any():
        return greedy
    if deadline.passed():
        return greedy
    # A covering of its own, so that the answer does not depend on what was asked before.
    found = optimise(Constrained(Covering(requirements), sites=sites), PieceSolver(deadline))
    return greedy if found.answer is None else found.answer[0]
