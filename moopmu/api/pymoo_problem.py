"""The placement problem, as pymoo sees it."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from moopmu.arrays import Ints
from moopmu.errors import InputError
from moopmu.grid import Label
from moopmu.optimize.evolutionary.genome import Genome, GenomeProblem
from moopmu.results.labelling import device_records, user_objectives
from moopmu.running.workers import Workers
from moopmu.study import StudyLike, as_study


class PlacementProblem(GenomeProblem):
    """The placement problem for any pymoo algorithm, with one binary gene for each permitted bus.

    F is the cost and then a column for each of `search.objective`; redundancy has a minus sign. G is the unobserved
    buses plus the broken rules. A gene that is a number, as from a real-coded algorithm, is on from 0.5.

    Parameters
    ----------
    study : StudyLike
        A `Study`, a study file, a network file, a built-in name or a pandapower network.
    threads : int, optional
        How many cores to use; all by default. The answer does not depend on it.

    Attributes
    ----------
    gene_buses : list of labels
        Each gene's bus.
    gene_devices : list of Device, or None
        With a catalogue there is a gene for each device at each place, and this says which.
    preconfigured : list of labels
        Buses that have a PMU whatever their genes say.

    Examples
    --------
    >>> problem = moopmu.PlacementProblem("case9")
    >>> problem.decode([0, 0, 0, 1, 0, 1, 0, 1, 0])
    [4, 6, 8]
    """

    _compressed: ClassVar[bool] = False

    def __init__(self, study: StudyLike, *, threads: int | None = None) -> None:
        super().__init__(Genome(as_study(study), self._compressed, Workers(threads), user_objectives))
        self.gene_buses: list[Label] = self._labels(self._genome.gene_unit)
        candidates = self._genome.candidates
        self.gene_devices = (
            device_records(candidates, self._genome.gene_unit) if candidates.study.settings.devices else None
        )
        self.preconfigured: list[Label] = self._labels(np.flatnonzero(self._genome.genes.preconfigured))

    def _labels(self, units: Ints) -> list[Label]:
        return [self._genome.study.grid.labels[bus] for bus in self._genome.candidates.site[units]]

    def decode(self, x: ArrayLike) -> list[Label]:
        """The buses that have a PMU under some genes.

        Parameters
        ----------
        x : array_like
            One row of genes.

        Returns
        -------
        list of labels
            Pre-configured ones included.
        """
        genes = np.asarray(x)
        if genes.shape != (self.n_var,):
            raise InputError(f"decode: needs one row of {self.n_var} genes; got the shape {genes.shape}.")
        return self._labels(self._genome.candidates.pmus_of(self._genome.sites(genes[None])[0]))


class CompressedPlacementProblem(PlacementProblem):
    """Only the genes that network compression leaves. Observability and error are those of the full network."""

    _compressed = True
