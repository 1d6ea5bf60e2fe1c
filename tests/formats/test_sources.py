import subprocess
import sys

import pytest

from moopmu.errors import InputError
from moopmu.formats.readers import ALIASES, read_network
from moopmu.formats.recognition import network_in


@pytest.mark.parametrize("alias", ALIASES)
def test_an_alias_has_as_many_buses_as_its_name_says(alias):
    assert read_network(alias.upper()).bus_count == int(alias.removeprefix("ieee"))


def test_a_path_starts_from_the_folder_unless_it_is_absolute(tmp_path, case_text):
    (tmp_path / "Mine.M").write_text(case_text)
    assert read_network("Mine.M", tmp_path).name == "Mine"
    assert read_network(tmp_path / "Mine.M", tmp_path / "elsewhere").bus_count == 4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("MV_Oberrhein", "did you mean pandapower:mv_oberrhein"),
        ("case33", "case33bw"),
        ("mine", "did you mean mine.m"),
        ("", "no built-in network"),
        ("contab_ACTIVSg200", "no built-in network"),
        ("absent.m", "no such file"),
        ("case9.m", "for the built-in case, write case9"),
        ("grid.xyz", "not a kind of file that is read"),
        ("mine.m", "no numbers are given for baseMVA, bus, gen, branch"),
        ("pandapower:oberrhein", "did you mean mv_oberrhein"),
        ("pandapower:sorted_from_json", "no network of this name"),
        ("pandapower:create_empty_network", "no network of this name"),
        (33, "give a built-in name, a path or a pandapower network"),
    ],
)
def test_a_wrong_source_is_refused_with_a_cure(tmp_path, source, message):
    (tmp_path / "mine.m").touch()
    (tmp_path / "grid.xyz").touch()
    with pytest.raises(InputError, match=message):
        read_network(source, tmp_path)


def test_a_matpower_case_needs_no_slow_import():
    code = (
        "import sys, moopmu.formats.readers; moopmu.formats.readers.read_network('case9');"
        "print(sorted({'pandapower', 'matpower', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_folder_stands_for_its_outermost_script(tmp_path):
    scripts = {
        "Main.dss": "Redirect [station.DSS]",
        "Station.dss": "New Circuit.a",
        "run.dss": "Compile Main.dss",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(text)
    assert network_in(tmp_path, ()).name == "Main.dss"
