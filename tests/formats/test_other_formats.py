import numpy as np
import pytest

import moopmu
from moopmu.formats.readers import read_network

powsybl = pytest.importorskip("pypowsybl")

UCTE = """\
##C 2007.05.01
##N
##ZBE
BAAAAA11 North        0 3 400.00 0.00000 0.00000 -100.00 0.00000
BBBBBB11 South        0 0        100.000 20.0000 0.00000 0.00000
##L
BAAAAA11 BBBBBB11 1 0 1.0000 10.000 0.000000   1000
"""
CDF = """\
 08/19/93 UW ARCHIVE           100.0  1962 W Two buses
BUS DATA FOLLOWS                             2 ITEMS
   1 North     HV  1  1  3 1.020    0.0      0.0      0.0     50.0     0.0     0.0  1.020     0.0     0.0   0.0    0.0        0
   2 South     HV  1  1  0 1.000    0.0     50.0     10.0      0.0     0.0     0.0  0.0       0.0     0.0   0.0    0.0        0
-999
BRANCH DATA FOLLOWS                          1 ITEMS
   1    2  1  1 1 0  0.01000   0.10000     0.0        0     0     0    0 0  0.0       0.0 0.0    0.0     0.0    0.0   0.0
-999
END OF DATA
"""  # noqa: E501


def far_voltage(near, impedance, drawn):
    far = near
    for _ in range(100):
        far = near - impedance * np.conj(drawn / far)
    return far


@pytest.mark.parametrize(
    ("name", "text", "labels", "near", "impedance", "drawn"),
    [
        ("grid.uct", UCTE, ("BAAAAA11", "BBBBBB11"), 400 / 380, (1 + 10j) * 100 / 380**2, 1 + 0.2j),
        ("grid.txt", CDF, (1, 2), 1.02, 0.01 + 0.1j, 0.5 + 0.1j),
    ],
    ids=["ucte", "cdf"],
)
def test_two_buses_have_the_voltages_of_ohms_law(tmp_path, name, text, labels, near, impedance, drawn):
    (tmp_path / name).write_text(text)
    grid = read_network(name, tmp_path)
    assert grid.labels == labels
    assert grid.solution.voltage == pytest.approx([near, far_voltage(near, impedance, drawn)], abs=1e-8)


def test_xiidm_under_any_ending_is_matpowers_case(tmp_path):
    powsybl.network.create_ieee14().save(tmp_path / "grid.xiidm", "XIIDM")
    ours = moopmu.inspect((tmp_path / "grid.xiidm").rename(tmp_path / "grid.xml"))
    assert ours.losses_mw == pytest.approx(moopmu.inspect("ieee14").losses_mw, rel=1e-6)
    (tmp_path / "bad.xiidm").write_text('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>')
    with pytest.raises(moopmu.InputError, match="DOCTYPE"):
        read_network("bad.xiidm", tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("grid.nc", "", "a PyPSA network; write"),
        ("grid.json", '{"version": "1.0", "type": "input", "is_batch": false}', "a power-grid-model dataset"),
        ("grid.pfd", "", "a PowerFactory project; export it there as CGMES"),
        ("EQ.xml", '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"/>', "give the folder"),
    ],
)
def test_another_tools_format_is_named_with_a_way_to_convert_it(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(moopmu.InputError, match=words):
        read_network(name, tmp_path)
