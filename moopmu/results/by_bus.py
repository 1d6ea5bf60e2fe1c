"""Each placement bus by bus, so that plots and the report need nothing but the result."""

import numpy as np

from moopmu.accuracy.scenarios import Accuracy
from moopmu.arrays import Bools, Floats, significant
from moopmu.estimation.control_variate import MEAN_OF_ABSOLUTE
from moopmu.estimation.covariance import polar_voltages, rectangular_voltages
from moopmu.grid import Grid
from moopmu.observability.explanation import Reason, reasons
from moopmu.observability.requirements import Requirements
from moopmu.placement.candidates import Candidates
from moopmu.results.records import WAY_LETTERS, BusErrors, BusTable
from moopmu.study import Study


def bus_deviations(accuracy: Accuracy, placement: Bools, rectangular: bool = True) -> Floats | None:
    """By bus, in the network as given: of magnitude, angle, real and imaginary part, averaged over its nodes."""
    estimator = accuracy.estimators[0]
    if (covariance := estimator.covariance(placement)) is None:
        return None
    variances = np.hstack(
        [covariance.variances(rows) for rows in (polar_voltages, rectangular_voltages)[: 1 + rectangular]]
    )
    return bus_means(estimator.grid, np.sqrt(variances))


def bus_means(grid: Grid, by_node: Floats) -> Floats:
    """`by_node` has a row for each node that counts."""
    bus = grid.node_bus[grid.counted]
    sums = np.zeros((grid.bus_count, by_node.shape[1]))
    np.add.at(sums, bus, by_node)
    return np.asarray(sums / np.maximum(np.bincount(bus, minlength=grid.bus_count), 1)[:, None])


def _errors(accuracy: Accuracy | None, placement: Bools) -> BusErrors | None:
    if accuracy is None or accuracy.lacks_angle(placement):
        return None
    if (deviations := bus_deviations(accuracy, placement, rectangular=False)) is None:
        return None
    magnitude, angle = (significant(column, 4) for column in MEAN_OF_ABSOLUTE * deviations.T)
    return BusErrors(magnitude_error_pu=magnitude, angle_error_rad=angle)


def bus_tables(requirements: Requirements, placements: Bools, accuracy: Accuracy | None) -> list[BusTable]:
    return [bus_table(reasons(requirements, placement), placement, accuracy) for placement in placements]


def bus_table(ways: list[Reason], placement: Bools, accuracy: Accuracy | None) -> BusTable:
    return BusTable(
        observed_by="".join(WAY_LETTERS[one.way] for one in ways), errors=_errors(accuracy, placement)
    )


def today(study: Study) -> BusErrors | None:
    """With the meters and the PMUs that exist. Where no PMU gives an absolute angle, the slack's is held."""
    grid = study.grid
    with_pmu = grid.island[(grid.node_bus >= 0) & study.sites.existing[grid.node_bus]]
    reference = (
        "gps"
        if set(with_pmu) == set(grid.island) and study.settings.estimator.angle_reference == "gps"
        else "slack"
    )
    study = study.replace(estimator={"angle_reference": reference, "weight_as_given": None}, scenarios=[])
    candidates = Candidates(study)
    placement = candidates.at_sites(np.flatnonzero(study.sites.existing))
    # Which circuits an existing PMU with few channels measures is not known, so it gets its first ones.
    for unit in candidates.units_of(placement).tolist():
        placement[candidates.channels_of(unit)[: candidates.capacity[unit]]] = True
    return _errors(Accuracy(candidates), placement)


def forecast_note(study: Study, tables: list[BusTable]) -> list[str]:
    """For placements that have figures."""
    if not study.settings.scada.use_pseudo or not any(
        WAY_LETTERS["unobserved"] in one.observed_by for one in tables
    ):
        return []
    return [
        "Where a placement leaves buses unobserved, its figures rest on the load forecasts (noise.pseudo)."
    ]
