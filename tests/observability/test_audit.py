"""What `evaluate` says about observability, against the plain model."""

import numpy as np
import pytest

import moopmu
from tests.brute import Brute
from tests.support import KONG_PMUS, random_study, study_of, write_case


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(80))
def test_random_placements_equal_the_plain_model(seed, tmp_path):
    study, rng = random_study(tmp_path, 1000 + seed, 20), np.random.default_rng(seed)
    brute = Brute(study)
    for density in (0.15, 0.4):
        result = moopmu.evaluate(
            study, [bus for bus in study.grid.labels if rng.random() < density], trials=0
        )
        wiring = brute.wiring_of(result)
        intact = brute.unobserved(wiring)
        assert {bus - 1 for bus in result.unobserved} == brute.unobserved_ever(wiring)
        assert result.observable == brute.observable(list(wiring))
        assert result.meets_requirements == (result.observable and brute.permitted(wiring))
        assert result.cost == pytest.approx(brute.cost(wiring))
        assert (result.redundancy, result.seen_once) == brute.redundancy(wiring)
        assert {one.bus - 1 for one in result.observation if one.by == "unobserved"} == intact
        without = {bus: {other: wiring[other] for other in wiring if other != bus} for bus in wiring}
        assert result.critical_pmus == [bus + 1 for bus in wiring if brute.unobserved(without[bus]) - intact]
        assert [one.circuit for one in result.critical_branches] == [
            name for out, name in enumerate(study.grid.branch_names) if brute.unobserved(wiring, out) - intact
        ]


def test_each_bus_has_its_reason():
    observation = moopmu.evaluate(study_of("kong33"), KONG_PMUS, trials=0).observation
    reasons = {one.bus: (one.by, one.via) for one in observation}
    assert (reasons[2], reasons[3], reasons[19]) == (("pmu", [2]), ("neighbour", [2]), ("neighbour", [2, 20]))
    assert (reasons[5], reasons[4], reasons[28]) == (
        ("injection", [6]),
        ("injection", [5]),
        ("flow", [28, 29]),
    )
    assert moopmu.evaluate(study_of("ieee14"), [2, 6, 9], trials=0).observation[7].by == "zero_injection"


@pytest.mark.parametrize(
    ("last", "model", "count"), [((0.03, 0.06), "ac", 2), ((0.04, 0.06), "ac", 1), ((0.04, 0.06), "dc", 2)]
)
def test_the_rank_test_sees_admittances_that_cancel(last, model, count, tmp_path):
    """Buses 4 and 5 hang on the zero injections 2 and 3. Lines in proportion make the two equations one."""
    branches = [
        (1, 2, 0.01, 0.02),
        (1, 3, 0.01, 0.02),
        (2, 4, 0.01, 0.02),
        (2, 5, 0.02, 0.04),
        (3, 4, 0.015, 0.03),
        (3, 5, *last),
    ]
    path = write_case(
        tmp_path / "twins.m", branches, {1: (0, 0), 2: (0, 0), 3: (0, 0), 4: (1, 0.2), 5: (1, 0.3)}
    )
    study = moopmu.Study(
        path, require={"observability": "numerical", "numerical_model": model}, sites={"required": [1]}
    )
    assert moopmu.evaluate(study, [1], trials=0).unobserved == ([4, 5] if count == 2 else [])
    assert moopmu.minimum(study).count == count


@pytest.mark.parametrize("network", ["case16am", "case141"])
def test_a_near_zero_impedance_is_not_unobservability(network):
    study = study_of(network)
    metered = study.replace(scada={"injections": study.grid.labels}, require={"observability": "numerical"})
    assert moopmu.evaluate(metered, [1, 2, 3], trials=0).observable
    assert not moopmu.evaluate(metered, [], trials=0).observable


def test_named_channels_are_the_ones_judged():
    study = study_of("ieee14").replace(sites={"channels": 2})
    best = moopmu.minimum(study)
    assert moopmu.evaluate(study, best.pmus, channels=best.channels, trials=0).channels == best.channels
    assert moopmu.evaluate(study, [2], channels=[(2, 1), (2, 5)], trials=0).unobserved[:3] == [3, 4, 6]
    for channels, words in (
        ([(2, 1), (2, 3), (2, 5)], "over the limit"),
        ([(4, 5)], "no PMU"),
        ([(2, 9)], "no branch"),
    ):
        with pytest.raises(moopmu.InputError, match=words):
            moopmu.evaluate(study, [2], channels=channels)
