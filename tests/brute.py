"""Observability and the cheapest placement by the plainest means, to test the package against."""

from itertools import combinations, product

import numpy as np


class Brute:
    def __init__(self, study):
        self.study, self.grid, self.require = study, study.grid, study.settings.require
        self.size = self.grid.node_count
        self.ends = self.grid.branch_nodes.tolist()
        self.injections = set(np.flatnonzero(study.scenarios[0].zero_injection).tolist())
        self.injections |= {meter.bus for meter in study.meters if meter.kind == "injection"}
        self.flows = [int(meter.places(self.grid)[0]) for meter in study.meters if meter.kind == "flow"]
        if self.grid.solution is not None:
            self.currents = self.grid.solution.terminal_rows.toarray()
            self.admittance = self.grid.solution.admittance.toarray()

    def circuits(self, bus):
        return [branch for branch, ends in enumerate(self.ends) if bus in ends]

    def unobserved(self, measured, out=None, blind=None):
        """`measured` maps each PMU's bus to the branches that it measures; `out` is a branch out of service.

        The PMU at `blind` has lost its voltage.
        """
        known = (set(measured) - {blind}) | {
            end
            for bus, branches in measured.items()
            for branch in branches
            if branch != out and bus != blind
            for end in self.ends[branch]
        }
        adrift = [2 * branch + self.ends[branch].index(blind) for branch in measured.get(blind, ())]
        ties = [set(self.ends[terminal // 2]) for terminal in self.flows if terminal // 2 != out]
        ties += [
            {end for branch in self.circuits(bus) if branch != out for end in self.ends[branch]}
            for bus in self.injections
        ]
        ties = ties * (self.require.observability != "direct") + [set(self.ends[at // 2]) for at in adrift]
        while found := [tie for tie in ties if len(tie - known) == 1]:
            known |= found[0]
        if self.require.observability == "numerical":
            known |= self.by_rank(known, out, adrift) & self.spread(known, ties)
        live = [set(ends) for branch, ends in enumerate(self.ends) if branch != out]
        wanted = {bus - 1 for bus in self.require.observe or range(1, self.size + 1)}
        return self.spread(set(np.flatnonzero(self.grid.source).tolist()), live) & wanted - known

    @staticmethod
    def spread(reached, ties):
        reached = set(reached)
        while found := [tie for tie in ties if tie & reached and tie - reached]:
            reached |= found[0]
        return reached

    def by_rank(self, known, out, adrift):
        admittance = self.admittance.copy()
        for end, node in enumerate(self.ends[out] if out is not None else ()):
            admittance[node] -= self.currents[2 * out + end]
        rows = [admittance[bus] for bus in self.injections] + [
            self.currents[at] for at in self.flows + adrift if at // 2 != out
        ]
        unknown = sorted(set(range(self.size)) - known)
        if not rows or not unknown:
            return set()
        _, values, vectors = np.linalg.svd(np.array(rows)[:, unknown])
        free = np.linalg.norm(vectors[np.count_nonzero(values > 1e-8) :], axis=0)
        return {node for node, moves in zip(unknown, free, strict=True) if moves < 1e-9}

    def unobserved_ever(self, measured):
        found = self.unobserved(measured)
        for lost in measured if "pmu_loss" in self.require.survive else ():
            found |= self.unobserved({bus: branches for bus, branches in measured.items() if bus != lost})
        for out in range(len(self.ends)) if "line_outage" in self.require.survive else ():
            found |= self.unobserved(measured, out)
        for bus, branches in measured.items() if "channel_loss" in self.require.survive else ():
            found |= self.unobserved(measured, blind=bus)
            for lost in branches:
                found |= self.unobserved(measured | {bus: set(branches) - {lost}})
        return found

    def wirings(self, buses):
        limit = self.study.sites.channels
        options = [
            combinations(own, min(len(own), len(own) if limit is None else limit))
            for own in map(self.circuits, buses)
        ]
        return (dict(zip(buses, choice, strict=True)) for choice in product(*options))

    def observable(self, buses):
        if self.unobserved_ever({bus: self.circuits(bus) for bus in buses}):
            return False
        return any(
            not self.unobserved(wiring) and not self.unobserved_ever(wiring) for wiring in self.wirings(buses)
        )

    def permitted(self, buses):
        sites, labels = self.study.settings.sites, {bus + 1 for bus in buses}
        return (
            labels >= {*sites.existing, *sites.required}
            and labels.isdisjoint(sites.forbidden)
            and all(len(labels & set(group.buses)) >= group.at_least for group in sites.groups)
            and all(needed in labels for site, needed in sites.only_with if site in labels)
        )

    def cost(self, buses):
        sites, labels = self.study.settings.sites, {bus + 1 for bus in buses}
        opened = [
            one
            for one in sites.substations
            if labels & set(one.buses) and set(sites.existing).isdisjoint(one.buses)
        ]
        own = sum(sites.bus_costs.get(label, sites.cost) for label in labels - set(sites.existing))
        return round(own + sum(station.cost for station in opened), 9)

    def candidates(self):
        """Every set of buses that keeps the rules on sites, cheapest first. Labels must run from 1."""
        every = (buses for count in range(self.size + 1) for buses in combinations(range(self.size), count))
        return sorted(filter(self.permitted, every), key=self.cost)

    def cheapest(self):
        """All the valid sets of least cost."""
        found = []
        for buses in self.candidates():
            if found and self.cost(buses) > self.cost(found[0]):
                break
            if self.observable(buses):
                found.append(buses)
        return found

    def redundancy(self, wiring):
        seen = [
            {bus, *(end for branch in branches for end in self.ends[branch])}
            for bus, branches in wiring.items()
        ]
        counts = [sum(node in group for group in seen) for node in range(self.size)]
        return sum(counts), counts.count(1)

    def wiring_of(self, placement):
        """What a result says that its PMUs measure."""
        buses = [self.grid.positions[label] for label in placement.pmus]
        if placement.channels is None:
            return {bus: self.circuits(bus) for bus in buses}
        named = [
            (self.grid.positions[one.bus], self.grid.branch_names.index(one.circuit))
            for one in placement.channels
        ]
        return {bus: [branch for at, branch in named if at == bus] for bus in buses}
