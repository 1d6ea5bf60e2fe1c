"""The accuracy classes of voltage and current transformers (VTs and CTs): IEC 61869, as makers' tables give it."""

import numpy as np

from moopmu.arrays import Floats

# Limits, as (ratio in percent, phase in minutes). A CT's are by its current, in percent of the rated one.
VT_CLASSES = {"0.1": (0.1, 5), "0.2": (0.2, 10), "0.5": (0.5, 20), "1": (1, 40), "3P": (3, 120)}
CT_CLASSES: dict[str, dict[int, tuple[float, float]]] = {
    "0.1": {5: (0.4, 15), 20: (0.2, 8), 100: (0.1, 5)},
    "0.2": {5: (0.75, 30), 20: (0.35, 15), 100: (0.2, 10)},
    "0.2S": {1: (0.75, 30), 5: (0.35, 15), 20: (0.2, 10), 100: (0.2, 10)},
    "0.5": {5: (1.5, 90), 20: (0.75, 45), 100: (0.5, 30)},
    "0.5S": {1: (1.5, 90), 5: (0.75, 45), 20: (0.5, 30), 100: (0.5, 30)},
    "1": {5: (3, 180), 20: (1.5, 90), 100: (1, 60)},
    "5P": {100: (1, 60)},
}
# From a limit to a sigma in parts of the reading and in radians, for an error that is uniform within the limit.
_TO_SIGMA = np.array([0.01, np.radians(1 / 60)]) / np.sqrt(3)


def spelled(written: object, transformer: str) -> str:
    """The class of a "VT" or a "CT" that a user means by `0.5`, `"0,5"` or `"0.2s"`. Else a ValueError."""
    known = VT_CLASSES if transformer == "VT" else CT_CLASSES
    text = "".join(str(written).upper().replace(",", ".").split())
    for name in known:
        if text in (name, name.removeprefix("0"), f"{name}.0", f"{name}0" if "." in name else name):
            return name
    raise ValueError(f"a {transformer}'s class must be one of {', '.join(known)}")


def vt_sigmas(name: str, voltage: Floats) -> Floats:
    """Along and across each of these magnitudes, in their unit."""
    return np.outer(voltage, VT_CLASSES[name] * _TO_SIGMA)


def ct_sigmas(name: str, current: Floats, rated: Floats) -> Floats:
    """Likewise. Between the class's points the limit is interpolated, and under the lowest the amperes stay.

    Where `rated` is NaN, the limit is that at the rated current.
    """
    loadings = np.array(list(CT_CLASSES[name])) / 100
    limits = np.array(list(CT_CLASSES[name].values()))
    current = np.fmax(current, loadings[0] * rated)
    loading = np.nan_to_num(current / rated, nan=1.0)
    shares = np.column_stack([np.interp(loading, loadings, column) for column in limits.T])
    return np.asarray(current[:, None] * shares * _TO_SIGMA)
