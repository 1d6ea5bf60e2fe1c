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
from moopmu.settings import Transformers, noise_law


class Pmus(Kind):
    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        noise, wiring = scope.settings.noise, scope.wiring
        clocks = None
        if clock_rad := scope.settings.tolerances.clock_rad:
            clocks = network.add_unknowns(
                np.tile([REAL_ONLY * clock_rad, clock_rad], (scope.grid.bus_count, 1)), "clocks"
            )

        def figures(key: str, candidates: Ints) -> Floats:
            by_device = [getattr(one, key) or getattr(noise, key) for one in wiring.devices]
            return np.array(by_device, dtype=np.float64)[wiring.device[candidates], None]

        def phasors(
            rows: Sparse, node: Ints, candidates: Ints, figure: Floats, least: float | Floats, bias: Floats
        ) -> Readings:
            reading = rows @ network.truth
            if clocks is not None:  # a small turn adds j times its angle times the reading
                rows = rows + sparse.diags_array(reading) @ clocks[scope.grid.node_bus[node]]
            sigma = np.maximum(
                np.abs(reading)[:, None] * np.hstack([figure, figures("pmu_angle_rad", candidates)]), least
            )
            if noise.mode == "absolute":
                sigma = figure.repeat(2, axis=1)
            # Equal normal errors look the same in any direction; heavy-tailed ones lie on the two axes.
            on_axes = noise.mode == "absolute" and not noise_law(noise).gaussian and not bias.any()
            rows = rows if on_axes else turned(rows, network.truth)
            return replace(
                readings(
                    rows, PHASOR, node, sigma, candidate=candidates, source="pmu_noise", every_frame=True
                ),
                bias=bias,
            )

        rows = network.voltage_rows[wiring.node]
        figure = figures("pmu_voltage", wiring.node_candidate)
        least = (
            figure * ~scope.grid.counted[wiring.node, None]
        )  # a neutral gets the sigma of a phase at 1 p.u.
        bias = _vt_errors(scope, np.abs(rows @ network.truth))
        yield phasors(rows, wiring.node, wiring.node_candidate, figure, least, bias)

        rows = network.terminal_rows[wiring.terminal]
        figure = figures("pmu_current", wiring.terminal_candidate)
        bias = _ct_errors(scope, np.abs(rows @ network.truth))
        nodes = scope.grid.terminal_node[wiring.terminal]
        currents = phasors(rows, nodes, wiring.terminal_candidate, figure, network.floor, bias)
        yield replace(currents, terminal=wiring.terminal)


def _vt_errors(scope: Scope, voltage: Floats) -> Floats:
    shares, classes = _transformers(
        "vt", scope.vt_classes, scope, scope.wiring.node, scope.wiring.node_candidate
    )
    bias = voltage[:, None] * shares
    for name in set(classes.tolist()) - {""}:
        bias[classes == name] = vt_sigmas(name, voltage[classes == name])
    return bias


def _ct_errors(scope: Scope, current: Floats) -> Floats:
    grid, terminal = scope.grid, scope.wiring.terminal
    assert grid.solution is not None
    rated = grid.solution.rated_current[terminal]
    nodes = grid.terminal_node[terminal]
    shares, classes = _transformers("ct", scope.ct_classes, scope, nodes, scope.wiring.terminal_candidate)
    bias = current[:, None] * shares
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


def _transformers(
    kind: str, by_bus: dict[int, str], scope: Scope, nodes: Ints, candidates: Ints
) -> tuple[Floats, np.ndarray]:
    """By reading: the sigmas of ratio and phase, and the class that replaces them, or "".

    A device's own figures go before its site's, and those before the study's.
    """

    def given(keys: Transformers) -> list[float | str | None]:
        return [getattr(keys, f"{kind}_{key}") for key in ("ratio", "phase_rad", "class")]

    ratio, phase, name = given(scope.settings.tolerances)
    shares = np.tile([ratio or 0.0, phase or 0.0], (len(nodes), 1))
    classes = np.full(scope.grid.bus_count, name or "", dtype="U8")
    classes[list(by_bus)] = list(by_bus.values())
    classes = classes[scope.grid.node_bus[nodes]]
    for position, device in enumerate(scope.wiring.devices):
        ratio, phase, name = given(device)
        if (ratio, phase, name) != (None, None, None):
            own = scope.wiring.device[candidates] == position
            shares[own] = ratio or 0.0, phase or 0.0
            classes[own] = name or ""
    return shares, classes
