"""A kind of measurement that the package does not have, in this one file.

It is a sensor of a circuit's current phasor. All such sensors share one unknown offset.
"""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import moopmu
from experiments.dense import DenseModel
from moopmu.estimation.measurement_rows import PHASOR, readings
from moopmu.measurements import KINDS
from moopmu.measurements.base import MeterKind
from tests.brute import Brute
from tests.support import study_of

SIGMA, OFFSET = 0.001, 0.003


class LineSensors(MeterKind):
    name = "sensor"
    on_circuit = True

    def default_sigma(self, noise):
        return SIGMA

    def readings(self, scope, network):
        sensors = self.placed(scope)
        offset = network.add_unknowns(np.full((1, 2), OFFSET))
        rows = network.terminal_rows[sensors.place] + offset[np.zeros_like(sensors.place)]
        yield readings(rows, PHASOR, sensors.node, sensors.sigma[:, None], terminal=sensors.terminal)

    def mark_known(self, scope):
        scope.known.flow[self.placed(scope).place] = True


@pytest.fixture
def registered():
    KINDS.append(LineSensors())
    yield
    KINDS.pop()


@pytest.mark.slow
@pytest.mark.usefixtures("registered")
def test_plan_optimises_bounds_and_draws_with_it(tmp_path):
    (tmp_path / "meters.csv").write_text("type,bus,to_bus\nsensor,5,6\nsensor,6,7\nsensor,8,9\n")
    bare = study_of("case9")
    study = bare.replace(scada={"table": tmp_path / "meters.csv"})
    dense, brute, best = DenseModel(bare), Brute(bare), {}
    brute.flows = [int(meter.places(study.grid)[0]) for meter in study.meters]
    currents = np.hstack([dense.currents[brute.flows], 1j * dense.currents[brute.flows]]) @ dense.basis
    # The offset, written as a correlation of the sensors' errors.
    root = np.linalg.cholesky(SIGMA**2 * np.eye(3) + OFFSET**2)
    sensors = [solve_triangular(root, part, lower=True) for part in (currents.real, currents.imag)]
    for buses in filter(brute.observable, brute.candidates()):
        error = dense.error_of([*sensors, *(dense.pmu_rows(bus) for bus in buses)])
        best[len(buses)] = min(error, best.get(len(buses), np.inf))

    front = moopmu.plan(study)
    assert front[0].count < moopmu.minimum(bare).count
    assert {one.count: one.value for one in front} == pytest.approx(best, rel=1e-7)
    assert all(0 < one.bound <= best[one.count] for one in front)
    assert "Meter on a branch" in front.plot_network().get_legend_handles_labels()[1]
    assert moopmu.load_result(front.save(tmp_path / "out")) == front
    audit = moopmu.evaluate(study, front[1].pmus, trials=20_000)
    assert abs(audit.sampled_error - audit.error) < 4 * audit.sampled_standard_error
