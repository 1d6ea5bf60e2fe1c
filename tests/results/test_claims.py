"""What a result says of itself is true."""

import numpy as np
import pytest

import moopmu
from tests.feeders import LATERALS
from tests.support import study_of


@pytest.mark.slow
def test_the_gap_of_d_is_by_node(tmp_path):
    pytest.importorskip("opendssdirect")
    (tmp_path / "feeder.dss").write_text(LATERALS)
    front = moopmu.plan(moopmu.Study(tmp_path / "feeder.dss", search={"objective": "D"}))
    assert front._gaps[0] == pytest.approx(np.expm1((front[0].value - front[0].bound) / (2 * 19)))
    assert front._gaps[0] > 0


@pytest.mark.parametrize("criterion", ["error", "A", "D", "E", "M"])
def test_a_relaxed_bound_leaves_room_for_rounding(criterion):
    """With money for every site the relaxation is exact."""
    result = moopmu.design(study_of("case9").replace(require={"observability": "none"}), 9, criterion)
    assert result.relaxed_bound < result.value - 1e-7 * abs(result.value)


@pytest.mark.slow
@pytest.mark.parametrize("forecasts", [False, True])
def test_no_valid_placement_costs_less_than_a_fronts_cost_bound(forecasts):
    study = study_of("case9").replace(require={"observability": "none"}, scada={"use_pseudo": forecasts})
    front = moopmu.plan(study)
    assert front.cost_bound == moopmu.minimum(study).cost == 0
    assert front[0].cost == 0 or any("determines the state" in note for note in front.notes)


@pytest.mark.slow
def test_a_singular_scenario_of_no_weight_changes_no_figure():
    alone = study_of("ieee14").replace(scada={"use_pseudo": False, "zero_injection": "none"})
    study = alone.replace(scenarios=[{"name": "outage", "open": [[2, 3]], "weight": 0}])
    result, expected = (moopmu.evaluate(one, [2, 6, 7, 9]) for one in (study, alone))
    for figure in ("error", "criteria", "sampled_error", "trials"):
        assert getattr(result, figure) == getattr(expected, figure)
    assert not result.observable
    assert any("singular in the scenario 'outage'" in warning for warning in result.warnings)
    designs = [moopmu.design(one.replace(require={"observability": "none"}), 4) for one in (study, alone)]
    assert designs[0].value == designs[1].value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "pmus", "cause"),
    [({}, [1, 2, 3, 4], "not observed"), ({"forbidden": [2]}, [2, 6, 7, 9], "a PMU at forbidden bus 2")],
)
def test_the_report_of_a_failed_audit_says_so_first(sites, pmus, cause, tmp_path):
    moopmu.evaluate(study_of("ieee14").replace(sites=sites), pmus, trials=0).save(tmp_path)
    page = moopmu.report(tmp_path).read_text()
    header = page[page.index("<header>") : page.index("</header>")]
    assert "4 PMUs does not meet the requirements" in header
    assert cause in header
    assert "Install" not in page[: page.index("<script>")]


def test_a_backup_and_alternatives_can_be_drawn():
    backed, listed = moopmu.minimum("ieee14", backup=True), moopmu.minimum("ieee30", alternatives=3)
    for result, placement in [(backed, backed.backup), *((listed, one) for one in listed.alternatives)]:
        (pmus,) = (line for line in result.plot_network(placement).lines if line.get_label() == "New PMU")
        assert len(pmus.get_xdata()) == placement.count
