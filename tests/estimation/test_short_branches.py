"""Jumpers and busbars, against arithmetic of 80 digits."""

import mpmath
import numpy as np
import pytest

import moopmu
from tests.support import ROOT, write_case

BUSBAR = """\
New Circuit.c basekv=46 pu=1
New Line.bar bus1=sourcebus bus2=hv r1=1e-4 x1=1e-4 r0={zero} x0={zero} c1=0 c0=0 units=km length={length}
New Transformer.t buses=[hv mv] conns=[delta wye] kvs=[46 12.47] kvas=[7500 7500] xhl=6
New Line.a bus1=mv bus2=b1 r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=1
New Line.b bus1=b1 bus2=b2 r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=1
New Load.l1 bus1=b1 kv=12.47 kw=200 pf=0.95
New Load.l2 bus1=b2 kv=12.47 kw=200 pf=0.95
Set VoltageBases=[46 12.47]
CalcVoltageBases
"""


def exact_figures(study, branches, pmus):
    """The error, A and D by the normal equations, at the default noise. Only the true state is the package's."""
    size, noise = study.grid.node_count, study.settings.noise
    voltage = mpmath.matrix(study.grid.solution.voltage.tolist())
    unit, admittance, currents = mpmath.eye(size), mpmath.zeros(size), []
    for one, other, r, x in branches:
        for near, far in ((one - 1, other - 1), (other - 1, one - 1)):
            currents.append((near, (unit[near, :] - unit[far, :]) / mpmath.mpc(r, x)))
            admittance[near, :] += currents[-1][1]
    injected = admittance * voltage
    loaded = np.flatnonzero(~study.grid.passive).tolist()
    floor = 1e-5 * sum(abs(voltage[node] * injected[node]) for node in loaded) / len(loaded)

    def real_rows(by_voltage, by_conjugate, sigmas):
        row = [*(by_voltage + by_conjugate), *(1j * (by_voltage - by_conjugate))]
        return [[one.real / sigmas[0] for one in row], [one.imag / sigmas[1] for one in row]]

    rows, exact, nothing = [], [], mpmath.zeros(1, size)
    for node in range(size):
        if node in loaded:
            power = voltage[node] * injected[node].conjugate()
            sigmas = [
                max(noise.pseudo * max(abs(part), abs(power) / 10), floor)
                for part in (power.real, power.imag)
            ]
            by_conjugate = voltage[node] * admittance[node, :].conjugate()
            rows += real_rows(unit[node, :] * injected[node].conjugate(), by_conjugate, sigmas)
        else:
            exact += real_rows(admittance[node, :], nothing, [mpmath.mpf("1e-15")] * 2)
    phasors = [(unit[bus - 1, :], 0) for bus in pmus] + [
        (row, floor) for near, row in currents if near + 1 in pmus
    ]
    for row, least in phasors:
        reading = (row * voltage)[0]
        sigmas = [max(share * abs(reading), least) / mpmath.sqrt(2) for share in (0.002, noise.pmu_angle_rad)]
        rows += real_rows(row * mpmath.expj(-mpmath.arg(reading)), nothing, sigmas)
    jacobian, constraints = mpmath.matrix(rows + exact), mpmath.matrix(exact)
    gain = jacobian.T * jacobian
    covariance = np.array((gain**-1).tolist(), dtype=float)
    deviations = []
    for node, true in enumerate(study.grid.solution.voltage):
        block = covariance[node::size, node::size]
        along, across = np.array([[true.real, true.imag], [-true.imag, true.real]]) / abs(true)
        deviations.append(np.sqrt(along @ block @ along) + np.sqrt(across @ block @ across) / abs(true))
    volume = mpmath.log(mpmath.det(constraints * constraints.T) / mpmath.det(gain))
    return np.sqrt(2 / np.pi) * np.mean(deviations), np.trace(covariance), float(volume)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_impedances_over_twelve_orders_of_magnitude(seed, tmp_path):
    rng, buses = np.random.default_rng(seed), 10
    pairs = [(int(rng.integers(max(1, bus - 3), bus)), bus) for bus in range(2, buses + 1)]
    pairs += [(2, 5), (4, 5), (6, 9)][: seed % 4]
    sizes = rng.permutation(np.logspace(-9.7, -0.5, len(pairs)))
    branches = [(*pair, 0.4 * size, size) for pair, size in zip(pairs, sizes.tolist(), strict=True)]
    loads = {bus: (rng.uniform(0.1, 0.5), rng.uniform(0.02, 0.2)) for bus in range(1, buses + 1)}
    loads |= dict.fromkeys((2 + rng.choice(buses - 2, 4, replace=False)).tolist(), (0, 0))
    pmus = (1 + rng.choice(buses, 3, replace=False)).tolist()
    branches.append((int(rng.integers(2, buses)), buses + 1, 80, 200))  # a small service transformer
    loads[buses + 1] = (1e-3, 4e-4)
    study = moopmu.Study(write_case(tmp_path / "case.m", branches, loads))
    result = moopmu.evaluate(study, pmus, trials=500)
    with mpmath.workdps(80):
        error, trace, volume = exact_figures(study, branches, pmus)
    assert (result.closed_form_error, result.criteria["A"]) == pytest.approx((error, trace), rel=1e-6)
    # A zero injection weighs 1e4 times as much as a PMU on an idle branch, which has four readings.
    measured = sum(end in pmus for pair in pairs for end in pair)
    assert result.criteria["D"] == pytest.approx(volume, abs=4e-4 * measured)
    assert (result.failed_trials, result.failed_sampled_trials) == (0, 0)
    assert abs(result.sampled_error - result.error) < 4 * result.sampled_standard_error


