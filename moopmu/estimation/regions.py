"""Small regions of a network's unknowns, each read by so few undecided candidates that every choice can be tried."""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Ints, Sparse
from moopmu.estimation.covariance import LinearModel, polar_voltages
from moopmu.estimation.state_rows import LONGEST_ROW
from moopmu.linalg.pattern import BlockRows


@dataclass(frozen=True)
class Region:
    unknowns: frozenset[int]
    """As the network's columns. No two regions share one."""
    candidates: frozenset[int]
    """The undecided ones with a row on any of those."""
    reach: frozenset[int]
    """Every unknown in those rows."""

    def __or__(self, other: "Region") -> "Region":
        return Region(
            self.unknowns | other.unknowns, self.candidates | other.candidates, self.reach | other.reach
        )


def incidence(rows: BlockRows, unknowns: int) -> Sparse:
    """A one for each pair of rows and each unknown in it."""
    return sparse.csr_array((np.ones(len(rows.node)), rows.node, rows.start), (len(rows.start) - 1, unknowns))


def membership(groups: list[frozenset[int]], columns: int) -> Sparse:
    members = [member for group in groups for member in sorted(group)]
    start = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(len(members)), members, start), (len(groups), columns))


def find_regions(system: LinearModel, undecided: Bools, most_candidates: int) -> list[Region]:
    """Neighbours merge while they may, first those with most of their candidates in common."""

    def is_small(region: Region) -> bool:
        return len(region.candidates) <= most_candidates and len(region.reach) <= LONGEST_ROW

    regions = {at: one for at, one in _single_unknowns(system, undecided).items() if is_small(one)}
    neighbours = {at: regions.keys() & one.reach - {at} for at, one in regions.items()}

    def pair(first: int, second: int) -> tuple[float, int, int, int]:
        one, other = regions[first].candidates, regions[second].candidates
        return -len(one & other) / min(len(one), len(other)), len(one | other), first, second

    pairs = sorted(pair(at, other) for at in regions for other in neighbours[at] if at < other)
    fresh = len(system.network.truth)
    while pairs:
        *_, first, second = heapq.heappop(pairs)
        if not (first in regions and second in regions and is_small(regions[first] | regions[second])):
            continue
        regions[fresh] = regions.pop(first) | regions.pop(second)
        neighbours[fresh] = (neighbours.pop(first) | neighbours.pop(second)) & regions.keys()
        for other in neighbours[fresh]:
            neighbours[other].add(fresh)
            heapq.heappush(pairs, pair(other, fresh))
        fresh += 1
    return list(regions.values())


def _single_unknowns(system: LinearModel, undecided: Bools) -> dict[int, Region]:
    """All that an undecided candidate reads, but for those that could split a voltage between two regions."""
    count = len(system.order)
    candidate = system.model.candidate
    rows = np.flatnonzero(undecided[np.maximum(candidate, 0)] & (candidate >= 0))
    touches = incidence(system.model.jacobian, count)[rows]
    owners = sparse.csr_array(
        (np.ones(len(rows)), (np.arange(len(rows)), candidate[rows])), (len(rows), len(undecided))
    )
    readers, reach = (touches.T @ owners).tocsr(), (touches.T @ touches).tocsr()
    voltages = incidence(system.outputs[polar_voltages].rows, count)
    wanted = np.diff(readers.indptr) > 0
    wanted[voltages[np.diff(voltages.indptr) > 1].indices] = False
    return {
        int(system.order[at]): Region(
            frozenset([int(system.order[at])]),
            frozenset(entries_of(readers, at).tolist()),
            frozenset(system.order[entries_of(reach, at)].tolist()),
        )
        for at in np.flatnonzero(wanted).tolist()
    }


def entries_of(matrix: Sparse, row: int) -> Ints:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], dtype=np.int64)
