"""Circuit ratings and voltage levels, from each format that has them."""

import numpy as np
import pandapower as pp
import pytest

import moopmu
from tests import feeders
from tests.formats.raw_writer import BASE_KV, raw_text


def rated_mva(study):
    """By circuit, at the nominal voltage; None for no rating."""
    solution = study.grid.solution
    by_branch = solution.rated_current[::2] * solution.base_mva
    return [None if np.isnan(one) else round(one, 6) for one in by_branch.tolist()]


def test_matpower(case_text, tmp_path):
    text = case_text.replace("0.06 0.03 0", "0.06 0.03 130").replace("0.12 0.02 0", "0.12 0.02 9900")
    (tmp_path / "small.m").write_text(text)
    study = moopmu.Study(tmp_path / "small.m")
    assert rated_mva(study) == [130, None, None, None]
    assert moopmu.inspect(study).network.kv == [110, 110, 110, None]


def test_pandapower():
    net = pp.create_empty_network(sn_mva=7)
    high, near, far = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, near, "40 MVA 110/20 kV")
    pp.create_line_from_parameters(net, near, far, 2, 0.2, 0.1, 200, max_i_ka=0.3, parallel=2)
    pp.create_load(net, far, 3)
    study = moopmu.Study(net)
    assert sorted(rated_mva(study)) == pytest.approx([np.sqrt(3) * 20 * 0.6, 40])
    assert moopmu.inspect(study).network.kv == [110, 20, 20]


@pytest.mark.parametrize("revision", [33, 35])
def test_raw(revision, tmp_path):
    pytest.importorskip("pypowsybl")
    name = "''," * (revision >= 34)
    text = raw_text(revision).replace(f"0.03,0.1,0.01,{name}0,", f"0.03,0.1,0.01,{name}75,")
    (tmp_path / "case.raw").write_text(text.replace("0.99,0,0,0,", "0.99,0,0,60,"), encoding="utf-8")
    study = moopmu.Study(tmp_path / "case.raw")
    rated = {name: mva for name, mva in zip(study.grid.branch_names, rated_mva(study), strict=True) if mva}
    assert rated == {"line 4-5-1": 75, "trafo 2-5-6-1 winding 2": 60}
    assert moopmu.inspect(study).network.kv == [BASE_KV[bus] for bus in study.grid.labels]


def test_opendss(tmp_path):
    pytest.importorskip("opendssdirect")
    (tmp_path / "feeder.dss").write_text(feeders.LATERALS + "Edit Line.l6 normamps=140\n")
    study = moopmu.Study(tmp_path / "feeder.dss")
    amperes = study.grid.solution.rated_current * 1e6 / (12470 / np.sqrt(3))  # on 1 MVA a phase
    assert amperes[study.grid.circuit_terminals["line.l6"]] == pytest.approx(140)
    assert amperes[study.grid.circuit_terminals["line.l1"]] == pytest.approx(400)  # OpenDSS's default
    assert moopmu.inspect(study).network.kv == pytest.approx([12.47] * 8)
