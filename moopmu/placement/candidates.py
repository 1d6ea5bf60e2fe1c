"""The table of what can be installed: each row's site, device and cost, what it reads, and what it excludes.

A placement is one bool for each row. The first rows are the *units*: one device at one site. Where a site has more
circuits than the device has channels, each of those circuits is a further row, a *channel* of that unit; elsewhere the
unit reads them all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Floats, Ints, Sparse
from moopmu.grid import Grid
from moopmu.linalg.constraint_rows import Row, as_matrix
from moopmu.measurements import KINDS
from moopmu.measurements.base import Known, Scope, Wiring
from moopmu.placement import money
from moopmu.study import Study


@dataclass(frozen=True, eq=False)
class Device:
    """A model of PMU. A site takes at most one."""

    cost: Floats
    """By bus."""
    channels: int | None


def catalogue(study: Study) -> list[Device]:
    """A PMU that exists, or that a user lists, is of the first model."""
    return [Device(study.sites.cost, study.sites.channels)]


class Candidates:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.sites = sites = study.sites
        self.bus_count = study.grid.bus_count
        devices = catalogue(study)
        self.unit_count = self.bus_count * len(devices)
        unit_site, unit_device = np.divmod(np.arange(self.unit_count), len(devices))
        self._site_start = np.searchsorted(unit_site, np.arange(self.bus_count + 1))

        self.capacity: Ints = np.array([-1 if one.channels is None else one.channels for one in devices])[
            unit_device
        ]
        """By unit: its channels, or -1 for any number."""
        ends = self.circuit_ends if (self.capacity >= 0).any() else []
        circuits = np.bincount([bus for bus, _ in ends], minlength=self.bus_count)
        self.limited: Bools = (self.capacity >= 0) & (circuits[unit_site] > self.capacity)
        """By unit: it has channels to choose."""
        self.channels = sorted(
            ((unit, name) for bus, name in ends for unit in self.units_at(bus) if self.limited[unit]),
            key=lambda one: one[0],
        )
        """The unit and the circuit's name of each row after the units."""

        self.unit: Ints = np.array(
            [*range(self.unit_count), *(unit for unit, _ in self.channels)], dtype=np.int64
        )
        self.count = len(self.unit)
        self.is_unit: Bools = np.arange(self.count) < self.unit_count
        self.channel_start: Ints = self.unit_count + np.searchsorted(
            self.unit[~self.is_unit], np.arange(self.unit_count + 1)
        )
        """By unit: its first channel."""
        self.site: Ints = unit_site[self.unit]
        self.device: Ints = unit_device[self.unit]
        self.cost: Floats = np.array([one.cost for one in devices])[self.device, self.site] * self.is_unit

        given = sites.existing.copy()
        if study.settings.estimator.angle_reference == "slack":
            given[study.grid.node_bus[study.grid.slack & (study.grid.node_bus >= 0)]] = True
        self.given = self.at_sites(np.flatnonzero(given))
        """What is there whatever a user lists."""
        needed = _reached(given | sites.required, sites.only_with)
        choice = np.diff(self._site_start) > 1
        self.fixed = self.given | self.at_sites(np.flatnonzero(needed & ~choice))
        """What every placement has."""
        self.permitted: Bools = ~_reached(sites.forbidden, sites.only_with[:, ::-1])[self.site]
        """What a placement may have."""
        self.permitted &= (self.excludes @ self.fixed == 0)[self.unit]
        self._quotas = [(group.buses.tolist(), group.at_least) for group in sites.groups]
        self._quotas += [([bus], 1) for bus in np.flatnonzero(needed & choice & ~given).tolist()]
        self.quota_rules = len(self._quotas)
        """The first `rules` ask for so many PMUs among some sites. Only a finished placement need keep them."""

    @cached_property
    def circuit_ends(self) -> list[tuple[int, str]]:
        """Every (bus, circuit name) that a PMU could measure, by bus."""
        ends = dict.fromkeys(end for one in self.study.scenarios for end in _ends(one.grid) if end[0] >= 0)
        return sorted(ends, key=lambda end: end[0])

    @cached_property
    def excludes(self) -> Sparse:
        """Candidates by candidates: the other units of a unit's site."""
        units = np.arange(self.unit_count)
        at_site = sparse.csr_array(
            (np.ones(self.unit_count), (units, self.site[units])), (self.count, self.bus_count)
        )
        return sparse.csr_array(at_site @ at_site.T - sparse.diags_array(self.is_unit.astype(np.float64)))

    @cached_property
    def scopes(self) -> list[Scope]:
        """For each scenario: what the kinds of measurement are told, with the rows that each candidate switches on."""
        scopes = []
        for scenario in self.study.scenarios:
            grid = scenario.grid
            known = Known(
                np.zeros(grid.node_count, dtype=bool), np.zeros(len(grid.terminal_node), dtype=bool)
            )
            scope = Scope(
                grid,
                self.study.settings,
                self.study.meters,
                scenario.zero_injection,
                self._wiring(grid),
                known,
                self.sites.vt_classes,
                self.sites.ct_classes,
            )
            for kind in KINDS:
                kind.mark_known(scope)
            scopes.append(scope)
        return scopes

    def _wiring(self, grid: Grid) -> Wiring:
        nodes, terminals = np.flatnonzero(grid.node_bus >= 0), np.flatnonzero(grid.terminal_bus >= 0)
        of_node, node_unit = spans(self._site_start, grid.node_bus[nodes])
        of_terminal, reader = spans(self._site_start, grid.terminal_bus[terminals])
        channel_of = {end: channel for channel, end in enumerate(self.channels, self.unit_count)}
        for at in np.flatnonzero(self.limited[reader]).tolist():
            reader[at] = channel_of[reader[at], grid.branch_names[terminals[of_terminal[at]] // 2]]
        return Wiring(nodes[of_node], node_unit, terminals[of_terminal], reader)

    @cached_property
    def cost_alone(self) -> Floats:
        """By unit: its cost as the first in its substation."""
        fees = np.append(self.sites.substation_cost, 0.0)[self.substation]
        return np.asarray(self.cost + fees)[: self.unit_count]

    @cached_property
    def substation(self) -> Ints:
        """By candidate, or -1."""
        return self.sites.substation[self.site]

    def units_at(self, bus: int) -> range:
        return range(self._site_start[bus], self._site_start[bus + 1])

    def channels_of(self, unit: int) -> range:
        return range(self.channel_start[unit], self.channel_start[unit + 1])

    def of(self, chosen: Ints) -> Bools:
        """The placement of these candidates and no others."""
        placement = np.zeros(self.count, dtype=bool)
        placement[chosen] = True
        return placement

    def at_sites(self, buses: Ints) -> Bools:
        """The placement of the first device at each of `buses`, with no limited channel yet in use."""
        return self.of(self._site_start[buses])

    def units_of(self, placement: Bools) -> Ints:
        return np.flatnonzero(placement[: self.unit_count])

    def equipped(self, placement: Bools) -> Bools:
        """By bus."""
        return np.bincount(self.site[placement], minlength=self.bus_count) > 0

    def addable(self, order: Ints, beside: Bools) -> Ints:
        """The permitted units in `order`, but for those that are in `beside` or that it or an earlier one excludes."""
        order = order[self.permitted[order] & ~self.equipped(beside)[self.site[order]]]
        _, firsts = np.unique(self.site[order], return_index=True)
        return order[np.sort(firsts)]

    def everywhere(self, beside: Bools) -> Bools:
        """`beside`, with a unit at every other permitted site."""
        return beside | self.of(self.addable(np.arange(self.unit_count), beside))

    def price(self, placement: Bools) -> float:
        stations = np.unique(self.substation[placement])
        return money.rounded(
            self.cost[placement].sum() + self.sites.substation_cost[stations[stations >= 0]].sum()
        )

    @cached_property
    def rules(self) -> tuple[Sparse, Floats]:
        """(A, b): a placement x keeps its quotas, pairs, exclusions and channel limits, in that order, if A x >= b."""

        def pmus(buses: list[int], sign: float) -> dict[int, float]:
            return {unit: sign for bus in buses for unit in self.units_at(bus)}

        rows: list[Row] = [(pmus(buses, 1), at_least) for buses, at_least in self._quotas]
        rows += [(pmus([site], -1) | pmus([needed], 1), 0) for site, needed in self.sites.only_with.tolist()]
        rows += [(pmus([bus], -1), -1) for bus in np.flatnonzero(np.diff(self._site_start) > 1).tolist()]
        rows += [
            ({channel: -1, unit: 1}, 0) for channel, (unit, _) in enumerate(self.channels, self.unit_count)
        ]
        for unit in np.flatnonzero(self.limited).tolist():
            rows.append(({unit: self.capacity[unit], **dict.fromkeys(self.channels_of(unit), -1)}, 0))
        return as_matrix(rows, self.count)

    @property
    def first_channel_rule(self) -> int:
        _, rhs = self.rules
        return len(rhs) - len(self.channels) - int(self.limited.sum())

    def broken_rules(self, placement: Bools) -> int:
        matrix, rhs = self.rules
        broken = np.count_nonzero(matrix @ placement < rhs) if len(rhs) else 0
        return int(broken + np.count_nonzero(np.where(placement, ~self.permitted, self.fixed)))


def spans(starts: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """Every position from `starts[owner]` to `starts[owner + 1]`, after that owner's place in `owners`."""
    sizes = starts[owners + 1] - starts[owners]
    place = np.arange(len(owners)).repeat(sizes)
    return place, np.arange(len(place)) + (starts[owners] - np.cumsum(sizes) + sizes)[place]


def _ends(grid: Grid) -> list[tuple[int, str]]:
    return [
        (bus, grid.branch_names[terminal // 2]) for terminal, bus in enumerate(grid.terminal_bus.tolist())
    ]


def _reached(marked: Bools, arrows: Ints) -> Bools:
    """`marked`, and all that it reaches along `arrows`."""
    marked = marked.copy()
    while (reached := arrows[marked[arrows[:, 0]] & ~marked[arrows[:, 1]], 1]).size:
        marked[reached] = True
    return marked
