"""Readings as flat arrays for the kernels, in elimination order, and their whitened Jacobian."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Complexes, Floats, Ints, Offsets, Sparse
from moopmu.estimation.measurement_rows import ALWAYS, EXACT, MAGNITUDE, POWER, Readings, widened
from moopmu.estimation.network import NetworkModel
from moopmu.linalg.compiling import helper, kernel
from moopmu.linalg.pattern import BlockRows


class ComplexRows(NamedTuple):
    start: Offsets
    column: Offsets
    coefficient: Complexes

    @classmethod
    def of(cls, rows: Sparse) -> "ComplexRows":
        return cls(
            rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(np.complex128)
        )


class Modes(NamedTuple):
    """A network's `Nonlinearity`, by mode."""

    currents: ComplexRows
    errors: ComplexRows
    true_current: Complexes
    remainders: ComplexRows  # by reading: its coefficients on what the linear rows leave out


class Model(NamedTuple):
    """By row, as in `Readings`, unless said otherwise."""

    jacobian: BlockRows  # whitened, at the point of linearisation, with every frame counted
    coefficient: Complexes  # beside the Jacobian's nodes
    read_as: Ints
    candidate: Ints
    node: Offsets
    frames: Ints  # how often it is read
    reading: Complexes  # the row times the state
    precision: Floats  # 1 / sigma in one frame, two for each row
    voltage: Complexes  # by unknown; 1 where that is no node
    share: Floats  # by unknown: its weight in the mean over buses
    modes: Modes


def with_own_nodes(listed: Readings, order: Ints) -> Sparse:
    """The rows over the unknowns in that `order`. An explicit zero keeps a row's own node, whatever cancels."""
    entries = listed.rows.tocoo()
    row = np.append(entries.row, np.arange(len(listed.node)))
    column = np.append(entries.col, listed.node)
    values = np.append(entries.data, np.zeros(len(listed.node)))
    return sparse.csr_array((values, (row, column)), listed.rows.shape)[:, order].sorted_indices()


def build_model(network: NetworkModel, listed: Readings, order: Ints, frames: int) -> Model:
    position = np.zeros(len(network.truth), dtype=np.int64)
    position[order] = np.arange(len(order))
    rows = with_own_nodes(listed, order)
    nonlinear = network.nonlinearity
    currents, errors = (widened(one, len(position)) for one in (nonlinear.currents, nonlinear.errors))
    counted: Bools = np.isin(order, np.flatnonzero(network.grid.counted))
    model = Model(
        jacobian=BlockRows(
            rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), np.empty(4 * rows.nnz)
        ),
        coefficient=rows.data.astype(np.complex128),
        read_as=listed.read_as.astype(np.int64),
        candidate=listed.candidate.astype(np.int64),
        node=position[listed.node].astype(np.uint32),
        frames=np.where(listed.every_frame, frames, 1).astype(np.int64),
        reading=np.where(listed.read_as == EXACT, 0, listed.rows @ network.point),
        precision=np.ascontiguousarray(1 / listed.sigma),
        voltage=np.where(order < network.grid.node_count, network.point[order], 1.0),
        share=counted / counted.sum(),
        modes=Modes(
            ComplexRows.of(currents[:, order]),
            ComplexRows.of(errors[:, order]),
            currents @ network.truth,
            ComplexRows.of(listed.rows[:, nonlinear.columns]),
        ),
    )
    linearise(model, np.zeros(len(order), dtype=np.complex128), model.jacobian.blocks)
    return model


@kernel
def linearise(model: Model, deviation: Complexes, blocks: Floats) -> None:
    """Write the whitened Jacobian's blocks at the true state plus `deviation`."""
    start, nodes = model.jacobian.start, model.jacobian.node
    for row in range(len(model.read_as)):
        value = model.reading[row]
        own = model.node[row]
        first_weight = model.precision[row, 0] * np.sqrt(model.frames[row])
        second_weight = model.precision[row, 1] * np.sqrt(model.frames[row])
        for entry in range(start[row], start[row + 1]):
            value += model.coefficient[entry] * deviation[nodes[entry]]
        for entry in range(start[row], start[row + 1]):
            # The reading's change for a real and for an imaginary step at this node.
            by_real = model.coefficient[entry]
            by_imag = 1j * by_real
            if model.read_as[row] == MAGNITUDE and abs(value) > 0.0:
                turn = value.conjugate() * (1.0 / abs(value))
                by_real, by_imag = turn * by_real, turn * by_imag
            elif model.read_as[row] == POWER:
                voltage = model.voltage[own] + deviation[own]
                by_real, by_imag = voltage * by_real.conjugate(), voltage * by_imag.conjugate()
                if nodes[entry] == own:
                    by_real, by_imag = by_real + value.conjugate(), by_imag + 1j * value.conjugate()
            blocks[4 * entry] = by_real.real * first_weight
            blocks[4 * entry + 1] = by_imag.real * first_weight
            blocks[4 * entry + 2] = by_real.imag * second_weight
            blocks[4 * entry + 3] = by_imag.imag * second_weight


@helper
def row_scales(model: Model, fractions: Floats, scale: Floats) -> None:
    """Write the factor on each row when each candidate is there by the given fraction."""
    for row in range(len(scale)):
        candidate = model.candidate[row]
        scale[row] = np.sqrt(fractions[candidate]) if candidate >= 0 else 1.0 * (candidate == ALWAYS)
