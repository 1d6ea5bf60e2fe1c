import io
import random
import re
import zipfile

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.formats.powsybl import cgmes_files, cgmes_survey, library
from moopmu.formats.powsybl.assemble import Source, assemble
from moopmu.formats.powsybl.raw_case import RawCase
from moopmu.formats.powsybl.raw_records import split_records
from moopmu.formats.readers import read_network
from tests.formats.raw_writer import VSC_LINE, raw_text, solution

powsybl = pytest.importorskip("pypowsybl")


def export(change=None, version="16", **options):
    """The small RAW case as CGMES files, whose lines cannot have a shunt at one end alone."""
    case = RawCase(*split_records(raw_text(end_shunts=False, **options), "case.raw", 33))
    network = library.load("case.raw", {"case.raw": case.restated.encode()}, {})
    network.update_generators(id="B1-Gg1", target_p=40)  # the larger generator becomes the slack
    if change:
        change(network)
    archive = network.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version})
    with zipfile.ZipFile(archive) as opened:
        return {name[:-4].rpartition("_")[2] + ".xml": opened.read(name) for name in opened.namelist()}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def files():
    return export()


@pytest.fixture
def read(tmp_path):
    def read(files):
        (tmp_path / "model.zip").write_bytes(files if isinstance(files, bytes) else zipped(files))
        return read_network("model.zip", tmp_path)

    return read


def assert_solution(grid, voltages, currents):
    """Lines have no names to match, so compare the currents as sets."""
    voltage = grid.solution.voltage
    assert voltage[:7] == pytest.approx([voltages[bus] for bus in range(1, 8)], abs=1e-8)
    ours = grid.solution.terminal_rows @ voltage
    for bus, current in currents.values():
        assert np.abs(ours[grid.terminal_bus == grid.positions[bus]] - current).min() < 1e-8


@pytest.mark.parametrize("version", ["16", "100"])
def test_voltages_and_currents_are_those_of_the_case(read, version):
    grid = read(export(version=version, stored=solution(end_shunts=False)[0]))
    assert (grid.labels, grid.left_out) == ((1, 2, 3, 4, 5, 6, 7), (8, 9))
    assert_solution(grid, *solution(end_shunts=False))
    assert np.flatnonzero(grid.passive).tolist() == [2, 4, 7]
    assert not any("differ" in note for note in grid.notes)


def test_a_dc_line_and_profiles_zipped_one_by_one(read):
    nested = {
        f"case/{name}.zip": zipped({name: data})
        for name, data in export(vsc=VSC_LINE, stored=solution(end_shunts=False)[0]).items()
    }
    assert_solution(read(nested), *solution(drawn=[(3, -30, 0, 1)], end_shunts=False))


def test_a_line_open_at_one_end_adds_a_node_that_is_no_site(read):
    grid = read(export(lambda network: network.update_lines(id="L-1-2-2", connected2=False)))
    assert grid.node_bus.tolist().count(-1) == 2
    near, far = 2 * np.flatnonzero((grid.node_bus[grid.branch_nodes] == [0, -1]).all(axis=1)) + [0, 1]
    current = np.abs(grid.solution.terminal_rows @ grid.solution.voltage)
    charging = 0.01j + 1 / (0.02 + 0.09j + 1 / 0.01j)
    assert current[[near, far]] == pytest.approx([1.02 * abs(charging), 0], abs=1e-9)


def test_a_boundary_point_draws_its_power(read):
    def add_boundary(network):
        level = network.get_bus_breaker_view_buses().voltage_level_id["B3"]
        network.create_boundary_lines(
            id="tie", voltage_level_id=level, bus_id="B3", p0=20, q0=5, r=2, x=20, g=0, b=1e-4
        )

    grid = read(export(add_boundary))
    far = grid.circuit_terminals["tie"][1]
    node, voltage = grid.terminal_node[far], grid.solution.voltage
    assert voltage[node] * np.conj(grid.solution.terminal_rows @ voltage)[far] == pytest.approx(-0.2 - 0.05j)
    assert not grid.passive[node]


