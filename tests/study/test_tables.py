import json
import random
from dataclasses import fields

import numpy as np
import pytest

from moopmu.errors import InputError
from moopmu.measurements.base import Meter
from moopmu.study import Study, load_study

EDGES = "from_bus,to_bus\n1,2\n2,3\n3,4\n3,4\n4,5\n"
METERS = "type,bus,to_bus,sigma,circuit\nVoltage,1,,0.5%,\nflow,2,1,,\ncurrent,4,3,0.03,2\ninjection,5.0,,,\n"
SITES = (
    "bus,cost,status,substation,substation_cost\n"
    "1,10,Existing,,\n2,20.5,required,North,100\n3,30,,north,\n4,,forbidden,,\n5,50,,South,7\n"
)


@pytest.fixture
def study(tmp_path):
    def study(meters=METERS, sites=SITES, scada_keys="", site_keys=""):
        toml = (
            f'network = "edges.csv"\n[scada]\ntable = "meters.csv"\n{scada_keys}\n'
            f'[sites]\ntable = "sites.csv"\n{site_keys}'
        )
        for name, text in {
            "edges.csv": EDGES,
            "meters.csv": meters,
            "sites.csv": sites,
            "s.toml": toml,
        }.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return load_study(tmp_path / "s.toml")

    return study


def test_meters_join_those_of_the_keys(study):
    assert study(scada_keys="voltages = [1, 2]").meters == (
        Meter("voltage", 0, sigma=0.005),
        Meter("voltage", 1),
        Meter("flow", 1, "branch 1"),
        Meter("current", 3, "branch 4", 0.03),
        Meter("injection", 4),
    )


def test_sites_join_those_of_the_keys(study):
    keys = 'required = [2, 5]\nbus_costs = {3 = 30, 4 = 40}\nsubstations = [{name = "South", buses = [4], cost = 7}]'
    sites = study(site_keys=keys).sites
    assert sites.cost.tolist() == [0, 20.5, 30, 40, 50]
    assert [np.flatnonzero(mask).tolist() for mask in (sites.existing, sites.required, sites.forbidden)] == [
        [0],
        [1, 4],
        [3],
    ]
    assert sites.substation.tolist() == [-1, 1, 1, 0, 0]
    assert sites.substation_cost.tolist() == [7, 100]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"meters": METERS + "flow,1,5"}, "meters.csv row 6: no branch joins buses 1 and 5"),
        ({"meters": METERS + "flow,3,4"}, "row 6: 2 circuits join"),
        ({"meters": METERS + "flow,3"}, "row 6: a flow meter is on a branch"),
        ({"meters": METERS + "voltage,3,4"}, "row 6: voltage is measured at one bus"),
        ({"meters": METERS + "power,3"}, "row 6: unknown type"),
        ({"meters": METERS + "voltage,3,,0"}, "row 6: sigma must be"),
        ({"meters": METERS + "voltage,1,,0.02"}, "row 6: row 2 has this meter with another sigma"),
        ({"meters": "type,bus,sigma (%)\nvoltage,1,1"}, "did you mean sigma"),
        ({"sites": SITES + "2,21"}, "sites.csv row 7: bus 2 costs 21 here but 20.5 in row 3"),
        ({"sites": SITES + "4,-1"}, "row 7: cost must be from 0"),
        ({"sites": SITES + "3,,maybe"}, "row 7: unknown status"),
        ({"sites": SITES + "3,,,South"}, "row 7: bus 3 is in substation South here but in North in row 4"),
        ({"sites": SITES + "4,,,North,5"}, "row 7: substation North costs 5 here but 100 in row 3"),
        ({"sites": SITES + "4,,,,5"}, "row 7: it has a substation_cost but no substation"),
        ({"sites": "bus\n1"}, "says nothing of its buses"),
        ({"site_keys": "forbidden = [2]"}, "row 3: bus 2 is required here but forbidden in sites.forbidden"),
        ({"site_keys": "bus_costs = {3 = 31}"}, "row 4: bus 3 costs 30 here but 31 in sites.bus_costs"),
    ],
)
def test_a_fault_is_named_with_its_row(study, change, message):
    with pytest.raises(InputError, match=message):
        study(**change)


def test_all_faults_come_together(study):
    with pytest.raises(InputError) as caught:
        study(METERS + "voltage,9\nvoltage,2,,x", SITES + "9,1", site_keys="existing = [8]")
    assert len(caught.value.problems) == 4


def test_defaults_and_unlikely_values_are_noted(study):
    notes = " ".join(study("type,bus,sigma\nvoltage,1,1", "bus,cost,substation\n1,900,A\n2,,\n3,900,").notes)
    assert "row 2: sigma is half the reading or more" in notes
    assert "no cost is given for buses 2, 4, 5" in notes
    assert "no substation_cost is given for A" in notes


def test_replace_works_from_another_directory(study, tmp_path, monkeypatch):
    from_file = study()
    monkeypatch.chdir(tmp_path)
    from_python = Study("edges.csv", scada={"table": "meters.csv"}, sites={"table": "sites.csv"})
    monkeypatch.chdir(tmp_path.parent)
    for original in (from_file, from_python):
        copy = original.replace(sites={"cost": 4})
        assert (copy.meters, copy.sites.cost.tolist()) == (from_file.meters, [0, 20.5, 30, 4, 50])
        assert copy.replace(sites={"table": None}).sites.cost.tolist() == [4] * 5
    (tmp_path / "other.csv").write_text("bus,cost\n2,9")
    assert from_file.replace(sites={"table": "other.csv"}).sites.cost.tolist() == [1, 9, 1, 1, 1]


def test_to_dict_holds_the_sites_without_their_table(study, tmp_path, monkeypatch):
    original = study(site_keys="bus_costs = {3 = 30}")
    (tmp_path / "sites.csv").unlink()
    monkeypatch.chdir(tmp_path)
    copy = Study(**json.loads(json.dumps(original.to_dict())))
    assert copy.to_dict() == original.to_dict()
    for field in fields(copy.sites):
        assert np.array_equal(getattr(copy.sites, field.name), getattr(original.sites, field.name))


@pytest.mark.slow
@pytest.mark.parametrize(("key", "text"), [("meters", METERS), ("sites", SITES)])
def test_a_mutated_table_is_refused_or_is_a_valid_study(study, key, text):
    draw = random.Random(1)
    for _ in range(150):
        at = draw.randrange(len(text))
        insert = "".join(draw.choices('\0\n\t ",;.-#%$e09²٣', k=draw.randrange(3)))
        try:
            found = study(**{key: text[:at] + insert + text[at + draw.choice([0, 1, 5, 999]) :]})
        except InputError:
            continue
        assert all(0 <= meter.bus < 5 and (meter.sigma is None or meter.sigma > 0) for meter in found.meters)
        assert np.all(np.isfinite(found.sites.cost) & (found.sites.cost >= 0))


def test_a_bus_may_have_a_thousands_separator_unless_that_reads_two_ways(tmp_path):
    (edges := tmp_path / "edges.csv").write_text("from,to\n1,1000\n1,1004")
    (table := tmp_path / "sites.csv").write_text("bus;cost\n1.004;5")
    assert Study(edges, sites={"table": table}).sites.cost.tolist() == [1, 1, 5]
    table.write_text("bus;cost\n1.000;5")
    with pytest.raises(InputError, match="row 2"):
        Study(edges, sites={"table": table})
