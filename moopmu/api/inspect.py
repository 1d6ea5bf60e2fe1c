"""The verb `inspect`."""

import numpy as np

from moopmu.api.results import Inspection
from moopmu.grid import Grid, Label
from moopmu.results.labelling import result_fields
from moopmu.results.records import Island
from moopmu.study import StudyLike, as_study


def inspect(study: StudyLike) -> Inspection:
    """Show what was read from a study and its network.

    Parameters
    ----------
    study : StudyLike
        A `Study`, a study file, a network file, a built-in name or a pandapower network.

    Returns
    -------
    Inspection
        The network's size and power flow, its zero injections and its meters.

    Examples
    --------
    >>> result = moopmu.inspect("ieee14")
    >>> result.buses, result.zero_injection
    (14, [7])
    """
    study = as_study(study)
    grid = study.grid
    solution = study.grid.solution
    fields = result_fields(study)
    members: list[list[Label]] = [[] for _ in grid.labels]
    for label, bus in grid.positions.items():
        members[bus].append(label)
    return Inspection(
        **fields,
        buses=grid.bus_count,
        branches=len(fields["network"].branches),
        nodes=grid.node_count,
        islands=int(grid.island.max()) + 1,
        island_list=_islands(grid),
        load_mw=float(solution.load_mw) if solution else None,
        losses_mw=float(solution.losses_mw) if solution else None,
        min_vm_pu=float(np.abs(solution.voltage[grid.counted]).min()) if solution else None,
        zero_injection=fields["network"].zero_injection,
        fused=[sorted(group) for group in members if len(group) > 1],
        left_out=list(grid.left_out),
        meters=fields["network"].meters,
    )


def _islands(grid: Grid) -> list[Island]:
    island_of_bus = np.empty(grid.bus_count, dtype=np.int64)
    island_of_bus[grid.node_bus[grid.counted]] = grid.island[grid.counted]
    slacks: dict[int, list[Label]] = {}
    for bus in np.unique(grid.node_bus[grid.slack & (grid.node_bus >= 0)]).tolist():
        slacks.setdefault(island_of_bus[bus], []).append(grid.labels[bus])
    numbers, firsts, sizes = np.unique(island_of_bus, return_index=True, return_counts=True)
    return [
        Island(buses=int(sizes[at]), first_bus=grid.labels[firsts[at]], slack=slacks.get(numbers[at], []))
        for at in np.lexsort((firsts, -sizes))
    ]
