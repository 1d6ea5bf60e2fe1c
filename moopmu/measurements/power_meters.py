"""SCADA meters of P and Q: into a bus, or into a circuit."""

from collections.abc import Iterator

import numpy as np

from moopmu.arrays import Floats, Ints, Sparse
from moopmu.estimation.measurement_rows import POWER, Readings, readings
from moopmu.estimation.state_rows import NetworkModel
from moopmu.measurements.base import MeterKind, Scope

SMALL_COMPONENT = 0.1  # for its relative sigma, P or Q counts as at least this share of |S|


def relative_power_sigma(network: NetworkModel, rows: Sparse, node: Ints, share: float | Floats) -> Floats:
    power = network.truth[node] * np.conj(rows @ network.truth)
    size = np.maximum(np.abs([power.real, power.imag]), SMALL_COMPONENT * np.abs(power))
    return np.asarray(np.maximum(share * size, network.floor).T)


class InjectionMeters(MeterKind):
    name = "injection"

    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        meters = self.placed(scope)
        rows = (network.terminal_rows if self.on_circuit else network.injection_rows)[meters.place]
        sigma = meters.sigma[:, None]
        if scope.settings.noise.mode == "relative":
            sigma = relative_power_sigma(network, rows, meters.node, meters.sigma)
        sigma = np.where(meters.absolute_sigma > 0, meters.absolute_sigma, sigma)
        yield readings(rows, POWER, meters.node, sigma, terminal=meters.terminal)

    def mark_known(self, scope: Scope) -> None:
        (scope.known.flow if self.on_circuit else scope.known.injection)[self.placed(scope).place] = True


class FlowMeters(InjectionMeters):
    name = "flow"
    on_circuit = True
