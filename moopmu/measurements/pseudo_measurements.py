"""Forecasts of P and Q, wherever the injection is neither zero nor metered."""

from collections.abc import Iterator

import numpy as np

from moopmu.estimation.network import NetworkModel
from moopmu.estimation.readings import ALWAYS, NEVER, POWER, Readings, readings
from moopmu.measurements.base import Kind, Scope
from moopmu.measurements.power_meters import relative_power_sigma


class PseudoMeasurements(Kind):
    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        used = scope.settings.scada.use_pseudo
        neutral = (scope.grid.node_bus >= 0) & ~scope.grid.counted  # its power has no slope to speak of
        nodes = np.flatnonzero(~scope.known.injection & ~neutral)
        if used and (idle := nodes[scope.grid.passive[nodes]]).size:
            scope.notes.append(
                f"With no load, the forecast at {scope.buses(idle)} is zero and nearly exact. "
                "Leaving it out of scada.zero_injection changes observability, but hardly the error."
            )
        rows = network.injection_rows[nodes]
        sigma = relative_power_sigma(network, rows, nodes, scope.settings.noise.pseudo)
        yield readings(rows, POWER, nodes, sigma, candidate=ALWAYS if used else NEVER)
