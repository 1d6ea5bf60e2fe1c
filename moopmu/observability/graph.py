"""The observability graph: which candidate sees which node, and which equations tie nodes, as flat arrays.

The scenarios stand side by side as one disjoint network whose nodes share the same candidates. A *contingency* is one
thing to stay observable through: contingency 0 is the intact network, and the rest lose one PMU or one circuit.
"""

from typing import NamedTuple

import numpy as np

from moopmu.arrays import Bools, Complexes, Ints
from moopmu.observability.equations import Equations
from moopmu.observability.islanding import dead_ranges
from moopmu.observability.polyphase import transparent
from moopmu.placement.candidates import Candidates

INTACT = 0
NO_OUTAGE = -2
NO_CIRCUIT = -1


class Links(NamedTuple):
    """For owner `i`, its links are `start[i]` to `start[i + 1]`. A link breaks when its circuit is out."""

    start: Ints
    target: Ints
    circuit: Ints

    def of(self, owner: int) -> list[int]:
        return list(self.target[self.start[owner] : self.start[owner + 1]].tolist())


class Graph(NamedTuple):
    sees: Links  # candidate to nodes
    seen_by: Links  # node to candidates
    members: Links  # equation to nodes
    equations: Links  # node to equations
    seeds: Links  # contingency to the nodes where it takes effect
    contingencies: Links  # node to the contingencies, other than the intact one, that take effect there
    coefficient: Complexes  # beside members
    changes: Links  # circuit to positions in members
    change: Complexes  # beside changes: what the outage takes from that coefficient
    candidate_unit: Ints
    node_bus: Ints  # -1 for a node that needs no observing for its own sake
    lost_unit: Ints  # by contingency, or -1
    outage: Ints  # by contingency: the circuit, or NO_OUTAGE
    rank: Ints  # by node
    dead: Ints  # by contingency: the range of ranks that it cuts off from every source
    wanted: Bools  # by node
    together: bool | None  # True to solve the equations together; None keeps that code from being compiled


def links(owner: Ints, target: Ints, circuit: Ints, owners: int) -> Links:
    order = np.argsort(owner, kind="stable")
    start = np.searchsorted(owner[order], np.arange(owners + 1))
    return Links(start, target[order].astype(np.int64), circuit[order].astype(np.int64))


def build_graph(
    candidates: Candidates, equations: list[Equations], survive: frozenset[str], rule: str
) -> Graph:
    """Circuits are numbered scenario by scenario, each in the order of its `circuit_terminals`."""
    views, terms, ends = [], [], []
    ranks: list[Ints] = []
    dead: list[Ints] = []
    nodes = circuits = equation_count = 0
    for scope, known in zip(candidates.scopes, equations, strict=True):
        grid = scope.grid
        numbers = {name: number for number, name in enumerate(dict.fromkeys(grid.branch_names))}
        own_circuit = np.array([numbers[name] for name in grid.branch_names], dtype=np.int64)
        circuit = np.append(own_circuit + circuits, NO_CIRCUIT)
        wiring = scope.wiring
        sees_across = transparent(grid)[wiring.terminal]
        terminal = wiring.terminal[sees_across]
        views.append([wiring.node_candidate, wiring.node + nodes, np.full(len(wiring.node), NO_CIRCUIT)])
        far = grid.terminal_node[terminal ^ 1] + nodes
        views.append([wiring.terminal_candidate[sees_across], far, circuit[terminal // 2]])
        terms.append([known.equation + equation_count, known.node + nodes, circuit[known.branch]])
        ends.append([circuit[:-1].repeat(2), grid.terminal_node + nodes])
        if "line_outage" in survive:
            rank, ranges = dead_ranges(grid, own_circuit, len(numbers))
            ranks.append(rank + 2 * nodes + len(ranks))
            dead.append(ranges + 2 * nodes + len(dead))
        nodes, circuits = nodes + grid.node_count, circuits + len(numbers)
        equation_count += len(known.injection_nodes) + len(known.flow_terminals)

    candidate, seen, through = np.hstack(views)
    term_equation, term_node, term_circuit = np.hstack(terms)
    term_value = np.concatenate([known.value for known in equations])
    keys, first, member = np.unique(term_equation * nodes + term_node, return_index=True, return_inverse=True)
    equation, node = np.divmod(keys, nodes)
    coefficient = np.zeros(len(keys), dtype=np.complex128)
    np.add.at(coefficient, member, term_value)
    sole_circuit = term_circuit[first]
    sole_circuit[member[term_circuit != sole_circuit[member]]] = NO_CIRCUIT
    changed = np.flatnonzero(term_circuit >= 0)
    changed = changed[np.argsort(term_circuit[changed], kind="stable")]

    losses = candidates.unit_count if "pmu_loss" in survive else 0
    outages = circuits if "line_outage" in survive else 0
    seeds = [[np.zeros(nodes, dtype=np.int64), np.arange(nodes)]]
    if losses:
        seeds.append([1 + candidates.unit[candidate], seen])
    if outages:
        seeds += [[1 + losses + circuit, end] for circuit, end in ends]
    contingency, seed = np.hstack(seeds)
    unbreakable = np.full(len(contingency), NO_CIRCUIT)
    contingencies = 1 + losses + outages
    node_bus = np.concatenate([scope.grid.node_bus for scope in candidates.scopes])
    return Graph(
        sees=links(candidate, seen, through, candidates.count),
        seen_by=links(seen, candidate, through, nodes),
        members=links(equation, node, sole_circuit, equation_count),
        equations=links(node, equation, sole_circuit, nodes),
        seeds=links(contingency, seed, unbreakable, contingencies),
        contingencies=links(seed[nodes:], contingency[nodes:], unbreakable[nodes:], nodes),
        coefficient=coefficient,
        changes=links(term_circuit[changed], member[changed], term_circuit[changed], circuits),
        change=term_value[changed],
        candidate_unit=candidates.unit,
        node_bus=node_bus,
        lost_unit=np.concatenate([[-1], np.arange(losses), np.full(outages, -1)]),
        outage=np.concatenate([np.full(1 + losses, NO_OUTAGE), np.arange(outages)]),
        rank=np.concatenate(ranks) if outages else np.zeros(nodes, dtype=np.int64),
        dead=np.vstack([np.zeros((1 + losses, 2), dtype=np.int64), *dead]),
        wanted=(node_bus >= 0) & (rule != "none"),
        together=rule == "numerical" or None,
    )
