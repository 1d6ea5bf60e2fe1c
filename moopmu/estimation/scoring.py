"""Score a batch of placements in one compiled call: the closed form, and the Monte Carlo on top of it."""

from __future__ import annotations

import numpy as np

from moopmu.arrays import Floats
from moopmu.estimation import trials
from moopmu.estimation.model import Model, row_scales
from moopmu.estimation.trials import Noise, run_trials
from moopmu.linalg.alarm import Alarm, rings
from moopmu.linalg.compiling import helper, kernel
from moopmu.linalg.factor import factorize
from moopmu.linalg.memory import stride_of
from moopmu.linalg.pattern import Pattern
from moopmu.linalg.whitening import Whitening, passing_whitening, whiten

MEAN_OF_ABSOLUTE = np.sqrt(2 / np.pi)  # E|x| / sigma for a normal x
# Rounding leaves a singular gain matrix with tiny pivots, not zero ones. No real estimate is this vague.
SINGULAR_VARIANCE = 1e2

# Columns of the table of scores, which has one row a placement.
MAGNITUDE, ANGLE, CLOSED_MAGNITUDE, CLOSED_ANGLE, FAILED = range(5)
SCORES = 5


@kernel
def solve_covariance(
    pattern: Pattern,
    model: Model,
    amounts: Floats,
    frames: int,
    factor: Floats,
    tree: Whitening,
    covariance: Floats,
) -> bool:
    """Write R and each node's (z00, z01, z11). False if the gain matrix is singular."""
    scale = np.empty(len(model.kind))
    row_scales(model, amounts, frames, scale)
    if not factorize(pattern, model.blocks, scale, factor):
        return False
    whiten(pattern, factor, tree, covariance)
    for node in range(len(covariance)):  # noqa: SIM110 (numba compiles no generator here)
        if not covariance[node, 0] + covariance[node, 2] < SINGULAR_VARIANCE:
            return False
    return True


@helper
def _polar(voltage: complex, block: Floats) -> tuple[float, float]:
    real, imag = voltage.real, voltage.imag
    square, mixed = real * real + imag * imag, 2 * real * imag * block[1]
    along = real * real * block[0] + mixed + imag * imag * block[2]
    across = imag * imag * block[0] - mixed + real * real * block[2]
    return np.sqrt(max(along, 0.0) / square), np.sqrt(max(across, 0.0)) / square


@kernel
def polar_deviations(model: Model, covariance: Floats, deviations: Floats) -> None:
    """Write each node's standard deviations of magnitude and of angle."""
    for node in range(len(covariance)):
        deviations[node, 0], deviations[node, 1] = _polar(model.voltage[node], covariance[node])


@kernel
def score_batch(
    pattern: Pattern,
    model: Model,
    amounts: Floats,
    frames: int,
    noise: Noise,
    count: int,
    scores: Floats,
    alarm: Alarm,
) -> int:
    """fitness = closed form + mean(|nonlinear error| - |linear error|) over `count` trials, which may be 0.

    The linear error's expectation is the closed form, so the difference takes almost all scatter out.
    Returns how many placements were scored before the `alarm` rang.
    """
    nodes = len(model.share)
    factor, covariance = np.empty(4 * len(pattern.factor_node)), np.empty((nodes, 3))
    outcomes, no_states = np.empty((trials.OUTCOMES, stride_of(count))), np.empty(0)
    tree = passing_whitening(pattern)
    for row in range(len(amounts)):
        if rings(alarm):
            return row
        magnitude = angle = magnitude_shift = angle_shift = 0.0
        converged = count
        if solve_covariance(pattern, model, amounts[row], frames, factor, tree, covariance):
            for node in range(nodes):
                along, across = _polar(model.voltage[node], covariance[node])
                magnitude += MEAN_OF_ABSOLUTE * model.share[node] * along
                angle += MEAN_OF_ABSOLUTE * model.share[node] * across
            if count and not run_trials(
                pattern, model, amounts[row], frames, factor, noise, outcomes, no_states, alarm
            ):
                return row
            for trial in range(count):
                outcome = outcomes[:, trial]
                if outcome[trials.CONVERGED]:
                    magnitude_shift += (
                        outcome[trials.MAGNITUDE_ERROR] - outcome[trials.LINEAR_MAGNITUDE_ERROR]
                    )
                    angle_shift += outcome[trials.ANGLE_ERROR] - outcome[trials.LINEAR_ANGLE_ERROR]
                else:
                    converged -= 1
        else:
            magnitude = angle = np.inf
        scores[row, CLOSED_MAGNITUDE], scores[row, CLOSED_ANGLE] = magnitude, angle
        scores[row, MAGNITUDE] = magnitude + magnitude_shift / max(converged, 1)
        scores[row, ANGLE] = angle + angle_shift / max(converged, 1)
        scores[row, FAILED] = count - converged
    return len(amounts)
