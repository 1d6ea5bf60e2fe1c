"""The measures of accuracy, one file each. A study may name any that is listed here."""

from moopmu.criteria.base import Criterion
from moopmu.criteria.largest_eigenvalue import LargestEigenvalue
from moopmu.criteria.log_determinant import LogDeterminant
from moopmu.criteria.mean_error import MeanError
from moopmu.criteria.total_variance import TotalVariance
from moopmu.criteria.worst_variance import WorstVariance

CRITERIA: dict[str, Criterion] = {
    criterion.name: criterion
    for criterion in (MeanError(), TotalVariance(), LogDeterminant(), LargestEigenvalue(), WorstVariance())
}
