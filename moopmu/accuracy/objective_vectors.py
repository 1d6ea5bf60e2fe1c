"""All of a study's objectives for batches of placements, less being better in each. None is scored twice."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from moopmu.accuracy.fitness import batches_of
from moopmu.accuracy.scenarios import Accuracy
from moopmu.accuracy.unaware import unaware_error
from moopmu.arrays import Bools, Floats, packed
from moopmu.criteria.base import Criterion
from moopmu.observability.requirements import Requirements
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers

UNDETERMINED_VALUE = 1e30  # for pymoo, in place of an infinite value; a quantity may well be in the thousands


def criteria_among_goals(accuracy: Accuracy) -> dict[str, Criterion]:
    """Those objectives that are convex, and so have bounds."""
    criteria = accuracy.study.criteria
    return {name: criteria[name] for name in accuracy.study.settings.search.objectives if name in criteria}


def _model_task(accuracy: Accuracy, placements: Bools, deadline: Deadline | None = None) -> list[Floats]:
    """By placement: the criteria, and the unaware error if it is an objective."""
    deadline = deadline or accuracy.deadline
    criteria = list(criteria_among_goals(accuracy).values()) or [accuracy.study.criteria["error"]]
    table = accuracy.value_table(criteria, placements, deadline)
    if "unaware_error" in accuracy.study.settings.search.objectives:
        found = (unaware_error(accuracy, placement, deadline) for placement in placements)
        table = np.column_stack([table, [one.error if one else np.inf for one in found]])
    return list(table)


def _lack_of_redundancy(requirements: Requirements, placement: Bools) -> float:
    return -float(requirements.redundancy(placement).sum())


class Goals:
    def __init__(
        self,
        requirements: Requirements,
        accuracy: Accuracy,
        workers: Workers,
        functions: Mapping[str, Callable[[Bools], float]],
    ) -> None:
        """The user's `functions` are called in this thread alone."""
        self.accuracy = accuracy
        self.workers = workers
        self.names = list(accuracy.study.settings.search.objectives)
        self.criteria = criteria_among_goals(accuracy)
        self.bounded = [self.names.index(name) for name in self.criteria]
        self._functions: dict[str, Callable[[Bools], float]] = {
            **functions,
            "redundancy": partial(_lack_of_redundancy, requirements),
        }
        self._known: dict[bytes, Floats] = {}

    def __call__(self, placements: Bools) -> Floats:
        """A row for each placement. It is infinite where the gain matrix is singular, or time has run out."""
        keys = [packed(placement) for placement in placements]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            batches, coarse = batches_of(self.accuracy, placements[list(new.values())])
            answers = self.workers.map(_model_task, self.accuracy, batches, coarse=coarse, even=True)
            for (key, row), figures in zip(
                new.items(), (one for batch in answers for one in batch), strict=True
            ):
                self._known[key] = self._row(placements[row], figures)
        return np.array([self._known[key] for key in keys]).reshape(len(keys), len(self.names))

    def whatever_the_time(self, placement: Bools) -> Floats:
        return self._row(placement, _model_task(self.accuracy, placement[None], Deadline())[0])

    def _row(self, placement: Bools, figures: Floats) -> Floats:
        if np.isinf(figures).any():
            return np.full(len(self.names), np.inf)
        known = dict(zip(self.criteria, figures, strict=False), unaware_error=figures[-1])
        return np.array(
            [known[name] if name in known else self._functions[name](placement) for name in self.names]
        )
