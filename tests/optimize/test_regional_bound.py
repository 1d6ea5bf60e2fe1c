"""The bound by regions, against dense algebra and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import moopmu
from experiments.dense import DenseModel
from moopmu.optimize.relaxation import regional_bound as regional
from moopmu.optimize.relaxation.dual_ascent import Tables, best_bound
from moopmu.optimize.relaxation.sequential_lp import Plane, Polytope, Relaxation, plane
from moopmu.running.deadline import Deadline
from tests.catalogues import random_catalogue
from tests.support import TOLERANCES, enumerated, local_search_of, random_study, study_of, write_case


def relaxation_of(study):
    search = local_search_of(study, "error")
    return Relaxation(Polytope(search.covering), search.objective, Deadline())


def tangent_and_tables(relaxation, random):
    """At fractions of every size."""
    polytope, count = relaxation.polytope, relaxation.count
    fractions = np.maximum(random.random(count) ** 4, regional.LEAST_FRACTION)
    fractions = np.clip(fractions, polytope.lower[:count], polytope.upper[:count])
    linearisation = relaxation.objective.linearisation(fractions)
    return (
        fractions,
        plane(linearisation),
        list(regional.excess_tables(relaxation, fractions, linearisation.shares)),
    )


def excess_of(tables, placement):
    return sum(table[placement[own] @ 2 ** np.arange(len(own))] for own, table in tables)


def test_one_region_over_a_whole_network_gives_the_dense_error(monkeypatch):
    monkeypatch.setattr("moopmu.estimation.regional_excess.RIDGE", 1e-12)
    monkeypatch.setattr("moopmu.estimation.regional_excess.SUM_ROUNDING", 0.0)
    monkeypatch.setattr(regional, "KEPT_EXCESS", 1.0)
    study = study_of("case9")
    _, tangent, tables = tangent_and_tables(relaxation_of(study), np.random.default_rng(0))
    assert len(tables) == 1
    dense = DenseModel(study)
    for pmus in ([5, 8], [4, 6, 8], [1, 2, 3, 7], list(range(1, 10))):
        placement = np.isin(np.arange(1, 10), pmus)
        value = tangent.constant + tangent.gradient @ placement + excess_of(tables, placement)
        assert value == pytest.approx(dense.error(pmus), rel=1e-5)


SCENARIOS = [{"load_scale": 0.4, "weight": 3}, {"load_scale": 1.1}]
STUDIES = {
    "no forecasts": ("ieee57", {"scada": {"use_pseudo": False}}),
    "short lines": ("case69", {}),
    "tolerances": ("ieee30", {"tolerances": TOLERANCES}),
    "channels": ("ieee30", {"sites": {"channels": 2, "existing": [6], "forbidden": [2, 12]}}),
    "mean": ("ieee30", {"scenarios": SCENARIOS, "estimator": {"over_scenarios": "mean"}}),
    "worst": ("ieee30", {"scenarios": SCENARIOS, "estimator": {"over_scenarios": "worst"}}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_no_regions_excess_is_more_than_the_error_has_above_its_tangent(name):
    network, keys = STUDIES[name]
    relaxation, random = relaxation_of(study_of(network).replace(**keys)), np.random.default_rng(1)
    fractions, tangent, tables = tangent_and_tables(relaxation, random)
    shares = []
    for own in {tuple(own) for own, _ in tables}:  # the scenarios' tables of one region add up
        table = sum(values for other, values in tables if tuple(other) == own)
        possible = np.flatnonzero(np.isfinite(table))
        choices = np.append(random.choice(possible, 8), possible[np.argmax(table[possible])])
        placements = np.tile(fractions, (len(choices), 1))
        placements[:, own] = choices[:, None] >> np.arange(len(own)) & 1
        values = relaxation.objective.values(placements)
        above = values - tangent.constant - placements @ tangent.gradient
        assert (table[choices] <= above + 1e-9 * values).all()
        shares.append(max(table[choices] / above))
    # A short line that two regions share pins both, and leaves them little to gain.
    assert max(shares) > (0.0 if name == "short lines" else 0.25)


@pytest.mark.parametrize("most_candidates", [4, 6])
def test_the_regions_add_up_although_they_share_rows(most_candidates, monkeypatch):
    monkeypatch.setattr(regional, "MOST_CANDIDATES", most_candidates)
    relaxation = relaxation_of(study_of("case9").replace(require={"observability": "none"}))
    every = np.array(list(itertools.product([False, True], repeat=9)))
    values = relaxation.objective.values(every)
    for seed in range(8):
        _, tangent, tables = tangent_and_tables(relaxation, np.random.default_rng(seed))
        assert len(tables) > 1
        excess = np.array([excess_of(tables, placement) for placement in every])
        assert (tangent.constant + every @ tangent.gradient + excess <= values * (1 + 1e-9)).all()


def study_with_jumpers(path, seed, shortest):
    random, buses = np.random.default_rng(seed), 8
    pairs = [(int(random.integers(max(1, bus - 3), bus)), bus) for bus in range(2, buses + 1)]
    pairs += [(2, 5), (4, 5), (6, 8)][: seed % 4]
    sizes = random.permutation(np.geomspace(shortest, 10**-0.5, len(pairs))).tolist()
    branches = [(*pair, 0.4 * size, size) for pair, size in zip(pairs, sizes, strict=True)]
    loads = {bus: (random.uniform(0.1, 0.5), random.uniform(0.02, 0.2)) for bus in range(1, buses + 1)}
    loads |= dict.fromkeys((2 + random.choice(buses - 1, 4, replace=False)).tolist(), (0, 0))
    branches.append((int(random.integers(2, buses)), buses + 1, 80, 200))  # a small service transformer
    return moopmu.Study(write_case(path, branches, loads | {buses + 1: (1e-3, 4e-4)}))


@pytest.mark.parametrize("noise", [{}, {"pseudo": 10.0}, {"mode": "absolute", "pmu_current": 1e-9}])
@pytest.mark.parametrize("shortest", [1e-6, 10**-7.5])
def test_rounding_on_jumpers_lifts_no_excess_above_the_truth(shortest, noise, tmp_path):
    every = np.array(list(itertools.product([False, True], repeat=9)))
    for seed in range(12):
        relaxation = relaxation_of(
            study_with_jumpers(tmp_path / "case.m", seed, shortest).replace(noise=noise)
        )
        fractions = relaxation.solve(3, np.full(9, 0.5), 15, 5e-4).fractions
        fractions = np.clip(fractions, regional.LEAST_FRACTION, 1)
        linearisation = relaxation.objective.linearisation(fractions)
        tangent = plane(linearisation)
        tables = list(regional.excess_tables(relaxation, fractions, linearisation.shares))
        lowest = tangent.constant + every @ tangent.gradient + [excess_of(tables, one) for one in every]
        valid = np.isfinite(lowest)
        assert valid.any()
        assert (lowest[valid] <= relaxation.objective.values(every[valid]) * (1 + 1e-7)).all()


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_study, random_catalogue])
def test_no_bound_is_above_the_enumerated_optimum(make, tmp_path, monkeypatch):
    gains = []
    for seed in range(600, 630):
        monkeypatch.setattr(regional, "MOST_CANDIDATES", 4 + 2 * (seed % 4))
        study = make(tmp_path, seed, 10 if make is random_study else 5).replace(sites={"channels": None})
        relaxation = relaxation_of(study)
        if relaxation.count > 14:
            continue
        costs, values = enumerated(study, ["error"])
        levels = np.unique(costs)
        optima = np.array([values[costs <= level].min() for level in levels])
        for budget in levels[:-1:3]:
            relaxed = relaxation.solve(budget, np.full(relaxation.count, 0.5), 40, 1e-4)
            if bound := regional.regional_bound(relaxation, relaxed.fractions, budget):
                assert (bound.at(levels) <= optima * (1 + 1e-7)).all()
                gains.append(bound.at(budget) / relaxed.value)
    assert max(gains) > 1.01


def test_the_multipliers_come_near_the_linear_programs_optimum():
    polytope, random = relaxation_of(study_of("ieee14")).polytope, np.random.default_rng(0)
    lists = [np.arange(first, first + 5) for first in (0, 3, 6, 9)]
    tables = Tables(np.arange(0, 21, 5), np.concatenate(lists), random.random(4 * 32))
    gradient, budget = -random.uniform(0.5, 1.5, 14), 6.0
    # Each table's choices get weights that sum to one, and whose mean is the placement.
    bits = (np.arange(32) >> np.arange(5)[:, None]) & 1
    links = np.hstack([-np.eye(14)[tables.candidate], np.kron(np.eye(4), bits)])
    sums = np.hstack([np.zeros((4, 14)), np.kron(np.eye(4), np.ones(32))])
    rows = np.hstack([-polytope.matrix.toarray(), np.zeros((len(polytope.rhs), 128))])
    optimum = linprog(
        np.append(gradient, tables.values),
        rows,
        np.append(-polytope.rhs[:-1], budget),
        np.vstack([links, sums]),
        np.append(np.zeros(20), np.ones(4)),
        (0, 1),
    ).fun
    duals = np.append(np.zeros(len(polytope.rhs) - 1), 1.0)
    bound = best_bound(polytope, Plane(0.0, gradient), tables, duals, budget, Deadline())
    assert optimum - 0.01 < bound.at(budget) <= optimum + 1e-9


def test_a_time_limit_leaves_no_bound_or_a_true_one(monkeypatch):
    study = study_of("ieee14")
    relaxation = relaxation_of(study)
    costs, values = enumerated(study, ["error"])
    fractions = relaxation.solve(4, np.full(14, 0.5), 40, 1e-4).fractions
    bounds = []
    for allowed in (0, 1, 2, 3, 8, 20, 10_000):
        asked = itertools.count()
        monkeypatch.setattr(
            Deadline, "passed", lambda *_, asked=asked, allowed=allowed: next(asked) >= allowed
        )
        bound = regional.regional_bound(relaxation, fractions, 4)
        bounds.append(bound.at(4) if bound else 0.0)
    assert 0.0 == bounds[0] < bounds[-2] < bounds[-1] <= values[costs <= 4].min()
    assert bounds == sorted(bounds)


@pytest.mark.slow
@pytest.mark.usefixtures("no_proofs")
def test_on_a_large_grid_the_pick_gets_it_and_with_a_gap_every_point(monkeypatch):
    monkeypatch.setattr("moopmu.optimize.effort.EXHAUSTIVE_UP_TO", 0)
    monkeypatch.setattr("moopmu.optimize.front_proofs._is_unproven", lambda *_: False)  # no trees
    study = study_of("ieee57").replace(search={"generations": 1, "max_cost": 22})
    default, asked = moopmu.plan(study), moopmu.plan(study, gap=0.001)
    monkeypatch.setattr("moopmu.optimize.tasks.has_regional_bound", lambda _: False)
    without = moopmu.plan(study)
    assert default.choose().bound > 1.01 * without.choose().bound
    assert all(one.bound >= other.bound for one, other in zip(asked, default, strict=True))
    assert asked[0].bound > 1.01 * default[0].bound
