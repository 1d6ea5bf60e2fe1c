"""The voltage and current phasors of every PMU that could be installed."""

from collections.abc import Iterator

import numpy as np

from moopmu.arrays import Floats, Sparse
from moopmu.estimation.network import NetworkModel, turned
from moopmu.estimation.readings import PHASOR, Readings, readings
from moopmu.measurements.base import Kind, Scope
from moopmu.settings import NoiseSettings, noise_law


class Pmus(Kind):
    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        noise = scope.settings.noise
        wiring = scope.wiring
        least = np.where(
            scope.grid.counted[wiring.node], 0.0, noise.pmu_voltage
        )  # a neutral is read on a phase's scale
        rows, sigma = _phasors(
            noise, network, network.voltage_rows[wiring.node], noise.pmu_voltage, least[:, None]
        )
        yield readings(rows, PHASOR, wiring.node, sigma, candidate=wiring.node_candidate, every_frame=True)
        rows, sigma = _phasors(
            noise, network, network.terminal_rows[wiring.terminal], noise.pmu_current, network.floor
        )
        node = scope.grid.terminal_node[wiring.terminal]
        yield readings(
            rows,
            PHASOR,
            node,
            sigma,
            candidate=wiring.terminal_candidate,
            terminal=wiring.terminal,
            every_frame=True,
        )


def _phasors(
    noise: NoiseSettings, network: NetworkModel, rows: Sparse, figure: float, least: float | Floats
) -> tuple[Sparse, Floats]:
    """The rows along the axes on which the errors lie, and the sigmas there."""
    if noise.mode == "absolute":
        # Equal normal errors look the same in any direction; heavy-tailed ones lie on the two axes.
        return turned(rows, network.truth) if noise_law(noise).gaussian else rows, np.full(
            (rows.shape[0], 2), figure
        )
    sigma = np.outer(np.abs(rows @ network.truth), [figure, noise.pmu_angle_rad])
    return turned(rows, network.truth), np.maximum(sigma, least)