@pytest.mark.parametrize("merged", [False, True])
def test_boundary_lines_tie_lines_and_tap_changers(tmp_path, merged):
    network = powsybl.network.create_micro_grid_be_network()
    if merged:
        network.merge([powsybl.network.create_micro_grid_nl_network()])
    network.update_buses(id=list(network.get_buses().index), v_mag=[np.nan] * len(network.get_buses()))
    labels = {key: key for key in network.get_bus_breaker_view_buses().index}
    grid = assemble(network, Source(tmp_path, 100, labels, (), lambda key, name: key, ()))
    voltage = grid.solution.voltage
    power = 100 * voltage[grid.terminal_node] * np.conj(grid.solution.terminal_rows @ voltage)
    lines = network.get_boundary_lines()
    assert len(lines) == 5 * (1 + merged)
    for key, line in lines.iterrows():
        near, far = grid.circuit_terminals[key]
        assert power[near] == pytest.approx(complex(line.p, line.q), abs=1e-5)
        assert grid.passive[grid.terminal_node[far]] == merged
        assert merged or power[far] == pytest.approx(-complex(line.p0, line.q0), abs=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "absent.txt"'])
def test_a_doctype_is_refused(read, files, entity, encoding):
    text = f"<!DOCTYPE a [<!ENTITY e {entity}>]><a>&e;</a>"
    with pytest.raises(InputError, match=r"more\.xml: a DOCTYPE"):
        read(files | {"more.xml": text.encode(encoding)})


@pytest.mark.parametrize("profile", ["EQ", "SSH", "TP"])
def test_a_missing_profile_is_named(read, files, profile):
    with pytest.raises(InputError, match=f"no CGMES {profile} profile"):
        read({name: data for name, data in files.items() if name != f"{profile}.xml"})


def test_two_cases_or_lost_equipment_are_refused(read, files):
    with pytest.raises(InputError, match="keep one SSH"):
        read(files | {"later_SSH.xml": files["SSH.xml"] + b"<!-- later -->"})
    loose = files["EQ.xml"].replace(b"</rdf:RDF>", b'<cim:EnergyConsumer rdf:ID="_loose"/></rdf:RDF>')
    with pytest.raises(InputError, match="could not connect EnergyConsumer loose"):
        read(files | {"EQ.xml": loose})


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 20_000), ("MAX_BUSES", 5)])
def test_limits_hold_for_what_is_unpacked(read, files, monkeypatch, limit, value):
    monkeypatch.setattr(cgmes_files if limit == "MAX_BYTES" else cgmes_survey, limit, value)
    with pytest.raises(InputError, match="over the limit"):
        read({"inner.zip": zipped(files)})


@pytest.mark.slow
def test_a_mutated_model_is_read_or_refused(read, files):
    rng, refused = random.Random(1), 0
    for trial in range(60):
        name = rng.choice(sorted(files))
        lines = files[name].split(b"\n")
        at = rng.randrange(len(lines))
        lines[at] = rng.choice([b"", re.sub(rb">[^<]+<", rng.choice([b">0<", b">NaN<", b">x<"]), lines[at])])
        data = bytearray(zipped(files | {name: b"\n".join(lines)}))
        if trial % 3:
            data[-rng.randrange(1, 300)] ^= 1 << rng.randrange(8)
        try:
            state = read(bytes(data)).solution
            assert state is None or np.isfinite(state.voltage).all()
        except InputError:
            refused += 1
    assert 5 < refused < 60


def test_a_permanent_limit_is_the_rating(read):
    def limit(network):
        network.create_loading_limits(
            element_id="L-4-5-1",
            side="TWO",
            name="rated",
            type="CURRENT",
            value=400.0,
            acceptable_duration=-1,
        )

    grid = read(export(limit))
    rated = 100 * grid.solution.rated_current[::2]
    # The four transformer windings have no limit, so their rated power holds.
    assert sorted(rated[~np.isnan(rated)]) == pytest.approx([np.sqrt(3) * 110 * 0.4, 100, 100, 100, 100])
    assert grid.node_kv[:7].tolist() == [230, 230, 230, 110, 110, 20, 110]


def with_text(files, profile, text):
    return files | {
        f"{profile}.xml": files[f"{profile}.xml"].replace(b"</rdf:RDF>", text.encode() + b"</rdf:RDF>")
    }


def test_a_power_electronics_unit_feeds_its_power(read):
    files = export(stored=solution(end_shunts=False)[0])
    for profile, text in {
        "EQ": '<cim:PowerElectronicsConnection rdf:ID="_pv"/><cim:Terminal rdf:ID="_pv1">'
        '<cim:Terminal.ConductingEquipment rdf:resource="#_pv"/></cim:Terminal>',
        "TP": '<cim:Terminal rdf:about="#_pv1"><cim:Terminal.TopologicalNode rdf:resource="#_B3"/></cim:Terminal>',
        "SSH": '<cim:PowerElectronicsConnection rdf:about="#_pv"><cim:PowerElectronicsConnection.p>-30'
        "</cim:PowerElectronicsConnection.p></cim:PowerElectronicsConnection>",
    }.items():
        files = with_text(files, profile, text)
    grid = read({name: data for name, data in files.items() if name != "SV.xml"})
    expected = solution(drawn=[(3, -30, 0, 1)], end_shunts=False)[0]
    assert abs(grid.solution.voltage[:7]) == pytest.approx(
        [abs(expected[bus]) for bus in range(1, 8)], abs=1e-8
    )
    assert (grid.solution.load_mw, grid.passive[2]) == (pytest.approx(72), False)


def test_the_solved_tap_goes_before_the_scheduled_one(read):
    network = powsybl.network.create_eurostag_tutorial_example1_network()
    network.update_ratio_tap_changers(id="NHV2_NLOAD", tap=2, regulating=False)
    powsybl.loadflow.run_ac(network, powsybl.loadflow.Parameters(distributed_slack=True))
    with zipfile.ZipFile(network.save_to_binary_buffer("CGMES")) as opened:
        files = {name[:-4].rpartition("_")[2] + ".xml": opened.read(name) for name in opened.namelist()}
    assert b"TapChanger.step>2<" in files["SSH.xml"]
    grid = read(files | {"SSH.xml": files["SSH.xml"].replace(b"TapChanger.step>2<", b"TapChanger.step>0<")})
    at_load = abs(grid.solution.voltage[grid.positions["NLOAD"]]) * 150
    assert at_load == pytest.approx(network.get_buses().v_mag["VLLOAD_0"], rel=1e-3)
