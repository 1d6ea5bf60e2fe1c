"""One pass over the measurements for `LANES` trials: residuals, and from them the gradient H'W r.

The state is its deviation from the truth, so a short line's huge admittance multiplies a small number.
"""

import numpy as np

from moopmu.arrays import Floats, Offsets
from moopmu.estimation.jacobian import ComplexRows, Model, Modes
from moopmu.estimation.measurement_rows import EXACT, MAGNITUDE, POWER, PRIOR
from moopmu.linalg.compiling import helper
from moopmu.linalg.lanes import LANES, Lanes, load, root, splat, store
from moopmu.linalg.solve import NODE


@helper
def _influence(residual: Lanes, weight: float, tail: float) -> Lanes:
    """A whitened residual's influence on the estimate. Heavy tails let a large one count for less."""
    if tail > 0.0:
        return residual * weight / (1.0 + residual * residual * tail)
    return residual * weight


@helper
def _row_times(rows: ComplexRows, row: int | np.int64, state: Floats) -> tuple[Lanes, Lanes]:
    real, imag = splat(0.0), splat(0.0)
    for entry in range(rows.start[np.uint64(row)], rows.start[np.uint64(row + 1)]):
        factor = rows.coefficient[np.uint64(entry)]
        at = rows.column[np.uint64(entry)] * NODE
        real = real + load(state, at) * factor.real - load(state, at + LANES) * factor.imag
        imag = imag + load(state, at) * factor.imag + load(state, at + LANES) * factor.real
    return real, imag


@helper
def find_remainders(modes: Modes, state: Floats, remainders: Floats) -> None:
    """Write, by mode, (i + di) / (1 + q) - (i + di - i q), which is (i q - di) q / (1 + q)."""
    for mode in range(len(modes.true_current)):
        current = modes.true_current[mode]
        change_real, change_imag = _row_times(modes.currents, mode, state)
        real, imag = _row_times(modes.errors, mode, state)
        first_real = real * current.real - imag * current.imag - change_real
        first_imag = real * current.imag + imag * current.real - change_imag
        square = real * real + imag * imag
        over = 1.0 / (1.0 + 2.0 * real + square)
        second_real, second_imag = (real + square) * over, imag * over
        store(remainders, mode * NODE, first_real * second_real - first_imag * second_imag)
        store(remainders, mode * NODE + LANES, first_real * second_imag + first_imag * second_real)


@helper
def gradient_pass(
    model: Model,
    rows: Offsets,
    slots: Offsets,
    noise: Floats,
    tail: float,
    state: Floats,
    remainders: Floats,
    gradient: Floats,
) -> None:
    """Add the influence of measurements `rows` to `gradient`. Each reads the truth plus sigma times its noise,
    which stands at its `slots` entry in `noise`."""
    row_start = model.jacobian.start
    row_node = model.jacobian.node
    coefficient = model.coefficient
    kinds = model.read_as
    nodes = model.node
    reading = model.reading
    precision = model.precision
    voltage = model.voltage
    for position in range(len(rows)):
        row = rows[np.uint64(position)]
        at = slots[np.uint64(position)] * LANES
        kind = kinds[row]
        first_weight = precision[row, 0]
        second_weight = precision[row, 1]
        low, high = row_start[row], row_start[row + 1]
        real, imag = splat(0.0), splat(0.0)
        if len(remainders):
            real, imag = _row_times(model.modes.remainders, np.int64(row), remainders)
        for entry in range(low, high):
            factor = coefficient[np.uint64(entry)]
            node = row_node[np.uint64(entry)] * NODE
            node_real, node_imag = load(state, node), load(state, node + LANES)
            real = real + node_real * factor.real - node_imag * factor.imag
            imag = imag + node_real * factor.imag + node_imag * factor.real

        if kind == POWER:
            own = nodes[row] * NODE
            true_voltage = voltage[nodes[row]]
            own_real, own_imag = load(state, own), load(state, own + LANES)
            current_real, current_imag = real + reading[row].real, imag + reading[row].imag
            active = own_real * current_real + own_imag * current_imag
            active = active + real * true_voltage.real + imag * true_voltage.imag
            reactive = own_imag * current_real - own_real * current_imag
            reactive = reactive + real * true_voltage.imag - imag * true_voltage.real
            active = _influence(load(noise, at) - active * first_weight, first_weight, tail)
            reactive = _influence(load(noise, at + LANES) - reactive * second_weight, second_weight, tail)
            if len(remainders):
                # On the way, a remainder can be thousands of a small load's sigmas. Squared, it would overshoot.
                current_real = splat(reading[row].real)
                current_imag = splat(reading[row].imag)
            store(gradient, own, load(gradient, own) + active * current_real - reactive * current_imag)
            own += LANES
            store(gradient, own, load(gradient, own) + active * current_imag + reactive * current_real)
            own_real, own_imag = own_real + true_voltage.real, own_imag + true_voltage.imag
            real, imag = active * own_real + reactive * own_imag, active * own_imag - reactive * own_real
        elif kind == MAGNITUDE:
            true_value = reading[row]
            true_size = np.sqrt(true_value.real * true_value.real + true_value.imag * true_value.imag)
            real, imag = real + true_value.real, imag + true_value.imag
            size = root(real * real + imag * imag)
            influence = (
                _influence(load(noise, at) - (size - true_size) * first_weight, first_weight, tail) / size
            )
            real, imag = real * influence, imag * influence
        elif kind == EXACT:
            real, imag = real * (-first_weight * first_weight), imag * (-second_weight * second_weight)
        else:
            own_tail = 0.0 if kind == PRIOR else tail
            real = _influence(load(noise, at) - real * first_weight, first_weight, own_tail)
            imag = _influence(load(noise, at + LANES) - imag * second_weight, second_weight, own_tail)

        for entry in range(low, high):
            factor = coefficient[np.uint64(entry)]
            node = row_node[np.uint64(entry)] * NODE
            store(gradient, node, load(gradient, node) + real * factor.real + imag * factor.imag)
            node += LANES
            store(gradient, node, load(gradient, node) + imag * factor.real - real * factor.imag)
