"""What a few more or fewer measurements do to the objective: slopes, and low-rank updates for whole moves.

Adding rows H, each with the sign d, changes Z by -Z H'(d + H Z H')^-1 H Z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from moopmu.arrays import Floats, Ints
from moopmu.estimation.model import Model
from moopmu.linalg.alarm import Alarm, rings
from moopmu.linalg.compiling import helper, int64, kernel
from moopmu.linalg.lanes import LANES, load, store
from moopmu.linalg.memory import stride_of, workspace
from moopmu.linalg.pattern import Pattern
from moopmu.linalg.whitening import Whitening, add_rows, clear, inner


class Layout(NamedTuple):
    """Where each part's measurements are."""

    part_start: Ints
    part_row: Ints
    part_size: Ints  # the most scalar rows that it brings into a move
    part_front: Ints  # one front that holds every node that the part's PMU can see
    voltage_row: Ints  # by node: the measurement of its voltage phasor, or -1


class Pull(NamedTuple):
    """How the objective depends on Z, beyond the node weights that went into the whitening."""

    logarithmic: bool  # it is log det Z
    features: Floats  # by scalar row h: h'Z v for the columns v of a low-rank weight
    root_weight: Floats  # by scalar row h: the objective's weight on the square root of h'Z h


class Moves(NamedTuple):
    """Move m turns each of `part[start[m]:start[m + 1]]` on if it is off, and off if it is on."""

    start: Ints
    part: Ints


@helper
def _coordinates(
    pattern: Pattern,
    model: Model,
    tree: Whitening,
    row: int,
    front: int,
    scale: float,
    target: Floats,
    at: int,
    step: int,
) -> None:
    """Write q for both readings of measurement `row`, `step` apart."""
    place = first = pattern.factor_start[pattern.front_start[front]]
    stride = stride_of(pattern.width[front])
    clear(target, at, stride)
    clear(target, at + step, stride)
    for entry in range(pattern.row_start[row], pattern.row_start[row + 1]):
        while pattern.factor_node[place] != pattern.row_node[entry]:
            place += 1
        source, block = tree.square_at[front] + 2 * (place - first) * stride, model.blocks[4 * entry :]
        for column in range(0, stride, LANES):
            real, imag = (
                load(tree.basis, source + column) * scale,
                load(tree.basis, source + stride + column) * scale,
            )
            store(target, at + column, load(target, at + column) + real * block[0] + imag * block[1])
            store(
                target,
                at + step + column,
                load(target, at + step + column) + real * block[2] + imag * block[3],
            )


