import copy
import math

import pandapower as pp
import pytest

import moopmu
from experiments.dense import DenseModel
from moopmu import InputError, Study
from moopmu.measurements.base import Meter


@pytest.fixture(scope="module")
def template():
    """0 -trafo- 1 -line 0- 2 = 3 = 4 -line 1- 5, with loads at 2, 3 and 5. Bus 6 is dead."""
    net = pp.create_empty_network(sn_mva=10)
    names = ["Grid", "Main bar", "Left", "Right", "Spare", "End", "End"]
    pp.create_buses(net, 7, [110] + [20] * 6, name=names)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(net, [1, 4], [2, 5], 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switches(net, [2, 3], [3, 4], "b")
    pp.create_loads(net, [2, 3, 5], 1, 0.3)
    pp.create_sgen(net, 5, 0.4)
    return net


@pytest.fixture(scope="module")
def study(template):
    return Study(template)


def metered(template, *rows):
    net = copy.deepcopy(template)
    for quantities, table, element, sigma, *side in rows:
        for quantity in quantities.split():
            pp.create_measurement(net, quantity, table, 1.0, sigma, element, *side)
    return Study(net)


@pytest.mark.slow
def test_sigmas_are_absolute_in_the_networks_units(template):
    study = metered(
        template,
        ("v", "bus", 1, 0.004),
        ("i", "line", 0, 0.002, "to"),
        ("i", "trafo", 0, 0.002, 0),
        ("p", "line", 1, 0.01, "from"),
        ("q", "line", 1, 0.03, 4),
        ("p q", "bus", 5, 0.02),
    )
    assert {(meter.kind, meter.bus, meter.circuit): meter.sigma_pu for meter in study.meters} == {
        ("voltage", 1, None): pytest.approx((0.004,)),
        ("current", 2, "line 0"): pytest.approx((0.002 * math.sqrt(3) * 20 / 10,)),
        ("current", 0, "trafo 0"): pytest.approx((0.002 * math.sqrt(3) * 110 / 10,)),
        ("flow", 2, "line 1"): pytest.approx((0.001, 0.003)),
        ("injection", 3, None): pytest.approx((0.002, 0.002)),
    }
    for mode in ("relative", "absolute"):
        changed = study.replace(noise={"mode": mode})
        error = moopmu.evaluate(changed, [2], trials=1).closed_form_error
        assert error == pytest.approx(DenseModel(changed).error([2]), rel=1e-8)
        loose = changed.replace(noise={"scada_voltage": 1, "scada_flow": 1, "scada_injection": 1})
        assert moopmu.evaluate(loose, [2], trials=1).closed_form_error == error
    assert moopmu.inspect(study).meters[0].sigma_pu == pytest.approx([0.004])
    assert study.replace(scada={"use_network_meters": False}).meters == ()
    assert set(study.replace(scada={"voltages": [1]}).meters) == set(study.meters)


def test_meters_across_closed_switches_and_on_elements_combine(template):
    study = metered(
        template,
        ("v", "bus", 2, 0.03),
        ("v", "bus", 4, 0.04),
        ("p q", "bus", 2, 0.3),
        ("p q", "load", 1, 0.4),
        ("p q", "load", 2, 0.05),
        ("p q", "sgen", 0, 0.12),
    )
    assert {(meter.kind, meter.bus): meter.sigma_pu[-1] for meter in study.meters} == pytest.approx(
        {("voltage", 2): 0.024, ("injection", 2): 0.05, ("injection", 3): 0.013}
    )
    assert "not used" not in " ".join(study.notes)


def test_every_row_that_is_no_meter_is_reported(template):
    study = metered(
        template,
        ("p q", "bus", 2, 0.1),
        ("p q", "load", 2, 0.1),
        ("p", "line", 0, 0.1, "from"),
        ("i", "load", 1, 0.1),
        ("i", "load", 2, 0.1),
        ("v", "bus", 6, 0.01),
        ("v", "bus", 1, 0.0),
        ("i", "line", 0, 0.01, 5),
    )
    assert study.meters == ()
    causes = {
        "0, 1, 2, 3": "only a part",
        "4": "a power meter needs both",
        "5, 6": "'i' at a load is not modelled",
        "7": "the bus is left out",
        "8": "std_dev is zero",
        "9": "the side is no end",
    }
    for rows, cause in causes.items():
        assert f"net.measurement {rows}: not used, since {cause}" in " ".join(study.notes)


def test_a_meter_with_no_std_dev_takes_the_studys_figure(template):
    study = metered(template, ("v", "bus", 1, math.nan), ("p", "bus", 5, 0.1), ("q", "bus", 5, math.nan))
    assert study.meters == (Meter("voltage", 1), Meter("injection", 3))
    assert "net.measurement 0, 1, 2: a std_dev is missing" in " ".join(study.notes)


def test_a_study_meters_a_fused_bus_member_by_member(study):
    partial = study.replace(scada={"injections": [2, 4]})
    assert partial.meters == ()
    assert "misses the power at bus 3" in " ".join(partial.notes)
    whole = study.replace(scada={"injections": ["Right", 2], "voltages": [2, 4]}, noise={"mode": "absolute"})
    assert whole.meters == (*[Meter("voltage", 2)] * 2, Meter("injection", 2, sigma=math.hypot(0.02, 0.02)))


def test_buses_go_by_name_in_keys_tables_and_arguments(study, tmp_path):
    (tmp_path / "meters.csv").write_text("type,bus,to_bus\nflow,main  BAR,Spare\n")
    named = study.replace(scada={"table": tmp_path / "meters.csv"}, sites={"existing": ["Grid"]})
    assert named.meters == (Meter("flow", 1, "line 0"),)
    assert moopmu.evaluate(named, ["Right"], trials=1).pmus == [0, 2]
    with pytest.raises(InputError, match="End could be buses 5, 6"):
        moopmu.evaluate(named, ["End"])
    with pytest.raises(InputError, match="did you mean Main bar"):
        moopmu.evaluate(named, ["Mainbar"])


@pytest.mark.slow
def test_names_that_are_other_buses_numbers_are_never_read(template):
    net = copy.deepcopy(template)
    net.bus["name"] = range(1, 8)
    net.bus.loc[5, "name"] = 9
    with pytest.raises(InputError, match="name of bus 5, but the names are numbers"):
        Study(net, sites={"existing": [2, 9]})
    net.bus["name"] = range(101, 108)
    assert moopmu.inspect(Study(net, sites={"existing": [102]})).network.existing == [1]


def test_matpowers_bus_names_on_the_command_line(run):
    for pmus, expected in (("Bus 2 HV,bus 6 lv", "2, at 2, 6"), ("Bus 9 LV", "1, at 9")):
        assert expected in run("evaluate", "ieee14", "--pmus", pmus, "--trials", 1)[1]


def test_inspect_shows_what_was_understood(template):
    net = copy.deepcopy(template)
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_line(net, 7, pp.create_bus(net, 20), 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 8)
    shown = " ".join(repr(moopmu.inspect(net)).split())
    assert "islands 2: 4 buses (slack 0), 2 buses (slack 7)" in shown
    assert "zero injection 1, 8 fused buses 2+3+4 left out 6 voltage meters 8 from the network 1" in shown


def test_angles_are_read_in_degrees_and_lower_the_error(template):
    study = metered(template, ("va", "bus", 1, 0.1), ("ia", "line", 1, 0.2, "to"))
    assert [(meter.kind, *meter.sigma_pu) for meter in study.meters] == [
        ("voltage_angle", pytest.approx(math.radians(0.1))),
        ("current_angle", pytest.approx(math.radians(0.2))),
    ]
    audit = moopmu.evaluate(study, [0], trials=4000)
    assert audit.closed_form_error == pytest.approx(DenseModel(study).error([0]), rel=1e-5)
    assert audit.angle_error_rad < 0.7 * moopmu.evaluate(metered(template), [0]).angle_error_rad
    assert abs(audit.sampled_error - audit.error) < 4 * audit.sampled_standard_error
