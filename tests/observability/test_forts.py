"""The search for forts under a deadline."""

import numpy as np

from moopmu.observability.forts import broken_cuts
from moopmu.observability.requirements import Requirements
from moopmu.running.deadline import Deadline
from tests.support import study_of


def test_a_passed_deadline_ends_the_search_at_the_first_fort():
    requirements = Requirements(study_of("ieee14").replace(require={"survive": ["channel_loss"]}))
    nothing, late = np.zeros(14, dtype=bool), Deadline(0)
    few = broken_cuts(requirements, nothing, deadline=late)
    assert late.reached
    assert 0 < len(few) < len(broken_cuts(requirements, nothing))
