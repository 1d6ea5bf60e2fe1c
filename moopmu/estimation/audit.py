"""The plain Monte Carlo of one placement, streamed so that memory does not grow with the trials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation import trials as outcome
from moopmu.estimation.accuracy import Accuracy
from moopmu.linalg.memory import padded
from moopmu.running.workers import Workers

MOST_TRIALS = 10_000_000
DRAWS_IN_A_CHUNK = 2**17  # about what a core's cache holds
FEWEST_IN_A_CHUNK = 128  # each chunk factorises again
CHUNKS_IN_A_TASK = 32
TASKS_AT_ONCE = 256  # enough for a cluster, and few enough to withdraw at a time limit
TRIALS_BY_NODE = 10_000  # keeping each node's estimate would slow a long audit by a third


@dataclass(frozen=True)
class Sample:
    mean: float
    """NaN if no trial converged."""
    standard_error: float
    trials: int
    failed: int
    by_node: Floats | None = None
    """In the network as given: the mean magnitude and angle error, over about the first `TRIALS_BY_NODE`."""


NO_SAMPLE = Sample(np.nan, np.nan, 0, 0)


@dataclass(frozen=True, eq=False)
class _Task:
    scenario: int
    placement: Bools
    first_trial: int
    trials: int
    chunk: int


def _run(accuracy: Accuracy, task: _Task) -> tuple[Floats, Floats]:
    """The number of trials, that of those that converged, the sum of their errors and the sum of the squares;
    and by node such a number with the sums of the two errors."""
    estimator = accuracy.estimators[task.scenario]
    if accuracy.deadline.passed():
        return np.zeros(4), np.zeros((3, 1))
    covariance, counts = estimator.covariance(task.placement), estimator.slot_counts(task.placement)
    if covariance is None:  # a scenario with no weight
        return np.zeros(4), np.zeros((3, 1))
    stream = np.random.SFC64([estimator.settings.search.seed, 1, task.scenario, task.first_trial])
    generator, totals = np.random.Generator(stream), np.zeros(4)
    truth, by_node = estimator.measurements.voltage[: estimator.grid.node_count], np.zeros((3, 1))
    for start in range(0, task.trials, task.chunk):
        size = min(task.chunk, task.trials - start)
        keep = task.scenario == 0 and task.first_trial + start < TRIALS_BY_NODE
        table, states = estimator.run(
            covariance, estimator.draw(counts, size, generator), keep, accuracy.deadline
        )
        if not table.size:
            break
        table = table[:, :size]
        if keep:
            estimates = estimator.voltages(states)[:size][table[outcome.CONVERGED] > 0]
            misses = np.ones(estimates.shape), abs(estimates) - abs(truth), np.angle(estimates / truth)
            by_node = by_node + np.abs(misses).sum(axis=1)
        errors = (table[outcome.MAGNITUDE_ERROR] + table[outcome.ANGLE_ERROR])[table[outcome.CONVERGED] > 0]
        totals += size, len(errors), errors.sum(), np.square(errors).sum()
    return totals, by_node


def sample_error(accuracy: Accuracy, placement: Bools, trials: int, workers: Workers) -> Sample:
    """`placement` must give a regular gain matrix in the scenarios that count."""
    tasks = []
    for scenario, estimator in enumerate(accuracy.estimators):
        fitting = DRAWS_IN_A_CHUNK // int(estimator.slot_counts(placement).sum())
        chunk = padded(max(FEWEST_IN_A_CHUNK, fitting))
        step = chunk * max(1, min(CHUNKS_IN_A_TASK, CHUNKS_IN_A_TASK * fitting // FEWEST_IN_A_CHUNK))
        tasks += [
            _Task(scenario, placement, first, min(step, trials - first), chunk)
            for first in range(0, trials, step)
        ]
    tasks.sort(key=lambda task: task.first_trial)  # so that a time limit leaves no scenario out
    totals = np.zeros((len(accuracy.estimators), 4))
    by_node = np.zeros((3, 1))
    for start in range(0, len(tasks), TASKS_AT_ONCE):
        if accuracy.deadline.passed():
            break
        wave = tasks[start : start + TASKS_AT_ONCE]
        for task, (sums, node_sums) in zip(wave, workers.map(_run, accuracy, wave), strict=True):
            totals[task.scenario] += sums
            by_node = by_node + node_sums
        workers.progress("Sampling", start + len(wave), len(tasks))
    tried, converged, total, squares = totals.T
    with np.errstate(divide="ignore", invalid="ignore"):
        means = total / converged
        variances = np.maximum(squares - total * means, 0.0) / (converged - 1) / converged
    shares = accuracy.shares(means)
    used = shares > 0
    return Sample(
        float(shares[used] @ means[used]),
        float(np.sqrt(shares[used] ** 2 @ variances[used])),
        int(tried.sum()),
        int((tried - converged).sum()),
        (by_node[1:] / by_node[0]).T if by_node[0, 0] else None,
    )
