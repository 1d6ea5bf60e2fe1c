"""Reads a CGMES model from a zip archive of its profiles."""

from collections import Counter
from pathlib import Path
from typing import Any

from moopmu.errors import InputError
from moopmu.formats.powsybl.assemble import Source, assemble
from moopmu.formats.powsybl.cgmes_files import Survey, unpack
from moopmu.formats.powsybl.library import load, require_library
from moopmu.formats.text import MAX_BYTES, read_bytes
from moopmu.grid.model import Grid, Label
from moopmu.wording import listing

_BASE_MVA = 100.0


def read_cgmes(path: Path) -> Grid:
    archive = read_bytes(path, MAX_BYTES)
    require_library(path, "CGMES")
    files, notes = unpack(path, archive)
    survey = Survey(path, files)
    parameters = {
        # Topological nodes have names that the user knows; buses worked out from switches have none.
        "iidm.import.cgmes.import-node-breaker-as-bus-breaker": "true",
        "iidm.import.cgmes.cgm-with-subnetworks": "false",
    }
    network = load(path, {f"case_{at}.xml": content for at, content in enumerate(files.values())}, parameters)
    _refuse_dropped(path, network, survey)
    labels = _labels(network, notes)
    source = Source(
        path, _BASE_MVA, labels, (), lambda key, name: name or key, notes, survey.angle_references
    )
    return assemble(network, source)


def _refuse_dropped(path: Path, network: Any, survey: Survey) -> None:
    """PowSyBl passes over equipment that it cannot connect, and says so only in its log."""
    kept = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
    if dropped := [f"{kind} {key}" for key, kind in survey.equipment.items() if key not in kept]:
        raise InputError(
            f"{path}: PowSyBl could not connect {listing(dropped, 4)}; add the boundary files (EQ_BD, TP_BD) "
            "to the archive, and check the terminals of this equipment."
        )


def _labels(network: Any, notes: list[str]) -> dict[str, Label]:
    names = {key: name.strip() for key, name in network.get_bus_breaker_view_buses()["name"].items()}
    counts = Counter(
        name.casefold() for name in [*names.values(), *(key for key in names if key != names[key])]
    )
    unclear = {key for key, name in names.items() if not name or counts[name.casefold()] > 1}
    if unclear:
        notes.append(
            f"Nodes with no name of their own go by their identifier: {listing(sorted(unclear), 4)}."
        )
    labels = {key: key if key in unclear else name for key, name in names.items()}
    if all(
        name.isascii() and name.isdigit() and len(name) < 16 and name[0] != "0" for name in labels.values()
    ):
        return {key: int(name) for key, name in labels.items()}
    return dict(labels)
