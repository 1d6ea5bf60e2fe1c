"""A small RAW case in any revision, and its solution worked out from the format's own definitions."""

import numpy as np
import pytest
from scipy.optimize import fsolve

BASE_KV = {1: 230, 2: 230, 3: 230, 4: 110, 5: 110, 6: 20, 7: 110, 8: 110, 9: 230}
TYPES = {1: 3, 2: 2, 8: 4}
# from, to, circuit, r, x, b, shunt b at the from end, status
LINES = [
    (1, 2, "2", 0.02, 0.09, 0.02, 0, 1),
    (1, 2, "1", 0.01, 0.06, 0.03, 0, 1),
    (2, 3, "1", 0.02, 0.08, 0.04, -0.05, 1),
    (1, 3, "1", 0.03, 0.12, 0.02, 0, 0),
    (4, 5, "1", 0.03, 0.10, 0.01, 0, 1),
    (5, 7, "1", 0.02, 0.07, 0.01, 0, 1),
    (7, 8, "1", 0.02, 0.07, 0.01, 0, 1),
    (3, 9, "1", 0.02, 0.07, 0.01, 0, 0),
]
LOADS = [(4, 40, 15, 1), (6, 12, 5, 1), (7, 20, 8, 1), (5, 99, 9, 0), (9, 3, 1, 1)]
# The same transformer from bus 3 to bus 4 in per unit, in kV on its own MVA base, and by its rated voltages.
TWO_WINDING = {
    1: ("1,1,1", "0.004,0.1,100", "1.03,0,3", "0.98,0"),
    2: ("2,2,1", "0.002,0.05,50", "236.9,230,3", "107.8,110"),
    3: ("3,3,1", f"100000,{abs(0.002 + 0.05j)},50", "1.03,230,3", "0.98,110"),
}
DC_LINE = "'DC',{mode},5,30,400\n1,2,20,10,0,5,230\n3,2,20,15,0,5,230"
VSC_LINE = "'V',1,0\n1,1,2,200,1\n3,2,2,30,1"


def raw_text(revision=33, coding=1, status=1, dc="", vsc="", stored=None, facts="", end_shunts=True):
    new, newest = revision >= 34, revision == 35
    ratings = ",".join(["0"] * (12 if new else 3))
    codes, impedance, first, second = TWO_WINDING[coding]
    voltage = {bus: (stored or {}).get(bus, np.exp(1j * np.radians(10))) for bus in BASE_KV}

    def generator(bus, power, set_point, on):
        return f"{bus},'1 ',{power},0,900,-900,{set_point},0,{'0,' * newest}100,0,1,0,0,1,{on},100,500,0"

    sections = {
        "BUS": [
            f"{bus},'Süd/{bus}, a',{kv},{TYPES.get(bus, 1)},1,1,1,{abs(voltage[bus]):.5f},"
            f"{np.angle(voltage[bus], deg=True):.4f}"
            for bus, kv in BASE_KV.items()
        ],
        "LOAD": [f"{bus},'1 ',{on},1,1,{p},{q},0,0,0,0,1,1" for bus, p, q, on in LOADS],
        "FIXED SHUNT": ["3,'1',1,0.5,6", "4,'1',0,0,50"],
        "GENERATOR": [generator(1, 0, 1.02, 1), generator(2, 30, 1.01, 1), generator(3, 70, 1.1, 0)],
        "BRANCH": [
            f"{i},{j},'{name}',{r},{x},{b},{chr(39) * 2 * new}{',' * new}{ratings},0,{shunt * end_shunts},0,0,{on}"
            for i, j, name, r, x, b, shunt, on in LINES
        ],
        **({"SYSTEM SWITCHING DEVICE": []} if new else {}),
        "TRANSFORMER": [
            f"3,4,0,'1',{codes},0.001,-0.004,2,'two',1\n{impedance}\n{first},{ratings}\n{second}",
            f"2,5,6,'1',1,1,1,0.002,-0.003,2,'three',{status}\n0.003,0.09,100,0.004,0.11,100,0.005,0.16,100,1,0",
            f"1.02,0,0,{ratings}\n0.99,0,0,{ratings}\n1.01,0,-30,{ratings}",
        ],
        "AREA": ["1,1,0,10,'A'"],
        "TWO-TERMINAL DC": [dc] * bool(dc),
        "VSC DC LINE": [vsc] * bool(vsc),
        **{name: [] for name in ("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE")},
        **{name: [] for name in ("INTER-AREA TRANSFER", "OWNER")},
        "FACTS DEVICE": [facts] * bool(facts),
        # 7.5 Mvar lies between the steps.
        "SWITCHED SHUNT": [
            "5,'1',2,0,1,1.05,0.95,0,0,100,'',7.5,1,2,5" if newest else "5,2,0,1,1.05,0.95,0,100,'',7.5,2,5"
        ],
    }
    if revision < 32:
        sections["SWITCHED SHUNT"] = [f"5,2,1.05,0.95,0,{'100,' * (revision > 29)}'',7.5,2,5"]
    if revision < 31:  # a bus has its shunt, and the switched ones come sooner
        del sections["FIXED SHUNT"]
        sections["BUS"] = [
            line.replace(",1,1,1,", f",{'0.5,6' if bus == 3 else '0,0'},1,1,", 1)
            if TYPES.get(bus)
            else line.replace(",1,1,1,1,", f",1,{'0.5,6' if bus == 3 else '0,0'},1,1,", 1)
            for bus, line in zip(BASE_KV, sections["BUS"], strict=True)
        ]
        names = list(sections)
        names.insert(names.index("IMPEDANCE CORRECTION"), names.pop())
        sections = {name: sections[name] for name in names}
    lines = [f"0, 100.0, {revision}, 0, 1, 50.0 / a comment", "A title, with 'quotes", ""]
    if new:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"]
    for name, records in sections.items():
        lines += [*records, f"0 / END OF {name} DATA"]
    return "\n".join([*lines, "Q", ""])


