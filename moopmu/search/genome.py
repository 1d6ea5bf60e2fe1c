"""Genes and the placements that they stand for."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation.accuracy import Accuracy, Fitness, packed
from moopmu.estimation.limits import limits_of
from moopmu.estimation.objective import Objective
from moopmu.observability.compression import compress, every_gene
from moopmu.observability.deduction import new_scratch
from moopmu.observability.repair import fill_channels, prune, repair
from moopmu.observability.requirements import Requirements
from moopmu.running.workers import Workers
from moopmu.search.accurate import covering_for
from moopmu.search.archive import Entry
from moopmu.search.exact.channels import assign_channels
from moopmu.search.exact.covering import Covering
from moopmu.study import Study

UNDETERMINED_ERROR = 1000.0  # stands in for an infinite error, which pymoo's crowding distances cannot take


class Genome:
    def __init__(self, study: Study, compressed: bool, workers: Workers) -> None:
        self.study = study
        self.requirements = Requirements(study)
        self.parts = self.requirements.parts
        self.accuracy = Accuracy(study, self.parts, workers.deadline)
        self.fitness = Fitness(self.accuracy, workers)
        self.objective = Objective(self.accuracy, study.settings.search.objective)
        self._values: dict[bytes, float] = {}
        self.genes = (compress if compressed else every_gene)(self.requirements)
        self.gene_bus = np.flatnonzero(self.genes.kept)
        self.always_on = self.genes.preconfigured[self.gene_bus]
        self._channels: dict[bytes, Bools] = {}

    def sites(self, genes: Any) -> Bools:
        """The placements for rows of genes, with no limited channel in use."""
        placements = np.zeros((len(genes), self.parts.count), dtype=bool)
        placements[:, self.gene_bus] = np.asarray(genes, dtype=np.float64) >= 0.5
        placements[:, : self.parts.bus_count] |= self.genes.preconfigured
        return placements

    def placements(self, genes: Any) -> Bools:
        """The same with their channels: those that a repair gave them, or else an observable choice."""
        placements = self.sites(genes)
        for placement in placements if self.parts.channels else ():
            if (key := packed(placement[: self.parts.bus_count])) not in self._channels:
                self._channels[key] = assign_channels(self.covering, placement, self.accuracy.deadline)
            placement[:] = self._channels[key]
        return placements

    def remember(self, placement: Bools) -> None:
        """From now on these sites have these channels."""
        if self.parts.channels:
            self._channels[packed(placement[: self.parts.bus_count])] = placement.copy()

    def forget_channels(self) -> None:
        self._channels.clear()

    def entries(self, placements: Bools) -> list[Entry]:
        values = zip(placements, self._figures(placements, True)[1], strict=True)
        return [Entry(self.parts.price(placement), value, placement) for placement, value in values]

    def _figures(self, placements: Bools, valid: bool) -> tuple[list[float], list[float]]:
        """What NSGA-II selects on, and the closed form."""
        if self.objective.name != "error":
            for placement in placements:
                if packed(placement) not in self._values:
                    self._values[packed(placement)] = self.objective.values(
                        placement[None], self.accuracy.deadline
                    )[0]
            values = [self._values[packed(placement)] for placement in placements]
        elif valid:
            scores = self.fitness(placements)
            return [score.error for score in scores], [score.closed_form for score in scores]
        else:  # an estimate without observability rests on forecasts; sampling it is slow and says no more
            values = self.fitness.closed_forms(placements)
        return values, values

    @cached_property
    def covering(self) -> Covering:
        return covering_for(self.requirements, self.accuracy)

    def judge(self, placements: Bools) -> tuple[Floats, Floats]:
        """pymoo's F and G."""
        violations = self.requirements.violations(placements)
        if limits_of(self.study):
            deadline = self.accuracy.deadline
            violations += [
                deadline.passed() or not self.covering.accurate(placement) for placement in placements
            ]
        errors = np.empty(len(placements))
        for valid, rows in ((True, violations == 0), (False, violations > 0)):
            errors[rows] = self._figures(placements[rows], valid)[0]
        errors[np.isnan(errors)] = np.inf  # skipped for want of time
        costs = [self.parts.price(placement) for placement in placements]
        violations = np.maximum(violations, np.isinf(errors))
        return np.column_stack([costs, np.minimum(errors, UNDETERMINED_ERROR)]), violations[:, None].astype(
            float
        )

    def repaired(self, genes: Bools, random: np.random.Generator) -> Bools:
        """Each row made observable, then rid of as many spare PMUs as that took, so that its cost stays."""
        sight, rules, scratch = (
            self.requirements.sight,
            self.requirements.rules,
            new_scratch(self.requirements.sight),
        )
        placements, allowed = self.sites(genes), self.genes.kept[self.parts.bus]
        for placement in placements:
            before = self.parts.buses_of(placement)
            appeal = self.covering.appeal * random.uniform(1, 2, len(placement))
            if repair(sight, rules, placement, allowed, appeal, scratch):
                if self.parts.channels:
                    fill_channels(rules, placement, appeal)
                if added := len(self.parts.buses_of(placement)) - len(before):
                    spare = random.permutation(before[~self.genes.preconfigured[before]])
                    prune(sight, rules, placement, spare, added, scratch)
            if packed(placement[: self.parts.bus_count]) not in self._channels:
                self.remember(placement)
        return placements[:, self.gene_bus]
