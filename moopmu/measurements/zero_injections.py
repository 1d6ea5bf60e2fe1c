"""Kirchhoff's current law where nothing draws or feeds power."""

from collections.abc import Iterator

import numpy as np

from moopmu.estimation.measurement_rows import EXACT, Readings, readings
from moopmu.estimation.state_rows import EXACT_SHARE, NetworkModel
from moopmu.measurements.base import Kind, Scope

SHARE_OF_FLOOR = 0.01  # a weight 10,000 times any meter's stands in for an exact constraint


class ZeroInjections(Kind):
    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        nodes = np.flatnonzero(scope.zero_injection)
        rows = network.injection_rows[nodes]
        sigma = np.maximum(SHARE_OF_FLOOR * network.floor, EXACT_SHARE * abs(rows).sum(axis=1))
        yield readings(rows, EXACT, nodes, sigma[:, None])

    def mark_known(self, scope: Scope) -> None:
        scope.known.injection[scope.zero_injection] = True
