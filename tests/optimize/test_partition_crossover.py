"""Crossover gets out of a local optimum, with regions of others."""

import numpy as np
import pytest

import moopmu
from moopmu.accuracy.objective import Objective
from moopmu.accuracy.scenarios import Accuracy
from moopmu.criteria import CRITERIA
from moopmu.observability.requirements import Requirements
from moopmu.optimize.local.descent import LocalSearch
from moopmu.optimize.local.partition_crossover import crossed
from moopmu.optimize.milp.covering import Covering
from moopmu.running.deadline import Deadline
from tests.support import study_of


@pytest.mark.slow
def test_it_beats_the_local_optimum_that_it_starts_from():
    study, budget, passes = study_of("ieee118"), 36, 30
    covering = Covering(Requirements(study))
    search = LocalSearch(covering, Objective(Accuracy(covering.candidates), CRITERIA["A"]), Deadline())
    drawn = np.random.default_rng(0).random((8, 118)) < 0.3
    starts = search.entries([covering.completed(one) for one in drawn])
    optima = [one for start in starts if (one := search.descend(start, budget, passes)).cost <= budget]
    worst = max(optima, key=lambda one: one.value)
    assert search.descend(worst, budget, passes).value == worst.value
    found = crossed(search, worst, budget, np.array([one.placement for one in optima]), passes)
    audit = moopmu.evaluate(study, (np.flatnonzero(found.placement) + 1).tolist(), trials=0)
    assert audit.observable
    assert audit.cost <= budget
    assert audit.criteria["A"] == pytest.approx(found.value)
    assert found.value < worst.value
