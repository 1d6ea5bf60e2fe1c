import random
import re
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.formats.powsybl import assemble, library, raw_records
from moopmu.formats.readers import read_network
from tests.formats.raw_writer import DC_LINE, VSC_LINE, assert_solution, raw_text, solution

needs_extra = pytest.mark.skipif(not find_spec("pypowsybl"), reason="needs the powsybl extra")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.raw").write_bytes(text.encode(encoding))
        return read_network("case.raw", tmp_path)

    return read


def edited(old, new, **options):
    text = raw_text(**options)
    assert old in text
    return text.replace(old, new, 1)


def noted(grid, phrase):
    return any(phrase in note for note in grid.notes)


def test_without_the_extra_the_message_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setattr(library, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape('pip install ".[powsybl]"')):
        read(raw_text())


@needs_extra
@pytest.mark.parametrize(("revision", "coding", "status"), [(32, 1, 1), (33, 2, 2), (34, 3, 1), (35, 1, 2)])
def test_voltages_and_currents_follow_the_format(read, revision, coding, status):
    grid = read(raw_text(revision, coding, status))
    assert_solution(grid, *solution(status))
    assert (grid.labels, grid.left_out) == ((1, 2, 3, 4, 5, 6, 7), (8, 9))
    assert grid.node_bus.tolist() == [0, 1, 2, 3, 4, 5, 6, -1]
    assert np.flatnonzero(grid.passive).tolist() == [2, 4, 7]
    assert np.flatnonzero(grid.source).tolist() == [0, 1]
    assert grid.solution.load_mw == pytest.approx(72)


@needs_extra
def test_blanks_windows_line_ends_and_code_pages_change_nothing(read):
    text = re.sub(r"(?<=\d),(?=\d)", "  ", raw_text()).replace("\n", "\r\n")
    assert_solution(read(text, "cp1252"), *solution())


@needs_extra
def test_only_voltages_unlike_the_stored_ones_are_noted(read):
    assert noted(read(raw_text()), "differ from those stored")
    assert not noted(read(raw_text(stored=solution()[0])), "differ from those stored")


@needs_extra
def test_dc_lines_carry_their_power_and_their_ends_are_no_zero_injections(read):
    assert_solution(read(raw_text(dc=DC_LINE.format(mode=0))), *solution())
    assert_solution(read(raw_text(35, vsc=VSC_LINE)), *solution(drawn=[(3, -30, 0, 1)]))
    grid = read(raw_text(dc=DC_LINE.format(mode=1)))
    arriving = 30 - 5 * (30 / 400) ** 2
    factor = (np.cos(np.radians(20)) + 0.5) / 2  # PowSyBl's estimate from the largest firing angle
    assert_solution(
        grid, *solution(drawn=[(3, -arriving, arriving * np.tan(np.arccos(factor)), 1)]), atol=1e-6
    )
    assert not grid.passive[grid.positions[3]]
    assert noted(grid, "DC converters")


@needs_extra
def test_voltage_dependent_loads_and_their_generation(read):
    voltages, currents = solution()
    at = round(abs(voltages[4]), 5)
    parts = f"25,7,{10 / at},{6 / at},{12 / at**2},{-3 / at**2},1,1,0,7,1,1"
    grid = read(edited("40,15,0,0,0,0,1,1", parts, revision=34, stored=voltages))
    assert_solution(grid, voltages, currents)
    assert noted(grid, "Voltage-dependent loads at bus 4")


@needs_extra
def test_a_switch_of_zero_impedance_fuses_its_buses(read):
    end = "0 / END OF SYSTEM SWITCHING"
    grid = read(edited(end, f"3,9,'S',0,{'0,' * 12}1\n{end}", revision=35))
    assert grid.positions[9] == grid.positions[3]
    assert_solution(grid, *solution(drawn=[(3, 3, 1, 1)]))


@needs_extra
def test_a_circuit_number_that_is_not_ckt_is_noted(read):
    assert not noted(read(raw_text()), "CKT")
    assert noted(read(edited("1,2,'1'", "1,2,'3'")), "pick line 1-2-2 by name")


@needs_extra
def test_a_model_that_differs_from_the_librarys_is_refused(read, monkeypatch):
    true_branches = assemble.read_branches

    def wrong_branches(network):
        branches, boundary = true_branches(network)
        return [replace(one, impedance=one.impedance * 1.001) for one in branches], boundary

    monkeypatch.setattr(assemble, "read_branches", wrong_branches)
    with pytest.raises(InputError, match="our voltages differ from PowSyBl's"):
        read(raw_text())


@needs_extra
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(30), "line 1, case data: the RAW revision is 30"),
        (edited("0, 100.0", "1, 100.0"), "only lists changes"),
        (edited("4,'1 ',1,1,1,40", "44,'1 ',1,1,1,40"), "line 14, load data: there is no bus 44"),
        (edited("1,1,40,15", "1,1,4O,15"), "PL is '4O'"),
        (edited("1,1,40,15", "1,1,4000,15"), "does not converge"),
        (edited("230,3,", "230,2,"), "no swing bus"),
        (edited("1,2,'1'", "2,1,'2'"), "same buses and identifier"),
        (edited("0 / END OF AREA DATA\n", ""), "each section ends in one 0 line"),
        (raw_text(facts="'F',3,0,1"), "FACTS data: this device is not modelled"),
        (raw_text().partition("0 / END OF BRANCH")[0], "ends in the branch data"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_wrong_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@needs_extra
def test_reading_stops_at_the_limit_on_buses(read, monkeypatch):
    monkeypatch.setattr(raw_records, "MAX_BUSES", 5)
    with pytest.raises(InputError, match="line 9, bus data: the buses are over the limit of 5"):
        read(raw_text())


@pytest.mark.slow
@needs_extra
def test_a_mutated_file_is_read_or_refused(read):
    rng, refused = random.Random(1), 0
    for _ in range(80):
        text = raw_text(rng.randrange(32, 36), dc=DC_LINE.format(mode=1), vsc=VSC_LINE)
        pieces = re.split(r"([,\n])", text)
        for _ in range(rng.randrange(1, 4)):
            pieces[rng.randrange(len(pieces))] = rng.choice(
                ["", "0", "-1", "2", "1e14", "1e-300", "nan", "'", "\n"]
            )
        try:
            assert np.isfinite(read("".join(pieces)).solution.voltage).all()
        except InputError:
            refused += 1
    assert 10 < refused < 70
