"""Nothing takes a candidate's index for its bus: with two models of PMU at each site, the verbs equal enumeration."""

import itertools

import numpy as np
import pytest

import moopmu
from experiments.dense import DenseModel
from moopmu.placement import candidates
from moopmu.placement.candidates import Device
from tests.brute import Brute
from tests.support import random_study

SMALL = 0.6  # the price of a model with one channel, beside the full one's


def valid_placements(study):
    """(cost, the branches that each PMU measures) for every choice of sites, models and channels."""
    brute = Brute(study)
    for buses in brute.candidates():
        options = [
            [(0.0, brute.circuits(bus))]
            + [
                ((1 - SMALL) * study.sites.cost[bus], [one])
                for one in brute.circuits(bus)
                if not study.sites.existing[bus]
            ]
            for bus in buses
        ]
        for choice in itertools.product(*options):
            wiring = {bus: branches for bus, (_, branches) in zip(buses, choice, strict=True)}
            if not brute.unobserved_ever(wiring):
                yield round(brute.cost(buses) - sum(saved for saved, _ in choice), 9), wiring


@pytest.mark.slow
@pytest.mark.usefixtures("few_restarts")
@pytest.mark.parametrize("seed", range(16))
def test_two_models_at_each_site(seed, tmp_path, monkeypatch):
    study = random_study(tmp_path, 3000 + seed, 5).replace(
        sites={"channels": None}, search={"generations": 5}
    )
    models = [Device(study.sites.cost, None), Device(SMALL * study.sites.cost, 1)]
    monkeypatch.setattr(candidates, "catalogue", lambda _: models)
    dense, names = DenseModel(study), study.grid.branch_names
    scored = [
        (
            cost,
            dense.error_of([dense.pmu_rows(bus, [names[one] for one in own]) for bus, own in wiring.items()]),
        )
        for cost, wiring in valid_placements(study)
    ]
    if not scored:
        with pytest.raises(moopmu.InfeasibleError):
            moopmu.minimum(study)
        return
    costs, errors = np.array(scored).T
    cheapest, front = moopmu.minimum(study), moopmu.plan(study)
    assert cheapest.cost == front[0].cost == pytest.approx(costs.min())
    for point in front:
        assert point.bound <= errors[costs <= point.cost].min()
        assert np.isclose(errors[np.isclose(costs, point.cost)], point.value, rtol=1e-6, atol=0).any()
    budget = float(np.quantile(costs, 0.3, method="lower"))
    assert moopmu.design(study, budget).value == pytest.approx(errors[costs <= budget].min(), rel=2e-6)
    assert moopmu.rollout(study, [budget, 1]).stages[-1].observed == study.grid.bus_count
