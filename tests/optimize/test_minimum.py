"""The exact solver against proven counts, the papers' tables and enumeration."""

import csv
import json
from pathlib import Path

import pytest

import moopmu
from tests.brute import Brute
from tests.support import ROOT, random_study, study_of

# Source: an independent MILP on HiGHS. The counts are exact.
with Path(__file__).with_name("minimum_counts.csv").open() as file:
    COUNTS = list(csv.DictReader(file))
FLOWS = [[2, 3], [3, 4], [6, 11], [6, 12], [7, 8]]  # Almunif and Fan, tables I and II
METERED = {"flows": FLOWS, "injections": [8, 11, 13]}


@pytest.mark.slow
@pytest.mark.parametrize("row", COUNTS, ids=lambda row: "-".join(row.values()))
def test_proven_counts(row):
    study = study_of(row["network"]).replace(
        scada={"zero_injection": row["zero_injection"]},
        require={"observability": row["observability"], "survive": row["survive"].split()},
        sites={"channels": int(row["channels"]) if row["channels"] else None},
        search={"ties": "none"},
    )
    result = moopmu.minimum(study)
    assert (result.count, result.cost_bound, result.optimal) == (int(row["count"]), int(row["count"]), True)
    if study.grid.bus_count <= 69:
        assert not Brute(study).unobserved_ever(Brute(study).wiring_of(result))


@pytest.mark.parametrize(
    "require", [{}, {"observability": "numerical"}, {"observability": "numerical", "numerical_model": "dc"}]
)
@pytest.mark.parametrize(
    ("scada", "forbidden", "counts"),
    [
        ({}, [], [4]),
        ({"flows": FLOWS}, [], [3]),
        ({"injections": [7]}, [], [3]),
        ({"injections": [8, 11, 13]}, [], [3]),
        (METERED, [], [2]),
        ({}, [2, 9], [5]),
        (METERED, [2, 9], [3]),
        ({}, [], [4, 5]),
        (METERED, [], [2, 3]),
    ],
)
def test_almunif_and_fan(scada, forbidden, counts, require):
    study = study_of("ieee14").replace(
        scada={"zero_injection": "none", **scada}, sites={"forbidden": forbidden}, require=require
    )
    result = moopmu.minimum(study, backup=len(counts) == 2)
    assert result.optimal
    assert list(result.to_frame()["count"]) == counts
    if result.backup:
        assert set(result.pmus).isdisjoint(result.backup.pmus)
        assert moopmu.evaluate(study, result.backup.pmus, trials=0).observable


