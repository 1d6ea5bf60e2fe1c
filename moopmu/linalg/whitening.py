"""Each front's variables in terms of independent standard normal ones, and a weighted covariance on those.

With x of covariance Z = (R'R)^-1, a front's variables are T u for a standard normal u. The first entries of u
belong to the front's own nodes; the rest are O times the parent's u, where O has orthonormal rows. A row h
inside the front is then q = T'h, so that h'Z h = q'q and h'Z M Z h = q'N q for a block diagonal M.

This is the selected inverse in square-root form. Takahashi's recurrence on Z itself cancels the square of the ratio
of a short line's admittance to its neighbour's, and on real feeders gives negative variances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from moopmu.arrays import Floats, Ints
from moopmu.linalg.compiling import helper, int64, kernel
from moopmu.linalg.factor import reflect
from moopmu.linalg.lanes import LANES, lane_sum, load, splat, store
from moopmu.linalg.memory import aligned_zeros, stride_of, workspace
from moopmu.linalg.pattern import Pattern


class Whitening(NamedTuple):
    """By front. Matrices are stored by rows, each padded with zeros to whole vectors."""

    square_at: Ints  # into basis and weighted
    link_at: Ints  # into links
    basis: Floats  # T
    weighted: Floats  # N
    links: Floats  # O


def new_whitening(pattern: Pattern) -> Whitening:
    """With room for every front's T, N and O."""
    stride = -(-pattern.width // LANES) * LANES
    square_at = np.append(0, np.cumsum(pattern.width * stride))
    link_at = np.append(0, np.cumsum((pattern.width - pattern.pivots) * stride[pattern.front_parent]))
    arrays = (aligned_zeros(size) for size in (square_at[-1], square_at[-1], link_at[-1]))
    return Whitening(square_at, link_at, *arrays)


@kernel
def passing_whitening(pattern: Pattern) -> Whitening:
    """For the variances alone: it keeps a front's T only until its children have theirs."""
    nothing = np.empty(0)
    return Whitening(pattern.stack_at, pattern.stack_at, workspace(pattern.stack_size), nothing, nothing)


@helper
def add_rows(
    target: Floats,
    at: int,
    weights: Floats,
    first: int,
    step: int,
    rows: Floats,
    base: int,
    count: int,
    stride: int,
) -> None:
    """To the row of `target` at `at`, add `count` rows from `base` on, times `weights[first::step]`."""
    for column in range(0, stride, LANES):
        even, odd = load(target, at + column), splat(0.0)
        for row in range(0, count, 2):
            source, weight = base + row * stride + column, first + row * step
            even = even + load(rows, source) * weights[np.uint64(weight)]
            odd = odd + load(rows, source + stride) * weights[np.uint64(weight + step)]
        store(target, at + column, even + odd)


@helper
def inner(left: Floats, left_at: int, right: Floats, right_at: int, stride: int) -> float:
    total = splat(0.0)
    for column in range(0, stride, LANES):
        total = total + load(left, left_at + column) * load(right, right_at + column)
    return float(lane_sum(total))


@helper
def clear(array: Floats, start: int, size: int) -> None:
    for at in range(start, start + size, LANES):
        store(array, at, splat(0.0))


@helper
def _inherit(pattern: Pattern, tree: Whitening, front: int, dense: Floats, mirror: Floats) -> None:
    """Split the separator's rows of the parent's T into a triangle, for this front's T, times O.

    Those rows are a staircase already. Transposed, with both orders reversed, they need only short reflections.
    """
    parent = pattern.front_parent[front]
    width, above = pattern.width[front], pattern.width[parent]
    size, above_stride = width - pattern.pivots[front], stride_of(above)
    separator = pattern.factor_start[pattern.front_start[front + 1] - 1] + 1
    left = stride_of(size)
    stride = left + (above_stride if len(tree.links) else 0)
    basis, height = tree.basis, above - 2 * int64(pattern.in_parent[separator])
    clear(dense, int64(0), height * stride)
    for column in range(size):
        own = size - 1 - column
        place = 2 * int64(pattern.in_parent[separator + (own >> 1)]) + (own & 1)
        last = tree.square_at[parent] + place * above_stride + above - 1
        for row in range(above - place):
            dense[np.uint64(row * stride + column)] = basis[np.uint64(last - row)]
    for row in range(height if len(tree.links) else 0):
        dense[np.uint64(row * stride + left + above - 1 - row)] = 1.0
    for column in range(size):
        own = size - 1 - column
        bottom = above - 2 * int64(pattern.in_parent[separator + (own >> 1)]) - (own & 1)
        if bottom > column + 1:
            reflect(dense, stride, column, column, bottom, mirror)
        last = tree.square_at[front] + (width - 1 - column) * stride_of(width) + width - 1
        for row in range(column + 1):
            basis[np.uint64(last - row)] = dense[np.uint64(row * stride + column)]
        for at in range(0, stride - left, LANES):
            link = load(dense, column * stride + left + at)
            store(tree.links, tree.link_at[front] + own * above_stride + at, link)


@kernel
def whiten(pattern: Pattern, factor: Floats, tree: Whitening, covariance: Floats) -> None:
    """Write each front's T, its O if `tree` has room for links, and each node's (z00, z01, z11)."""
    dense = workspace(2 * pattern.widest * stride_of(pattern.widest))
    mirror, basis = np.empty(pattern.widest), tree.basis
    for front in range(len(pattern.width) - 1, -1, -1):
        width, base = pattern.width[front], tree.square_at[front]
        stride = stride_of(width)
        clear(basis, base, width * stride)
        if pattern.front_parent[front] >= 0:
            _inherit(pattern, tree, front, dense, mirror)
        for own in range(pattern.pivots[front] - 2, -1, -2):  # R T = I, solved for one node's two rows
            node = pattern.front_start[front] + (own >> 1)
            diagonal, upper_row = 4 * int64(pattern.factor_start[node]), base + own * stride
            over_upper, over_lower = 1.0 / factor[diagonal], 1.0 / factor[diagonal + 3]
            basis[upper_row + own] = basis[upper_row + stride + own + 1] = 1.0
            z00, z01, z11 = splat(0.0), splat(0.0), splat(0.0)
            for at in range(own // LANES * LANES, stride, LANES):
                upper, lower = load(basis, upper_row + at), load(basis, upper_row + stride + at)
                for row in range(own + 2, min(width, at + LANES), 2):
                    block = diagonal + 2 * (row - own)
                    real, imag = (
                        load(basis, base + row * stride + at),
                        load(basis, base + (row + 1) * stride + at),
                    )
                    upper = upper - (real * factor[np.uint64(block)] + imag * factor[np.uint64(block + 1)])
                    lower = lower - (
                        real * factor[np.uint64(block + 2)] + imag * factor[np.uint64(block + 3)]
                    )
                lower = lower * over_lower
                upper = (upper - lower * factor[diagonal + 1]) * over_upper
                store(basis, upper_row + at, upper)
                store(basis, upper_row + stride + at, lower)
                z00, z01, z11 = z00 + upper * upper, z01 + upper * lower, z11 + lower * lower
            covariance[node, 0] = lane_sum(z00)
            covariance[node, 1] = lane_sum(z01)
            covariance[node, 2] = lane_sum(z11)


@kernel
def weigh(pattern: Pattern, tree: Whitening, node_weights: Floats) -> None:
    """Fill in each front's N, for the M whose blocks are the rows (m00, m01, m11) of `node_weights`."""
    basis, weighted, links = tree.basis, tree.weighted, tree.links
    product = workspace(pattern.widest * stride_of(pattern.widest))
    zero, one = int64(0), int64(1)
    for front in range(len(pattern.width)):  # upwards, what lies in each subtree
        width, pivots, base = pattern.width[front], pattern.pivots[front], tree.square_at[front]
        stride, size, parent = stride_of(width), width - pivots, pattern.front_parent[front]
        for own in range(0, pivots, 2):
            block = node_weights[pattern.front_start[front] + (own >> 1)]
            for at in range(own * stride, (own + 1) * stride, LANES):
                real, imag = load(basis, base + at), load(basis, base + at + stride)
                store(product, at, real * block[0] + imag * block[1])
                store(product, at + stride, real * block[1] + imag * block[2])
        for row in range(width):
            add_rows(weighted, base + row * stride, basis, base + row, stride, product, zero, pivots, stride)
        if parent >= 0:
            link, above = tree.link_at[front], stride_of(pattern.width[parent])
            clear(product, zero, size * above)
            for row in range(size):
                add_rows(
                    product,
                    row * above,
                    weighted,
                    base + (pivots + row) * stride + pivots,
                    one,
                    links,
                    link,
                    size,
                    above,
                )
            for row in range(pattern.width[parent]):
                add_rows(
                    weighted,
                    tree.square_at[parent] + row * above,
                    links,
                    link + row,
                    above,
                    product,
                    zero,
                    size,
                    above,
                )
    for front in range(len(pattern.width) - 1, -1, -1):  # downwards, the whole in place of the subtree's part
        width, pivots, base, parent = (
            pattern.width[front],
            pattern.pivots[front],
            tree.square_at[front],
            pattern.front_parent[front],
        )
        if parent < 0:
            continue
        stride, link, above = stride_of(width), tree.link_at[front], stride_of(pattern.width[parent])
        for row in range(pivots, width):
            clear(product, zero, above)
            add_rows(
                product,
                zero,
                links,
                link + (row - pivots) * above,
                one,
                weighted,
                tree.square_at[parent],
                pattern.width[parent],
                above,
            )
            for column in range(pivots, row + 1):
                value = inner(product, zero, links, link + (column - pivots) * above, above)
                weighted[base + row * stride + column] = weighted[base + column * stride + row] = value
