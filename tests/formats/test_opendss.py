import pickle
from pathlib import Path

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.formats.opendss import engine, matrices, nodes, script
from moopmu.formats.readers import read_network
from moopmu.grid.model import Change
from tests.feeders import DELTA, LATERALS, NEUTRAL, REGULATED

opendssdirect = pytest.importorskip("opendssdirect")

FEEDERS = {"laterals": LATERALS, "delta": DELTA, "neutral": NEUTRAL, "regulated": REGULATED}
PUBLIC = Path(__file__).parents[3] / "shared" / "feeders"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder, grids = tmp_path_factory.mktemp("feeders"), {}

    def read(text):
        if text not in grids:
            (folder / "feeder.dss").write_text(text)
            grids[text] = read_network(folder / "feeder.dss")
        return grids[text]

    return read


def names(grid):
    return [f"{grid.labels[bus]}.{phase}" for bus, phase in zip(grid.node_bus, grid.phase, strict=True)]


def marked(grid, mask):
    return {name for name, chosen in zip(names(grid), mask, strict=True) if chosen}


def pairs(grid, circuit):
    ends = grid.terminal_node[grid.circuit_terminals[circuit]].reshape(-1, 2)
    return [f"{names(grid)[one]}-{names(grid)[other]}" for one, other in ends]


def change(load=1.0, generation=1.0, opened=(), closed=()):
    return Change(load, generation, frozenset(opened), frozenset(closed))


def assert_same_as_opendss(grid, text):
    """The engine runs the untouched script here, and its results are read by other calls than the reader's."""
    dss = opendssdirect.dss.NewContext()
    dss.Text.Commands(f"{text}\nSet tolerance=1e-10 maxiterations=100 maxcontroliter=100\nSolve")
    volts = dict(
        zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
    )
    base = []
    for bus in grid.node_bus:
        dss.Circuit.SetActiveBus(grid.labels[bus])
        base.append(dss.Bus.kVBase() * 1e3)
    solution, node_names = grid.solution, names(grid)
    assert solution.voltage == pytest.approx(np.array([volts[name] for name in node_names]) / base, abs=1e-7)
    assert np.abs(solution.admittance @ solution.voltage)[grid.passive].max() < 1e-7
    currents = solution.terminal_rows @ solution.voltage
    for circuit, terminals in grid.circuit_terminals.items():
        dss.Circuit.SetActiveElement(circuit)
        at = np.repeat(
            [bus.split(".")[0] for bus in dss.CktElement.BusNames()], dss.CktElement.NumConductors()
        )
        at = np.array([f"{bus}.{number}" for bus, number in zip(at, dss.CktElement.NodeOrder(), strict=True)])
        amperes = np.array(dss.CktElement.Currents()).view(complex)
        for node in set(grid.terminal_node[terminals]):
            expected = amperes[at == node_names[node]].sum() * base[node] / (solution.base_mva * 1e6)
            own = terminals[grid.terminal_node[terminals] == node]
            assert currents[own[0]] == pytest.approx(expected, abs=1e-7)
            assert solution.terminal_rows[own[1:]].nnz == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "buses", "node_count"),
    [("laterals", 8, 19), ("delta", 7, 19), ("neutral", 6, 21), ("regulated", 7, 19)],
)
def test_voltages_and_currents_are_those_of_opendss(read, name, buses, node_count):
    grid = read(FEEDERS[name])
    assert (grid.bus_count, grid.node_count) == (buses, node_count)
    assert marked(grid, grid.slack) == {"src.1", "src.2", "src.3"}
    assert_same_as_opendss(grid, FEEDERS[name])


def test_laterals_have_their_own_phases_and_zero_injections(read):
    grid = read(LATERALS)
    assert pairs(grid, "line.l5") == ["a.1-e.1", "a.3-e.3"]
    assert marked(grid, grid.passive) == {"a.1", "a.2", "a.3", "b.1", "b.3", "e.3"}
    solution = grid.solution
    assert solution.load_mw == pytest.approx(1.5)
    assert np.vdot(solution.admittance @ solution.voltage, solution.voltage).real == pytest.approx(
        solution.losses_mw
    )
    assert grid.coordinates[grid.positions["g"]].tolist() == [3, -1]
    assert grid.notes == ()


def test_a_centre_tap_repeats_its_primary_node(read):
    assert pairs(read(DELTA), "transformer.pole") == ["b.1-pole.1", "b.1-pole.2"]


