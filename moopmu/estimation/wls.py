"""The two-stage hybrid estimator (Kong et al. 2019), run on `LANES` noisy trials side by side."""

from typing import NamedTuple

import numpy as np

from moopmu.arrays import Floats, Ints, Offsets
from moopmu.estimation.jacobian import Model, linearise, row_scales
from moopmu.estimation.wls_residuals import find_remainders, gradient_pass
from moopmu.linalg.aligned_arrays import workspace
from moopmu.linalg.compiling import helper, int64, kernel
from moopmu.linalg.factor import factorize
from moopmu.linalg.lanes import LANES, absolute, load, maximum, root, splat, store
from moopmu.linalg.pattern import Pattern
from moopmu.linalg.solve import NODE, solve_gain
from moopmu.linalg.stop_flag import Alarm, rings

TOLERANCE = 1e-8  # on the largest change of a voltage in one step, p.u.
PLAIN_STEPS = 4  # feeders settle in these, so acceleration would only cost them time
FIXED_GAIN_STEPS = 100  # by then a new factor at each step is cheaper
NEWTON_STEPS = 60  # Gauss-Newton that has not settled by then is wandering
REWEIGHTED_STEPS = 3000  # reweighting gains only a share at each step, and slowly between two peaks
SERIES_REACH = 0.1  # of the tangent of half an angle, within which five terms give it to 1e-11

# Rows of the table of outcomes, which has one column a trial. Only a control variate needs the linearised twins.
MAGNITUDE_ERROR, ANGLE_ERROR, CONVERGED, LINEAR_MAGNITUDE_ERROR, LINEAR_ANGLE_ERROR = range(5)
OUTCOMES, OUTCOMES_WITH_TWINS = 3, 5


class Noise(NamedTuple):
    """Draws in units of sigma, as `draws[block, slot, lane]` flattened. A PMU has two slots for each frame."""

    draws: Floats
    slot: Ints  # by measurement, its first slot
    slots: int
    tail: float  # of the estimator's likelihood; 0 for least squares


