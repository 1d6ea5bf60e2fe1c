"""The placement problem, as pymoo sees it."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.problem import Problem

from moopmu.errors import InputError
from moopmu.grid import Label
from moopmu.running.workers import Workers
from moopmu.search.genome import Genome
from moopmu.study import Study, as_study


class PlacementProblem(Problem):  # type: ignore[misc]
    """One binary gene for each permitted bus; F = (cost, error); G = unobserved buses plus broken rules.

    `gene_buses` names each gene's bus. The `preconfigured` buses have a PMU whatever their genes say.
    A gene that is a number, as from a real-coded algorithm, is on from 0.5.
    """

    _compressed: ClassVar[bool] = False

    def __init__(self, study: Study, *, threads: int | None = None) -> None:
        self._adopt(Genome(as_study(study), self._compressed, Workers(threads)))

    def _adopt(self, genome: Genome) -> None:
        self._genome = genome
        self._labels = labels = genome.study.grid.labels
        self.gene_buses: list[Label] = [labels[bus] for bus in genome.gene_bus]
        self.preconfigured: list[Label] = [labels[bus] for bus in np.flatnonzero(genome.genes.preconfigured)]
        super().__init__(n_var=len(self.gene_buses), n_obj=2, n_ieq_constr=1, xl=0, xu=1, vtype=bool)

    def decode(self, x: ArrayLike) -> list[Label]:
        """The labels of the buses that have a PMU under the genes `x`."""
        genes = np.asarray(x)
        if genes.shape != (self.n_var,):
            raise InputError(f"decode: needs one row of {self.n_var} genes; got the shape {genes.shape}.")
        return [self._labels[bus] for bus in np.flatnonzero(self._genome.sites(genes[None])[0])]

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], out["G"] = self._genome.judge(self._genome.placements(x))


class CompressedPlacementProblem(PlacementProblem):
    """Only the genes that network compression leaves. Observability and error are those of the full network."""

    _compressed = True


def problem_for(study: Study, workers: Workers) -> tuple[PlacementProblem, Genome]:
    """The problem that the study's `search.compression` asks for, scoring on `workers`."""
    genome = Genome(study, study.settings.search.compression, workers)
    problem = PlacementProblem.__new__(PlacementProblem)
    problem._adopt(genome)
    return problem, genome