@kernel
def part_slopes(
    pattern: Pattern, model: Model, layout: Layout, tree: Whitening, pull: Pull, frames: int, slopes: Floats
) -> None:
    """Write the objective's derivative by the amount of each part."""
    step, zero = stride_of(pattern.widest), int64(0)
    pair, product = workspace(2 * step), workspace(step)
    for part in range(len(slopes)):
        front, total = layout.part_front[part], 0.0
        stride = stride_of(pattern.width[front])
        for row in layout.part_row[layout.part_start[part] : layout.part_start[part + 1]]:
            _coordinates(pattern, model, tree, row, front, 1.0, pair, zero, step)
            for at in range(0, 2 * step, step):
                if pull.logarithmic:
                    total += inner(pair, at, pair, at, stride)
                    continue
                clear(product, zero, stride)
                add_rows(
                    product,
                    zero,
                    pair,
                    at,
                    int64(1),
                    tree.weighted,
                    tree.square_at[front],
                    pattern.width[front],
                    stride,
                )
                total += inner(pair, at, product, zero, stride)
                for feature in pull.features[2 * row + at // step]:
                    total += feature * feature
        slopes[part] = -frames * total


class _Bundle(NamedTuple):
    """The scalar rows of one move. Each is a settled part plus `own` times the u of the front it has reached."""

    row: Ints
    sign: Floats  # 0 for a row that is only watched
    front: Ints
    own: Floats
    carried: Floats  # the weighted covariance of the settled part with that u
    next_carried: Floats
    gain: Floats  # H Z H' of the settled parts
    weighted: Floats  # H Z M Z H' likewise
    spare: Floats


@helper
def _settle(
    pattern: Pattern, tree: Whitening, bundle: _Bundle, count: int, front: int, last: bool, alarm: Alarm
) -> None:
    """Settle the front's own entries of u, or if it is the `last` one all, and restate the rest in the parent."""
    own, carried, following, step = bundle.own, bundle.carried, bundle.next_carried, stride_of(pattern.widest)
    width, parent, one = pattern.width[front], pattern.front_parent[front], int64(1)
    settled, stride = width if last else pattern.pivots[front], stride_of(width)
    for row in range(count):
        if bundle.front[row] != front or rings(alarm):
            continue
        at = row * step
        if bundle.sign[row] != 0.0:
            for column in range(0, stride, LANES):
                store(following, at + column, load(carried, at + column))
            add_rows(following, at, own, at, one, tree.weighted, tree.square_at[front], settled, stride)
        for other in range(row + 1):  # rows with a sign come first
            if bundle.front[other] == front and (bundle.sign[other] != 0.0 or other == row):
                gain = weighted = 0.0
                for column in range(settled):
                    mine, theirs = np.uint64(at + column), np.uint64(other * step + column)
                    gain += own[mine] * own[theirs]
                    weighted += following[mine] * own[theirs] + own[mine] * carried[theirs]
                bundle.gain[row, other] += gain
                bundle.weighted[row, other] += weighted
    for row in range(count):
        if bundle.front[row] == front:
            bundle.front[row] = -1 if last else parent
            if bundle.front[row] >= 0:
                at, above, link = row * step, stride_of(pattern.width[parent]), tree.link_at[front]
                clear(carried, at, above)
                if bundle.sign[row] != 0.0:
                    add_rows(
                        carried, at, following, at + settled, one, tree.links, link, width - settled, above
                    )
                clear(following, at, above)
                add_rows(following, at, own, at + settled, one, tree.links, link, width - settled, above)
                for column in range(0, above, LANES):
                    store(own, at + column, load(following, at + column))


@helper
def _change(bundle: _Bundle, pull: Pull, frames: int, changed: int, count: int, alarm: Alarm) -> float:
    """Eliminate the changed rows, additions first, so that each pivot has the sign of its row."""
    gain, weighted, multiples, total = bundle.gain, bundle.weighted, bundle.spare, 0.0
    for row in range(changed):
        for other in range(row + 1):
            for mode in range(pull.features.shape[1]):
                weighted[row, other] += (
                    frames * pull.features[bundle.row[row], mode] * pull.features[bundle.row[other], mode]
                )
    for row in range(changed, count):
        weighted[row, row] = gain[row, row]  # kept as it was before
    for pivot in range(changed):
        size = gain[pivot, pivot] + bundle.sign[pivot]
        if not size * bundle.sign[pivot] > 1e-14 or rings(alarm):
            return np.inf
        total -= np.log(abs(size)) if pull.logarithmic else weighted[pivot, pivot] / size
        for row in range(pivot + 1, count):
            multiples[row] = multiple = gain[row, pivot] / size
            for other in range(pivot + 1, min(row + 1, changed)):
                gain[row, other] -= multiple * gain[other, pivot]
                weighted[row, other] -= multiple * (
                    weighted[other, pivot] - multiples[other] * weighted[pivot, pivot]
                )
                weighted[row, other] -= multiples[other] * weighted[row, pivot]
            if row >= changed:
                gain[row, row] -= multiple * gain[row, pivot]
    # Far away a deviation changes in step with its variance. Beside the move, add what the square root bends.
    for row in range(changed, count):
        before, after = np.sqrt(weighted[row, row]), np.sqrt(max(gain[row, row], 0.0))
        total -= pull.root_weight[bundle.row[row]] * (after - before) ** 2 / (2 * before + 1e-300)
    return total


@kernel
def move_changes(
    pattern: Pattern,
    model: Model,
    layout: Layout,
    tree: Whitening,
    pull: Pull,
    frames: int,
    amounts: Floats,
    moves: Moves,
    most: int,
    changes: Floats,
    alarm: Alarm,
) -> bool:
    """Write what each move would add to the objective. No move has more than `most` scalar rows.

    False if the `alarm` rang before the last one.
    """
    step, zero, root = stride_of(pattern.widest), int64(0), np.sqrt(frames)
    bundle = _Bundle(
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most, np.int64),
        workspace(most * step),
        workspace(most * step),
        workspace(most * step),
        np.empty((most, most)),
        np.empty((most, most)),
        np.empty(most),
    )
    watched = np.full(len(layout.voltage_row), -1)
    for move in range(len(changes)):
        count = changed = 0
        for sign in (1.0, -1.0, 0.0):
            changed = count
            for part in moves.part[moves.start[move] : moves.start[move + 1]]:
                if sign == (1.0 if amounts[part] else -1.0) or (sign == 0.0 and not len(pull.root_weight)):
                    continue
                front = layout.part_front[part]
                for own_row in layout.part_row[layout.part_start[part] : layout.part_start[part + 1]]:
                    start = pattern.row_start[own_row]
                    for entry in range(start, pattern.row_start[own_row + 1] if sign == 0.0 else start + 1):
                        row, node = own_row, pattern.row_node[entry]
                        if sign == 0.0:
                            if watched[node] == move or layout.voltage_row[node] < 0:
                                continue
                            row, watched[node] = layout.voltage_row[node], move
                        _coordinates(pattern, model, tree, row, front, root, bundle.own, count * step, step)
                        for reading in range(2):
                            bundle.row[count], bundle.sign[count], bundle.front[count] = (
                                2 * row + reading,
                                sign,
                                front,
                            )
                            clear(bundle.carried, count * step, stride_of(pattern.width[front]))
                            for other in range(count + 1):
                                bundle.gain[count, other] = bundle.weighted[count, other] = 0.0
                            count += 1
        while True:
            lowest, highest = len(pattern.width) + zero, -1
            for front in bundle.front[:count]:
                if front >= 0:
                    lowest, highest = min(lowest, front), max(highest, front)
            if highest < 0:
                break
            _settle(pattern, tree, bundle, count, lowest, lowest == highest, alarm)
            if rings(alarm):
                return False
        change = _change(bundle, pull, frames, changed, count, alarm)
        if rings(alarm):
            return False
        changes[move] = change
    return True
