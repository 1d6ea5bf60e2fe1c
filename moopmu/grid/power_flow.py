"""Newton's power flow in polar coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from moopmu.arrays import Bools, Complexes, Ints, Sparse
from moopmu.grid.admittance import Circuits

MAX_ITERATIONS = 20  # Newton converges in under ten, or not at all

# A test on the step, in p.u. and radians, does not depend on the MVA base, and a near-zero impedance cannot
# stall it as it does a test on the mismatch. The error left is about the step squared: below rounding.
_LAST_STEP = 1e-10
# Zero voltage balances the power at an unloaded node, but not the current.
_COLLAPSED_PU = 1e-3


def solve_power_flow(
    circuits: Circuits, injection: Complexes, start: Complexes, slack: Bools, regulated: Bools
) -> Complexes | None:
    """The voltages, or None if the iteration fails.

    `slack` nodes keep the voltage of `start`, and `regulated` nodes its magnitude, with no reactive limits.
    """
    angles, magnitudes = np.flatnonzero(~slack), np.flatnonzero(~slack & ~regulated)
    voltage = start
    if not angles.size:
        return voltage
    for _ in range(MAX_ITERATIONS):
        power = voltage * np.conj(circuits.injected_current(voltage))
        mismatch = injection - power
        jacobian = _jacobian(circuits.admittance, voltage, power, angles, magnitudes)
        if not np.isfinite(jacobian.data).all():
            return None
        try:
            step = splu(jacobian).solve(np.concatenate([mismatch.real[angles], mismatch.imag[magnitudes]]))
        except RuntimeError:  # singular
            return None
        factor = np.ones_like(voltage)
        factor[angles] = np.exp(1j * step[: angles.size])
        factor[magnitudes] *= 1 + step[angles.size :]
        voltage = voltage * factor
        if np.abs(step).max() < _LAST_STEP:
            return voltage if np.abs(voltage).min() > _COLLAPSED_PU else None
    return None


def _jacobian(
    admittance: Sparse, voltage: Complexes, power: Complexes, angles: Ints, magnitudes: Ints
) -> Sparse:
    """With C = diag(V) conj(Y diag(V)): dS/dangle = j (diag(S) - C) and |V| dS/d|V| = diag(S) + C."""
    voltages, powers = sparse.diags_array(voltage), sparse.diags_array(power)
    coupling = voltages @ (admittance @ voltages).conj()
    by_angle = (1j * (powers - coupling)).tocsr()[:, angles]
    by_magnitude = (powers + coupling).tocsr()[:, magnitudes]
    by_unknown = sparse.hstack([by_angle, by_magnitude], format="csr")
    return sparse.vstack([by_unknown[angles].real, by_unknown[magnitudes].imag], format="csr").tocsc()
