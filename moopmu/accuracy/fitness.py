"""The scores of a search's placements, spread over the workers. No placement is scored twice."""

import numpy as np

from moopmu.accuracy.scenarios import Accuracy, Score
from moopmu.arrays import Bools, packed
from moopmu.running.workers import Workers

COARSE_NODES = 50_000  # enough work in all to be worth handing to a cluster
NODES_IN_A_TASK = 1000  # enough work to be worth handing to a thread
MOST_TASKS = 16  # a generation is soon scored, so more would only add overhead


def batches_of(accuracy: Accuracy, placements: Bools) -> tuple[list[Bools], bool]:
    """One for each task, and whether they are worth handing to a cluster."""
    nodes = len(placements) * sum(len(estimator.order) for estimator in accuracy.estimators)
    tasks = min(len(placements), 1 + nodes // NODES_IN_A_TASK, MOST_TASKS)
    return np.array_split(placements, tasks), nodes >= COARSE_NODES


def _score_task(accuracy: Accuracy, batch: tuple[Bools, bool]) -> list[Score]:
    return accuracy.scores(*batch, accuracy.deadline)


class Fitness:
    """Past the accuracy's deadline, new placements are skipped."""

    def __init__(self, accuracy: Accuracy, workers: Workers) -> None:
        self.accuracy = accuracy
        self.workers = workers
        self._known: dict[tuple[bytes, bool], Score] = {}
        if accuracy.sampled:
            for estimator in accuracy.estimators:
                _ = estimator.common_noise  # drawn once here, not by several threads at a time

    def __call__(self, placements: Bools, sampled: bool = True) -> list[Score]:
        """By the study's fitness; without `sampled`, by the closed form in any case."""
        sampled &= self.accuracy.sampled
        keys = [(packed(placement), sampled) for placement in placements]
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            batches, coarse = batches_of(self.accuracy, placements[list(new.values())])
            jobs = [(batch, sampled) for batch in batches]
            answers = self.workers.map(_score_task, self.accuracy, jobs, coarse=coarse, even=True)
            self._known.update(zip(new, (score for batch in answers for score in batch), strict=True))
        return [self._known[key] for key in keys]
