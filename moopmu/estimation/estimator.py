"""The estimator of one scenario, set up once for every placement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Complexes, Floats, Ints, Sparse
from moopmu.errors import InputError
from moopmu.estimation.measurements import ALWAYS, EXACT, MAGNITUDE, PHASOR, list_measurements
from moopmu.estimation.model import build_model
from moopmu.estimation.noise import NoiseLaw
from moopmu.estimation.scoring import SCORES, polar_deviations, score_batch, solve_covariance
from moopmu.estimation.trials import OUTCOMES, Noise, run_trials
from moopmu.linalg.lanes import LANES
from moopmu.linalg.memory import aligned_zeros, padded
from moopmu.linalg.whitening import Whitening, passing_whitening
from moopmu.running.deadline import Deadline
from moopmu.study import Scenario, Study

LARGEST_NOISE_TABLE = 2**30  # bytes


@dataclass(frozen=True, eq=False)
class Covariance:
    """The closed form for one placement. Nodes are in elimination order."""

    amounts: Floats
    factor: Floats
    blocks: Floats
    """By node: (z00, z01, z11)."""
    deviations: Floats
    """By node: of magnitude in p.u. and of angle in radians."""


class Estimator:
    def __init__(self, study: Study, scenario: Scenario, terminal_part: Ints) -> None:
        self.settings, self.grid = study.settings, scenario.grid
        self.law = NoiseLaw(self.settings.noise)
        self.frames = self.settings.estimator.frames
        self.measurements = list_measurements(study, scenario, terminal_part)
        self.pattern, self.model, self.order = build_model(self.grid, self.measurements)
        self.volume: float | None = None  # criteria.constraint_volume, once it is known

    def __getstate__(self) -> dict[str, object]:
        """The draws are large, and follow from the seed."""
        return {name: value for name, value in vars(self).items() if name != "common_noise"}

    @cached_property
    def jacobian(self) -> Sparse:
        """Whitened, with two rows for every measurement that there can be."""
        blocks, shape = self.model.blocks.reshape(-1, 2, 2), (self.model.precision.size, 2 * len(self.order))
        return sparse.bsr_array((blocks, self.pattern.row_node, self.pattern.row_start), shape).tocsr()

    def covariance(self, amounts: Floats | Bools, tree: Whitening | None = None) -> Covariance | None:
        """None if the gain matrix is singular. It fills `tree` on the way."""
        tree = tree or passing_whitening(self.pattern)
        amounts = np.array(amounts, dtype=np.float64)
        nodes = len(self.order)
        factor, blocks = np.empty(4 * len(self.pattern.factor_node)), np.empty((nodes, 3))
        if not solve_covariance(self.pattern, self.model, amounts, self.frames, factor, tree, blocks):
            return None
        deviations = np.empty((nodes, 2))
        polar_deviations(self.model, blocks, deviations)
        return Covariance(amounts, factor, blocks, deviations)

    def scores(self, placements: Bools | Floats, sampled: bool, deadline: Deadline | None = None) -> Floats:
        """One row of `scoring`'s table for each placement; NaN for those that the `deadline` left no time for."""
        scores = np.full((len(placements), SCORES), np.nan)
        deadline = deadline or Deadline()
        noise = self.common_noise if sampled else Noise(np.empty(0), np.empty(0, dtype=np.int64), 0, 0.0)
        count = self.settings.estimator.trials if sampled else 0
        amounts = np.array(placements, dtype=np.float64, order="C")
        done = score_batch(
            self.pattern, self.model, amounts, self.frames, noise, count, scores, deadline.alarm
        )
        if done < len(scores):
            deadline.cut_short()
        return scores

    def slot_counts(self, placement: Bools | Floats | None = None) -> Ints:
        """How many draws a trial takes for each measurement of `placement`, or of any placement."""
        kind, part = self.model.kind, self.model.part
        counts = np.select([kind == PHASOR, kind == MAGNITUDE, kind == EXACT], [2 * self.frames, 1, 0], 2)
        installed = part >= 0 if placement is None else (part >= 0) & (placement[np.maximum(part, 0)] > 0)
        return np.asarray(counts * (installed | (part == ALWAYS)))

    def draw(self, counts: Ints, trials: int, generator: np.random.Generator) -> Noise:
        slots = int(counts.sum())
        draws = aligned_zeros(padded(trials) * slots)
        self.law.fill(draws, generator)
        return Noise(draws, np.cumsum(counts) - counts, slots, self.law.tail)

    @cached_property
    def common_noise(self) -> Noise:
        """The fitness's draws. Each measurement keeps its own in every placement, so rankings are fair."""
        counts, trials = self.slot_counts(), self.settings.estimator.trials
        most = LARGEST_NOISE_TABLE // (8 * LANES * int(counts.sum())) * LANES
        if trials > most:
            raise InputError(
                f"estimator.trials: {trials} trials of this network need more than 1 GB; the most is {most}. "
                "With the control variate 32 are enough, and `evaluate --trials` streams any number."
            )
        return self.draw(counts, trials, np.random.default_rng([self.settings.search.seed, 0]))

    def run(
        self,
        covariance: Covariance,
        noise: Noise,
        keep_states: bool = False,
        deadline: Deadline | None = None,
    ) -> tuple[Floats, Floats]:
        """The table of outcomes for the trials in `noise`, and on request the states, for `voltages`.

        Both are empty if the `deadline` passes first.
        """
        deadline = deadline or Deadline()
        trials, nodes = len(noise.draws) // noise.slots, len(self.order)
        outcomes, states = np.empty((OUTCOMES, trials)), np.empty(2 * nodes * trials if keep_states else 0)
        if run_trials(
            self.pattern,
            self.model,
            covariance.amounts,
            self.frames,
            covariance.factor,
            noise,
            outcomes,
            states,
            deadline.alarm,
        ):
            return outcomes, states
        deadline.cut_short()
        return outcomes[:, :0], states[:0]

    def voltages(self, states: Floats) -> Complexes:
        """The estimates by trial and by the grid's node."""
        nodes = len(self.order)
        by_trial = states.reshape(-1, nodes, 2, LANES).transpose(0, 3, 1, 2)[:, :, np.argsort(self.order)]
        deviations = np.ascontiguousarray(by_trial).view(np.complex128).reshape(-1, nodes)
        return (deviations + self.measurements.voltage)[:, : self.grid.node_count]
