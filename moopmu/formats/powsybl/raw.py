"""Reads a PSS/E RAW file of revision 32 to 35."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from moopmu.formats.powsybl.assemble import Source, assemble
from moopmu.formats.powsybl.library import load, require_library
from moopmu.formats.powsybl.raw_case import RawCase
from moopmu.formats.powsybl.raw_records import split_records
from moopmu.formats.text import read_text
from moopmu.grid.model import Grid
from moopmu.wording import listing


def read_raw(path: Path) -> Grid:
    text = read_text(path)
    require_library(path, "PSS/E RAW")
    case = RawCase(*split_records(text, path.name))
    network = load(path, {"case.raw": case.restated().encode("ascii", "backslashreplace")}, {})
    source = Source(
        path=path,
        base_mva=case.base_mva,
        labels={f"B{number}": number for number in case.buses},
        swing=[f"B{number}" for number in case.swing],
        name_of=_branch_name,
        notes=case.notes,
    )
    grid = assemble(network, source)
    # PowSyBl needs a level at every bus, and was given 1 kV where the file has none.
    unstated = [at for at, label in enumerate(grid.labels) if not case.buses[int(label)].number("BASKV", 0)]
    kv = np.where(np.isin(grid.node_bus, unstated), np.nan, np.asarray(grid.node_kv))
    return replace(grid, node_kv=kv, notes=(*grid.notes, *_misnumbered(grid)))


def _misnumbered(grid: Grid) -> list[str]:
    """A study picks a parallel circuit by its place among those in service, which may not be its CKT."""
    parallel: dict[frozenset[int], list[str]] = {}
    for ends, name in zip(grid.branch_nodes.tolist(), grid.branch_names, strict=True):
        parallel.setdefault(frozenset(ends), []).append(name)
    misleading = [
        name
        for names in parallel.values()
        for place, name in enumerate(names, 1)
        if (circuit := name.rpartition("-")[2]) != str(place)
        and circuit in map(str, range(1, len(names) + 1))
    ]
    if not misleading:
        return []
    return [
        f"A circuit number counts the circuits in service and is not CKT; pick {listing(misleading)} by name."
    ]


def _branch_name(identifier: str, name: str) -> str:
    """`L-1-2-A` becomes `line 1-2-A`: the buses, then the circuit identifier."""
    return f"{'line' if identifier[0] == 'L' else 'trafo'} {identifier[2:].strip()}"
