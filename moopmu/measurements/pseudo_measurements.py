"""Forecasts of P and Q, wherever the injection is neither zero nor metered."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from moopmu.estimation.measurement_rows import ALWAYS, NEVER, POWER, Readings, readings
from moopmu.estimation.state_rows import REAL_ONLY, NetworkModel
from moopmu.measurements.base import Kind, Scope
from moopmu.measurements.power_meters import relative_power_sigma

UNIT = (
    100.0  # of the common relative error for each unit of its unknown, which then has a voltage error's size
)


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
        share = scope.settings.noise.pseudo
        correlation = (scope.settings.tolerances.forecast_correlation or 0.0) * used
        if correlation:
            sigma = share * np.sqrt(correlation) / UNIT * np.array([[1.0, REAL_ONLY]])
            common = network.add_unknowns(sigma, "forecasts")
        rows = network.injection_rows[nodes]
        sigma = relative_power_sigma(network, rows, nodes, share)
        if correlation:
            rows = rows + sparse.diags_array(UNIT * (rows @ network.truth)) @ common[np.zeros_like(nodes)]
        own = sigma * np.sqrt(1 - correlation)
        yield readings(
            rows, POWER, nodes, own, candidate=ALWAYS if used else NEVER, source="forecasts", trusted=sigma
        )
