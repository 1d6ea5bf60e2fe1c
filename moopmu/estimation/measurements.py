"""Every measurement that one scenario can have, as a sparse complex row times the node voltages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from moopmu.arrays import Bools, Complexes, Floats, Ints, Sparse
from moopmu.errors import InputError
from moopmu.estimation.jumpers import network_equations
from moopmu.estimation.noise import NoiseLaw
from moopmu.study import Scenario, Study
from moopmu.study.labels import name_buses

# How a row's complex value u is read.
PHASOR = 0  # two readings: along the true phasor and across it
MAGNITUDE = 1  # |u|
POWER = 2  # P and Q of V conj(u)
EXACT = 3  # a phasor with no noise
ANGLE = 4  # a phasor's second reading alone, from a meter that is there already

# What switches a measurement on, where it is not a part.
ALWAYS = -1
NEVER = -2

FLOOR = 1e-5  # least sigma of a current or a power, as a share of the mean bus power
EXACT_ANGLE = 1e-12  # the sigma that stands in for an exact one
EXACT_SHARE = 1e-14  # likewise, of a row's coefficients: the most that doubles can carry
SMALL_COMPONENT = 0.1  # the sigma of P or Q is never of less than this share of |S|


@dataclass(frozen=True, eq=False)
class Measurements:
    rows: Sparse
    """Measurements by unknowns: the nodes' voltages, and then the jumpers' drops.

    A phasor's row is turned so that the first reading is its real part.
    """
    kind: Ints
    part: Ints
    node: Ints
    """Whose voltage makes a power."""
    terminal: Ints
    """-1 for a measurement at a node."""
    sigma: Floats
    """Two a measurement; infinite where there is no reading."""
    voltage: Complexes
    """The state that the model is linear about: the power flow, or a flat profile."""
    notes: tuple[str, ...]


def list_measurements(study: Study, scenario: Scenario, terminal_part: Ints) -> Measurements:
    listing = _Listing(study, scenario)
    metered = listing.add_meters()
    listing.add_angle_meters()
    listing.add_injections(metered)
    listing.add_pmus(terminal_part)
    listing.add_jumpers()
    if study.settings.estimator.angle_reference == "slack":
        listing.fix_slack_angles()
    rows, kind, part, node, terminal, sigma = zip(*listing.batches, strict=True)
    return Measurements(
        rows=sparse.vstack(rows, format="csr"),
        kind=np.concatenate(kind),
        part=np.concatenate(part),
        node=np.concatenate(node),
        terminal=np.concatenate(terminal),
        sigma=np.vstack(sigma)
        * np.where(np.concatenate(kind) == EXACT, 1.0, NoiseLaw(study.settings.noise).widening)[:, None],
        voltage=listing.point,
        notes=tuple(listing.notes),
    )


class _Listing:
    def __init__(self, study: Study, scenario: Scenario) -> None:
        self.study, self.scenario, self.grid = study, scenario, scenario.grid
        self.noise = study.settings.noise
        solution = self.grid.solution
        if solution is None:
            raise InputError(
                f"{self.grid.name} is only a list of branches, with no impedances or loads, so it has no "
                "estimation error. `minimum` and the observability in `evaluate` work on it."
            )
        admittance, drawing = solution.admittance, ~self.grid.passive
        power = np.abs(solution.voltage * np.conj(admittance @ solution.voltage))[drawing]
        # What a power flow leaves at a bus with no load is rounding, not a load.
        rounding = 1e-13 * (abs(admittance) @ np.abs(solution.voltage))[drawing]
        power = power[power > np.maximum(rounding, 1e-9 * power.max(initial=0.0))]
        if not power.size:
            raise InputError(f"{self.grid.name} carries no load, so there is no state to estimate.")
        self.floor = FLOOR * power.mean()
        self.network = network_equations(self.grid, power.mean())
        self.voltage = self.network.extended(solution.voltage)
        shape = self.grid.node_count, len(self.voltage)
        self.voltage_rows = sparse.eye_array(*shape, dtype=np.complex128, format="csr")
        self.injection_rows = self.network.injection_rows
        self.terminal_rows = self.network.terminal_rows
        self.batches: list[tuple[Sparse, Ints, Ints, Ints, Ints, Floats]] = []
        self.notes: list[str] = []
        self.absolute, self.point = self.noise.mode == "absolute", self.voltage
        if study.settings.estimator.linearize_at == "flat":
            self.point = self.network.extended(np.ones_like(solution.voltage))
            if np.abs(np.angle(np.divide(*self.voltage[self.grid.branch_nodes].T))).max(initial=0) > 0.5:
                self.notes.append(
                    "A flat profile is far from this network's state, as across a phase shift of 30 degrees."
                )

    def add(
        self, rows: Sparse, kind: int, part: int | Ints, node: Ints, sigma: Floats, terminal: int | Ints = -1
    ) -> None:
        kinds, parts, terminals = (np.broadcast_to(column, len(node)) for column in (kind, part, terminal))
        self.batches.append((rows, kinds, parts, node, terminals, sigma))

    def power_sigma(self, rows: Sparse, node: Ints, share: float | Floats) -> Floats:
        power = self.voltage[node] * np.conj(rows @ self.voltage)
        size = np.maximum(np.abs([power.real, power.imag]), SMALL_COMPONENT * np.abs(power))
        return np.asarray(np.maximum(share * size, self.floor).T)

    def add_meters(self) -> Bools:
        """Returns the nodes with a metered injection."""
        metered = np.zeros(self.grid.node_count, dtype=bool)
        sources = {"voltage": self.voltage_rows, "injection": self.injection_rows}
        for kind in ("voltage", "current", "injection", "flow"):
            default = getattr(self.noise, f"scada_{kind}")
            found = [
                (place, meter)
                for meter in self.study.meters
                if meter.kind == kind
                for place in meter.places(self.grid)
            ]
            places = np.array([place for place, _ in found], dtype=np.int64)
            share = np.array([meter.sigma or default for _, meter in found])
            # The network's own sigmas are absolute in either mode. Zero stands for none.
            own = np.array([np.resize(meter.sigma_pu or 0.0, 2) for _, meter in found]).reshape(-1, 2)
            rows = (sources[kind] if kind in sources else self.terminal_rows)[places]  # noqa: SIM401
            node, terminal = (places, -1) if kind in sources else (self.grid.terminal_node[places], places)
            if kind in ("injection", "flow"):
                metered[node] |= kind == "injection"
                sigma = (
                    np.column_stack([share, share]) if self.absolute else self.power_sigma(rows, node, share)
                )
                self.add(rows, POWER, ALWAYS, node, np.where(own > 0, own, sigma), terminal)
                continue
            size = np.abs(rows @ self.voltage)
            sigma = (
                share if self.absolute else np.maximum(share * size, self.floor if kind == "current" else 0.0)
            )
            sigma = np.where(own[:, 0] > 0, own[:, 0], sigma)
            idle = (np.abs(rows @ self.point) <= 3 * self.floor) & (kind == "current")
            if idle.any():
                buses = name_buses(self.grid, self.grid.node_bus[node[idle]])
                self.notes.append(
                    f"No current flows through the current meter at {buses}. "
                    "A magnitude has no slope at zero, so the estimator leaves it out."
                )
            self.add(
                rows,
                MAGNITUDE,
                np.where(idle, NEVER, ALWAYS),
                node,
                np.column_stack([sigma, sigma + np.inf]),
                terminal,
            )
        return metered

    def add_angle_meters(self) -> None:
        """They read against the same clock as the PMUs, once, in the first stage."""
        for meter in (meter for meter in self.study.meters if meter.kind.endswith("_angle")):
            places, on_branch = meter.places(self.grid), meter.circuit is not None
            rows = (self.terminal_rows if on_branch else self.voltage_rows)[places]
            reading, radians = (
                rows @ self.voltage,
                meter.sigma_pu[0] if meter.sigma_pu else self.noise.pmu_angle_rad,
            )
            across = np.maximum(radians * np.abs(reading), self.floor * on_branch)
            turned = sparse.diags_array(np.exp(-1j * np.angle(reading))) @ rows
            node, terminal = (self.grid.terminal_node[places], places) if on_branch else (places, -1)
            self.add(turned, ANGLE, ALWAYS, node, np.column_stack([across + np.inf, across]), terminal)

    def add_injections(self, metered: Bools) -> None:
        zero = np.flatnonzero(self.scenario.zero_injection)
        rows = self.injection_rows[zero]
        # A weight far above any meter's stands in for an exact constraint, up to what doubles can carry.
        sigma = np.maximum(0.01 * self.floor, EXACT_SHARE * abs(rows).sum(axis=1))
        self.add(rows, EXACT, ALWAYS, zero, np.column_stack([sigma, sigma]))
        neutral = (self.grid.node_bus >= 0) & ~self.grid.counted  # its power has no slope to speak of
        rest = np.flatnonzero(~self.scenario.zero_injection & ~metered & ~neutral)
        if (
            self.study.settings.scada.use_pseudo
            and (idle := self.grid.node_bus[rest[self.grid.passive[rest]]]).size
        ):
            self.notes.append(
                f"With no load, the forecast at {name_buses(self.grid, np.unique(idle))} is zero and nearly exact. "
                "Leaving it out of scada.zero_injection changes observability, but hardly the error."
            )
        rows, used = self.injection_rows[rest], ALWAYS if self.study.settings.scada.use_pseudo else NEVER
        self.add(rows, POWER, used, rest, self.power_sigma(rows, rest, self.noise.pseudo))

    def add_jumpers(self) -> None:
        nodes = self.network.far_node
        self.add(self.network.constraints, EXACT, ALWAYS, nodes, np.full((len(nodes), 2), EXACT_SHARE))

    def fix_slack_angles(self) -> None:
        """One exact angle in each island."""
        slacks = np.flatnonzero(self.grid.slack)
        nodes = slacks[np.unique(self.grid.island[slacks], return_index=True)[1]]
        turned = sparse.diags_array(np.exp(-1j * np.angle(self.point[nodes]))) @ self.voltage_rows[nodes]
        self.add(turned, EXACT, ALWAYS, nodes, np.tile([np.inf, EXACT_ANGLE], (len(nodes), 1)))

    def add_pmus(self, terminal_part: Ints) -> None:
        nodes, terminals = np.flatnonzero(self.grid.node_bus >= 0), np.flatnonzero(terminal_part >= 0)
        least = np.where(
            self.grid.counted[nodes], 0.0, self.noise.pmu_voltage
        )  # a neutral is read on a phase's scale
        self._add_phasors(
            self.voltage_rows[nodes],
            self.grid.node_bus[nodes],
            nodes,
            self.noise.pmu_voltage,
            least[:, None],
            -1,
        )
        rows, node = self.terminal_rows[terminals], self.grid.terminal_node[terminals]
        # A row that is never used puts all that one PMU can see into one front, for the low-rank updates.
        buses, seen = (
            np.append(self.grid.node_bus[nodes], self.grid.node_bus[node]),
            sparse.vstack([self.voltage_rows[nodes], rows]).tocoo(),
        )
        reach = sparse.csr_array(
            (np.ones(seen.nnz), (buses[seen.row], seen.col)), (self.grid.bus_count, len(self.voltage))
        )
        first = nodes[np.unique(self.grid.node_bus[nodes], return_index=True)[1]]
        self.add(reach, MAGNITUDE, NEVER, first, np.full((len(first), 2), np.inf))
        self._add_phasors(rows, terminal_part[terminals], node, self.noise.pmu_current, self.floor, terminals)

    def _add_phasors(
        self, rows: Sparse, part: Ints, node: Ints, share: float, floor: float | Floats, terminal: int | Ints
    ) -> None:
        reading = rows @ self.voltage
        turned = sparse.diags_array(np.exp(-1j * np.angle(reading))) @ rows
        sigma = np.maximum(np.outer(np.abs(reading), [share, self.noise.pmu_angle_rad]), floor)
        if self.absolute:
            sigma = np.full_like(sigma, share)
            # Equal normal errors look the same in any direction; heavy-tailed ones lie on the two axes.
            turned = turned if NoiseLaw(self.noise).gaussian else rows
        self.add(turned, PHASOR, part, node, sigma, terminal)
