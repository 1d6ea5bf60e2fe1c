"""Unpacks a CGMES archive within the limits, and checks its XML before PowSyBl sees any."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote_plus
from xml.parsers import expat

from moopmu.errors import InputError
from moopmu.formats.text import MAX_BYTES
from moopmu.grid.admittance import MAX_BUSES
from moopmu.wording import listing

_MAX_FILES = 1000  # a case has a handful for each area
_MAX_DEPTH = 32  # CGMES nests only a few deep
_UNPACKING_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    ValueError,
    RuntimeError,
    EOFError,
    OSError,
)
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_EQUIPMENT = {
    "ACLineSegment", "SeriesCompensator", "EquivalentBranch", "PowerTransformer", "EnergyConsumer", "ConformLoad",
    "NonConformLoad", "StationSupply", "EnergySource", "SynchronousMachine", "AsynchronousMachine",
    "ExternalNetworkInjection", "PowerElectronicsConnection", "LinearShuntCompensator", "EquivalentShunt",
    "NonlinearShuntCompensator", "StaticVarCompensator", "CsConverter", "VsConverter",
}  # fmt: skip
_SET_POINTS = {
    "EnergyConsumer.p",
    "RotatingMachine.p",
    "ExternalNetworkInjection.p",
    "EnergySource.activePower",
}


def unpack(path: Path, archive: bytes) -> tuple[dict[str, bytes], list[str]]:
    """The XML files by name, and notes. Profiles are often zipped one by one, so one inner level is opened."""
    files: dict[str, bytes] = {}
    others: list[str] = []
    room = MAX_BYTES
    count = 0
    pending = [("", archive)]
    try:
        while pending:
            prefix, data = pending.pop()
            with zipfile.ZipFile(io.BytesIO(data)) as opened:
                members = [
                    one for one in opened.infolist() if not one.is_dir() and "__MACOSX" not in one.filename
                ]
                room, count = room - sum(one.file_size for one in members), count + len(members)
                if room < 0 or count > _MAX_FILES:
                    raise InputError(
                        f"{path}: unpacked, it is over the limit of {MAX_BYTES / 1e6:g} MB or {_MAX_FILES:,} files; "
                        "keep only the EQ, SSH, TP, SV and boundary files of one case."
                    )
                for member in members:
                    name = prefix + member.filename
                    inner = name.lower().endswith(".zip") and not prefix
                    if not inner and not name.lower().endswith(".xml"):
                        others.append(name)
                        continue
                    # Other methods unpack a whole block at once, however large it turns out to be.
                    is_streamed = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                    if not is_streamed or name in files:
                        raise ValueError(f"{name} is repeated, or not compressed by deflate")
                    with opened.open(member) as stream:
                        content = stream.read(member.file_size + 1)
                    if inner:
                        pending.append((f"{name}/", content))
                    else:
                        files[name] = content
    except InputError:
        raise
    except _UNPACKING_ERRORS as error:
        raise InputError(
            f"{path}: the archive cannot be unpacked ({error}); zip the CGMES files again."
        ) from error
    notes = [f"Passed over {listing(others)} in the archive: only XML files are read."] if others else []
    return files, notes


def _identifier(reference: str) -> str:
    """As PowSyBl spells it."""
    return unquote_plus(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_"))


class Survey:
    """One pass over the XML, which refuses what is unsafe or incomplete, and lists the equipment."""

    def __init__(self, path: Path, files: Mapping[str, bytes]) -> None:
        self.equipment: dict[str, str] = {}
        self.angle_references: list[str] = []
        self._has_equipment_profile = False
        self._nodes: set[str] = set()
        self._set_point_files: dict[str, str] = {}
        for name, content in files.items():
            self._place = f"{path}, {name}"
            self._depth = 0
            self._subject = ""
            parser = expat.ParserCreate(namespace_separator=" ")
            parser.StartDoctypeDeclHandler = self._refuse_doctype
            parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
            try:
                parser.Parse(content, True)
            except InputError:
                raise
            except (expat.ExpatError, ValueError, LookupError) as error:
                raise self._error(f"the XML is damaged ({error}); export it again") from error
        profiles = {"EQ": self._has_equipment_profile, "TP": self._nodes, "SSH": self._set_point_files}
        for profile, found in profiles.items():
            if not found:
                raise InputError(
                    f"{path}: it has no CGMES {profile} profile; zip the EQ, SSH, TP, SV and boundary files together."
                )

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._place}: {cause}.")

    def _refuse_doctype(self, *declaration: object) -> None:
        raise self._error("a DOCTYPE could expand entities or open other files; remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        kind = tag.rpartition(" ")[2]
        if self._depth > _MAX_DEPTH:
            raise self._error(f"elements nest over {_MAX_DEPTH} deep; give CGMES files")
        if self._depth == 2:
            self._subject = _identifier(attributes.get(f"{_RDF} ID") or attributes.get(f"{_RDF} about", ""))
            if kind in _EQUIPMENT:
                self.equipment[self._subject] = kind
            elif kind == "TopologicalNode":
                self._nodes.add(self._subject)
                if len(self._nodes) > MAX_BUSES:
                    raise self._error(f"the buses are over the limit of {MAX_BUSES:,}; study a part")
        elif kind == "Terminal.ConductingEquipment":
            self._has_equipment_profile = True
        elif kind == "TopologicalIsland.AngleRefTopologicalNode":
            self.angle_references.append(_identifier(attributes.get(f"{_RDF} resource", "")))
        elif kind in _SET_POINTS:
            first_file = self._set_point_files.setdefault(self._subject, self._place)
            if first_file != self._place:
                raise self._error(f"another file sets the power of {self._subject} too; keep one SSH")

    def _end(self, tag: str) -> None:
        self._depth -= 1