@pytest.mark.slow
@pytest.mark.parametrize("zero_sequence", [1e-4, 3e-4])
def test_a_busbar_is_the_limit_of_a_short_line(zero_sequence, tmp_path):
    pytest.importorskip("opendssdirect")

    def audit(length):
        (tmp_path / "bar.dss").write_text(BUSBAR.format(length=length, zero=zero_sequence))
        return moopmu.evaluate(tmp_path / "bar.dss", ["b1", "hv"], trials=200)

    busbar, line = audit(1e-6), audit(10)
    assert (busbar.failed_trials, busbar.failed_sampled_trials, busbar.trials) == (0, 0, 200)
    # The busbar's own current is solved only to about 1%, and it sets one sigma among many.
    assert busbar.closed_form_error == pytest.approx(line.closed_form_error, rel=1e-4)
    assert busbar.criteria["D"] == pytest.approx(line.criteria["D"], abs=0.2)


def test_failures_are_counted_among_their_own_trials():
    study = moopmu.Study("case14", noise={"pseudo": 8.0, "pmu_current": 2.0, "pmu_angle_rad": 1.0})
    result = moopmu.evaluate(study, [2], trials=200)
    assert any(f"{result.failed_sampled_trials} of the 200 trials" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_real_feeder_with_jumpers_has_a_finite_error():
    pytest.importorskip("opendssdirect")
    path = ROOT.parent / "shared/public/opendss/epri/ckt24/master_ckt24.dss"
    if not path.exists():
        pytest.skip("EPRI's ckt24 is not beside the project")
    study = moopmu.Study(path)
    result = moopmu.evaluate(study, study.grid.labels, trials=64)
    assert (result.failed_trials, result.failed_sampled_trials) == (0, 0)
    assert abs(result.sampled_error - result.error) < 4 * result.sampled_standard_error


def test_trials_that_contradict_the_error_are_reported():
    """With four PMUs the t estimator cannot tell an outlier, so the closed form is optimistic."""
    plain = moopmu.Study("case14")
    results = [
        moopmu.evaluate(one, [2, 7, 11, 13], trials=2000)
        for one in (plain, plain.replace(noise={"student_t_dof": 1.5}))
    ]
    assert [any("is far from the error" in text for text in one.warnings) for one in results] == [False, True]