@kernel
def add_biases(noise: Noise, rows: Ints, shares: Floats, frames: int, lasting: Floats) -> None:
    """Mix one normal draw from `lasting` into every frame of those rows' readings, as these shares of their sigmas."""
    taken = 0
    for block in range(len(noise.draws) // (noise.slots * LANES)):
        for place in range(len(rows)):
            for part in range(2):
                bias = load(lasting, taken) * shares[place, part]
                taken += LANES
                kept = np.sqrt(max(1 - frames * shares[place, part] ** 2, 0.0))
                for frame in range(frames):
                    at = (block * noise.slots + noise.slot[rows[place]] + 2 * frame + part) * LANES
                    store(noise.draws, at, load(noise.draws, at) * kept + bias)


@helper
def _advance(state: Floats, step: Floats, sizes: Floats) -> None:
    """Add `step` to `state` and clear it. `sizes` gets each lane's largest change."""
    largest, poison = splat(0.0), splat(0.0)
    for at in range(0, len(state), NODE):
        real, imag = load(step, at), load(step, at + LANES)
        store(state, at, load(state, at) + real)
        store(state, at + LANES, load(state, at + LANES) + imag)
        store(step, at, splat(0.0))
        store(step, at + LANES, splat(0.0))
        size = maximum(absolute(real), absolute(imag))
        largest = maximum(size, largest)
        poison = poison + size * 0.0  # a maximum would hide a NaN
    store(sizes, 0, largest + poison)


@helper
def _extrapolate(state: Floats, step: Floats, last_step: Floats, last_target: Floats, started: bool) -> None:
    """Anderson's acceleration of depth one: move `state` so that adding `step` lands on the secant's root.

    On meshed grids a few buses with lopsided P and Q weights converge slowly, long after the rest.
    """
    along, square = splat(0.0), splat(1e-40)
    for at in range(0, len(state) if started else 0, LANES):
        change = load(step, at) - load(last_step, at)
        along, square = along + load(step, at) * change, square + change * change
    share = along / square
    for at in range(0, len(state), LANES):
        target = load(state, at) + load(step, at)
        if started:
            store(state, at, load(state, at) - share * (target - load(last_target, at)))
        store(last_step, at, load(step, at))
        store(last_target, at, target)


@helper
def _moving(sizes: Floats) -> bool:
    """Whether some lane has neither settled nor blown up."""
    moving = False
    for lane in range(LANES):
        moving |= TOLERANCE <= sizes[lane] < 1.0
    return moving


@helper
def _copy(source: Floats, target: Floats, offset: int) -> None:
    for at in range(0, len(source), LANES):
        store(target, offset + at, load(source, at))


@helper
def _polar(voltage: complex) -> tuple[float, float, float]:
    """Its size, and the cosine and sine of its angle."""
    size = np.sqrt(voltage.real * voltage.real + voltage.imag * voltage.imag)
    return size, voltage.real / size, voltage.imag / size


@helper
def _measure_twins(model: Model, linear: Floats, outcomes: Floats, column: int) -> None:
    """Write the errors of one block's linearised estimates, from `column` on."""
    magnitude, angle = splat(0.0), splat(0.0)
    for node in range(len(model.share)):
        share = model.share[node]
        if not share:
            continue
        size, cosine, sine = _polar(model.voltage[node])
        real, imag = load(linear, node * NODE), load(linear, node * NODE + LANES)
        magnitude = magnitude + absolute(real * cosine + imag * sine) * share
        angle = angle + absolute(imag * cosine - real * sine) * (share / size)
    store(outcomes, LINEAR_MAGNITUDE_ERROR * outcomes.shape[1] + column, magnitude)
    store(outcomes, LINEAR_ANGLE_ERROR * outcomes.shape[1] + column, angle)


@helper
def _measure(model: Model, state: Floats, outcomes: Floats, column: int) -> None:
    """Write the errors of one block's estimates, from `column` on."""
    magnitude, angle, widest = splat(0.0), splat(0.0), splat(0.0)
    for node in range(len(model.share)):
        share = model.share[node]
        if not share:
            continue
        at = node * NODE
        size, cosine, sine = _polar(model.voltage[node])
        real, imag = load(state, at), load(state, at + LANES)
        along, across = real * cosine + imag * sine + size, imag * cosine - real * sine
        estimate = root(along * along + across * across)
        magnitude = magnitude + absolute(estimate - size) * share
        # t is the tangent of half the angle, and 2 atan(t) = 2 (t - t^3/3 + t^5/5 - ...).
        t = absolute(across / (estimate + along))
        square = t * t
        series = 1.0 - square * (1 / 3 - square * (1 / 5 - square * (1 / 7 - square * (1 / 9))))
        angle = angle + t * series * (2 * share)
        widest = maximum(t, widest)
    trials = outcomes.shape[1]
    store(outcomes, ANGLE_ERROR * trials + column, widest)
    series_holds = True
    for lane in range(LANES):
        series_holds &= outcomes[ANGLE_ERROR, column + lane] < SERIES_REACH
    store(outcomes, MAGNITUDE_ERROR * trials + column, magnitude)
    store(outcomes, ANGLE_ERROR * trials + column, angle)
    for lane in range(0 if series_holds else LANES):
        outcomes[ANGLE_ERROR, column + lane] = 0.0
        for node in range(len(model.share)):
            voltage = model.voltage[node]
            at = node * NODE + lane
            turn = (voltage + complex(state[at], state[at + LANES])) * voltage.conjugate()
            outcomes[ANGLE_ERROR, column + lane] += abs(np.arctan2(turn.imag, turn.real)) * model.share[node]


@helper
def _newton(
    pattern: Pattern,
    model: Model,
    scale: Floats,
    rows: Offsets,
    slots: Offsets,
    draws: Floats,
    lane: int,
    state: Floats,
    alarm: Alarm,
) -> bool:
    """Solve one lane again with a new factor at every step, where the fixed gain was too far off."""
    deviation = np.zeros(len(model.share), np.complex128)
    blocks, factor = np.empty(len(model.jacobian.blocks)), np.empty(4 * len(pattern.factor_node))
    own = workspace(len(state))
    step = workspace(len(state))
    sizes = np.empty(LANES)
    remainders = workspace(len(model.modes.true_current) * NODE)
    for _ in range(NEWTON_STEPS):
        linearise(model, deviation, blocks)
        if rings(alarm) or not factorize(pattern, blocks, scale, factor):
            break
        find_remainders(model.modes, own, remainders)
        gradient_pass(model, rows, slots, draws, 0.0, own, remainders, step)
        solve_gain(pattern.factor_start, pattern.factor_node, factor, step)
        _advance(own, step, sizes)
        for node in range(len(deviation)):
            deviation[node] = complex(own[node * NODE + lane], own[node * NODE + LANES + lane])
        if sizes[lane] < TOLERANCE:
            for at in range(lane, len(state), LANES):
                state[at] = own[at]
            return True
    return False


@kernel
def run_trials(
    pattern: Pattern,
    model: Model,
    fractions: Floats,
    final_factor: Floats,
    noise: Noise,
    outcomes: Floats,
    states: Floats,
    alarm: Alarm,
) -> bool:
    """Estimate the state for each column of `outcomes`. `final_factor` is R with every frame counted.

    Stage one iterates with the gain matrix of the true state but a fresh Jacobian and residual, so its fixed
    point is the nonlinear WLS estimate. Its first step is the linearised estimate. Stage two adds a new PMU
    frame. Errors of impedances enter the residuals exactly, and the Jacobian as at the true state.
    If `states` is not empty it receives each block's deviations from the truth.

    With a heavy tail, that estimate is then reweighted until it maximises the likelihood of all frames. No
    weight exceeds the one in the factor, so every step with it raises the likelihood.

    False if the `alarm` rang, and the outcomes are not to be used.
    """
    starts, nodes = pattern.factor_start, pattern.factor_node
    scale = np.empty(len(model.read_as))
    row_scales(model, fractions, scale)
    rows, slots = np.empty(len(scale), np.uint32), np.empty(len(scale), np.uint32)
    phasors, new_slots = np.empty(len(scale), np.uint32), np.empty(len(scale), np.uint32)
    used = used_phasors = 0
    for row in range(len(scale)):
        if scale[row] != 0.0:
            rows[used] = row
            slots[used] = noise.slot[row]
            used += 1
            if model.frames[row] == 2:
                scale[row] *= np.sqrt(0.5)
                phasors[used_phasors] = row
                new_slots[used_phasors] = noise.slot[row] + 2
                used_phasors += 1
    rows = rows[:used]
    phasors = phasors[:used_phasors]
    first_factor = final_factor
    if used_phasors:
        first_factor = np.empty(len(final_factor))
        factorize(pattern, model.jacobian.blocks, scale, first_factor)

    twins = len(outcomes) == OUTCOMES_WITH_TWINS
    size = len(model.share) * NODE
    state = workspace(size)
    linear = workspace(size)
    step = workspace(size)
    sizes = np.empty(LANES)
    last_step, last_target = np.empty(size), np.empty(size)
    remainders = workspace(len(model.modes.true_current) * NODE)
    for block in range(outcomes.shape[1] // LANES):
        draws = noise.draws[block * noise.slots * LANES :]
        _copy(step, state, int64(0))  # step is all zero between uses
        for iteration in range(FIXED_GAIN_STEPS):
            find_remainders(model.modes, state, remainders)
            gradient_pass(model, rows, slots, draws, 0.0, state, remainders, step)
            solve_gain(starts, nodes, first_factor, step)
            if iteration >= PLAIN_STEPS:
                _extrapolate(state, step, last_step, last_target, iteration > PLAIN_STEPS)
            _advance(state, step, sizes)
            if twins and iteration == 0:
                _copy(state, linear, int64(0))
            if not _moving(sizes) or rings(alarm):
                break
        for lane in range(LANES):
            settled = sizes[lane] < TOLERANCE or _newton(
                pattern, model, scale, rows, slots, draws, lane, state, alarm
            )
            outcomes[CONVERGED, block * LANES + lane] = settled
        if used_phasors:
            for is_twin in range(1 + twins):
                estimate = linear if is_twin else state
                nonlinear_at = step if is_twin else state  # a twin's remainders are zero
                find_remainders(model.modes, nonlinear_at, remainders)
                gradient_pass(model, phasors, new_slots, draws, 0.0, estimate, remainders, step)
                solve_gain(starts, nodes, final_factor, step)
                _advance(estimate, step, sizes)
        for _ in range(REWEIGHTED_STEPS if noise.tail > 0.0 else 0):
            find_remainders(model.modes, state, remainders)
            gradient_pass(model, rows, slots, draws, noise.tail, state, remainders, step)
            gradient_pass(model, phasors, new_slots, draws, noise.tail, state, remainders, step)
            solve_gain(starts, nodes, final_factor, step)
            _advance(state, step, sizes)
            for lane in range(LANES):
                outcomes[CONVERGED, block * LANES + lane] = sizes[lane] < TOLERANCE
            if not _moving(sizes) or rings(alarm):
                break
        if rings(alarm):
            return False
        _measure(model, state, outcomes, block * LANES)
        if twins:
            _measure_twins(model, linear, outcomes, block * LANES)
        if len(states):
            _copy(state, states, block * size)
    return True