def test_a_neutral_is_passive_only_if_every_load_returns_through_it(read):
    grid = read(NEUTRAL)
    assert marked(grid, grid.neutral) == {"a.4", "b.4", "c.4", "d.4", "e.4"}
    assert marked(grid, grid.neutral & ~grid.passive) == {"d.4"}
    assert pairs(grid, "transformer.sub") == ["src.1-a.1", "src.2-a.2", "src.3-a.3", "src.3-a.4"]


def test_a_star_point_earthed_inside_a_load_is_not_passive(read):
    text = NEUTRAL + "Disable Load.d2\nLoad.d.rneut=5\n"
    grid = read(text)
    assert "d.4" not in marked(grid, grid.passive)
    assert_same_as_opendss(grid, text)


def test_a_neutral_at_zero_volts_stays(read):
    grid = read(
        LATERALS + "New Line.wire phases=1 bus1=a.4 bus2=b.4\nNew Reactor.r phases=1 bus1=a.4 r=1 x=0"
    )
    assert marked(grid, grid.neutral) == {"a.4", "b.4"}
    assert np.abs(grid.solution.voltage).min() > 0


def test_regulators_generators_and_open_points(read):
    grid = read(REGULATED)
    assert grid.regulators == ((grid.positions["a"], grid.positions["ar"]),)
    assert marked(grid, grid.source & ~grid.slack) == {"d.1", "d.2", "d.3"}
    assert "line.tie" not in grid.branch_names
    assert np.abs(grid.solution.voltage[grid.bus_nodes[grid.positions["ar"]]]) == pytest.approx(
        123 / 120, abs=1 / 120
    )


def test_rarer_elements(read):
    text = LATERALS + (
        "New Transformer.three windings=3 buses=[b p q] kvs=[12.47 4.16 0.48] conns=[wye wye delta]\n"
        "New Load.p bus1=p kv=4.16 kw=100\nNew Load.q bus1=q kv=0.48 kw=50 conn=delta\n"
        "New Capacitor.series bus1=d bus2=r kv=1 kvar=500\nNew Storage.r bus1=r kv=12.47 state=discharging\n"
        "New Isource.i bus1=b.1 phases=1 amps=1\nNew Monitor.m Line.l1 1\nNew EnergyMeter.m Line.l1 1\n"
        "New Line.earthed phases=2 bus1=e.1.0 bus2=s.1.4 linecode=two length=0.1\n"
        "New Load.s bus1=s.1.4 phases=1 kv=7.2 kw=20\n"
        "Set VoltageBases=[12.47 4.16 0.48]\nCalcVoltageBases\n"
    )
    grid = read(text)
    assert pairs(grid, "transformer.three") == [f"b.{k}-{bus}.{k}" for bus in "pq" for k in (1, 2, 3)]
    assert pairs(grid, "line.earthed") == ["e.1-s.1", "e.1-s.4"]
    assert not marked(grid, grid.passive) & {"b.1", "r.1"}
    assert_same_as_opendss(grid, text)


def test_an_autotransformer_delivers_its_load(read):
    grid = read(
        LATERALS
        + "New AutoTrans.auto buses=[c t] kvs=[12.47 4.16] kvas=[900 900] xhx=3\nNew Load.t bus1=t kv=4.16 kw=90\n"
        + "Set VoltageBases=[12.47 4.16]\nCalcVoltageBases\n"
    )
    assert pairs(grid, "autotrans.auto") == ["c.1-t.1", "c.2-t.2", "c.3-t.3"]
    solution, far = grid.solution, grid.circuit_terminals["autotrans.auto"][1::2]
    currents = solution.terminal_rows[far] @ solution.voltage
    assert np.vdot(currents, solution.voltage[grid.terminal_node[far]]).real == pytest.approx(-0.09)


def test_what_is_cut_off_is_left_out(read):
    text = LATERALS + "Open Line.l6 1\nDisable Line.l7\nNew Line.x bus1=y bus2=z\nOpen Line.l4 1 2\n"
    grid = read(text)
    assert grid.left_out == ("f", "g", "y", "z")
    assert pairs(grid, "line.l4") == ["c.1-d.1", "c.3-d.3"]
    assert any("outside 0.7 to 1.3 p.u. at nodes d.2" in note for note in grid.notes)
    assert_same_as_opendss(grid, text)


def test_a_few_missing_coordinates_come_from_neighbours(read, tmp_path):
    (tmp_path / "XY.csv").write_text("bus,lat,long\nSRC,0,0\na 0 1\nb,0,2\nc,0,3\nd,0,4\ne,1,1\n", "utf-16")
    grid = read(LATERALS.partition("SetBusXY")[0] + f'LatLongCoords "{tmp_path}/xy.csv"')
    assert grid.coordinates[grid.positions["g"]] == pytest.approx([3, 0], abs=0.05)
    assert "no coordinates for buses f, g" in grid.notes[0]


