"""The verbs `inspect` and `init`."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from moopmu.api.results import Inspection
from moopmu.formats.readers import built_in_cases, read_network
from moopmu.grid import Grid, Label
from moopmu.results.labelling import result_fields
from moopmu.results.records import Island
from moopmu.results.tables import to_csv
from moopmu.running.files import check_folder, write_files
from moopmu.study import Study, as_study
from moopmu.study.arguments import flag_argument, path_argument
from moopmu.study.template import meter_rows, site_rows, study_template


def inspect(study: Study) -> Inspection:
    """What was read: the network's size and power flow, its zero injections and its meters."""
    study = as_study(study)
    grid, solution, fields = study.grid, study.grid.solution, result_fields(study)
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


def init(
    network: str | os.PathLike[str], out: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> str:
    """The text of a commented study file for `network`, to start from.

    With `out`, that folder gets it as `study.toml`, and tables of meters and sites to fill in.
    """
    path_argument("network", network)
    overwrite = flag_argument("overwrite", overwrite)
    source = os.fspath(network)
    grid = read_network(source)
    if out is None:
        return study_template(source, grid)
    folder = path_argument("out", out)
    tables = {"meters.csv": meter_rows(grid), "sites.csv": site_rows(grid)}
    check_folder(folder, ["study.toml", *tables], overwrite)
    text = study_template(_seen_from(folder, source), grid, with_tables=True)
    files = {name: to_csv(rows) for name, rows in tables.items()}
    write_files(folder, {**files, "study.toml": text.encode(errors="replace")})
    return text


def _seen_from(folder: Path, source: str) -> str:
    """A study's paths start from its own folder."""
    path = Path(source).expanduser()
    if source in built_in_cases() or not path.exists():
        return source
    # The file itself is not resolved, since a link's target may have another suffix.
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
