"""The distribution of measurement errors, in units of the sigma that the closed form uses."""

import math
from dataclasses import dataclass

import numpy as np

from moopmu.arrays import Floats
from moopmu.estimation.ziggurat import fill_normal


@dataclass(frozen=True)
class NoiseLaw:
    """The fields are the study's keys of those names."""

    student_t_dof: float | None
    outlier_share: float | None
    outlier_range: float
    core_sigma: float

    @property
    def gaussian(self) -> bool:
        return self.student_t_dof is None and self.outlier_share is None

    @property
    def widening(self) -> float:
        """The closed form's sigma over the study's figure.

        For the t estimator it gives the Fisher information (Chen et al. 2022); for WLS, the true variance.
        """
        if self.student_t_dof is not None:
            return math.sqrt((self.student_t_dof + 3) / (self.student_t_dof + 1))
        if self.outlier_share is None:
            return 1.0
        return self.core_sigma * math.sqrt(1 + self.outlier_share * (self.outlier_range**2 / 3 - 1))

    @property
    def tail(self) -> float:
        """The estimator weighs a whitened residual r by 1 / (1 + tail r^2)."""
        return 0.0 if self.student_t_dof is None else self.widening**2 / self.student_t_dof

    def fill(self, draws: Floats, generator: np.random.Generator) -> None:
        if self.outlier_share is None and self.student_t_dof is not None:
            draws[:] = generator.standard_t(self.student_t_dof, len(draws)) / self.widening
            return
        fill_normal(draws, generator)
        if self.outlier_share is not None:
            wild = np.flatnonzero(generator.random(len(draws)) < self.outlier_share)
            draws[wild] = generator.uniform(-self.outlier_range, self.outlier_range, len(wild))
            draws *= self.core_sigma / self.widening
