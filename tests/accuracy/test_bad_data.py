"""Residual shares, detectable errors and critical sets, against a dense nonlinear estimator written here."""

import numpy as np
import pytest

import moopmu
from moopmu.accuracy.bad_data import residual_analysis
from tests.support import TOLERANCES, estimator_for, random_study, study_of


def audited():
    scada = {
        "use_pseudo": False,
        "zero_injection": "none",
        "voltages": [1],
        "flows": [[1, 5]],
        "injections": [3],
    }
    study = study_of("ieee14").replace(scada=scada)
    return study, moopmu.evaluate(study, [2, 6, 7, 9], trials=0)


def reading_function(study, table):
    """From rows of states, as real parts and then imaginary parts, to rows of the table's readings."""
    grid = study.grid
    currents, admittance = grid.solution.terminal_rows.toarray(), grid.solution.admittance.toarray()
    nodes = np.array(table.bus) - 1
    rows = []
    for kind, node, circuit in zip(table.type, nodes, table.circuit, strict=True):
        ends = [at for at in grid.circuit_terminals.get(circuit, ()) if grid.terminal_node[at] == node]
        rows.append(
            currents[ends[0]] if ends else admittance[node] if kind == "injection" else np.eye(14)[node]
        )
    rows, part = np.array(rows), np.array(table.part)

    def read(states):
        voltage = states[:, :14] + 1j * states[:, 14:]
        value = voltage @ rows.T
        power, turned = voltage[:, nodes] * value.conj(), value / (rows @ grid.solution.voltage)
        return np.select(
            [part == "magnitude", part == "angle", part == "P"],
            [abs(value), np.angle(turned), power.real],
            power.imag,
        )

    return read


class Simulation:
    def __init__(self, study, table):
        self.read, self.sigma = reading_function(study, table), np.array(table.sigma)
        self.truth = np.append(study.grid.solution.voltage.real, study.grid.solution.voltage.imag)[None]
        steps = 1e-7 * np.eye(28)
        self.jacobian = (
            (self.read(self.truth + steps) - self.read(self.truth - steps)).T / 2e-7 / self.sigma[:, None]
        )
        self.solve = np.linalg.pinv(self.jacobian)
        self.shares = np.eye(len(self.sigma)) - self.jacobian @ self.solve

    def estimate(self, errors):
        """The states and the whitened residuals."""
        readings, states = self.read(self.truth) + errors, self.truth.repeat(len(errors), axis=0)
        for _ in range(25):
            residuals = (readings - self.read(states)) / self.sigma
            states = states + residuals @ self.solve.T
        return states, residuals


@pytest.mark.slow
def test_an_error_of_the_stated_size_is_caught_at_the_stated_rate():
    study, audit = audited()
    table, trials = audit.bad_data.readings, 1500
    simulation, random = Simulation(study, table), np.random.default_rng(0)
    shares = np.diag(simulation.shares)
    assert table.residual_share == pytest.approx(shares, abs=2e-4)  # the sigmas are given to four digits
    assert sum(table.residual_share) == pytest.approx(len(shares) - 28, abs=1e-6)
    tested = 0
    for row, size in enumerate(table.detectable_error):
        noise = random.normal(size=(trials, len(shares))) * simulation.sigma
        gross = np.eye(len(shares))[row] * (size or 20 * table.sigma[row])
        if size is None:  # the residuals stay as they were
            assert simulation.estimate(noise[:50] + gross)[1] == pytest.approx(
                simulation.estimate(noise[:50])[1], abs=0.02
            )
        elif size < 15 * table.sigma[row]:  # so that the linear theory holds
            caught = (
                abs(simulation.estimate(noise + gross)[1][:, row]) / np.sqrt(shares[row])
                > audit.bad_data.threshold
            )
            assert caught.mean() == pytest.approx(
                audit.bad_data.detection_rate, abs=4 * 0.3 / np.sqrt(trials)
            )
            moved = simulation.estimate(gross[None])[0] - simulation.truth
            assert np.sqrt(np.square(moved).sum() / 14) == pytest.approx(table.shift_pu[row], rel=0.1)
            tested += 1
    assert tested >= 10
    assert len(audit.critical_measurements) == table.detectable_error.count(None) == (shares < 1e-8).sum() > 0


def test_critical_sets_are_those_that_make_each_other_critical():
    study, audit = audited()
    table = audit.bad_data.readings
    residual = Simulation(study, table).shares
    keys = list(zip(table.type, table.bus, table.to_bus, table.part, strict=True))

    def span(reading):
        rows = [
            at
            for at, key in enumerate(keys)
            if key[:3] == (reading.type, reading.bus, reading.to_bus) and reading.part in (None, key[3])
        ]
        return np.linalg.qr(residual[:, rows])[0]

    assert audit.bad_data.critical_sets
    for first, *others in audit.bad_data.critical_sets:
        for other in others:
            assert np.linalg.svd(span(first).T @ span(other), compute_uv=False).min() > 0.998
    checked = np.flatnonzero(np.diag(residual) > 1e-7)
    unit = residual[checked] / np.linalg.norm(residual[checked], axis=1, keepdims=True)
    groups = [{(one.type, one.bus, one.to_bus) for one in group} for group in audit.bad_data.critical_sets]
    for one, other in checked[np.argwhere(np.triu(abs(unit @ unit.T), 1) > 1 - 1e-6)]:
        assert any({keys[one][:3], keys[other][:3]} <= group for group in groups)


@pytest.mark.parametrize("seed", range(8))
def test_the_shares_sum_to_the_readings_less_the_unknowns(seed, tmp_path):
    study = random_study(tmp_path, seed).replace(
        sites={"channels": None}, tolerances=TOLERANCES if seed % 2 else {}
    )
    estimator, placement = estimator_for(study, [1, 3])
    shares = residual_analysis(estimator, placement).share
    unknowns = 2 * (len(estimator.order) - study.scenarios[0].zero_injection.sum())
    # A zero injection is a weight of 10,000 readings, so it can keep that share of each of two readings' residuals.
    kept = 2 * study.scenarios[0].zero_injection.sum() * 2e-4
    assert -1e-6 < np.isfinite(shares).sum() - unknowns - np.nansum(shares) < kept + 1e-6


@pytest.mark.slow
def test_a_weak_check_is_told_from_none():
    study = study_of("ieee33").replace(scada={"use_pseudo": False}, require={"survive": ["channel_loss"]})
    pmus = moopmu.minimum(study).pmus
    audit = moopmu.evaluate(study, pmus, trials=0)
    assert not audit.critical_measurements
    estimator, placement = estimator_for(study, pmus)
    found = residual_analysis(estimator, placement)
    used = np.flatnonzero(estimator.in_use(placement))
    dense = estimator.jacobian[(2 * used[:, None] + [0, 1]).ravel()].toarray()
    outside = np.linalg.qr(dense, mode="complete")[0][:, dense.shape[1] :]
    shares = np.square(outside).sum(axis=1).reshape(-1, 2)[np.searchsorted(used, found.rows)]
    assert shares.min() < 1e-7
    assert found.share == pytest.approx(shares, rel=1e-3, abs=0)
    assert "barely checked" in str(audit)
