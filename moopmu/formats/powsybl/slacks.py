"""The slack of each island: which to ask PowSyBl for, and which it solved with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from moopmu.errors import InputError
from moopmu.grid.model import Label
from moopmu.wording import buses


def slack_choices(network: Any, table: Any, references: set[str]) -> list[str]:
    """For each island, a generator that holds a voltage: at the file's angle reference, or else the largest."""
    generators = network.get_generators().join(
        table[["connected_component", "synchronous_component"]], on="bus_id"
    )
    generators = generators[generators["voltage_regulator_on"] & generators["connected_component"].notna()]
    ranked = generators.assign(named=generators["bus_id"].isin(references)).sort_values(["named", "target_p"])
    return list(ranked.groupby(["connected_component", "synchronous_component"])["bus_id"].last())


def solved_slacks(
    path: Path,
    results: list[Any],
    table: Any,
    swing: list[str],
    label_of: Mapping[str, Label],
    notes: list[str],
) -> list[str]:
    slacks = []
    islands = table.groupby(["connected_component", "synchronous_component"]).groups
    for result in results:
        members = set(islands.get((result.connected_component_num, result.synchronous_component_num), ()))
        own = [bus for bus in swing if bus in members]
        if not own and (swing or result.status.name == "NO_CALCULATION"):
            continue
        if result.status.name != "CONVERGED":
            raise InputError(
                f"{path}: the power flow does not converge in the island of "
                f"{buses(sorted(label_of[bus] for bus in members))} ({result.status_text}); "
                "check its loads, impedances and voltage set points, and save a solved case."
            )
        slack = result.slack_bus_results[0]
        if slack.id not in members:
            raise InputError(
                f"{path}: the slack {slack.id} is no bus; give the island a generator that holds a voltage."
            )
        slacks.append(slack.id)
        if own != [slack.id]:
            notes.append(
                f"The only slack of its island is bus {label_of[slack.id]}, which makes up "
                f"{slack.active_power_mismatch:.4g} MW; other generators keep their scheduled power."
            )
    if not slacks:
        raise InputError(
            f"{path}: no generator in service holds a voltage in the network; give one a set point."
        )
    return slacks
