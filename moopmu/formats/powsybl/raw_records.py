"""Splits a RAW file into records whose fields have one name in every revision."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from moopmu.errors import InputError
from moopmu.grid.admittance import MAX_BUSES

_SECTIONS = (
    "bus, load, fixed shunt, generator, branch, switching device, transformer, area, two-terminal DC, VSC DC, "
    "impedance correction, multi-terminal DC, multi-section line, zone, inter-area transfer, owner, FACTS, "
    "switched shunt, GNE, induction machine, substation"
)
_GENERATOR_END = "O1 F1 O2 F2 O3 F3 O4 F4 WMOD WPF"
# By kind of line, its fields from each revision on. A dash stands for a field that is not used.
_LAYOUTS = {
    "case": {32: "IC SBASE REV"},
    "bus": {32: "I NAME BASKV IDE - - - VM VA"},
    "load": {32: "I ID STAT - - PL QL IP IQ YP YQ - - - DGENP DGENQ DGENF"},
    "fixed shunt": {32: "I ID STAT GL BL"},
    "generator": {
        32: f"I ID PG QG QT QB VS IREG MBASE - - - - - STAT - - - {_GENERATOR_END}",
        35: f"I ID PG QG QT QB VS IREG - MBASE - - - - - STAT - - - - {_GENERATOR_END}",
    },
    "branch": {
        32: "I J CKT R X B RATE - - GI BI GJ BJ STAT",
        34: f"I J CKT R X B - RATE {'- ' * 11} GI BI GJ BJ STAT",
    },
    "switching device": {34: f"I J CKT X RATE {'- ' * 11} STAT"},
    "transformer": {32: "I J K CKT CW CZ CM MAG1 MAG2 - - STAT"},
    "impedances": {32: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "winding": {32: "WINDV NOMV ANG RATE"},
    "two-terminal DC": {32: "NAME MDC RDC SETVL VSCHD"},
    "converter": {32: "I NB ANMX ANMN RC XC EBAS"},
    "VSC DC": {32: "NAME MDC RDC"},
    "VSC converter": {32: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ"},
    "multi-terminal DC": {32: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS": {32: "NAME I J STAT"},
    "switched shunt": {32: "I - - STAT - - - - - BINIT", 35: "I ID - - STAT - - - - - - BINIT"},
    "induction machine": {32: "I ID STAT"},
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,'"/]+|['"]""")
_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d*)?|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_END_LABEL = re.compile(r"/\s*END OF ([A-Z -]+?) DATA", re.IGNORECASE)
_LIMITS = ("QT", "QB", "MAXQ", "MINQ")
_MAX_LINE = 10_000  # characters; a real record has a few hundred

Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True, slots=True)
class Record:
    place: str
    fields: dict[str, str]
    more: tuple[Record, ...] = ()
    """The further lines of a transformer or a DC line."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}.")

    def number(self, name: str, default: float | None = None) -> float:
        text = self.fields.get(name, "")
        if not text and default is not None:
            return default
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        if name in _LIMITS and abs(value) >= 1e15:  # how some programs write that there is none
            return math.copysign(1e15, value)
        if not abs(value) < 1e15:
            raise self.error(f"{name} is {repr(text[:40]) if text else 'missing'}; give a number below 1e15")
        return value

    def code(self, name: str, allowed: range, default: int | None = None) -> int:
        value = self.number(name, default)
        if value != int(value) or int(value) not in allowed:
            raise self.error(f"{name} is {value:g}; give a whole number from {allowed[0]} to {allowed[-1]}")
        return int(value)


def split_records(text: str, file: str) -> tuple[Record, dict[str, list[Record]]]:
    """The case's first line, and the records of each section."""
    lines: Lines = (pair for pair in enumerate(_lines_of(text), 1) if not pair[1].lstrip().startswith("@!"))
    filled: Lines = (pair for pair in lines if pair[1].strip())
    case = _Reader(file, 32, filled).next("case")
    if case.fields.get("REV") not in ("32", "33", "34", "35"):
        found = case.fields.get("REV", "")[:20] or "not stated"
        raise case.error(f"the RAW revision is {found}; save the case as revision 32 to 35")
    if case.number("IC", 0):
        raise case.error("IC is not 0, so this only lists changes to another case; save the whole case")
    next(lines, None), next(lines, None)  # two lines of free text, which may be empty
    return case, _Reader(file, int(case.fields["REV"]), filled).sections()


