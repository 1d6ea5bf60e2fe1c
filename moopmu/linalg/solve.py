"""Solves with the square-root factor, one right-hand side a lane.

A batch holds, for each node, `LANES` real parts and then `LANES` imaginary parts.
"""

import numpy as np

from moopmu.arrays import Floats, Offsets
from moopmu.linalg.compiling import kernel
from moopmu.linalg.lanes import LANES, load, store

NODE = 2 * LANES


@kernel
def solve_gain(factor_start: Offsets, factor_node: Offsets, factor: Floats, batch: Floats) -> None:
    """Replace each b in `batch` by the x with R'R x = b."""
    count = len(factor_start) - 1
    for node in range(count):
        diagonal, at = 4 * factor_start[np.uint64(node)], node * NODE
        real = load(batch, at) * (1.0 / factor[diagonal])
        imag = (load(batch, at + LANES) - real * factor[diagonal + 1]) * (1.0 / factor[diagonal + 3])
        store(batch, at, real)
        store(batch, at + LANES, imag)
        for entry in range(factor_start[np.uint64(node)] + 1, factor_start[np.uint64(node + 1)]):
            block, at = 4 * entry, factor_node[np.uint64(entry)] * NODE
            upper = load(batch, at) - real * factor[np.uint64(block)] - imag * factor[np.uint64(block + 2)]
            store(batch, at, upper)
            at += LANES
            lower = load(batch, at) - real * factor[np.uint64(block + 1)]
            store(batch, at, lower - imag * factor[np.uint64(block + 3)])
    for node in range(count - 1, -1, -1):
        real, imag = load(batch, node * NODE), load(batch, node * NODE + LANES)
        # From the far end, since the nearest node was solved last and may still be in flight.
        for entry in range(factor_start[np.uint64(node + 1)] - 1, factor_start[np.uint64(node)], -1):
            block, at = 4 * entry, factor_node[np.uint64(entry)] * NODE
            other_real, other_imag = load(batch, at), load(batch, at + LANES)
            real = real - other_real * factor[np.uint64(block)] - other_imag * factor[np.uint64(block + 1)]
            imag = imag - other_real * factor[np.uint64(block + 2)]
            imag = imag - other_imag * factor[np.uint64(block + 3)]
        diagonal = 4 * factor_start[np.uint64(node)]
        imag = imag * (1.0 / factor[diagonal + 3])
        store(batch, node * NODE, (real - imag * factor[diagonal + 1]) * (1.0 / factor[diagonal]))
        store(batch, node * NODE + LANES, imag)
