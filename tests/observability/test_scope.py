"""The loss of one phasor, circuits to measure, buses to observe, and the islands that are observed."""

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import moopmu
from moopmu.observability.requirements import Requirements
from tests.brute import Brute
from tests.support import random_study, study_of

# From two separate integer programs on HiGHS: channel_loss without and with zero injections, and measure = "all".
COUNTS = {"ieee14": (7, 7, 8), "ieee30": (16, 11, 16), "ieee57": (28, 20, 30), "ieee118": (59, 51, 61)}
LOSS = {"survive": ["channel_loss"]}


@pytest.mark.slow
@pytest.mark.parametrize("name", COUNTS)
def test_proven_counts(name):
    found = [
        moopmu.minimum(
            study_of(name).replace(scada={"zero_injection": zero}, require=require, search={"ties": "none"})
        )
        for zero, require in (("none", LOSS), ("auto", LOSS), ("none", {"measure": "all"}))
    ]
    assert [(one.count, one.optimal) for one in found] == [(count, True) for count in COUNTS[name]]


@pytest.mark.parametrize("seed", range(30))
def test_a_lost_phasor_as_by_hand(seed, tmp_path):
    study = random_study(tmp_path, seed).replace(require=LOSS, sites={"channels": None})
    brute, requirements = Brute(study), Requirements(study)
    for placement in np.random.default_rng(seed).random((12, brute.size)) < 0.6:
        wiring = {bus: brute.circuits(bus) for bus in np.flatnonzero(placement).tolist()}
        assert set(np.flatnonzero(requirements.unobserved(placement[None])[0])) == brute.unobserved_ever(
            wiring
        )


def test_then_no_phasor_is_critical():
    study = study_of("ieee30").replace(scada={"use_pseudo": False})
    plain, safe = (moopmu.minimum(one).pmus for one in (study, study.replace(require=LOSS)))
    assert moopmu.evaluate(study, plain, trials=0).critical_measurements
    assert moopmu.evaluate(study, safe, trials=0).critical_measurements == []
    assert "loss of one phasor" in moopmu.evaluate(study.replace(require=LOSS), plain, trials=0).violations[0]


def test_a_voltage_level_is_its_buses():
    study = study_of("ieee118")
    high = [bus for bus, kv in zip(study.grid.labels, study.grid.node_kv, strict=True) if kv >= 345]
    by_level, by_list = (study.replace(require=keys) for keys in ({"observe_min_kv": 345}, {"observe": high}))
    found = moopmu.minimum(by_level)
    assert found.optimal
    assert found.count == moopmu.minimum(by_list).count < 8
    audit = moopmu.evaluate(by_list, found.pmus, trials=0)
    assert (audit.meets_requirements, audit.unobserved) == (True, [])
    assert all(one.by != "unobserved" for one in audit.observation if one.bus in high)


@pytest.mark.parametrize(
    ("require", "words"),
    [
        ({"observe": []}, "lists no bus"),
        ({"observe": [999]}, "require.observe: .* no bus 999"),
        ({"observe_min_kv": 400}, "the highest has 345"),
        ({"measure": [[1, 9]]}, "require.measure: no branch joins"),
        ({"measure": "some"}, '"all" or a list'),
    ],
)
def test_faults(require, words):
    with pytest.raises(moopmu.InputError, match=words):
        study_of("ieee118").replace(require=require)


def test_a_circuit_to_measure():
    study = study_of("ieee14").replace(require={"measure": [[13, 14]]})
    assert "no PMU reads" in moopmu.evaluate(study, [2, 6, 9], trials=0).violations[0]
    with pytest.raises(moopmu.InfeasibleError, match="no PMU can read"):
        moopmu.minimum(study.replace(sites={"forbidden": [13, 14]}))


def test_islands_and_distances():
    study = study_of("ieee33")
    audit = moopmu.evaluate(study, [2, 3, 17], trials=0)
    assert audit.observable_islands == [[1, 2, 3, 4, 19, 23], [16, 17, 18]]
    observed = [bus - 1 for island in audit.observable_islands for bus in island]
    hops = shortest_path(study.grid.adjacency, unweighted=True, directed=False)[observed].min(axis=0)
    assert [one.distance for one in audit.observation] == hops.tolist()
    assert {one.distance for one in moopmu.evaluate(study, [], trials=0).observation} == {None}
