"""The closed-form error and the criteria."""

import csv
from pathlib import Path

import numpy as np
import pytest

import moopmu
from experiments.dense import DenseModel
from tests.support import KONG_PMUS, random_case, study_of, write_case

# Source: an independent dense QR of the same model, sampled with power-grid-model on IEEE 33 and 69.
with Path(__file__).with_name("errors.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))
TOLERANCE = 0.002


@pytest.mark.slow
@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['network']}-{row['frames']}")
def test_reference_errors(row):
    study = study_of("kong33" if row["study"] == "kong33" else row["network"])
    for fitness in ("covariance", "monte_carlo"):
        changed = study.replace(estimator={"frames": int(row["frames"]), "fitness": fitness})
        result = moopmu.evaluate(changed, row["pmus"].split(), trials=0)
        assert result.observable
        for key in ("magnitude_error_pu", "angle_error_rad", "error"):
            assert getattr(result, key) == pytest.approx(float(row[key]), rel=TOLERANCE)
        assert (result.error == result.closed_form_error) == (fitness == "covariance")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_networks_equal_the_dense_formula(seed, tmp_path):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 25))
    study = moopmu.Study(random_case(tmp_path / "case.m", rng, buses))
    ends = study.grid.branch_nodes[-2:] + 1
    scada = {"voltages": [1], "injections": [buses], "flows": [[*ends[0], 1]], "currents": [[*ends[1], 1]]}
    if abs(study.grid.solution.terminal_rows @ study.grid.solution.voltage).min() < 1e-6:
        del scada["currents"]
    study = study.replace(scada=scada, estimator={"frames": 1 + seed % 2})
    pmus = (rng.choice(buses, 1 + buses // 3, replace=False) + 1).tolist()
    result, dense = moopmu.evaluate(study, pmus, trials=0), DenseModel(study)
    assert result.closed_form_error == pytest.approx(dense.error(pmus), rel=1e-6)
    assert result.criteria == pytest.approx(dense.criteria(pmus), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("network", ["case118", "case141", "pandapower:example_multivoltage"])
def test_real_networks_equal_the_dense_formula(network):
    study = study_of(network)
    pmus = study.grid.labels[::3]
    result, dense = moopmu.evaluate(study, pmus, trials=0), DenseModel(study)
    assert result.closed_form_error == pytest.approx(dense.error(pmus), rel=1e-5)
    assert result.criteria == pytest.approx(dense.criteria(pmus), rel=1e-5)


@pytest.mark.parametrize("base_mva", [0.01, 1000])
def test_the_mva_base_changes_nothing(base_mva, tmp_path):
    one, other = (
        moopmu.evaluate(
            random_case(tmp_path / f"{number}.m", np.random.default_rng(5), 20, base), [2, 5, 9, 14, 18]
        )
        for number, base in enumerate((10, base_mva))
    )
    assert other.error == pytest.approx(one.error, rel=1e-7)
    assert other.sampled_error == pytest.approx(one.sampled_error, rel=1e-7)
    assert other.criteria == pytest.approx(one.criteria, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("short", range(7))
@pytest.mark.parametrize("unloaded", [(), (2, 3, 4, 5)])
def test_a_near_zero_impedance_is_the_limit_of_a_short_line(short, unloaded, tmp_path):
    def audit(impedance):
        branches = [(bus, bus + 1, 0.01, 0.02) for bus in range(1, 7)] + [(3, 8, 0.02, 0.02)]
        branches[short] = (*branches[short][:2], 0, impedance)
        loads = {bus: (0, 0) if bus in unloaded else (0.3, 0.1) for bus in range(1, 9)}
        return moopmu.evaluate(write_case(tmp_path / "case.m", branches, loads), [2, 3, 6], trials=64)

    tiny = audit(1e-9)
    assert tiny.closed_form_error == pytest.approx(audit(1e-6).closed_form_error, rel=1e-5)
    assert (tiny.failed_trials, tiny.failed_sampled_trials) == (0, 0)


def test_each_further_pmu_lowers_the_error():
    study = study_of("kong33")
    errors = [moopmu.evaluate(study, KONG_PMUS[:count], trials=0).closed_form_error for count in range(1, 11)]
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("network", ["ieee33", "case141", "case16am", "case300"])
def test_no_pmu_leaves_the_angle_undetermined(network):
    result = moopmu.evaluate(study_of(network), [])
    assert (result.error, result.sampled_error, result.criteria["A"]) == (None, None, None)
    assert "singular" in result.warnings[-1]
