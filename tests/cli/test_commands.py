"""The command line, as a user meets it."""

import json
import subprocess
import sys

import pytest

from tests.support import KONG33, write_case


@pytest.mark.slow
def test_plan_writes_a_new_folder_each_time_and_choose_reads_it(run, tmp_path):
    write_case(
        tmp_path / "five.m",
        [(bus, bus + 1, 0.01, 0.02) for bus in range(1, 5)],
        dict.fromkeys(range(1, 6), (1, 0.3)),
    )
    status, text, progress = run("plan", "five.m")
    assert status == 0
    assert "<- cheapest" in text
    assert "Saved in moopmu-five" in text
    assert "Searching" in progress
    planned = json.loads(run("plan", "five.m", "--json", "--seed", 4)[1])
    assert (planned["format_version"], planned["seed"], planned["front"][0]["count"]) == (1, 4, 2)
    assert {"result.json", "front.csv", "pareto.png"} <= {
        path.name for path in (tmp_path / "moopmu-five-2").iterdir()
    }

    (tmp_path / "five.m").unlink()
    chosen = json.loads(run("choose", "moopmu-five-2", "--weights", "0,1", "--json")[1])
    assert (chosen["front"], chosen["compromise"]) == (planned["front"], len(planned["front"]) - 1)
    assert run("choose", "moopmu-five-2", "--weights", "0,1", "--out", "moopmu-five")[0] == 2
    assert run("choose", "moopmu-five-2", "--weights", "0,1", "--out", "moopmu-five", "--overwrite")[0] == 0


def test_evaluate_and_inspect_write_nothing_unasked(run, tmp_path):
    audit = json.loads(run("evaluate", KONG33, "--pmus", "2, 8,11", "--trials", 100, "--json")[1])
    assert (audit["pmus"], audit["observable"], audit["trials"]) == ([2, 8, 11], False, 100)
    assert (audit["redundancy"], audit["seen_once"], sorted(audit["criteria"])) == (
        10,
        10,
        ["A", "D", "E", "M"],
    )
    assert {25, 33} <= set(audit["unobserved"])
    read = json.loads(run("inspect", "ieee14", "--json")[1])
    assert (read["buses"], read["branches"], read["zero_injection"]) == (14, 20, [7])
    assert read["losses_mw"] == pytest.approx(13.393272)
    assert not list(tmp_path.iterdir())


def test_init_prints_a_study_that_opens(run, tmp_path):
    (tmp_path / "study.toml").write_text(run("init", "ieee14")[1])
    assert run("inspect", "study.toml")[1].startswith("case14")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "missing.toml"], "missing.toml: no such file"),
        (["plan", "ieee3"], "did you mean"),
        (["plan", "sigma.toml"], "sigma.toml: noise.pseudo: must be positive"),
        (["plan", "syntax.toml"], "line 1"),
        (["plan", "heavy.m"], "power flow"),
        (["plan", "ieee14", "--out", "heavy.m"], "it is a file"),
        (["plan", "ieee14", "--seed", "-1"], "search.seed"),
        (["evaluate", "ieee14", "--pmus", "2,15"], "case14 has no bus 15"),
        (["evaluate", "ieee14", "--pmus", "2,2"], "listed twice"),
        (["evaluate", "ieee14", "--pmus", "2", "--trials", "10000001"], "10,000,000"),
        (["choose", ".", "--weights", "1,1"], "result.json: no such file"),
        (["choose", ".", "--weights", "one,two"], "needs numbers"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(run, tmp_path, arguments, words):
    (tmp_path / "sigma.toml").write_text('network = "ieee14"\n[noise]\npseudo = -1')
    (tmp_path / "syntax.toml").write_text("network = ieee14\n")
    write_case(tmp_path / "heavy.m", [(1, 2, 0.1, 0.2)], {1: (0, 0), 2: (500, 100)})
    status, text, message = run(*arguments)
    assert (status, text) == (2, "")
    assert words in message
    assert len(message.splitlines()) == 1
    assert len(list(tmp_path.iterdir())) == 3


def test_help_loads_no_numerical_library():
    code = "import sys, moopmu.cli; print({'numpy', 'numba', 'pydantic', 'pandapower'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
