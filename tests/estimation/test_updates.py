"""Slopes and low-rank updates against full evaluations."""

import numpy as np
import pytest
from scipy import special

from experiments.common import STUDIES
from moopmu.estimation.accuracy import Accuracy
from moopmu.estimation.criteria import times_inverse
from moopmu.estimation.limits import KEYS, VARIANCES_CUT, Limits
from moopmu.estimation.measures import MODES, measure
from moopmu.estimation.objective import EXCESS_POWER, MEASURES, MOVE_POWER, Excess, Objective
from moopmu.observability.requirements import Requirements
from moopmu.search.exact.covering import Covering
from moopmu.search.moves import Neighbourhood, moved
from tests import feeders
from tests.support import random_study, study_of

SCENARIOS = [{"load_scale": 0.8, "open": [[2, 4]], "weight": 3}, {"load_scale": 1.2}]
POWER = 24.0  # of the norms that stand in for E and M

# The share of a value that rounding may take. The worst here is some 2e-11, in case16am and case300.
ROUNDING = 1e-10
# The differences are cut off at STEP^4 / 30 times the fifth derivative. That is some POWER^4 times the first for
# a norm, and at most 5! times for a variance: 2e-7 of the slope. They also divide the rounding by STEP / 1.5,
# which makes 8e-7 of a slope that is a tenth of the value.
STEP = 2e-3
TOLERANCE = 1e-6


STUDY_KINDS = {
    "plain": ("case14", {}),
    "radial": ("kong33", {}),
    "slack": ("case14", {"estimator": {"angle_reference": "slack"}}),
    "flat": (STUDIES / "kekatos14.toml", {"scada": {"use_pseudo": True}}),
    "heavy_tails": ("case14", {"noise": {"mode": "absolute", "student_t_dof": 4}}),
    "mean": ("case14", {"scenarios": SCENARIOS}),
    "worst": ("case14", {"scenarios": SCENARIOS, "estimator": {"over_scenarios": "worst"}}),
    "channels": ("case14", {"sites": {"channels": 2}}),
    "large": ("case118", {}),  # its eigenvalues are found iteratively
}


@pytest.fixture(scope="module", params=[*STUDY_KINDS, "three_phase"])
def study(request, tmp_path_factory):
    if request.param == "three_phase":
        path = tmp_path_factory.mktemp("feeder") / "laterals.dss"
        path.write_text(feeders.LATERALS)
        return study_of(path)
    network, tables = STUDY_KINDS[request.param]
    return study_of(network).replace(**tables)


def accuracy_of(study):
    return Accuracy(study, Requirements(study).parts)


def derivative(function, amounts, direction):
    """By central differences of fourth order."""
    far_down, down, up, far_up = (function(amounts + count * STEP * direction) for count in (-2, -1, 1, 2))
    return (8 * (up - down) - (far_up - far_down)) / (12 * STEP)


def directions(amounts, rng):
    """Each raises a random half of the amounts in proportion, so that no slopes cancel."""
    return amounts * (rng.random((3, len(amounts))) < 0.5)


def others(amounts, rng):
    """Placements far away, where a plane is loose, and on both sides nearby, where a wrong tilt shows."""
    whole = rng.random((4, len(amounts))) < 0.7
    nudges = 0.01 * amounts * rng.uniform(-1, 1, (2, len(amounts)))
    return np.vstack([whole, amounts + nudges, amounts - nudges])


def candidates(name, estimator, amounts):
    """The figures of which the measure is the greatest; for A, D and the error there is one."""
    covariance = estimator.covariance(amounts)
    if name not in ("E", "M"):
        return np.array([measure(name, estimator, covariance)])
    if name == "M":
        return covariance.blocks[estimator.model.share > 0, ::2].ravel()
    at_bus = np.repeat(estimator.model.share > 0, 2)
    inverse = times_inverse(estimator, covariance, np.eye(len(at_bus)))
    return np.linalg.eigvalsh(inverse[np.ix_(at_bus, at_bus)])[::-1][:MODES]


def norm(values, power):
    if len(values) == 1:
        return values[0]
    return values.max() * np.linalg.norm(values / values.max(), power)


def leaning_weights(values, power):
    weights = (values / values.max()) ** (power - 1)
    return weights / weights.sum()


def scenario_shares(objective, amounts, values, power):
    """The weights of the mean, or a softmax in place of the worst."""
    if objective.accuracy.by_worst:
        return special.softmax(power * values / objective.scale(objective.value(amounts)))
    weights = np.array([scenario.weight for scenario in objective.accuracy.study.scenarios])
    return weights / weights.sum()


def assert_lies_below(objective, tangent, rng):
    slack = ROUNDING * objective.scale(tangent.value)
    assert tangent.value == pytest.approx(objective.value(tangent.amounts), abs=slack)
    assert tangent.floor <= tangent.value + slack
    for other in others(tangent.amounts, rng):
        assert tangent.floor + tangent.slopes @ (other - tangent.amounts) <= objective.value(other) + slack


