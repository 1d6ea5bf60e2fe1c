"""Each quantity of one placement, member by member."""

import numpy as np

from moopmu.accuracy.monte_carlo import Sample
from moopmu.accuracy.scenarios import Accuracy
from moopmu.arrays import Bools, Floats
from moopmu.results.records import MemberTable


def member_tables(accuracy: Accuracy, placement: Bools, sample: Sample) -> dict[str, MemberTable]:
    """In the network as given."""
    estimator = accuracy.estimators[0]
    outputs = [quantity.outputs for quantity in accuracy.quantities]
    if (covariance := estimator.covariance(placement, also=outputs)) is None:
        return {}
    lacks_angle = accuracy.lacks_angle(placement)
    limits = accuracy.study.limits
    tables = {}
    for number, quantity in enumerate(accuracy.quantities):
        if lacks_angle and quantity.needs_angle:
            continue
        sampled = None if sample.by_member is None else sample.by_member[number]
        tables[quantity.name] = MemberTable(
            members=quantity.outputs.names(estimator.grid),
            deviations=_short(quantity.deviations(covariance)),
            sampled_deviations=None if sampled is None else _short(sampled),
            sampled_value=None if sampled is None else quantity.combined(sampled),
            sampled_trials=0 if sampled is None else sample.member_trials,
            most=limits.get(quantity),
        )
    return tables


def _short(values: Floats) -> list[float]:
    """Seven digits, which keeps the result of a large network small."""
    return [float(f"{value:.7g}") for value in np.asarray(values).tolist()]
