"""The measurements as flat arrays in elimination order, and their whitened Jacobian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from moopmu.arrays import Complexes, Floats, Ints, Offsets
from moopmu.estimation.measurements import ALWAYS, EXACT, MAGNITUDE, PHASOR, POWER, Measurements
from moopmu.grid import Grid
from moopmu.linalg.compiling import helper, kernel
from moopmu.linalg.pattern import Pattern, analyse, elimination_order


class Model(NamedTuple):
    kind: Ints
    part: Ints
    node: Offsets
    coefficient: Complexes  # beside the pattern's row_node
    reading: Complexes  # each row times the true state
    precision: Floats  # 1 / sigma, two a measurement
    voltage: Complexes
    share: Floats  # by node: its weight in the mean over buses
    blocks: Floats  # the whitened Jacobian at the true state


def build_model(grid: Grid, measurements: Measurements) -> tuple[Pattern, Model, Ints]:
    """The third value is the grid's node at each place of the elimination order."""
    count = len(measurements.kind)
    listed = measurements.rows.tocoo()
    # An explicit zero keeps each measurement's own node in its row, whatever cancels there.
    row, node = np.append(listed.row, np.arange(count)), np.append(listed.col, measurements.node)
    values = np.append(listed.data, np.zeros(count))
    shape = measurements.rows.shape
    order = elimination_order(sparse.csr_array((values, (row, node)), shape=shape))
    position = np.argsort(order)
    rows = sparse.csr_array((values, (row, position[node])), shape=shape)
    rows.sort_indices()
    pattern = analyse(rows)
    is_node = order < grid.node_count
    counted = np.isin(order, np.flatnonzero(grid.counted))
    model = Model(
        kind=measurements.kind.astype(np.int64),
        part=measurements.part.astype(np.int64),
        node=position[measurements.node].astype(np.uint32),
        coefficient=rows.data.astype(np.complex128),
        reading=np.where(measurements.kind == EXACT, 0, measurements.rows @ measurements.voltage),
        precision=np.ascontiguousarray(1 / measurements.sigma),
        voltage=np.where(is_node, measurements.voltage[order], 1.0),
        share=counted / counted.sum(),
        blocks=np.empty(4 * rows.nnz),
    )
    linearize(pattern, model, np.zeros(len(order), dtype=np.complex128), model.blocks)
    return pattern, model, order


@kernel
def linearize(pattern: Pattern, model: Model, deviation: Complexes, blocks: Floats) -> None:
    """Write the whitened Jacobian at the true state plus `deviation`."""
    for row in range(len(model.kind)):
        entries = range(pattern.row_start[row], pattern.row_start[row + 1])
        value, own = model.reading[row], model.node[row]
        for entry in entries:
            value += model.coefficient[entry] * deviation[pattern.row_node[entry]]
        for entry in entries:
            # The reading's change for a real and for an imaginary step at this node.
            by_real = model.coefficient[entry]
            by_imag = 1j * by_real
            if model.kind[row] == MAGNITUDE and abs(value) > 0.0:
                turn = value.conjugate() * (1.0 / abs(value))
                by_real, by_imag = turn * by_real, turn * by_imag
            elif model.kind[row] == POWER:
                voltage = model.voltage[own] + deviation[own]
                by_real, by_imag = voltage * by_real.conjugate(), voltage * by_imag.conjugate()
                if pattern.row_node[entry] == own:
                    by_real, by_imag = by_real + value.conjugate(), by_imag + 1j * value.conjugate()
            blocks[4 * entry] = by_real.real * model.precision[row, 0]
            blocks[4 * entry + 1] = by_imag.real * model.precision[row, 0]
            blocks[4 * entry + 2] = by_real.imag * model.precision[row, 1]
            blocks[4 * entry + 3] = by_imag.imag * model.precision[row, 1]


@helper
def row_scales(model: Model, amounts: Floats, frames: int, scale: Floats) -> None:
    """The factor on each measurement when each part is there in the given amount, and read `frames` times."""
    for row in range(len(scale)):
        if model.kind[row] == PHASOR:
            scale[row] = np.sqrt(frames * amounts[model.part[row]])
        else:
            scale[row] = 1.0 if model.part[row] == ALWAYS else 0.0