@pytest.mark.slow
def test_scenarios_switch_open_and_disabled_ties(read):
    for text, opened in ((LATERALS, "line.l3"), (REGULATED, "line.sw")):
        variants = pickle.loads(pickle.dumps(read(text).variants))
        assert variants.circuits({"d"}, {"a", "ar"}) == [("line.tie", False)]
        assert variants.circuits({"b"}, {"c"}) == [(opened, True)]
        grid = variants.solve(change(opened=[opened], closed=["line.tie"]))
        assert names(grid) == names(read(text))
        assert set(grid.branch_names) ^ set(read(text).branch_names) == {opened, "line.tie"}
        assert_same_as_opendss(
            grid, f"{text}Enable Line.tie\nClose Line.tie 2\nOpen {opened} 1\nOpen {opened} 2"
        )


@pytest.mark.slow
def test_scenarios_scale_fixed_loads_and_solar_too(read):
    grid = read(REGULATED + "Load.b.status=fixed\nSet LoadMult=0.8").variants.solve(change(0.5, 2.0))
    assert grid.solution.load_mw == pytest.approx(0.5 * (1.2 + 0.8 * 1.3))
    power = grid.solution.voltage * np.conj(grid.solution.admittance @ grid.solution.voltage)
    solar_at_its_limit = 0.1
    assert power[~grid.slack].sum().real + grid.solution.load_mw == pytest.approx(0.6 + solar_at_its_limit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LATERALS.replace("CalcVoltageBases", ""), "no base voltage for buses a, b"),
        (DELTA.replace(" 0.48 0.208]", "]"), "buses house, mill, pole is far from its base"),
        (LATERALS + "Edit Load.d kw=9e4 vminpu=0 vlowpu=0", "does not converge"),
        (REGULATED + "New CapControl.c element=Line.l2 capacitor=none", r"line \d+: OpenDSS refuses"),
        (
            LATERALS + "New CapControl.c element=Line.l4 capacitor=d type=kvar onsetting=150 offsetting=100",
            "controls do not settle",
        ),
    ],
    ids=["no base", "wrong base", "overload", "engine error", "hunting"],
)
def test_a_feeder_with_no_sound_solution_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_matrices_that_disagree_with_opendss_are_refused(tmp_path):
    (path := tmp_path / "feeder.dss").write_text(LATERALS)
    solved = engine.run(script.expand(path), change())
    found = nodes.find_nodes(solved, script.expand(path), [])
    solved.injections.pop()
    with pytest.raises(InputError, match=r"nodes g\.2 do not add up"):
        matrices.build_matrices(solved, found, path)
    solved.network[1].admittance[:] *= 1.0001
    with pytest.raises(InputError, match=r"line\.l2 does not give"):
        matrices.build_matrices(solved, found, path)


# From OpenDSS itself, with up to 100 control iterations; the tolerances are half of the last digit.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "counts", "lowest", "losses_kw"),
    [
        ("34Bus/ieee34Mod1.dss", (37, 95, 2), 0.92310, pytest.approx(273.5, abs=0.05)),
        ("123Bus/IEEE123Master.dss", (132, 278, 4), 0.97921, pytest.approx(95.98, abs=0.005)),
    ],
)
def test_public_feeders(name, counts, lowest, losses_kw):
    if not (PUBLIC / name).exists():
        pytest.skip("the IEEE feeders are not part of the project")
    grid = read_network(PUBLIC / name)
    assert (grid.bus_count, grid.node_count, len(grid.regulators)) == counts
    assert np.abs(grid.solution.voltage).min() == pytest.approx(lowest, abs=5e-6)
    assert grid.solution.losses_mw * 1e3 == losses_kw


def test_a_base_behind_an_unearthed_winding_goes_by_the_voltages_between_phases(tmp_path):
    (tmp_path / "open.dss").write_text(
        """New Circuit.c basekv=12.47
        New Transformer.a phases=1 buses=[sourcebus.1.0 low.1.2] conns=[wye delta] kvs=[7.2 4.16] kvas=[2000 2000]
        New Transformer.b phases=1 buses=[sourcebus.2.0 low.2.3] conns=[wye delta] kvs=[7.2 4.16] kvas=[2000 2000]
        New Load.l bus1=low conn=delta kv=4.16 kw=500
        Set VoltageBases=[12.47 4.16]
        CalcVoltageBases
        SetkVBase bus=low kVLL=12.47"""
    )
    grid = read_network("open.dss", tmp_path)
    assert grid.node_kv[grid.bus_nodes[grid.positions["low"]]] == pytest.approx(4.16)
    assert "fits their voltages between phases" in grid.notes[0]