# Source: Xia et al. (2015), tables II, IV and V, with the two entries that an exact solver improves.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "redundancy", "under_loss", "seen_once"),
    [(14, 19, 39, 10), (30, 52, 85, 16), (57, 72, 130, 42), (118, 164, 309, 78), (300, 432, 767, 190)],
)
def test_redundancy(size, redundancy, under_loss, seen_once):
    study = study_of(f"ieee{size}").replace(scada={"zero_injection": "none"})
    best = moopmu.minimum(study)
    assert (best.redundancy, best.cut_short) == (redundancy, False)
    assert moopmu.minimum(study.replace(require={"survive": ["pmu_loss"]})).redundancy == under_loss
    assert moopmu.minimum(study.replace(search={"ties": "seen_once"})).seen_once == seen_once
    weighted, shifted = (
        moopmu.minimum(study.replace(search={"ties": rule})) for rule in ("xia2015", "xia2015_shifted")
    )
    assert weighted.count == shifted.count == best.count
    assert seen_once <= shifted.seen_once <= weighted.seen_once
    assert (shifted.seen_once < weighted.seen_once) or size != 30


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
def test_random_requirements_equal_enumeration(seed, tmp_path):
    first = "redundancy" if seed % 2 else "seen_once"
    study = random_study(tmp_path, seed).replace(search={"ties": first})
    brute = Brute(study)
    if not (expected := brute.cheapest()):
        with pytest.raises(moopmu.InfeasibleError, match="bus"):
            moopmu.minimum(study)
        return
    result = moopmu.minimum(study, alternatives=12)
    assert result.optimal
    assert result.cost == result.cost_bound == pytest.approx(brute.cost(expected[0]))
    assert not brute.unobserved_ever(brute.wiring_of(result))
    listed = {tuple(bus - 1 for bus in one.pmus) for one in result.alternatives}
    assert len(listed) == len(result.alternatives) == min(12, len(expected))
    assert listed <= set(expected)
    wirings = (
        wiring for buses in expected for wiring in brute.wirings(buses) if not brute.unobserved_ever(wiring)
    )
    order = (
        (lambda pair: (-pair[0], pair[1])) if first == "redundancy" else (lambda pair: (pair[1], -pair[0]))
    )
    assert (result.redundancy, result.seen_once) == min(map(brute.redundancy, wirings), key=order)
    assert moopmu.evaluate(study, result.pmus, trials=0).meets_requirements


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 240))
def test_random_backups_equal_enumeration(seed, tmp_path):
    study = random_study(tmp_path, seed, 7)
    brute, rules = Brute(study), {"existing": None, "required": None, "groups": None}
    mains, backups = (
        [buses for buses in one.candidates() if one.observable(buses)]
        for one in (brute, Brute(study.replace(sites=rules)))
    )
    costs = [
        (brute.cost(main), brute.cost(main + other))
        for main in mains
        for other in backups
        if not {*main} & {*other}
    ]
    if costs:
        result = moopmu.minimum(study, backup=True)
        assert (result.cost, result.cost + result.backup.cost) == pytest.approx(min(costs))
    else:
        with pytest.raises(moopmu.InfeasibleError):
            moopmu.minimum(study, backup=True)


def test_an_edge_list_has_observability_and_no_accuracy(run):
    edges = ROOT / "experiments" / "studies" / "ieee34_edges.csv"
    result = json.loads(run("minimum", edges, "--json")[1])
    assert (result["count"], result["optimal"]) == (12, True)
    pmus = ",".join(map(str, result["pmus"]))
    assert json.loads(run("evaluate", edges, "--pmus", pmus, "--json")[1])["observable"]
    for arguments in (["plan", edges], ["evaluate", edges, "--pmus", pmus, "--trials", 10]):
        status, _, message = run(*arguments)
        assert (status, "no impedances" in message) == (2, True)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[sites]\nforbidden = [17, 18]", "bus 18 cannot be observed (require.observability"),
        (
            '[sites]\nforbidden = [17]\n[require]\nsurvive = ["pmu_loss"]',
            "bus 18 cannot be observed after the loss",
        ),
        ("[sites]\nforbidden = [2, 23]\nonly_with = [[3, 2]]\nrequired = [3]", "must have a PMU"),
        ("[sites]\nforbidden = [5]\ngroups = [{buses = [4, 5], at_least = 2}]", "needs 2 PMUs at buses 4, 5"),
        ("[sites]\nchannels = 1\nforbidden = [16, 18, 15]", "sites.channels = 1"),
    ],
)
@pytest.mark.parametrize("verb", ["minimum", "plan"])
def test_what_cannot_be_met_gives_status_3_and_the_cause(run, tmp_path, tables, words, verb):
    (tmp_path / "study.toml").write_text(f'network = "ieee33"\n{tables}')
    status, _, message = run(verb, "study.toml")
    assert (status, words in message) == (3, True), message


def test_with_no_time_the_answer_is_still_valid_and_says_so():
    study = study_of("case300")
    result = moopmu.minimum(study, time_limit=0)
    assert (result.optimal, result.cut_short) == (False, True)
    assert result.cost_bound <= 68 <= result.cost
    assert result.gap == pytest.approx(1 - result.cost_bound / result.cost)
    assert moopmu.evaluate(study, result.pmus, trials=0).observable
