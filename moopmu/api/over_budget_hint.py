"""A refusal for too small a budget says how to spend it all the same, if that would work."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from moopmu.accuracy.scenarios import Accuracy
from moopmu.errors import MoopmuError, OverBudgetError
from moopmu.observability.requirements import Requirements
from moopmu.optimize.milp.minimum import repeatable_minimum
from moopmu.optimize.outer_approximation import covering_for
from moopmu.running.workers import Workers
from moopmu.study import Study


@contextmanager
def with_a_cure(study: Study, budget: float | None, workers: Workers) -> Iterator[None]:
    try:
        yield
    except OverBudgetError as refusal:
        if budget is None or not _enough_without_observability(study, budget, workers):
            raise
        cured = OverBudgetError(
            f'{refusal} To spend that sum without observing every bus, set require.observability = "none".'
        )
        cured.cure = "require.observability=none"
        raise cured from None


def _enough_without_observability(study: Study, budget: float, workers: Workers) -> bool:
    if study.settings.require.observability == "none":
        return False
    requirements = Requirements(study.replace(require={"observability": "none"}))
    with suppress(MoopmuError):
        covering = covering_for(requirements, Accuracy(requirements.candidates))
        cheapest = repeatable_minimum(covering, workers.deadline, workers.progress).answer[0]
        return requirements.candidates.price(cheapest) <= budget
    return False
