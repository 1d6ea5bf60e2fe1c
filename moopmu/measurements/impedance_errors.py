"""Series impedances that are not what the network's file says: R (1 + a) + j X (1 + b) for each circuit."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from moopmu.estimation.measurement_rows import Readings
from moopmu.estimation.network import REAL_ONLY, NetworkModel
from moopmu.estimation.series_modes import series_modes
from moopmu.measurements.base import Kind, Scope

UNIT = 20.0  # relative errors for each unit of an unknown; it then has a voltage error's size, as the iteration expects


class ImpedanceErrors(Kind):
    """It reads nothing, but changes every current. So it comes before the kinds that read any."""

    def readings(self, scope: Scope, network: NetworkModel) -> Iterator[Readings]:
        if not (sigma := scope.settings.tolerances.impedance):
            return
        modes = series_modes(scope.grid)
        phase = modes.impedance / np.abs(modes.impedance)
        _, circuit, counts = np.unique(modes.circuit, return_inverse=True, return_counts=True)
        # A lone mode has one unknown, (R a + j X b) / |Z|. A circuit of several has two: a, and j b.
        lone = counts[circuit] == 1
        first = np.cumsum(np.minimum(counts, 2))[circuit] - np.minimum(counts, 2)[circuit]
        priors = np.zeros((np.minimum(counts, 2).sum(), 2))
        priors[first[lone]] = np.abs(np.column_stack([phase.real, phase.imag]))[lone]
        priors[first[~lone], 0] = priors[first[~lone] + 1, 1] = 1.0
        unknowns = network.add_unknowns(sigma / UNIT * np.maximum(priors, REAL_ONLY), "impedances")
        by_first = sparse.diags_array(np.where(lone, 1.0, phase.real) / phase) @ unknowns[first]
        by_second = sparse.diags_array(np.where(lone, 0.0, phase.imag) / phase) @ unknowns[first + ~lone]
        network.vary_impedances(modes, UNIT * (by_first + by_second))
        yield from ()
