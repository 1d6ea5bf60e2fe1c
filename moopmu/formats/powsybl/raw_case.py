"""Checks a RAW case, and restates what is in service in the part of revision 33 that PowSyBl reads exactly.

PowSyBl does not take revision 34, moves a switched shunt to its nearest step, passes over some devices in
silence, and gives no line numbers.
"""

import math
from collections.abc import Iterator

from moopmu.errors import InputError
from moopmu.formats.powsybl.branches import NO_REACTANCE
from moopmu.formats.powsybl.raw_records import Record
from moopmu.wording import buses

_LOAD, _SWING, _ISOLATED = 1, 3, 4
_UNLIMITED = 1e6
_OWNERS = "1,1,0,1,0,1,0,1"


def _line(*cells: object) -> str:
    return ",".join(map(str, cells))


class RawCase:
    def __init__(self, case: Record, sections: dict[str, list[Record]]) -> None:
        self.sections = sections
        self.base_mva = _positive(case, "SBASE", 100)
        self.notes: list[str] = []
        self.circuits: set[tuple[object, ...]] = set()
        self.buses: dict[int, Record] = {}
        for record in sections["bus"]:
            number = record.code("I", range(1, 1_000_000))
            if self.buses.setdefault(number, record) is not record:
                raise record.error(f"bus {number} is listed above too; give each bus its own number")
        self.types = {number: record.code("IDE", range(1, 5), 1) for number, record in self.buses.items()}
        self.swing = [number for number, kind in self.types.items() if kind == _SWING]
        if not self.swing:
            raise case.error("there is no swing bus; give type 3 to a bus that has a generator in service")
        self._report_unmodelled()

    def restated(self) -> str:
        sections = [
            self._buses(), self._loads(), self._shunts(), self._generators(), self._branches(),
            self._transformers(), (), self._dc_lines(), self._vsc_lines(), *[()] * 10,
        ]  # fmt: skip
        body = [line for section in sections for line in (*section, "0 / END")]
        return "\n".join([f"0,{self.base_mva},33,0,0,50", "case", "restated", *body, "Q", ""])

    def _report_unmodelled(self) -> None:
        for kind in ("multi-terminal DC", "FACTS", "GNE", "induction machine"):
            for record in self.sections[kind]:
                if record.number("MDC", 0) if kind == "multi-terminal DC" else record.number("STAT", 1):
                    raise record.error("this device is not modelled; replace it by loads or generators")
        if self.sections["impedance correction"]:
            self.notes.append(
                "Impedance correction tables are not applied: transformers keep their stated R and X."
            )
        if self.sections["substation"]:
            self.notes.append(
                "Substation data (nodes and their switches) are not used: each bus is taken whole."
            )

    def _bus(self, record: Record, name: str) -> int:
        number = abs(record.code(name, range(-999_999, 1_000_000)))  # a minus sign marks the metered end
        if number not in self.buses:
            raise record.error(f"there is no bus {number}; correct {name}, or add the bus")
        return number

    def _injections(self, kind: str) -> Iterator[tuple[Record, int, str]]:
        """Those in service, each with its bus and a name that is unique there."""
        counts: dict[int, int] = {}
        for record in self.sections[kind]:
            bus = self._bus(record, "I")
            self._once(record, kind, bus, record.fields.get("ID") or "1")
            if record.code("STAT", range(2), 1) and self.types[bus] != _ISOLATED:
                counts[bus] = counts.get(bus, 0) + 1
                yield record, bus, f"'{kind[0]}{counts[bus]}'"

    def _once(self, record: Record, *key: object) -> None:
        if key in self.circuits:
            raise record.error("a record above has the same buses and identifier; give each its own")
        self.circuits.add(key)

    def _circuit(self, record: Record, kind: str, ends: list[int]) -> str:
        if len(set(ends)) < len(ends):
            raise record.error("two of its ends are the same bus; correct the bus numbers")
        name = (record.fields.get("CKT") or "1").replace("'", "")
        self._once(record, kind, *sorted(ends), name)
        return f"'{name}'"

    def _buses(self) -> Iterator[str]:
        for number, record in self.buses.items():
            base_kv = _positive(record, "BASKV") if record.number("BASKV", 0) else 1
            stored = record.number("VM", 1), record.number("VA", 0)
            start = stored if stored[0] > 0 else (1, 0)
            yield _line(number, f"'{number}'", base_kv, self.types[number], 1, 1, 1, *start)

    def _loads(self) -> Iterator[str]:
        dependent = set()
        for record, bus, name in self._injections("load"):
            fixed, current, admittance, generation = (
                complex(record.number(real, 0), record.number(imaginary, 0))
                for real, imaginary in (("PL", "QL"), ("IP", "IQ"), ("YP", "YQ"), ("DGENP", "DGENQ"))
            )
            if current or admittance:
                dependent.add(bus)
                voltage = _positive(self.buses[bus], "VM", 1)
                fixed += current * voltage + admittance.conjugate() * voltage**2  # inductive YQ is negative
            power = fixed - generation * record.code("DGENF", range(2), 0)
            yield _line(bus, name, 1, 1, 1, power.real, power.imag, 0, 0, 0, 0, 1, 1)
        if dependent:
            self.notes.append(
                f"Voltage-dependent loads at {buses(sorted(dependent))} are fixed at the file's voltage VM."
            )

    def _shunts(self) -> Iterator[str]:
        for record, bus, name in self._injections("fixed shunt"):
            yield _line(bus, name, 1, record.number("GL", 0), record.number("BL", 0))
        for record, bus, name in self._injections("switched shunt"):
            yield _line(bus, name, 1, 0, record.number("BINIT", 0))

    def _generators(self) -> Iterator[str]:
        idle = set(self.swing)
        for record, bus, name in self._injections("generator"):
            idle.discard(bus)
            active, reactive = record.number("PG", 0), record.number("QG", 0)
            low, high = _reactive_limits(record)
            remote = self._bus(record, "IREG") if record.number("IREG", 0) else 0
            if self.types[bus] == _SWING:
                low = -_UNLIMITED
                high = _UNLIMITED
                remote = 0
            elif low == high and self.types[bus] != _LOAD:
                reactive = low
            if remote and self.types[remote] in (_SWING, _ISOLATED):
                remote = 0  # as in PSS/E, the plant then holds its own voltage
            control = high, low, _positive(record, "VS", 1), remote
            rest = f"100,0,1,0,0,1,1,100,{_UNLIMITED},{-_UNLIMITED},{_OWNERS},0,1"
            yield _line(bus, name, active, reactive, *control, rest)
        if idle:
            raise self.buses[min(idle)].error(
                "this swing bus has no generator in service; add one, or use type 1"
            )

    def _branches(self) -> Iterator[str]:
        for record in self.sections["branch"] + self.sections["switching device"]:
            ends = [self._bus(record, "I"), self._bus(record, "J")]
            name = self._circuit(record, "branch", ends)
            if record.code("STAT", range(3), 1) and all(self.types[end] != _ISOLATED for end in ends):
                series = record.number("R", 0), record.number("X") or NO_REACTANCE, record.number("B", 0)
                shunts = (record.number(key, 0) for key in ("GI", "BI", "GJ", "BJ"))
                yield _line(*ends, name, *series, _rating(record), 0, 0, *shunts, 1, 1, 0, _OWNERS)

    def _transformers(self) -> Iterator[str]:
        for record in self.sections["transformer"]:
            impedances, *windings = record.more
            ends = [self._bus(record, name) for name in "IJK"[: len(windings)]]
            name = self._circuit(record, "transformer", ends)
            status = record.code("STAT", range(5 if len(ends) == 3 else 2), 1)
            only_open = (4, 2, 3)  # the status that says this of winding 1, 2 or 3
            dead = {only_open[at] for at, end in enumerate(ends) if self.types[end] == _ISOLATED}
            dead |= {status} - {1}
            if 0 in dead or len(ends) - len(dead) < 2:
                continue
            codes = [record.code(key, range(1, top), 1) for key, top in (("CW", 4), ("CZ", 4), ("CM", 3))]
            magnetising = record.number("MAG1", 0), record.number("MAG2", 0)
            yield _line(
                *[*ends, 0][:3], name, *codes, *magnetising, 2, "' '", max(dead, default=1), _OWNERS, "' '"
            )
            cells: list[float] = []
            for pair in ("1-2", "2-3", "3-1")[: 1 if len(ends) == 2 else 3]:
                cells += impedances.number(f"R{pair}", 0), impedances.number(f"X{pair}") or NO_REACTANCE
                cells.append(_positive(impedances, f"SBASE{pair}", self.base_mva))
            yield _line(*cells, *(1, 0) * (len(ends) == 3))
            for at, (winding, end) in enumerate(zip(windings, ends, strict=True)):
                base_kv = self.buses[end].number("BASKV", 0)
                rated_kv = winding.number("NOMV", 0)
                if not base_kv and (codes[0] == 2 or (rated_kv and (codes[0] == 3 or codes[2] == 2))):
                    raise winding.error(f"this is stated in kV, but bus {end} has no BASKV; give it one")
                ratio = self._ratio(winding, base_kv if codes[0] == 2 else 1)
                fixed_tap = winding.number("ANG", 0), _rating(winding), "0,0,0,0,1.1,0.9,1.1,0.9,1,0,0,0,0"
                yield _line(
                    ratio, rated_kv or base_kv or 1, *(() if (at, len(ends)) == (1, 2) else fixed_tap)
                )

    def _ratio(self, winding: Record, nominal: float) -> float:
        if winding.number("WINDV", nominal):
            return _positive(winding, "WINDV", nominal)
        self.notes.append(f"{winding.place}: WINDV is 0, which is read as the nominal ratio, as in MATPOWER.")
        return nominal

    def _dc_in_service(self, kind: str, modes: range) -> Iterator[tuple[Record, str]]:
        for position, record in enumerate(self.sections[kind], 1):
            live = all(self.types[self._bus(end, "I")] != _ISOLATED for end in record.more)
            if record.code("MDC", modes, int(kind == "VSC DC")) and live:
                yield record, f"'{kind[0]}{position}'"

    def _dc_lines(self) -> Iterator[str]:
        for record, name in self._dc_in_service("two-terminal DC", range(3)):
            order = record.number("RDC"), record.number("SETVL"), _positive(record, "VSCHD")
            yield _line(name, record.code("MDC", range(3)), *order, "0,0,0,'I',0,20,1")
            for end in record.more:
                cells = (end.number(key) for key in ("ANMX", "ANMN", "RC", "XC", "EBAS"))
                bridges = end.code("NB", range(1, 100))
                yield _line(self._bus(end, "I"), bridges, *cells, "1,1,1.5,0.51,0.00625,0,0,0,'1',0")

    def _vsc_lines(self) -> Iterator[str]:
        for record, name in self._dc_in_service("VSC DC", range(2)):
            kinds = [end.code("TYPE", range(3)) for end in record.more]
            if sorted(kinds) != [1, 2]:
                raise record.error("one converter must be of TYPE 1 and the other of TYPE 2; or set MDC to 0")
            yield _line(name, 1, record.number("RDC"), _OWNERS)
            defaults = {"DCSET": None, "ACSET": 1, "ALOSS": 0, "BLOSS": 0, "MINLOSS": 0, "SMAX": 0, "IMAX": 0}
            defaults |= {"PWF": 1, "MAXQ": 9999, "MINQ": -9999}
            for end, kind in zip(record.more, kinds, strict=True):
                cells = (end.number(key, default) for key, default in defaults.items())
                yield _line(self._bus(end, "I"), kind, end.code("MODE", range(1, 3), 1), *cells, 0, 100)


def _positive(record: Record, name: str, default: float | None = None) -> float:
    if (value := record.number(name, default)) <= 0:
        raise record.error(f"{name} is {value:g}; give a positive number")
    return value


def _rating(record: Record) -> float:
    """The first, in MVA. One that is no number counts as none, since the power flow can do without."""
    try:
        return max(record.number("RATE", 0), 0)
    except InputError:
        return 0


def _reactive_limits(record: Record) -> tuple[float, float]:
    mode = record.code("WMOD", range(5), 0)
    if mode in (2, 3):  # a wind machine, whose power factor sets its limits or its output
        if not 0 < abs(factor := record.number("WPF", 1)) <= 1:
            raise record.error(f"WPF is {factor:g}; give a power factor")
        reactive = record.number("PG", 0) * math.sqrt(1 - factor**2) / factor
        return (reactive, reactive) if mode == 3 else (-abs(reactive), abs(reactive))
    low, high = record.number("QB", -9999), record.number("QT", 9999)
    if low > high:
        raise record.error("QB is above QT; exchange them")
    return (record.number("QG", 0),) * 2 if mode == 4 else (low, high)