def solution(status=1, drawn=None, end_shunts=True):
    """Voltages by bus (0 is the star point), and each branch's current at its first bus, in per unit."""
    ports = {}
    for i, j, name, r, x, b, shunt, on in LINES:
        if on and j != 8:
            y = 1 / complex(r, x)
            ports[f"line {i}-{j}-{name}"] = (
                i,
                j,
                [[y + 0.5j * b + 1j * shunt * end_shunts, -y], [-y, y + 0.5j * b]],
            )

    def transformer(z, first, second, magnetising):
        y = 1 / z
        across = [-y / (np.conj(first) * second), -y / (first * second)]
        return [[y / abs(first) ** 2 + magnetising, across[0]], [across[1], y / second**2]]

    ports["trafo 3-4-1"] = (
        3,
        4,
        transformer(0.004 + 0.1j, 1.03 * np.exp(1j * np.radians(3)), 0.98, 0.001 - 0.004j),
    )
    pairs = np.array([0.004 + 0.11j, 0.005 + 0.16j, 0.003 + 0.09j])  # each opposite one winding
    windings = [(2, 1.02, 0.002 - 0.003j), (5, 0.99, 0), (6, 1.01 * np.exp(-1j * np.radians(30)), 0)]
    for at, (bus, ratio, magnetising) in enumerate(windings):
        if (status, bus) != (2, 5):
            port = transformer(pairs.sum() / 2 - pairs[at], ratio, 1, magnetising)
            ports[f"trafo 2-5-6-1 winding {at + 1}"] = (bus, 0, port)
    admittance = np.diag([0, 0, 0, 0.005 + 0.06j, 0, 0.075j, 0, 0])
    for i, j, port in ports.values():
        admittance[np.ix_([i, j], [i, j])] += port
    power = np.zeros(8, complex)
    for bus, p, q, on in [*LOADS[:-1], (2, -30, 0, 1), *(drawn or [])]:
        power[bus] -= complex(p, q) / 100 * on

    def residual(parts):
        voltage = parts[:8] + 1j * parts[8:]
        wrong = voltage * np.conj(admittance @ voltage) - power
        wrong[0] /= voltage[0]
        wrong[1] = voltage[1] - 1.02 * np.exp(1j * np.radians(10))
        wrong[2] = complex(wrong[2].real, abs(voltage[2]) - 1.01)
        return np.concatenate([wrong.real, wrong.imag])

    start = np.exp(1j * np.radians([10, 10, 10, 10, 10, 10, -20, 10]))
    parts = fsolve(residual, np.concatenate([start.real, start.imag]), xtol=1e-12, full_output=True)[0]
    assert np.abs(residual(parts)).max() < 1e-10
    voltage = parts[:8] + 1j * parts[8:]
    currents = {name: (i, np.dot(port[0], voltage[[i, j]])) for name, (i, j, port) in ports.items()}
    return dict(enumerate(voltage)), currents


def assert_solution(grid, voltages, currents, atol=1e-9):
    voltage = grid.solution.voltage
    assert voltage[: grid.bus_count] == pytest.approx([voltages[label] for label in grid.labels], abs=atol)
    assert sorted(grid.branch_names) == sorted(currents)
    for name, (bus, current) in currents.items():
        terminal = grid.circuit_terminals[name][0]
        assert grid.terminal_bus[terminal] == grid.positions[bus]
        assert (grid.solution.terminal_rows @ voltage)[terminal] == pytest.approx(current, abs=atol)
