"""Runs pandapower's power flow and takes its model. Only this module touches its private tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from pandapower import LoadflowNotConverged, pandapowerNet, runpp
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from moopmu.arrays import Bools, Complexes, Floats, Ints
from moopmu.errors import InputError
from moopmu.grid.admittance import Circuits, lost_in_rounding
from moopmu.wording import listing

_TOLERANCE_PU = 1e-10


@dataclass(frozen=True, eq=False)
class Solved:
    """The energised network. Nodes are the buses by rising label, then those with no bus."""

    labels: Ints
    """Rising."""
    label_node: Ints
    """The node of each label, or -1."""
    circuits: Circuits
    kv: Floats
    branch_names: list[str]
    voltage: Complexes
    branch_power: Complexes
    """pandapower's own result, by branch and end, in per unit."""
    slack: Bools
    xward_nodes: Ints
    """The internal nodes, which hold a voltage."""


def solve(net: pandapowerNet, options: Mapping[str, Any], place: str, notes: list[str]) -> Solved:
    """Solve `net`, which is changed, under these modelling options."""
    net.user_pf_options = {}
    # Compiling pandapower's numba code takes longer than it saves on one power flow.
    settings = {"calculate_voltage_angles": True, "numba": False, "lightsim2grid": False, "max_iteration": 30}
    try:
        runpp(net, tolerance_mva=_TOLERANCE_PU, **settings, **options)
    except LoadflowNotConverged:
        tolerance = _reachable_tolerance(net, place)
        runpp(net, tolerance_mva=tolerance, **settings, **options)
        notes.append(f"pandapower's power flow could converge only to {tolerance * net.sn_mva:.1g} MVA.")
    return _take_model(net)


def _reachable_tolerance(net: pandapowerNet, place: str) -> float:
    """In spite of its name, `tolerance_mva` is in per unit, where a short line sets a floor by rounding."""
    case = net._ppc
    on = case["internal"]["branch_is"]
    impedance = np.abs(case["branch"][:, idx_brch.BR_R] + 1j * case["branch"][:, idx_brch.BR_X])
    load = np.abs(case["bus"][:, idx_bus.PD] + 1j * case["bus"][:, idx_bus.QD]).sum() / case["baseMVA"]
    if (too_short := on & lost_in_rounding(impedance, load)).any():
        raise InputError(
            f"{place}, {listing(compress(_branch_names(net), too_short))}: the impedance is so small that "
            "the current is lost in rounding; give the real impedance, or use a closed bus-bus switch."
        )
    return float(max(16 * np.finfo(float).eps / impedance[on].min(), 100 * _TOLERANCE_PU))


def _take_model(net: pandapowerNet) -> Solved:
    case, lookups = net._ppc, net._pd2ppc_lookups
    bus = case["bus"].real
    live = bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE

    labels = np.sort(net.bus.index.to_numpy(dtype=np.int64))
    label_row = lookups["bus"][labels]
    label_live = live[label_row] & net.bus["in_service"].loc[labels].to_numpy(dtype=bool)
    least_label = np.full(len(bus), labels[-1] + 1)
    np.minimum.at(least_label, label_row[label_live], labels[label_live])
    order = np.argsort(least_label, kind="stable")
    node_row = order[live[order]]
    row_node = np.full(len(bus), -1)
    row_node[node_row] = np.arange(len(node_row))
    bus = bus[node_row]

    ends = row_node[case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)]
    on = case["internal"]["branch_is"]
    branch = case["branch"][on].real
    to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    two_ports = np.column_stack([from_from, from_to, to_from, to_to]).reshape(-1, 2, 2)
    series = 1 / (branch[:, idx_brch.BR_R] + 1j * branch[:, idx_brch.BR_X])
    shunts = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / case["baseMVA"]
    power = branch[:, [idx_brch.PF, idx_brch.PT]] + 1j * branch[:, [idx_brch.QF, idx_brch.QT]]
    xwards = slice(*lookups["branch"].get("xward", (0, 0)))
    return Solved(
        labels=labels,
        label_node=np.where(label_live, row_node[label_row], -1),
        circuits=Circuits(ends[on], two_ports, shunts, series, _rated_mva(net)[on] / case["baseMVA"]),
        kv=bus[:, idx_bus.BASE_KV],
        branch_names=list(compress(_branch_names(net), on)),
        voltage=bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA])),
        branch_power=power / case["baseMVA"],
        slack=bus[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        xward_nodes=ends[xwards, 1][on[xwards]],
    )


def _rated_mva(net: pandapowerNet) -> Floats:
    """By row of the internal branch table; NaN for elements that have no rating."""
    line_kv = net.bus["vn_kv"].loc[net.line["from_bus"]].to_numpy(dtype=float)
    ratings = {
        "line": np.sqrt(3) * line_kv * net.line["max_i_ka"] * net.line["df"] * net.line["parallel"],
        "trafo": net.trafo["sn_mva"] * net.trafo["parallel"],
        "trafo3w": np.concatenate([net.trafo3w[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")]),
    }
    rated = np.full(len(net._ppc["branch"]), np.nan)
    for element, rows in net._pd2ppc_lookups["branch"].items():
        rated[slice(*rows)] = np.asarray(ratings.get(element, np.nan), dtype=float)
    return rated


def _branch_names(net: pandapowerNet) -> list[str]:
    names = []
    for element in net._pd2ppc_lookups["branch"]:
        index = net[element].index
        if element == "switch":
            index = index[np.asarray(net._impedance_bb_switches)]
        for winding in (" hv", " mv", " lv") if element == "trafo3w" else ("",):
            names += [f"{element} {number}{winding}" for number in index]
    return names
