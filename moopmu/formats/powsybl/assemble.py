"""Builds a `Grid` from a PowSyBl network, and accepts it only if the two power flows agree."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from moopmu.arrays import Bools, Complexes
from moopmu.formats.powsybl.agreement import agreed_voltage, compare_with_stored
from moopmu.formats.powsybl.branches import read_branches, rows
from moopmu.formats.powsybl.library import solve
from moopmu.formats.powsybl.nodes import Layout, lay_out
from moopmu.formats.powsybl.slacks import slack_choices, solved_slacks
from moopmu.grid.admittance import check_size
from moopmu.grid.model import Grid, Label
from moopmu.wording import buses

_CONVERTERS = ("lcc_converter_stations", "vsc_converter_stations")
_INJECTIONS = ("loads", "generators", "batteries", "static_var_compensators", *_CONVERTERS)


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    base_mva: float
    labels: Mapping[str, Label]
    """By PowSyBl's identifier, for each bus before closed switches fuse any."""
    swing: Sequence[str]
    """Only the islands of these buses are energised. If empty, every island with a generator is."""
    name_of: Callable[[str, str], str]
    """What to call a branch, from PowSyBl's identifier and name for it."""
    notes: Sequence[str]
    angle_references: Sequence[str] = ()


@np.errstate(all="ignore")  # overflow from absurd values ends as power flows that disagree
def assemble(network: Any, source: Source) -> Grid:
    fused_into = network.get_bus_breaker_view_buses()["bus_id"].to_dict()
    by_label = dict(sorted((label, fused_into.get(key, "")) for key, label in source.labels.items()))
    label_of = {bus: label for label, bus in reversed(by_label.items())}
    table = network.get_buses()
    check_size(str(source.path), len(table))
    base_kv = table["voltage_level_id"].map(network.get_voltage_levels()["nominal_v"]).to_dict()
    stored = _voltages(network, base_kv)
    notes = list(source.notes)
    swing = [fused_into.get(key, "") for key in source.swing]
    references = {*swing, *(fused_into.get(key, "") for key in source.angle_references)}
    all_stored = bool(np.isfinite(list(stored.values())).all())
    results = solve(source.path, network, all_stored, slack_choices(network, table, references))
    slacks = solved_slacks(source.path, results, table, swing, label_of, notes)

    branches, boundary = read_branches(network)
    # So that parallel circuits are in the order of the identifiers that end their names.
    branches.sort(key=lambda one: source.name_of(one.identifier, one.name).rpartition("-")[2])
    layout = lay_out(source.path, branches, base_kv, by_label, slacks)
    shunts = [(row["bus_id"], complex(row["g"], row["b"])) for _, row in rows(network, "shunt_compensators")]
    circuits = layout.circuits(shunts, source.base_mva)
    drawn = {
        kind: [(row["bus_id"], complex(row["p"], row["q"])) for _, row in rows(network, kind)]
        for kind in _INJECTIONS
    }
    drawn["boundary"] = [(point, -power) for point, power in boundary.items()]
    everything = [pair for pairs in drawn.values() for pair in pairs]
    slack = _holds(layout, slacks)
    generating = _holds(layout, [bus for bus, _ in drawn["generators"]])
    positions = {label: layout.node[bus] for label, bus in by_label.items() if bus in layout.node}
    least = {position: label for label, position in reversed(positions.items())}
    labels = tuple(least[position] for position in range(layout.bus_count))

    injection = -layout.total(everything) / source.base_mva
    solved = _by_node(layout, _voltages(network, base_kv))
    voltage = agreed_voltage(
        source.path, layout, circuits, injection, solved, slack, generating, source.base_mva
    )
    voltage = compare_with_stored(circuits, voltage, _by_node(layout, stored), slack, labels, notes)

    left_out = tuple(label for label in by_label if label not in positions)
    if left_out:
        notes.append(f"Left out {buses(left_out)}: out of service, or with no path to a slack.")
    if fused := [label for label, position in positions.items() if labels[position] != label]:
        notes.append(f"Closed switches or branches of zero impedance fuse {buses(fused)} with others.")
    converters = [pair for kind in _CONVERTERS for pair in drawn[kind] if pair[0] in layout.node]
    if converters:
        powers = [
            f"{label_of[bus]} ({power.real:.5g} MW, {power.imag:.5g} Mvar)" for bus, power in converters
        ]
        notes.append(
            f"DC converters follow PowSyBl's simple model of losses and reactive power, and draw at {buses(powers)}."
        )
    load_mw = float(layout.total(drawn["loads"]).real.sum())
    nodes = np.arange(len(layout.base_kv))
    names = _distinct_names(layout, source)
    return Grid(
        name=source.path.stem,
        labels=labels,
        positions=positions,
        node_bus=np.where(nodes < layout.bus_count, nodes, -1),
        branch_nodes=circuits.ends[circuits.joins_two],
        branch_names=tuple(name for name, kept in zip(names, circuits.joins_two, strict=True) if kept),
        passive=~(slack | _holds(layout, [bus for bus, _ in everything])),
        source=slack | generating,
        slack=slack,
        solution=circuits.operating_point(voltage, source.base_mva, load_mw),
        left_out=left_out,
        node_kv=layout.base_kv,
        notes=tuple(notes),
    )


def _distinct_names(layout: Layout, source: Source) -> list[str]:
    """Branches that bore one name would be switched and metered as one."""
    names = [source.name_of(one.identifier, one.name) + one.winding for one in layout.branches]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else one.identifier + one.winding
        for name, one in zip(names, layout.branches, strict=True)
    ]


def _voltages(network: Any, base_kv: Mapping[str, float]) -> dict[str, complex]:
    table = network.get_buses()
    phasors = table["v_mag"] * np.exp(1j * np.radians(table["v_angle"]))
    return {bus: phasor / base_kv[bus] for bus, phasor in phasors.items()}


def _by_node(layout: Layout, voltages: Mapping[str, complex]) -> Complexes:
    """NaN at inner nodes."""
    by_node = np.full(len(layout.base_kv), np.nan, dtype=np.complex128)
    for bus, voltage in voltages.items():
        if bus in layout.node:
            by_node[layout.node[bus]] = voltage
    return by_node


def _holds(layout: Layout, keys: Sequence[str]) -> Bools:
    return np.asarray(layout.total([(key, 1) for key in keys]) != 0)
