"""Reads UCTE-DEF, XIIDM and IEEE Common Data Format files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from moopmu.formats.powsybl.assemble import Source, assemble, with_places
from moopmu.formats.powsybl.cgmes_files import parse_xml
from moopmu.formats.powsybl.library import load, require_library
from moopmu.formats.text import MAX_BYTES, read_bytes, read_text
from moopmu.grid.model import Grid, Label

_BASE_MVA = 100.0


def read_ucte(path: Path) -> Grid:
    text = read_text(path)
    require_library(path, "UCTE-DEF")
    # Its fields go by column, so each letter must stay one byte.
    return _grid(path, load(path, {"case.uct": text.encode("ascii", "replace")}, {}))


def read_xiidm(path: Path) -> Grid:
    content = read_bytes(path, MAX_BYTES)
    require_library(path, "XIIDM")
    parse_xml(str(path), content)
    return _grid(path, load(path, {"case.xiidm": content}, {}))


def read_cdf(path: Path) -> Grid:
    text = read_text(path)
    require_library(path, "the IEEE Common Data Format")
    text = "".join(
        f"{line.rstrip()}\n" for line in text.splitlines()
    )  # PowSyBl takes a blank tail for a field
    network = load(path, {"case.txt": text.encode("ascii", "replace")}, {})
    numbers: dict[str, Label] = {key: int(key[1:]) for key in network.get_bus_breaker_view_buses().index}
    grid = _grid(path, network, numbers)
    # PowSyBl needs a level at every bus, and takes 1 kV where the file has none. Its substations are made up.
    return replace(
        grid, node_kv=np.where(grid.node_kv == 1, np.nan, np.asarray(grid.node_kv)), substations={}
    )


def _grid(path: Path, network: Any, labels: dict[str, Label] | None = None) -> Grid:
    labels = labels or {key: key.strip() for key in network.get_bus_breaker_view_buses().index}
    slacks = set(network.get_extensions("slackTerminal")["bus_id"])
    references = [key for key, bus in network.get_bus_breaker_view_buses()["bus_id"].items() if bus in slacks]
    source = Source(path, _BASE_MVA, labels, angle_references=references)
    return with_places(assemble(network, source), network, labels)
