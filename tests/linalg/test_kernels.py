"""The sparse kernels against NumPy's dense algebra, on seeded random matrices."""

import numpy as np
import pytest
from scipy import sparse

from moopmu.linalg.factor import factorize
from moopmu.linalg.lanes import LANES
from moopmu.linalg.pattern import BlockRows, analyse, as_outputs, elimination_order
from moopmu.linalg.selected_inverse import passing_roots, selected_roots
from moopmu.linalg.solve import solve_gain


def random_system(seed):
    """A pattern, its blocks, row scales (some zero) and the same matrix dense."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(1, 60))
    extra = sparse.random_array(
        (2 * nodes, nodes), density=min(1, rng.uniform(0.3, 3) / nodes), rng=rng
    ).tocsr()
    rows = sparse.vstack([sparse.eye_array(nodes), extra[np.diff(extra.indptr) > 0]]).tocsr()
    rows = rows[:, elimination_order(rows)]
    rows.sort_indices()
    blocks = rng.normal(size=(rows.nnz, 2, 2))
    blocks[: rows.indptr[nodes]] += 3 * np.eye(2)
    scale = rng.uniform(0.5, 2, rows.shape[0]) * (
        (rng.random(rows.shape[0]) < 0.7) | (np.arange(rows.shape[0]) < nodes)
    )
    dense = sparse.bsr_array(
        (blocks, rows.indices, rows.indptr), shape=(2 * rows.shape[0], 2 * nodes)
    ).toarray()
    block_rows = BlockRows(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), blocks.ravel())
    return analyse(block_rows, rows), block_rows, scale, dense * np.repeat(scale, 2)[:, None]


@pytest.mark.parametrize("seed", range(25))
def test_factor_inverse_and_solve_equal_dense(seed):
    pattern, rows, scale, dense = random_system(seed)
    nodes, gain = dense.shape[1] // 2, dense.T @ dense
    factor = np.empty(4 * len(pattern.factor_node))
    assert factorize(pattern, rows.blocks, scale, factor)
    upper = sparse.bsr_array((factor.reshape(-1, 2, 2), pattern.factor_node, pattern.factor_start)).toarray()
    assert np.array_equal(upper, np.triu(upper))
    np.testing.assert_allclose(upper.T @ upper, gain, atol=1e-11)

    inverse = np.linalg.inv(gain)
    variances = np.empty((len(scale), 2))
    outputs = as_outputs(pattern, rows, rows.node[rows.start[:-1]])
    largest = selected_roots(pattern, factor, passing_roots(pattern), outputs, variances)
    matrix = rows.as_matrix(nodes).toarray()
    np.testing.assert_allclose(variances.ravel(), np.diag(matrix @ inverse @ matrix.T), rtol=1e-9)
    assert largest == pytest.approx(np.diag(inverse).reshape(-1, 2).sum(axis=1).max(), rel=1e-9)

    sides = np.random.default_rng(seed).normal(size=(2 * nodes, LANES))
    batch = sides.ravel().copy()
    solve_gain(pattern.factor_start, pattern.factor_node, factor, batch)
    np.testing.assert_allclose(batch.reshape(sides.shape), inverse @ sides, rtol=1e-8, atol=1e-11)


def test_a_node_that_nothing_measures_is_singular():
    pattern, rows, scale, _ = random_system(3)
    scale[np.searchsorted(pattern.row_start, np.flatnonzero(rows.node == 0), side="right") - 1] = 0
    assert not factorize(pattern, rows.blocks, scale, np.empty(4 * len(pattern.factor_node)))
