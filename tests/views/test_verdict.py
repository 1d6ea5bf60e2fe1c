"""The report's words say what the figures rest on, and nothing that is not so."""

import html
import re

import pytest

import moopmu
from tests.support import study_of

PMU = {"name": "PMU </script>", "type": "pmu"}
FLOW = {"name": "=flow", "type": "flow", "cost": 0.2}
DELTA = """\
New Circuit.made basekv=4.16 bus1=0
New Transformer.t phases=3 buses=[20 far] conns=[delta delta] kvs=[4.16 0.48] kvas=[150 150] xhl=2
New Load.far bus1=far conn=delta kv=0.48 kw=50
{lines}
Set VoltageBases=[4.16 0.48]
CalcVoltageBases
"""


def body(result):
    page = result._report().decode()
    return " ".join(
        html.unescape(re.sub("<.*?>", "", page[page.index("<body>") : page.index("<details")])).split()
    )


def study(**tables):
    return study_of("ieee14").replace(scada={"voltages": [1]}, **tables)


@pytest.mark.slow
def test_one_undetermined_bus_is_named_and_drowns_no_mean(tmp_path):
    pytest.importorskip("opendssdirect")
    lines = (
        f"New Line.l{n} bus1={n - 1} bus2={n} length=0.1\nNew Load.d{n} bus1={n} kv=4.16 kw=30"
        for n in range(1, 22)
    )
    (tmp_path / "delta.dss").write_text(DELTA.format(lines="\n".join(lines)))
    feeder = moopmu.Study(tmp_path / "delta.dss", require={"observability": "none"}, scada={"voltages": [0]})
    audit = moopmu.evaluate(feeder, [3, 12], trials=0)
    assert audit.by_bus[0].errors.vague.sum() == 1
    assert "Nothing determines the voltage at bus far even then" in body(audit)
    assert "Today and after" in body(audit)
    assert min(audit.by_bus[0].sites.error_rise_without) > 0.1


@pytest.mark.slow
def test_a_limit_is_stated_and_makes_sites_needed():
    limited = study(require={"max_error": 0.0016})
    found = moopmu.minimum(limited)
    assert "must be at most 0.0016" in body(found)
    assert all(found.by_bus[0].sites.needed)
    spare = moopmu.evaluate(limited, range(1, 15), trials=0)
    assert not any(spare.by_bus[0].sites.needed)


def test_a_guess_at_existing_channels_is_a_warning():
    audit = moopmu.evaluate(study(sites={"existing": [2], "channels": 2}), [6, 9], trials=0)
    assert "may rewire it at no cost" in body(audit)


@pytest.mark.slow
def test_a_sweep_shows_every_budget():
    words = body(moopmu.design_sweep(study(sites={"cost": 10}), [30, 45]))
    assert "With a budget of 45: install 4 PMUs" in words
    assert "What each budget buys" in words


def test_prices_and_names_are_the_users_own():
    sites = {
        "bus_costs": {bus: 10 + bus for bus in range(1, 15)},
        "groups": [{"name": "Gen; see sites.cost (old)", "buses": [1, 3]}],
    }
    words = body(moopmu.evaluate(study(sites=sites), [2, 6, 9], trials=0))
    assert "A PMU costs from 11 to 24, by site" in words
    assert "Gen; see sites.cost (old) needs 1 PMUs" in words


def test_a_catalogue_says_what_goes_where():
    audit = moopmu.evaluate(
        study(devices=[PMU, FLOW]), [2, 9, 6, {"name": "=flow", "bus": 13, "to_bus": 14}], trials=0
    )
    assert (
        "3 \N{MULTIPLICATION SIGN} PMU </script>, 1 \N{MULTIPLICATION SIGN} =flow at 4 sites, for 3.2"
        in body(audit)
    )
    assert "Critical readings: none" in body(audit)
    legend = [one.get_text() for one in audit.plot_network().get_legend().get_texts()]
    assert {"New meter on a branch", "New: PMU </script>"} <= set(legend)