def _lines_of(text: str) -> Iterator[str]:
    """One at a time, so that a refusal need not wait for the whole of a huge file."""
    return (match[0] for match in re.finditer("^.*$", text, re.MULTILINE))


class _Reader:
    def __init__(self, file: str, revision: int, lines: Lines) -> None:
        self.file, self.revision, self.lines = file, revision, lines
        self.names = {
            kind: layouts[max(known)].split()
            for kind, layouts in _LAYOUTS.items()
            if (known := [since for since in layouts if since <= revision])
        }
        self.line = ""
        self.cells = [""]

    def sections(self) -> dict[str, list[Record]]:
        found: dict[str, list[Record]] = {kind: [] for kind in _SECTIONS.split(", ")}
        later = ("switching device", "substation")
        absent = {32: (*later, "induction machine"), 33: later}
        for kind in (kind for kind in found if kind not in absent.get(self.revision, ())):
            record = self._first_bus() if kind == "bus" else self.next(kind)
            while self.cells[0] not in ("0", "Q", "q"):
                found[kind].append(self._complete(kind, record))
                if kind == "bus" and len(found[kind]) > MAX_BUSES:
                    raise record.error(f"the buses are over the limit of {MAX_BUSES:,}; study a part")
                if kind in ("GNE", "substation"):  # their presence is all that counts
                    return found
                record = self.next(kind)
            if self.cells[0] != "0":
                break
            self._check_label(kind, record)
        return found

    def next(self, kind: str) -> Record:
        number, self.line = next(self.lines, (0, "Q"))
        if not number and kind not in ("GNE", "induction machine", "substation"):
            raise InputError(
                f"{self.file}: it ends in the {kind} data with no Q line; give the whole RAW file."
            )
        place = f"{self.file} line {number}, {kind} data"
        if len(self.line) > _MAX_LINE:
            raise InputError(f"{place}: the line has over {_MAX_LINE:,} characters; give a RAW file.")
        self.cells = _cells(self.line, place)
        return Record(place, dict(zip(self.names.get(kind, ()), self.cells, strict=False)))

    def _first_bus(self) -> Record:
        """From revision 34 on, solver settings may come first, in a section of their own."""
        record = self.next("bus")
        if self.revision >= 34 and (self.cells[0] == "0" or self.cells[0][:1].isalpha()):
            while self.cells[0] != "0":
                if self.cells[0].isdigit():
                    return record
                record = self.next("bus")
            return self.next("bus")
        return record

    def _complete(self, kind: str, record: Record) -> Record:
        if kind == "transformer":
            kinds = ["impedances", *["winding"] * (3 if record.number("K", 0) else 2)]
        elif kind == "multi-terminal DC":
            kinds = [kind] * sum(record.code(name, range(1000)) for name in ("NCONV", "NDCBS", "NDCLN"))
        else:
            kinds = {"two-terminal DC": ["converter"] * 2, "VSC DC": ["VSC converter"] * 2}.get(kind, [])
        return Record(record.place, record.fields, tuple(map(self.next, kinds))) if kinds else record

    def _check_label(self, kind: str, record: Record) -> None:
        """Sections are known only by their order, so a lost or extra 0 line would shift them all."""
        label = _END_LABEL.search(self.line)
        named = label[1].lower() if label else ""
        if named != kind.lower() and named in _SECTIONS.lower().split(", "):
            raise record.error(
                f"this is marked as the end of the {named} data; check that the file is of revision "
                f"{self.revision} and that each section ends in one 0 line"
            )


def _cells(line: str, place: str) -> list[str]:
    """Commas or blanks part the fields, and two commas in a row leave one to its default."""
    cells = []
    awaited = True
    for token in _TOKEN.findall(line):
        if token[0] == "/":
            break
        if token in ("'", '"'):
            raise InputError(f"{place}: a quotation mark is not closed; close it.")
        if token != ",":
            cells.append(token[1:-1].strip() if token[0] in "'\"" else token)
        elif awaited:
            cells.append("")
        awaited = token == ","
    return cells or [""]
