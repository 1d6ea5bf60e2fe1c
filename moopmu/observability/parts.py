"""The things that can be installed, what they cost, and the rules between them.

A placement is one bool for each *part*. Part `b` is the PMU at bus `b`. Where a bus has more circuits than a
PMU has channels, each of those circuits is a further part; elsewhere the PMU measures them all.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from moopmu.arrays import Bools, Floats, Ints, Sparse
from moopmu.grid import Grid
from moopmu.linalg.rows import Row, Terms, as_matrix
from moopmu.placement import money
from moopmu.study import Study


class Parts:
    def __init__(self, study: Study) -> None:
        self.sites = sites = study.sites
        self.bus_count = study.grid.bus_count
        self._grids = [scenario.grid for scenario in study.scenarios]
        self.limited = np.zeros(self.bus_count, dtype=bool)
        self.channels: list[tuple[int, str]] = []
        """The (bus, circuit name) of each part after the PMUs."""
        self.terminal_part = [grid.terminal_bus for grid in self._grids]
        """By scenario and terminal: the part that measures it, or -1."""
        if sites.channels is not None:
            circuits = np.bincount([bus for bus, _ in self.circuit_ends], minlength=self.bus_count)
            self.limited = circuits > sites.channels
            self.channels = [end for end in self.circuit_ends if self.limited[end[0]]]
            part = {end: part for part, end in enumerate(self.channels, self.bus_count)}
            self.terminal_part = [
                np.array([part.get(end, end[0]) for end in _ends(grid)], np.int64) for grid in self._grids
            ]
        self.bus = np.array([*range(self.bus_count), *(bus for bus, _ in self.channels)], dtype=np.int64)
        self.count = len(self.bus)
        self.cost = np.concatenate([sites.cost, np.zeros(len(self.channels))])

        self.given = sites.existing.copy()
        """By bus: a PMU that is there whatever a user lists."""
        if study.settings.estimator.angle_reference == "slack":
            self.given[study.grid.node_bus[study.grid.slack & (study.grid.node_bus >= 0)]] = True
        self.fixed = self.of_buses(np.flatnonzero(_spread(self.given | sites.required, sites.only_with)))
        """Parts that every placement has."""
        self.permitted = ~_spread(sites.forbidden, sites.only_with[:, ::-1])[self.bus]
        """Parts that a placement may have."""

    @cached_property
    def circuit_ends(self) -> list[tuple[int, str]]:
        """Every (bus, circuit name) that a PMU could measure, by bus."""
        ends = dict.fromkeys(end for grid in self._grids for end in _ends(grid) if end[0] >= 0)
        return sorted(ends, key=lambda end: end[0])

    @cached_property
    def cost_alone(self) -> Floats:
        """By bus: the cost of a PMU that is the first in its substation."""
        return np.asarray(self.sites.cost + np.append(self.sites.substation_cost, 0.0)[self.sites.substation])

    def of_buses(self, buses: Ints) -> Bools:
        """The placement of PMUs at `buses`, with no limited channel yet in use."""
        placement = np.zeros(self.count, dtype=bool)
        placement[buses] = True
        return placement

    def buses_of(self, placement: Bools) -> Ints:
        return np.flatnonzero(placement[: self.bus_count])

    def price(self, placement: Bools) -> float:
        stations = self.sites.substation[self.buses_of(placement)]
        total = (
            self.cost[placement].sum() + self.sites.substation_cost[np.unique(stations[stations >= 0])].sum()
        )
        return money.rounded(total)

    @cached_property
    def rules(self) -> tuple[Sparse, Floats]:
        """(A, b): a placement x keeps its groups, pairs and channel limits when A x >= b."""
        rows: list[Row] = [
            (dict.fromkeys(group.buses.tolist(), 1), group.at_least) for group in self.sites.groups
        ]
        rows += [({site: -1, needed: 1}, 0) for site, needed in self.sites.only_with.tolist()]
        capacity: dict[int, Terms] = {
            bus: {bus: self.sites.channels or 0} for bus in np.flatnonzero(self.limited).tolist()
        }
        for part, (bus, _) in enumerate(self.channels, self.bus_count):
            rows.append(({part: -1, bus: 1}, 0))
            capacity[bus][part] = -1
        rows += [(terms, 0) for terms in capacity.values()]
        return as_matrix(rows, self.count)

    def broken_rules(self, placement: Bools) -> int:
        matrix, least = self.rules
        broken = np.count_nonzero(matrix @ placement < least) if len(least) else 0
        return int(broken + np.count_nonzero(np.where(placement, ~self.permitted, self.fixed)))


def _ends(grid: Grid) -> list[tuple[int, str]]:
    return [
        (bus, grid.branch_names[terminal // 2]) for terminal, bus in enumerate(grid.terminal_bus.tolist())
    ]


def _spread(marked: Bools, arrows: Ints) -> Bools:
    """`marked`, and all that it reaches along `arrows`."""
    marked = marked.copy()
    while (reached := arrows[marked[arrows[:, 0]] & ~marked[arrows[:, 1]], 1]).size:
        marked[reached] = True
    return marked
