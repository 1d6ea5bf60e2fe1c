"""Compares our power flow with PowSyBl's, and with the voltages that the file itself stores."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

from moopmu.arrays import Bools, Complexes
from moopmu.errors import InputError
from moopmu.formats.powsybl.nodes import Layout
from moopmu.grid.admittance import Circuits, components
from moopmu.grid.model import Label
from moopmu.grid.power_flow import solve_power_flow
from moopmu.wording import buses

_VOLTAGE_PU = 1e-6
_FLOW_MVA = 1e-3
_STORED_PU = 1e-3  # files round their voltages, and their solvers stop at about 0.1 MVA
_SUSPECT_VOLTAGE_PU = (0.7, 1.3)
_CURE = "look for extreme impedances or ratios, or give the case in MATPOWER's format"


def agreed_voltage(
    path: Path,
    layout: Layout,
    circuits: Circuits,
    injection: Complexes,
    theirs: Complexes,
    slack: Bools,
    generating: Bools,
    base_mva: float,
) -> Complexes:
    """Our solution for PowSyBl's injections and generator voltages, if its voltages and flows are theirs."""
    known = np.arange(len(theirs)) < layout.bus_count
    voltage = solve_power_flow(
        circuits, injection, _with_inner_nodes(circuits, theirs, known), slack, generating
    )
    if voltage is None:
        raise InputError(f"{path}: PowSyBl's power flow cannot be reproduced from its own data; {_CURE}.")
    gap = np.abs(voltage - theirs)[known].max()
    if not gap <= _VOLTAGE_PU:
        raise InputError(f"{path}: our voltages differ from PowSyBl's by {gap:.2g} p.u.; {_CURE}.")
    at_ends = voltage[circuits.ends]
    flows = at_ends[:, 0] * np.conj((circuits.two_ports[:, 0] * at_ends).sum(axis=1)) * base_mva
    gaps = np.abs(flows - [branch.flow for branch in layout.branches])
    if (wrong := circuits.joins_two & (gaps > _FLOW_MVA)).any():  # an open end has no flow to compare
        at = int(np.argmax(wrong))
        raise InputError(
            f"{path}: our flow in {layout.branches[at].identifier} differs from PowSyBl's by "
            f"{gaps[at]:.2g} MVA; {_CURE}."
        )
    return voltage


def _with_inner_nodes(circuits: Circuits, voltage: Complexes, known: Bools) -> Complexes:
    """A start for star points and loose ends: the voltage at which they draw no current."""
    start = np.where(known, voltage, 0)
    inner = np.flatnonzero(~known)
    if inner.size:
        equations = circuits.admittance[inner]
        try:
            start[inner] = splu(equations[:, inner].tocsc()).solve(-(equations @ start))
        except RuntimeError:  # singular
            start[inner] = 1
    return start


def compare_with_stored(
    circuits: Circuits,
    voltage: Complexes,
    stored: Complexes,
    slack: Bools,
    labels: Sequence[Label],
    notes: list[str],
) -> Complexes:
    """The voltages, turned so that each slack has its stored angle. What is amiss goes into `notes`."""
    island = components(len(voltage), circuits.ends)
    turn = np.zeros(island.max() + 1)
    turn[island[slack]] = np.nan_to_num(np.angle(stored[slack] / voltage[slack]))
    voltage = voltage * np.exp(1j * turn[island])
    gap = np.abs(voltage - stored)[: len(labels)]
    if np.isnan(gap).all():
        notes.append(
            "The file stores no solved voltages, so the power flow could not be checked against them."
        )
    elif np.nanmax(gap) > _STORED_PU:
        notes.append(
            f"The solved voltages differ from those stored in the file by up to {np.nanmax(gap):.2g} p.u., at bus "
            f"{labels[int(np.nanargmax(gap))]}: the case was not saved solved, or a device is modelled "
            "differently here."
        )
    low, high = _SUSPECT_VOLTAGE_PU
    if suspect := [label for label, at in zip(labels, voltage, strict=False) if not low <= abs(at) <= high]:
        notes.append(f"The voltage is outside {low} to {high} p.u. at {buses(suspect)}.")
    return voltage
