"""The search for a state, and the check that it is plausible."""

from dataclasses import replace

import numpy as np
import pytest

import moopmu
from moopmu.formats.matpower.reader import solve_case
from moopmu.formats.readers import read_network
from moopmu.grid.model import Change
from moopmu.grid.plausibility import with_doubts
from tests.support import random_case, write_case


def changed(name, **tables):
    case = read_network(name).variants.case
    edits = {table: {**getattr(case, table), **edit(getattr(case, table))} for table, edit in tables.items()}
    return with_doubts(solve_case(replace(case, **edits), "changed"))


@pytest.mark.parametrize("seed", range(12))
def test_shifts_that_cancel_around_every_loop_only_turn_the_voltages(seed, tmp_path):
    rng = np.random.default_rng(seed)
    plain = read_network(path := random_case(tmp_path / "case.m", rng, 12))
    turn = np.append(0, 30 * rng.integers(12, size=11))

    def shifted(branch):
        near, far = (branch[end].astype(int) - 1 for end in ("fbus", "tbus"))
        return {"angle": (turn[far] - turn[near]) % 360.0}

    grid = changed(path, branch=shifted)
    assert grid.solution.voltage == pytest.approx(
        plain.solution.voltage * np.exp(-1j * np.radians(turn)), abs=1e-9
    )
    assert not grid.notes


@pytest.mark.parametrize(
    ("name", "words"), [("case39", "in proportion to their"), ("case300", "as the branches allow")]
)
def test_a_placeholder_dispatch_is_replaced_within_the_limits(name, words):
    grid = changed(
        name,
        bus=lambda bus: {"Vm": np.ones_like(bus["Vm"]), "Va": np.zeros_like(bus["Va"])},
        gen=lambda gen: {"Pg": gen["Pmax"] / 2, "Vg": np.ones_like(gen["Vg"])},
    )
    assert [words in note for note in grid.notes] == [True]
    case, voltage = grid.variants.case, grid.solution.voltage
    power = (voltage * np.conj(grid.solution.admittance @ voltage)).real * case.base_mva
    output = power[[grid.positions[bus] for bus in case.bus["bus_i"]]] + case.bus["Pd"]
    at_units = output[case.rows_of(case.gen["bus"])]
    assert at_units.sum() == pytest.approx(output.sum())
    assert (at_units > -1e-6).all()
    assert name != "case39" or np.ptp(at_units / case.gen["Pmax"]) < 1e-9


def test_a_stored_state_that_balances_stands_in_for_a_power_flow_that_fails():
    solved = read_network("case9").solution.voltage
    stored = {"Vm": np.abs(solved).round(4), "Va": np.angle(solved, deg=True).round(3)}
    grid = changed("case9", bus=lambda _: stored, gen=lambda gen: {"Vg": gen["Vg"] / 10})
    assert grid.solution.voltage == pytest.approx(solved, abs=2e-4)
    assert "stored in the file" in grid.notes[0]


def test_with_no_state_the_topology_is_judged_and_the_cause_named(tmp_path):
    loads = {1: (0, 0), 2: (0, 0), 3: (4000, 0)}
    study = moopmu.Study(write_case(tmp_path / "heavy.m", [(1, 2, 0.01, 0.02), (2, 3, 0.01, 0.02)], loads))
    cause = "4,000 MW of load, which is more than the generators' 99 MW"
    assert cause in moopmu.inspect(study).warnings[0]
    assert moopmu.minimum(study).count == 1
    audit = moopmu.evaluate(study, [1])
    assert (audit.observable, audit.error) == (True, None)
    with pytest.raises(moopmu.InputError, match=cause):
        moopmu.plan(study)


def test_a_wrong_root_is_told_by_its_angle_and_its_losses():
    grid = read_network("case9")
    assert not grid.notes
    voltage = grid.solution.voltage * np.where(np.arange(9) == 4, -1, 1)
    notes = " ".join(with_doubts(replace(grid, solution=replace(grid.solution, voltage=voltage))).notes)
    assert "angle across branch 2, branch 3 is over 90 degrees" in notes
    assert "of the power fed in" in notes
    assert "voltage is outside" not in notes


def test_a_stored_state_stands_in_for_a_schedule_that_no_power_flow_meets():
    solved = read_network("case9").solution.voltage
    stored = {"Vm": np.abs(solved).round(4), "Va": np.angle(solved, deg=True).round(3)}
    grid = changed("case9", bus=lambda _: stored, gen=lambda gen: {"Pg": gen["Pg"] + np.array([0, 5000, 0])})
    assert grid.solution.voltage == pytest.approx(solved, abs=2e-4)
    assert "5,000 MW off their schedule" in grid.notes[0]


def test_a_scenario_scales_the_dispatch_that_replaced_a_placeholder():
    grid = changed(
        "case39",
        bus=lambda bus: {"Vm": np.ones_like(bus["Vm"]), "Va": np.zeros_like(bus["Va"])},
        gen=lambda gen: {"Pg": gen["Pmax"] / 2, "Vg": np.ones_like(gen["Vg"])},
    )
    lighter = grid.variants.solve(Change(0.7, 0.7, frozenset(), frozenset()))
    assert lighter.solution.losses_mw == pytest.approx(0.7**2 * grid.solution.losses_mw, rel=0.1)


def test_a_stored_state_does_not_outlast_an_edit_at_one_generator():
    solved = read_network("case9").solution.voltage
    stored = {"Vm": np.abs(solved), "Va": np.angle(solved, deg=True)}
    edit = {"Pg": np.array([72.3, 163 + 5, 85]), "Vg": np.full(3, 0.1)}
    grid = changed("case9", bus=lambda _: stored, gen=lambda _: edit)
    assert "5 MW off their schedule" in grid.notes[0]
