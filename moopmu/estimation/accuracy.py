"""How accurate placements are, over all scenarios of a study. No placement is evaluated twice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation import scoring
from moopmu.estimation.estimator import Estimator
from moopmu.estimation.measures import measure
from moopmu.observability.parts import Parts
from moopmu.running.deadline import Deadline
from moopmu.running.workers import Workers
from moopmu.study import Study

COARSE_NODES = 50_000  # enough work in all to be worth handing to a cluster
NODES_IN_A_TASK = 1000  # enough work to be worth handing to a thread


@dataclass(frozen=True, slots=True)
class Score:
    magnitude: float
    angle: float
    closed_form: float
    failed_trials: int

    @property
    def error(self) -> float:
        return self.magnitude + self.angle

    @property
    def skipped(self) -> bool:
        """For want of time."""
        return math.isnan(self.closed_form)


class Accuracy:
    def __init__(self, study: Study, parts: Parts, deadline: Deadline | None = None) -> None:
        """The `deadline` ends the work that a search can do without."""
        self.study, self.parts = study, parts
        self.deadline = deadline or Deadline()
        self.estimators = [
            Estimator(study, scenario, terminal_part)
            for scenario, terminal_part in zip(study.scenarios, parts.terminal_part, strict=True)
        ]
        weights = np.array([scenario.weight for scenario in study.scenarios])
        self._weights: Floats = weights / weights.sum()
        estimator = study.settings.estimator
        self.by_worst = estimator.over_scenarios == "worst" and len(weights) > 1
        self.counts: Bools = (weights > 0) | self.by_worst
        """By scenario: it has a part in the whole."""
        # The control variate needs normal errors, and a closed form at the state that the trials scatter about.
        possible = self.estimators[0].law.gaussian and estimator.linearize_at == "power_flow"
        self.sampled = estimator.fitness == "monte_carlo" and possible
        notes = [note for one in self.estimators for note in one.measurements.notes]
        if not self.estimators[0].law.gaussian:
            notes.append(
                "With heavy tails the errors are the closed form, which can be far too low where few meters see "
                "each bus. The sampled error of `evaluate` tells by how much."
            )
        self.notes = tuple(dict.fromkeys(notes))

    def shares(self, values: Floats) -> Floats:
        """Each scenario's part in the whole, given their values along the last axis."""
        if self.by_worst:
            return np.asarray(
                np.arange(values.shape[-1]) == np.argmax(values, axis=-1)[..., None], dtype=np.float64
            )
        return self._weights

    def combine(self, values: Floats) -> float:
        shares = self.shares(values)
        return float(shares[shares > 0] @ values[shares > 0])

    def measures(self, names: Sequence[str], amounts: Floats | Bools) -> Floats | None:
        """The closed-form error or the criteria, as named; None if a gain matrix is singular."""
        values = np.empty((len(names), len(self.estimators)))
        for column in np.flatnonzero(self.counts).tolist():
            estimator = self.estimators[column]
            if (covariance := estimator.covariance(amounts)) is None:
                return None
            values[:, column] = [measure(name, estimator, covariance) for name in names]
        return np.array([self.combine(row) for row in values])

    def table(self, placements: Bools | Floats, sampled: bool, deadline: Deadline | None = None) -> Floats:
        """One row for each placement, with the fields of a `Score`."""
        tables = np.stack(
            [estimator.scores(placements, sampled, deadline) for estimator in self.estimators], axis=-1
        )
        closed = tables[:, scoring.CLOSED_MAGNITUDE] + tables[:, scoring.CLOSED_ANGLE]
        shares = self.shares(closed)
        columns = (tables[:, scoring.MAGNITUDE], tables[:, scoring.ANGLE], closed)
        combined = [(shares * np.where(shares > 0, column, 0.0)).sum(axis=-1) for column in columns]
        combined[2] = np.where(sampled, combined[2], combined[0] + combined[1])
        failed = tables[:, scoring.FAILED].sum(axis=-1)
        return np.where(
            np.isnan(failed)[:, None], [np.nan, np.nan, np.nan, 0], np.column_stack([*combined, failed])
        )

    def scores(self, placements: Bools, sampled: bool, deadline: Deadline | None = None) -> list[Score]:
        return [
            Score(magnitude, angle, closed, int(failed))
            for magnitude, angle, closed, failed in self.table(placements, sampled, deadline).tolist()
        ]


def packed(placement: Bools) -> bytes:
    return np.packbits(placement).tobytes()


def _score_task(accuracy: Accuracy, batch: tuple[Bools, bool]) -> list[Score]:
    return accuracy.scores(*batch, accuracy.deadline)


class Fitness:
    """Scores, remembered by placement. Past the accuracy's deadline, new ones are skipped."""

    def __init__(self, accuracy: Accuracy, workers: Workers) -> None:
        self.accuracy, self.workers = accuracy, workers
        self._known: dict[tuple[bytes, bool], Score] = {}
        for estimator in accuracy.estimators if accuracy.sampled else ():
            _ = estimator.common_noise  # drawn once here, not by several threads at a time

    def __call__(self, placements: Bools) -> list[Score]:
        """By the study's fitness."""
        return self._scores(placements, self.accuracy.sampled)

    def closed_forms(self, placements: Bools) -> list[float]:
        return [score.closed_form for score in self._scores(placements, False)]

    def _scores(self, placements: Bools, sampled: bool) -> list[Score]:
        keys = [(packed(placement), sampled) for placement in placements]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            nodes = len(new) * sum(len(estimator.order) for estimator in self.accuracy.estimators)
            batches = np.array_split(
                placements[list(new.values())], min(len(new), 1 + nodes // NODES_IN_A_TASK, 16)
            )
            answers = self.workers.map(
                _score_task,
                self.accuracy,
                [(batch, sampled) for batch in batches],
                coarse=nodes >= COARSE_NODES,
            )
            self._known.update(zip(new, (score for batch in answers for score in batch), strict=True))
        return [self._known[key] for key in keys]
