"""The voltage and current phasors of every PMU that could be installed, behind their transformers and their clock."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from moopmu.arrays import Floats, Ints, Sparse
from moopmu.estimation.instrument_classes import ct_sigmas, vt_sigmas
from moopmu.estimation.measurement_rows import PHASOR, Readings, readings
from moopmu.estimation.state_rows import REAL_ONLY, NetworkModel, turned
from moopmu.measurements.base import Kind, Scope
from moopmu.settings import noise_law


class Pmus(Kind):
    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        noise, wiring = scope.settings.noise, scope.wiring
        clocks = None
        if clock_rad := scope.settings.tolerances.clock_rad:
            clocks = network.add_unknowns(
                np.tile([REAL_ONLY * clock_rad, clock_rad], (scope.grid.bus_count, 1)), "clocks"
            )

        def phasors(rows: Sparse, node: Ints, figure: float, least: float | Floats, bias: Floats) -> Readings:
            reading = rows @ network.truth
            if clocks is not None:  # a small turn adds j times its angle times the reading
                rows = rows + sparse.diags_array(reading) @ clocks[scope.grid.node_bus[node]]
            sigma = np.maximum(np.outer(np.abs(reading), [figure, noise.pmu_angle_rad]), least)
            if noise.mode == "absolute":
                sigma = np.full_like(sigma, figure)
            # Equal normal errors look the same in any direction; heavy-tailed ones lie on the two axes.
            on_axes = noise.mode == "absolute" and not noise_law(noise).gaussian and not bias.any()
            rows = rows if on_axes else turned(rows, network.truth)
            return replace(
                readings(rows, PHASOR, node, sigma, source="pmu_noise", every_frame=True), bias=bias
            )

        rows = network.voltage_rows[wiring.node]
        least = np.where(
            scope.grid.counted[wiring.node], 0.0, noise.pmu_voltage
        )  # a neutral gets the sigma of a phase at 1 p.u.
        bias = _vt_errors(scope, np.abs(rows @ network.truth))
        voltages = phasors(rows, wiring.node, noise.pmu_voltage, least[:, None], bias)
        yield replace(voltages, candidate=wiring.node_candidate)

        rows = network.terminal_rows[wiring.terminal]
        bias = _ct_errors(scope, np.abs(rows @ network.truth))
        currents = phasors(
            rows, scope.grid.terminal_node[wiring.terminal], noise.pmu_current, network.floor, bias
        )
        yield replace(currents, candidate=wiring.terminal_candidate, terminal=wiring.terminal)


def _vt_errors(scope: Scope, voltage: Floats) -> Floats:
    tolerances = scope.settings.tolerances
    bias = np.outer(voltage, [tolerances.vt_ratio or 0.0, tolerances.vt_phase_rad or 0.0])
    classes = _classes(scope.vt_classes, tolerances.vt_class, scope, scope.wiring.node)
    for name in set(classes.tolist()) - {""}:
        bias[classes == name] = vt_sigmas(name, voltage[classes == name])
    return bias


def _ct_errors(scope: Scope, current: Floats) -> Floats:
    tolerances, grid, terminal = scope.settings.tolerances, scope.grid, scope.wiring.terminal
    assert grid.solution is not None
    rated = grid.solution.rated_current[terminal]
    bias = np.outer(current, [tolerances.ct_ratio or 0.0, tolerances.ct_phase_rad or 0.0])
    classes = _classes(scope.ct_classes, tolerances.ct_class, scope, grid.terminal_node[terminal])
    for name in set(classes.tolist()) - {""}:
        bias[classes == name] = ct_sigmas(name, current[classes == name], rated[classes == name])
    if unrated := {
        grid.branch_names[end // 2] for end in terminal[(classes != "") & np.isnan(rated)].tolist()
    }:
        scope.notes.append(
            f"With no rating for {len(unrated):,} of {len(grid.circuit_terminals):,} circuits, their CTs are taken to "
            "be as accurate as at the rated current. At a light load they are worse."
        )
    return bias


def _classes(by_bus: dict[int, str], usual: str | float | None, scope: Scope, nodes: Ints) -> np.ndarray:
    """At each node; empty where the study gives sigmas or nothing."""
    classes = np.full(scope.grid.bus_count, usual or "", dtype="U8")
    classes[list(by_bus)] = list(by_bus.values())
    return classes[scope.grid.node_bus[nodes]]
