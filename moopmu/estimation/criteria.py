"""The design criteria A, D, E and M of the inverse gain matrix Z, in rectangular per unit."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from moopmu.arrays import Floats
from moopmu.estimation.estimator import Covariance, Estimator
from moopmu.estimation.measurements import EXACT
from moopmu.linalg.lanes import LANES
from moopmu.linalg.memory import aligned_zeros
from moopmu.linalg.solve import solve_gain

CRITERIA = ("A", "D", "E", "M")
LARGEST_DENSE = 128  # columns up to which Z is formed whole for its eigenvalues


def criterion(name: str, estimator: Estimator, covariance: Covariance) -> float:
    """A, E and M are over the buses' voltages; D is over the whole state."""
    if name == "D":
        starts = 4 * estimator.pattern.factor_start[:-1].astype(np.int64)
        pivots = np.abs(covariance.factor[starts] * covariance.factor[starts + 3])
        return float(-2 * np.log(pivots).sum() + constraint_volume(estimator))
    if name == "E":
        return float(leading_modes(estimator, covariance, 1)[0][0])
    variances = covariance.blocks[estimator.model.share > 0][:, ::2]
    return float(variances.sum() if name == "A" else variances.max())


def times_inverse(estimator: Estimator, covariance: Covariance, columns: Floats) -> Floats:
    """Z times `columns`, whose rows are each node's real and imaginary part in elimination order."""
    pattern, product = estimator.pattern, np.empty_like(columns)
    batch = aligned_zeros(len(columns) * LANES)
    lanes = batch.reshape(-1, LANES)
    for start in range(0, columns.shape[1], LANES):
        width = min(LANES, columns.shape[1] - start)
        lanes[:, :width], lanes[:, width:] = columns[:, start : start + width], 0.0
        solve_gain(pattern.factor_start, pattern.factor_node, covariance.factor, batch)
        product[:, start : start + width] = lanes[:, :width]
    return product


def leading_modes(estimator: Estimator, covariance: Covariance, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of Z over the buses, falling, and their vectors as columns."""
    at_bus = np.repeat(estimator.model.share > 0, 2)[:, None]
    size = len(at_bus)

    def apply(columns: Floats) -> Floats:
        return at_bus * times_inverse(estimator, covariance, at_bus * columns.reshape(size, -1))

    if size <= LARGEST_DENSE:
        values, vectors = np.linalg.eigh(apply(np.eye(size)))
    else:
        start = np.random.default_rng(0).normal(size=size)
        # ARPACK's test of convergence is absolute for small eigenvalues.
        scale = 1 / covariance.blocks[:, ::2].max()
        operator = LinearOperator((size, size), lambda column: scale * apply(column), dtype=np.float64)
        values, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-10)
        values = values / scale
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def constraint_volume(estimator: Estimator) -> float:
    """log det(C C') for the whitened exact constraints C.

    An exact constraint makes log det Z minus infinity. Adding this leaves the determinant over the states
    that keep the constraints, which does not depend on the weight that stands in for exactness.
    """
    if estimator.volume is None:
        model, shape = estimator.model, estimator.jacobian.shape
        rows = estimator.jacobian[np.repeat(model.kind == EXACT, 2) & (model.precision.ravel() > 0)]
        volume = 0.0
        if rows.shape[0]:
            norms = np.sqrt(rows.multiply(rows).sum(axis=1))
            unit, small = sparse.diags_array(1 / norms) @ rows, 1e-8
            # |det [[a I, C'], [C, 0]]| = a^(n - m) det(C C'), without squaring the condition number.
            # A jumper's drop follows from the voltages, so it adds no volume of its own.
            metric = sparse.diags_array(small * np.repeat(estimator.order < estimator.grid.node_count, 2))
            saddle = sparse.block_array([[metric, unit.T], [unit, None]], format="csc")
            volume = np.log(np.abs(splu(saddle).U.diagonal())).sum() + 2 * np.log(norms).sum()
            volume -= (shape[1] - len(norms)) * np.log(small)
        estimator.volume = float(volume)
    return estimator.volume
