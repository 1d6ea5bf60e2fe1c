"""The valid add, drop and swap moves from a placement, over all permitted sites, scored by low-rank updates."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Floats, Ints, Sparse
from moopmu.estimation.objective import Objective, Tangent
from moopmu.estimation.updates import Moves
from moopmu.observability.deduction import new_scratch
from moopmu.observability.repair import check_moves
from moopmu.observability.requirements import Requirements
from moopmu.observability.sight import Links
from moopmu.running.deadline import Deadline

MOST_WIRINGS = 10  # ways to use a new PMU's channels that are tried
BEST_FEW = 6  # of the additions and of the removals; each is paired with each, however far apart
WIDEST_FOR_FAR_PAIRS = 48  # in wider fronts a far pair counts as the sum of its halves


@dataclass(frozen=True, eq=False)
class Scored:
    value: float
    """Of the placement itself."""
    moves: Ints
    """Rows of parts to switch, padded with -1. Column 0 and the middle column are the sites, where any change."""
    change: Floats
    price: Floats
    """What each move adds to the cost."""


def _matrix(links: Links, columns: int) -> Sparse:
    return sparse.csr_array(
        (np.ones(len(links.target)), links.target, links.start), (len(links.start) - 1, columns)
    )


class Neighbourhood:
    def __init__(self, requirements: Requirements, objective: Objective) -> None:
        self.requirements, self.objective, self.parts = requirements, objective, requirements.parts
        sight, parts = requirements.sight, self.parts
        owner = sparse.csr_array((np.ones(parts.count), (parts.bus, np.arange(parts.count))))
        sees, members = (
            owner @ _matrix(sight.sees, len(sight.node_bus)),
            _matrix(sight.members, len(sight.node_bus)),
        )
        at_bus = np.flatnonzero(sight.node_bus >= 0)
        self.adjacent = sparse.csr_array(
            sees[:, at_bus]
            @ sparse.csr_array((np.ones(len(at_bus)), (np.arange(len(at_bus)), sight.node_bus[at_bus])))
        )
        reach = sees @ members.T
        self.stand_ins = sparse.csr_array(sees @ sees.T + reach @ reach.T)
        """By site: those that see a node that it sees, or into an equation that it sees into."""
        self.width = 1 + (requirements.rules.capacity if parts.channels else 0)

    def valid(self, placement: Bools, moves: Ints, keep: bool = False) -> Bools:
        sight, valid = self.requirements.sight, np.empty(len(moves), dtype=bool)
        moves = np.ascontiguousarray(moves)
        check_moves(
            sight,
            self.requirements.rules,
            placement if keep else placement.copy(),
            moves,
            keep,
            new_scratch(sight),
            valid,
        )
        return valid

    def score(self, placement: Bools, swaps: bool = True, deadline: Deadline | None = None) -> Scored | None:
        """None if the placement's gain matrix is singular."""
        if (tangent := self.objective.tangent(placement)) is None:
            return None
        drops, adds = self._drops(placement), self._adds(placement, tangent)
        singles = np.vstack(
            [np.hstack([drops, np.full_like(drops, -1)]), np.hstack([np.full_like(adds, -1), adds])]
        )
        valid = self.valid(placement, singles)
        alone = np.full(len(singles), np.inf)
        alone[valid] = _changes(tangent, singles[valid], deadline)
        moves, change = singles[valid], alone[valid]
        if swaps and not (deadline and deadline.passed()):
            loss, gain = alone[: len(drops)], alone[len(drops) :]
            near, far = (
                self._near_pairs(drops, adds, np.isfinite(loss)),
                self._far_pairs(drops, adds, loss, gain),
            )
            far = np.setdiff1d(far, near)
            out, into = np.divmod(np.concatenate([near, far]), max(len(adds), 1))
            pairs = np.vstack([np.hstack([drops[out], adds[into]]), self._rewirings(placement)])
            summed = np.zeros(len(pairs), dtype=bool)
            summed[len(near) : len(out)] = self.objective.widest > WIDEST_FOR_FAR_PAIRS
            valid, together = self.valid(placement, pairs), np.empty(len(pairs))
            together[summed] = (loss[out] + gain[into])[summed[: len(out)]]
            together[valid & ~summed] = _changes(tangent, pairs[valid & ~summed], deadline)
            moves, change = np.vstack([moves, pairs[valid]]), np.append(change, together[valid])
        return Scored(tangent.value, moves, change, self._prices(placement, moves))

    def _drops(self, placement: Bools) -> Ints:
        """Each PMU that may go, with its channels."""
        sites, starts = (
            self.parts.buses_of(placement & ~self.parts.fixed),
            self.requirements.rules.channel_start,
        )
        units = np.full((len(sites), self.width), -1)
        units[:, 0] = sites
        for row in np.flatnonzero(self.parts.limited[sites]):
            used = starts[sites[row]] + np.flatnonzero(placement[starts[sites[row]] : starts[sites[row] + 1]])
            units[row, 1 : 1 + len(used)] = used
        return units

    def _adds(self, placement: Bools, tangent: Tangent) -> Ints:
        """Each PMU that may come, once for each promising use of its channels."""
        sites, starts = (
            self.parts.buses_of(~placement & self.parts.permitted),
            self.requirements.rules.channel_start,
        )
        units = np.full((np.count_nonzero(~self.parts.limited[sites]), self.width), -1)
        units[:, 0] = sites[~self.parts.limited[sites]]
        wired = []
        for site in sites[self.parts.limited[sites]].tolist():
            channels = starts[site] + np.argsort(
                tangent.slopes[starts[site] : starts[site + 1]], kind="stable"
            )
            wired += [
                (site, *used)
                for used in islice(combinations(channels.tolist(), self.width - 1), MOST_WIRINGS)
            ]
        units = np.vstack([units, np.array(wired, dtype=np.int64).reshape(-1, self.width)])
        return units[np.argsort(units[:, 0], kind="stable")]

    def _rewirings(self, placement: Bools) -> Ints:
        """One channel moved to another circuit of the same PMU."""
        starts, moves = self.requirements.rules.channel_start, []
        for site in np.flatnonzero(placement[: self.parts.bus_count] & self.parts.limited).tolist():
            channels = range(starts[site], starts[site + 1])
            moves += [
                (old, new) for old in channels if placement[old] for new in channels if not placement[new]
            ]
        rows = np.full((len(moves), 2 * self.width), -1)
        if moves:
            rows[:, 1 :: self.width] = moves
        return rows

    def _near_pairs(self, drops: Ints, adds: Ints, spare: Bools) -> Ints:
        """As `drop * len(adds) + add`. A PMU that is needed can only go where something stands in for it."""
        pairs = []
        first_add = np.searchsorted(adds[:, 0], np.arange(self.parts.bus_count + 1))
        for graph, rows in ((self.adjacent, np.flatnonzero(spare)), (self.stand_ins, np.flatnonzero(~spare))):
            row, link = _ranges(graph.indptr, drops[rows, 0])
            pair, add = _ranges(first_add, graph.indices[link])
            pairs.append(rows[row[pair]] * len(adds) + add)
        return np.sort(np.concatenate(pairs))

    def _far_pairs(self, drops: Ints, adds: Ints, loss: Floats, gain: Floats) -> Ints:
        prices = self.parts.cost + 1e-9 * self.parts.cost.max() + 1e-300
        cheapest = np.argsort(loss / prices[drops[:, 0]], kind="stable")[: np.isfinite(loss).sum()]
        best = np.argsort(gain / prices[adds[:, 0]], kind="stable")[: np.isfinite(gain).sum()]
        matched = min(len(cheapest), len(best))
        worthwhile = (loss[cheapest[:matched]] + gain[best[:matched]]) < 0
        few = BEST_FEW if len(drops) * len(adds) > 400 else 400
        in_turn = (cheapest[:matched] * len(adds) + best[:matched])[worthwhile]
        return np.append(in_turn, cheapest[:few, None] * len(adds) + best[:few])

    def _prices(self, placement: Bools, moves: Ints) -> Floats:
        sites, out, into = self.parts.sites, moves[:, 0], moves[:, self.width]
        cost, station = np.append(sites.cost, 0.0), np.append(sites.substation, -1)
        held = np.bincount(
            sites.substation[self.parts.buses_of(placement)] + 1, minlength=len(sites.substation_cost) + 1
        )
        fee = np.append(0.0, sites.substation_cost)
        left, entered = station[out] + 1, station[into] + 1
        fees = fee[entered] * (held[entered] == 0) - fee[left] * (held[left] == 1)
        return np.asarray(cost[into] - cost[out] + np.where(left == entered, 0.0, fees))


def _ranges(starts: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """Every position from `starts[owner]` to `starts[owner + 1]`, beside that owner's place in `owners`."""
    sizes = starts[owners + 1] - starts[owners]
    place = np.arange(len(owners)).repeat(sizes)
    return place, np.arange(len(place)) + (starts[owners] - np.cumsum(sizes) + sizes)[place]


def _changes(tangent: Tangent, moves: Ints, deadline: Deadline | None) -> Floats:
    return tangent.changes(
        Moves(np.append(0, np.cumsum((moves >= 0).sum(axis=1))), moves[moves >= 0]), deadline
    )


def moved(placement: Bools, move: Ints) -> Bools:
    result = placement.copy()
    result[move[move >= 0]] ^= True
    return result
