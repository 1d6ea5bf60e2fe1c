"""Our noisy measurements of a feeder, handed to power-grid-model's and to pandapower's estimator.

Both get the network in per unit, as a 1 kV, 1 MVA system. It must have plain lines only.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
import power_grid_model as pgm
from pandapower.estimation import estimate

from moopmu.arrays import Bools, Complexes, Floats, Ints
from moopmu.estimation.estimator import Estimator
from moopmu.estimation.measurement_rows import MAGNITUDE, PHASOR, POWER
from moopmu.estimation.wls import TOLERANCE, Noise
from moopmu.grid import Grid
from moopmu.linalg.lanes import LANES

VOLTS = 1e3
WATTS = 1e6
AMPERES = 1e3 / np.sqrt(3)


@dataclass(frozen=True)
class Readings:
    """The first frame of one kind of meter. `place` is a node or a terminal."""

    place: Ints
    true: Complexes
    sigma: Floats
    values: Complexes  # by trial and meter


def readings(estimator: Estimator, placement: Bools, noise: Noise, kind: int, on_branch: bool) -> Readings:
    listed, grid = estimator.measurements, estimator.grid
    used = (
        (listed.read_as == kind)
        & (estimator.slot_counts(placement) > 0)
        & ((listed.terminal >= 0) == on_branch)
    )
    node, terminal = listed.node[used], listed.terminal[used]
    assert grid.solution is not None
    voltage = estimator.network.truth
    true = (grid.solution.terminal_rows @ voltage)[terminal] if on_branch else voltage[node]
    if kind == POWER:
        true = voltage[node] * np.conj(true if on_branch else (grid.solution.admittance @ voltage)[node])
    draws = noise.draws.reshape(-1, noise.slots, LANES).transpose(0, 2, 1).reshape(-1, noise.slots)
    sigma, slot = listed.sigma[used], noise.slot[used]
    errors = sigma[:, 0] * draws[:, slot] + (
        0j if kind == MAGNITUDE else 1j * sigma[:, 1] * draws[:, slot + 1]
    )
    turn = 1 if kind == POWER else np.exp(1j * np.angle(true))
    return Readings(terminal if on_branch else node, true, sigma, true + turn * errors)


def _impedances(grid: Grid) -> Complexes:
    assert grid.solution is not None
    rows = grid.solution.terminal_rows.toarray()[::2]
    first = np.arange(len(grid.branch_nodes))
    assert np.allclose(rows.sum(axis=1), 0), "the peers are given plain series impedances"
    return np.asarray(1 / rows[first, grid.branch_nodes[:, 0]])


def power_grid_model_batch(estimator: Estimator, placement: Bools, noise: Noise) -> Callable[[], Any]:
    """A call that estimates every trial from PMUs and injections, and returns `u_pu` and `u_angle`."""
    grid = estimator.grid
    tables: dict[str, Any] = {}
    voltages, currents = (
        readings(estimator, placement, noise, PHASOR, on_branch) for on_branch in (False, True)
    )
    powers = readings(estimator, placement, noise, POWER, False)
    first_id: dict[str, int] = {}

    def add(component: str, count: int, **columns: Any) -> None:
        table = pgm.initialize_array("input", component, count)
        first_id[component] = sum(len(other) for other in tables.values())
        for name, column in {"id": first_id[component] + np.arange(count), **columns}.items():
            table[name] = column
        tables[component] = table

    impedance = _impedances(grid)
    (one, other) = grid.branch_nodes.T
    loads = powers.place[~grid.slack[powers.place]]
    add("node", grid.node_count, u_rated=VOLTS)
    ends = {"from_node": one, "to_node": other, "from_status": 1, "to_status": 1}
    add("line", len(one), **ends, r1=impedance.real, x1=impedance.imag, c1=0.0, tan1=0.0)
    add("source", 1, node=np.flatnonzero(grid.slack), status=1, u_ref=1.0)
    add("sym_load", len(loads), node=loads, status=1, type=0)
    add(
        "sym_voltage_sensor",
        len(voltages.place),
        measured_object=voltages.place,
        u_sigma=VOLTS * voltages.sigma[:, 0],
    )
    add(
        "sym_power_sensor",
        len(powers.place),
        measured_object=powers.place,
        measured_terminal_type=pgm.MeasuredTerminalType.node,
        p_sigma=WATTS * powers.sigma[:, 0],
        q_sigma=WATTS * powers.sigma[:, 1],
    )
    add(
        "sym_current_sensor",
        len(currents.place),
        measured_object=first_id["line"] + currents.place // 2,
        measured_terminal_type=currents.place % 2,
        angle_measurement_type=pgm.AngleMeasurementType.global_angle,
        i_sigma=AMPERES * currents.sigma[:, 0],
        i_angle_sigma=currents.sigma[:, 1] / np.abs(currents.true),
    )
    columns: dict[str, dict[str, Any]] = {
        "sym_voltage_sensor": {
            "u_measured": VOLTS * abs(voltages.values),
            "u_angle_measured": np.angle(voltages.values),
        },
        "sym_power_sensor": {
            "p_measured": WATTS * powers.values.real,
            "q_measured": WATTS * powers.values.imag,
        },
        "sym_current_sensor": {
            "i_measured": AMPERES * abs(currents.values),
            "i_angle_measured": np.angle(currents.values),
        },
    }
    update = {
        name: {key: np.ascontiguousarray(column) for key, column in table.items()}
        for name, table in columns.items()
    }
    for name, table in update.items():
        for key, column in table.items():
            tables[name][key] = column[0]
    model = pgm.PowerGridModel(tables)
    # Its fastest form: columns without ids in, two columns out.
    return lambda: model.calculate_state_estimation(
        error_tolerance=TOLERANCE,
        max_iterations=100,
        calculation_method="iterative_linear",
        update_data=update,
        threading=-1,
        output_component_types={"node": ["u_pu", "u_angle"]},
    )["node"]


def pandapower_estimate(
    estimator: Estimator, placement: Bools, noise: Noise, trial: int
) -> Callable[[], Complexes]:
    """A call that estimates one trial from the SCADA meters and the PMUs' voltages.

    pandapower takes no current angles, so the PMUs' currents are left out.
    """
    grid = estimator.grid
    net = pandapower.create_empty_network(sn_mva=1.0)
    impedance = _impedances(grid)
    (one, other) = grid.branch_nodes.T
    pandapower.create_buses(net, grid.node_count, vn_kv=1.0)
    pandapower.create_ext_grid(net, int(np.flatnonzero(grid.slack)[0]))
    pandapower.create_lines_from_parameters(net, one, other, 1.0, impedance.real, impedance.imag, 0.0, 1.0)
    pandapower.create_loads(net, np.flatnonzero(~grid.passive), p_mw=0.0)

    def meter(kind: str, on_branch: bool, place: int, value: float, sigma: float) -> None:
        where = ("line", place // 2, ("from", "to")[place % 2]) if on_branch else ("bus", place, None)
        pandapower.create_measurement(net, kind, where[0], value, sigma, where[1], where[2])

    for kind, on_branch in (
        (PHASOR, False),
        (MAGNITUDE, False),
        (MAGNITUDE, True),
        (POWER, False),
        (POWER, True),
    ):
        found = readings(estimator, placement, noise, kind, on_branch)
        for place, true, sigma, value in zip(
            found.place, found.true, found.sigma, found.values[trial], strict=True
        ):
            if kind == POWER:
                drawn = value if on_branch else -value
                meter("p", on_branch, place, drawn.real, sigma[0])
                meter("q", on_branch, place, drawn.imag, sigma[1])
            elif on_branch:
                meter("i", True, place, abs(value) / np.sqrt(3), sigma[0] / np.sqrt(3))
            else:
                meter("v", False, place, abs(value), sigma[0])
                if kind == PHASOR:
                    meter("va", False, place, np.angle(value, deg=True), np.degrees(sigma[1] / abs(true)))

    def run() -> Complexes:
        with warnings.catch_warnings(action="ignore"):  # pandas complains of pandapower's own code
            estimate(net, tolerance=TOLERANCE, zero_injection="no_inj_bus" if grid.passive.any() else None)
        return np.asarray(net.res_bus_est.vm_pu * np.exp(1j * np.radians(net.res_bus_est.va_degree)))

    return run