@pytest.mark.parametrize(
    "network",
    [
        "kong33",
        "case16am",
        "case16ci",
        "case141",
        "case300",
        "case1354pegase",
        "pandapower:example_multivoltage",
    ],
)
def test_slopes_equal_central_differences_and_the_tangent_lies_below(network):
    objective = Objective(accuracy_of(study_of(network)))
    rng = np.random.default_rng(0)
    amounts = rng.uniform(0.1, 0.9, objective.accuracy.parts.count)
    tangent = objective.tangent(amounts)
    for direction in directions(amounts, rng):
        expected = derivative(objective.value, amounts, direction)
        assert tangent.slopes @ direction == pytest.approx(expected, rel=TOLERANCE, abs=0)
    assert_lies_below(objective, tangent, rng)


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure_has_the_slopes_of_its_smoothed_function(study, name):
    """In each scenario they are the slopes of the norm, scaled by the weighted mean over the norm."""
    objective = Objective(accuracy_of(study), name)
    estimators = objective.accuracy.estimators
    rng = np.random.default_rng(1)
    amounts = rng.uniform(0.1, 0.9, objective.accuracy.parts.count)

    def norms(point):
        return np.array([norm(candidates(name, one, point), POWER) for one in estimators])

    figures = [candidates(name, one, amounts) for one in estimators]
    means = np.array([leaning_weights(one, POWER) @ one for one in figures])
    shares = scenario_shares(objective, amounts, norms(amounts), POWER)
    tangent = objective.tangent(amounts, POWER)
    assert tangent.floor == pytest.approx(shares @ means, rel=ROUNDING, abs=0)
    for direction in directions(amounts, rng):
        rates = derivative(norms, amounts, direction)
        expected = shares @ (rates * means / norms(amounts))
        assert tangent.slopes @ direction == pytest.approx(expected, rel=TOLERANCE, abs=0)
        if len(estimators) == 1:
            assert tangent.descent_slopes @ direction == pytest.approx(rates[0], rel=TOLERANCE, abs=0)
    if len(estimators) == 1:
        assert tangent.descent == pytest.approx(norms(amounts)[0], rel=ROUNDING, abs=0)
    assert_lies_below(objective, tangent, rng)


@pytest.mark.parametrize("names", [["error"], ["M"], ["error", "A", "M"]], ids="+".join)
def test_the_excess_has_the_slopes_of_the_norm_of_all_figures_over_their_limits(study, names):
    accuracy = accuracy_of(study)
    rng = np.random.default_rng(2)
    amounts = rng.uniform(0.1, 0.9, accuracy.parts.count)
    # Limits this close to the values give every figure a say in the norm.
    limits = dict(
        zip(names, accuracy.measures(names, amounts) * rng.uniform(0.9, 1, len(names)), strict=True)
    )

    def excess_in(estimator, point):
        ratios = [candidates(name, estimator, point) / limit for name, limit in limits.items()]
        return norm(np.concatenate(ratios), EXCESS_POWER)

    def norms(point):
        return np.array([excess_in(one, point) for one in accuracy.estimators])

    excess = Excess(accuracy, limits)
    tangent = excess.tangent(amounts)
    shares = scenario_shares(excess, amounts, norms(amounts), MOVE_POWER)
    assert tangent.value == pytest.approx(accuracy.combine(norms(amounts)), rel=ROUNDING)
    for direction in directions(amounts, rng):
        expected = shares @ derivative(norms, amounts, direction)
        assert tangent.slopes @ direction == pytest.approx(expected, rel=TOLERANCE, abs=0)
    assert_lies_below(excess, tangent, rng)


def limited(study, name, limit):
    return Limits(accuracy_of(study.replace(require={KEYS[name]: float(limit)})))


@pytest.mark.parametrize("name", KEYS)
def test_the_rows_of_a_limit_are_tangents_to_the_reciprocal(study, name):
    """A row reads r(s) / r(amounts) >= r(limit) / r(amounts), with the reciprocal r linearised on the left."""
    accuracy = accuracy_of(study)
    rng = np.random.default_rng(3)
    amounts = rng.uniform(0.1, 0.9, accuracy.parts.count)
    limit = 0.8 * accuracy.measures([name], amounts)[0]
    power = 2 if name == "error" else 1
    variances = [candidates("M", one, amounts) for one in accuracy.estimators]

    def reciprocals(point):
        if name != "M":
            return (limit / accuracy.measures([name], point)) ** power
        moved_variances = [candidates("M", one, point) for one in accuracy.estimators]
        if len(variances) == 1:  # a row for each of the largest
            return limit / moved_variances[0][np.argsort(-variances[0], kind="stable")[:VARIANCES_CUT]]
        # One row, for a mean that leans on each scenario's largest variance.
        means = [leaning_weights(old, 1e4) @ new for old, new in zip(variances, moved_variances, strict=True)]
        return np.array([limit / accuracy.combine(np.array(means))])

    rows = limited(study, name, limit).rows(amounts)
    here = reciprocals(amounts)
    assert len(rows) == np.count_nonzero(here < 1) > 0
    for direction in directions(amounts, rng):
        expected = derivative(reciprocals, amounts, direction) / here
        assert [gains @ direction for gains, _ in rows] == pytest.approx(expected[: len(rows)], rel=TOLERANCE)
    # Each row is eased by 1e-7 of its right side, against rounding.
    reached = [1 + least - gains @ amounts for gains, least in rows]
    assert reached == pytest.approx((1 - 1e-7) / here[: len(rows)], rel=ROUNDING)


