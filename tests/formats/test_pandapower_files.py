import json
import pickle
import random
import sys
import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl
from pandapower.io_utils import to_dict_of_dfs

from moopmu import InputError
from moopmu.formats.pandapower_files import allow_list, workbook
from moopmu.formats.readers import read_network

FOREIGN = {"_module": "planted_module", "_class": "Thing", "_object": "1"}


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    for index, (name, kv) in enumerate([("NA", 110), ("007", 20), ("=SUM(A1)", 20), ("Süd", 20)]):
        pp.create_bus(net, kv, name, index=3 * index, geodata=(index, 2.5))
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV")
    for ends in ((3, 6), (6, 9), (3, 9)):
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=ends != (3, 9))
    pp.create_load(net, 9, 2, 0.5)
    pp.create_measurement(net, "i", "line", 0.1, 0.002, 1, side=9)
    pp.set_user_pf_options(net, enforce_q_lims=np.False_)
    ContinuousTapControl(net, 0, 1.0)
    return net


@pytest.fixture(scope="module")
def saved(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    pp.to_json(net, str(folder / "net.json"))
    with pd.ExcelWriter(folder / "net.xlsx", engine="openpyxl") as writer:  # to_excel needs another package
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return folder


@pytest.fixture(autouse=True)
def _nothing_is_imported(tmp_path, monkeypatch):
    (tmp_path / "planted_module.py").write_text("Thing = str\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("planted_module", None) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_file_gives_the_network_that_was_saved(net, saved, name):
    grid, original = read_network(name, saved), read_network(net)
    assert (grid.name, grid.labels, grid.branch_names) == ("net", original.labels, original.branch_names)
    assert grid.bus_names == {0: "NA", 3: "007", 6: "=SUM(A1)", 9: "Süd"}
    assert (grid.meters, grid.notes) == (original.meters, original.notes)
    assert len(grid.meters) == 1
    np.testing.assert_allclose(grid.solution.voltage, original.solution.voltage, atol=1e-12)
    np.testing.assert_array_equal(grid.coordinates, original.coordinates)


def set_cell(tables, table, column, value):
    content = json.loads(tables[table]["_object"])
    content["data"][0][content["columns"].index(column)] = value
    tables[table]["_object"] = json.dumps(content)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tables: tables.update(extra=FOREIGN), "extra: it names 'planted_module'"),
        (lambda tables: tables.update(name=json.dumps([json.dumps(FOREIGN)])), "allow-list"),
        (lambda tables: tables.update(name=json.dumps(FOREIGN).replace("_m", "\\u005fm")), "allow-list"),
        (lambda tables: tables.update(extra=FOREIGN | {"_module": "numpy", "_class": "load"}), "allow-list"),
        (lambda tables: set_cell(tables, "bus", "name", FOREIGN), "bus: it names"),
        (lambda tables: set_cell(tables, "controller", "object", FOREIGN), "controller: it names"),
        (lambda tables: tables["load"].update(_object="/data/loads.json"), "other files are never opened"),
        (lambda tables: tables["load"].update(engine="pyarrow"), "option 'engine'"),
        (lambda tables: tables["load"]["dtype"].update(name="S999999999"), "unknown type"),
        (lambda tables: tables.update(extra=json.loads("[" * 40 + "]" * 40)), "nests more than 32"),
        (lambda tables: set_cell(tables, "line", "in_service", "no"), "line 0: in_service is 'no'"),
        (lambda tables: set_cell(tables, "line", "in_service", None), "line 0: in_service is empty"),
        (lambda tables: set_cell(tables, "load", "bus", 6.5), "load 0: bus is 6.5"),
        (lambda tables: tables.pop("bus"), "holds no pandapower network"),
    ],
)
def test_json_is_checked_before_it_is_loaded(saved, tmp_path, change, message):
    document = json.loads((saved / "net.json").read_text())
    change(document["_object"])
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        read_network("net.json", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "column", "value", "message"),
    [
        ("bus", "geo", json.dumps(FOREIGN), "bus: it names 'planted_module'"),
        ("controller", "object", json.dumps(FOREIGN), "allow-list"),
        ("line", "in_service", "FALSE ", "line 0: in_service is 'FALSE '"),
        ("load", "p_mw", "=1+1", "sheet load row 2: p_mw is a formula"),
        ("load", "p_mw", "2,5", "cannot be loaded.*2,5"),
    ],
)
def test_a_workbook_is_checked_before_it_is_loaded(saved, tmp_path, sheet, column, value, message):
    book = openpyxl.load_workbook(saved / "net.xlsx")
    book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(column) + 1, value)
    book.save(tmp_path / "net.xlsx")
    with pytest.raises(InputError, match=message):
        read_network("net.xlsx", tmp_path)


@pytest.mark.slow
def test_limits_on_saved_networks(saved, tmp_path, monkeypatch):
    (tmp_path / "deep.json").write_text("[" * 1_000_000)
    with pytest.raises(InputError, match="nests more than"):
        read_network("deep.json", tmp_path)
    (tmp_path / "map.json").write_text("[" + "[]," * 4_000_000)
    with pytest.raises(InputError, match="holds no pandapower network"):  # so it was not parsed
        read_network("map.json", tmp_path)
    frame = {"columns": ["vn_kv"], "index": list(range(200_001)), "data": [[20]] * 200_001}
    bus = {"_module": "pandas", "_class": "DataFrame", "orient": "split", "_object": json.dumps(frame)}
    with pytest.raises(InputError, match="200,001 buses are over the limit"):
        allow_list.permitted_net({"bus": bus}, "big.json")
    with monkeypatch.context() as patch:
        patch.setattr(workbook, "MOST_CELLS", 100)
        with pytest.raises(InputError, match="spans more than 100 cells"):
            read_network("net.xlsx", saved)
    (tmp_path / "net.xlsx").write_bytes((saved / "net.xlsx").read_bytes())
    with zipfile.ZipFile(tmp_path / "net.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    monkeypatch.setattr(workbook, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match=r"unpacked, its 2\.\d MB are over the limit"):
        read_network("net.xlsx", tmp_path)


@pytest.mark.parametrize("name", ["net.p", "net.pkl", "net.json"])
def test_a_pickle_is_refused_with_a_way_to_convert_it(tmp_path, name):
    (tmp_path / name).write_bytes(pickle.dumps({"bus": []}))
    with pytest.raises(InputError, match=r"to_json\(pandapower.from_pickle"):
        read_network(name, tmp_path)


def test_an_edge_list_on_a_sheet_named_bus_is_still_an_edge_list(tmp_path):
    pd.DataFrame({"from": [1], "to": [2]}).to_excel(tmp_path / "edges.xlsx", sheet_name="bus", index=False)
    assert read_network("edges.xlsx", tmp_path).labels == (1, 2)


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_truncated_file_is_refused(saved, tmp_path, name):
    data = (saved / name).read_bytes()
    for length in random.Random(1).sample(range(len(data) - 30), 20):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError, match=name):
            read_network(name, tmp_path)
