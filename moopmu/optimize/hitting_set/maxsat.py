"""One set-covering problem, solved exactly: by core-guided MaxSAT (RC2 of Ignatiev et al. 2019), or by HiGHS.

On meshed grids the linear relaxation is 2% to 3% short of the optimum, which takes branch and bound long to close.
Cores raise the bound by whole PMUs. With many different prices they raise it by crumbs, and HiGHS is quicker.
"""

from typing import Any

import numpy as np

from moopmu.arrays import Bools, Floats, Sparse
from moopmu.optimize.milp.highs import Outcome, Subproblem, solve_subproblem
from moopmu.placement.money import unit_of
from moopmu.running.deadline import Deadline

FEW_PRICES = 3
SLICE = 1_000_000  # propagations between two looks at the clock; some tenths of a second
SMALL_CORE = 12  # columns; such a core is nearly minimal, and proving that takes most of the solver's calls
PROPAGATIONS_A_NODE = 100_000  # they take about as long


class _SpentError(Exception):
    """The work or the time is used up."""


def cheapest_cover(
    matrix: Sparse, price: Floats, known: Bools, nodes: int | None, deadline: Deadline
) -> Outcome:
    """`known` is a cover. `nodes` limits the work so that it is repeatable."""
    unit = unit_of(price)
    if not unit or len(np.unique(price)) > FEW_PRICES:
        problem = Subproblem(
            matrix.astype(np.float64), np.ones(matrix.shape[0]), len(price), price[None], known
        )
        outcome = solve_subproblem(problem, deadline.remaining(), nodes, deadline)
        if outcome.timed_out:
            deadline.cut_short()
        return outcome
    from pysat.examples.rc2 import RC2
    from pysat.formula import WCNF

    weights = np.round(price / unit).astype(np.int64)
    literals, starts = (matrix.indices + 1).tolist(), matrix.indptr.tolist()
    formula = WCNF()
    formula.nv = len(price)
    formula.hard = [literals[starts[row] : starts[row + 1]] for row in range(matrix.shape[0])]
    formula.soft = [[-1 - column] for column in range(len(price))]
    formula.wght = weights.tolist()
    with RC2(formula, solver="g3", exhaust=True, minz=True) as solver:
        minimize = solver.minimize_core
        solver.minimize_core = lambda: minimize() if len(solver.core) > SMALL_CORE else None
        enough = int(weights[known].sum())
        _limit(solver, np.inf if nodes is None else nodes * PROPAGATIONS_A_NODE, enough, deadline)
        try:
            values = np.zeros(len(price), dtype=bool)
            values[[literal - 1 for literal in solver.compute() if literal > 0]] = True
        except _SpentError:
            values = known
        proven = solver.cost >= weights[values].sum()
        return Outcome(values, unit * solver.cost, bool(proven), not proven and deadline.reached)


def _limit(solver: Any, most: float, enough: int, deadline: Deadline) -> None:
    """RC2 has no limits of its own, so its calls of the SAT solver get them. Its `cost` is a bound at all times."""
    oracle = solver.oracle
    solve = oracle.solve_limited

    def limited(assumptions: list[int], expect_interrupt: bool = False) -> bool | None:
        while True:
            before = oracle.accum_stats()["propagations"]
            if solver.cost >= enough or before > most or deadline.passed():
                raise _SpentError
            oracle.prop_budget(SLICE)
            answer: bool | None = solve(assumptions, expect_interrupt=True)  # which leaves Ctrl-C to Python
            if answer is not None or oracle.accum_stats()["propagations"] - before < SLICE:
                return answer

    oracle.solve_limited = limited