@pytest.mark.parametrize("name", KEYS)
def test_a_row_cuts_off_its_own_point_but_no_placement_on_the_limit(study, name):
    accuracy = accuracy_of(study)
    rng = np.random.default_rng(4)
    amounts = rng.uniform(0.1, 0.5, accuracy.parts.count)
    for better in [1.01 * amounts, *(amounts + 0.1 * directions(amounts, rng)), np.ones_like(amounts)]:
        limits = limited(study, name, accuracy.measures([name], better)[0])
        rows = limits.rows(amounts)
        assert rows
        for gains, least in rows:
            assert gains @ amounts < least <= gains @ better
        assert not limits.rows(np.ones_like(amounts), slack=ROUNDING)


def valid_placement(requirements):
    parts = requirements.parts
    covering = Covering(requirements)
    placement = covering.completed(np.zeros(parts.count, dtype=bool))
    if placement is None:
        placement = covering.filled(parts.permitted & (np.arange(parts.count) < parts.bus_count))
        if not requirements.met_by(placement):
            pytest.skip("this draw has no valid placement that is easily found")
    return placement


def error_overstated(estimator, placement, after):
    """What the update of the error leaves out.

    It follows each deviation exactly at the nodes that the switched parts measure. Elsewhere it follows the
    tangent to the square root, which from a deviation a to b ends too high by (b - a)^2 / 2a.
    """
    listed = estimator.measurements
    switched = np.isin(listed.part, np.flatnonzero(placement != after))
    far = ~np.isin(estimator.order, listed.rows[switched].indices)
    old = estimator.covariance(placement).deviations[far]
    new = estimator.covariance(after).deviations[far]
    bends = np.divide(
        (new - old) ** 2, 2 * old, out=np.zeros_like(old), where=old > 1e-10
    )  # not a held angle
    return np.sqrt(2 / np.pi) * estimator.model.share[far] @ bends.sum(axis=1)


def assert_updates_are_exact(objective, placement, moves, changes):
    accuracy = objective.accuracy
    value = objective.value(placement)
    for move, change in zip(moves, changes, strict=True):
        after = moved(placement, move)
        expected = np.array(
            [measure(objective.name, one, one.covariance(after)) for one in accuracy.estimators]
        )
        if objective.name == "error":
            expected += [error_overstated(one, placement, after) for one in accuracy.estimators]
        assert value + change == pytest.approx(
            accuracy.combine(expected), abs=ROUNDING * objective.scale(value)
        )


@pytest.mark.parametrize("name", ["A", "D", "error"])
def test_updates_are_exact_but_for_the_bend_of_distant_square_roots(study, name, request):
    if name == "error" and request.node.callspec.params["study"] in ("flat", "heavy_tails"):
        reason = "the update bends along the voltage readings, which here are not the magnitude and the angle"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    requirements = Requirements(study)
    objective = Objective(Accuracy(study, requirements.parts), name)
    placement = valid_placement(requirements)
    scored = Neighbourhood(requirements, objective).score(placement)
    some = np.random.default_rng(5).permutation(len(scored.moves))[:40]
    assert_updates_are_exact(objective, placement, scored.moves[some], scored.change[some])


@pytest.mark.parametrize("seed", range(30))
def test_moves_are_valid_priced_and_scored_under_random_requirements(seed, tmp_path):
    study = random_study(tmp_path, 500 + seed, 20)
    requirements = Requirements(study)
    parts = requirements.parts
    accuracy = Accuracy(study, parts)
    placement = valid_placement(requirements)
    for name in ("A", "D", "error"):
        objective = Objective(accuracy, name)
        scored = Neighbourhood(requirements, objective).score(placement)
        assert_updates_are_exact(objective, placement, scored.moves, scored.change)
        for move, price in zip(scored.moves, scored.price, strict=True):
            after = moved(placement, move)
            assert requirements.met_by(after)
            assert price == pytest.approx(parts.price(after) - parts.price(placement), abs=1e-9)
    if not parts.channels:
        flips = np.eye(parts.count, dtype=bool) ^ placement
        assert np.count_nonzero((scored.moves >= 0).sum(axis=1) == 1) == np.count_nonzero(
            requirements.violations(flips) == 0
        )
