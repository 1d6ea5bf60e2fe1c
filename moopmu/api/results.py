"""The public result classes: the records, each with its own summary, table and plots."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from moopmu.api.base_result import REPORT_FILE, Answer, load_result
from moopmu.results import records, tables, topsis
from moopmu.results.document import read_result, result_path
from moopmu.results.records import Placement
from moopmu.running.files import check_folder, write_files
from moopmu.study.arguments import path_argument
from moopmu.views import summaries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "Design",
    "DesignSweep",
    "Evaluation",
    "Front",
    "Inspection",
    "Minimum",
    "Rollout",
    "choose",
    "load_result",
    "report",
]


class Front(Answer, records.FrontRecord):
    """The best placement at each cost, cheapest first, and the TOPSIS pick. It is a sequence of placements."""

    _written = ("front.csv", "pareto.png", REPORT_FILE)

    def choose(self, weights: Iterable[float] | None = None) -> Placement:
        """The TOPSIS pick under subjective `weights` for cost and error; by default, the study's."""
        return self.placements[(self if weights is None else self._reweighted(weights)).compromise]

    def plot(self, ax: Axes | None = None) -> Axes:
        from moopmu.views.front_plots import plot_front

        return plot_front(self, ax)

    def plot_convergence(self, ax: Axes | None = None) -> Axes:
        from moopmu.views.front_plots import plot_convergence

        return plot_convergence(self, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Which placement wins at which weight."""
        from moopmu.views.front_plots import plot_weights

        return plot_weights(self, ax)

    def widget(self) -> Any:
        """For a notebook: a slider for the weights that moves the pick on the front and on the network."""
        from moopmu.views.widget import weights_widget

        return weights_widget(self)

    def __len__(self) -> int:
        return len(self.placements)

    def __getitem__(self, index: int) -> Placement:
        return self.placements[index]

    def __iter__(self) -> Iterator[Placement]:
        return iter(self.placements)

    def _reweighted(self, weights: Iterable[float]) -> Front:
        checked = topsis.checked_weights(weights)
        return replace(self, weights=checked, compromise=topsis.compromise(self._objectives, checked))

    def _summary(self) -> str:
        return summaries.front_summary(self)

    def _rows(self) -> list[tables.Row]:
        return tables.front_rows(self)

    @property
    def _shown(self) -> int:
        return self.compromise


class Minimum(Answer, records.MinimumRecord):
    """The cheapest placement that meets the requirements, and how far that is proven."""

    _written = ("placements.csv",)

    def _summary(self) -> str:
        return summaries.minimum_summary(self)

    @property
    def _others(self) -> list[Placement]:
        return [self.backup] if self.backup else self.alternatives

    def _rows(self) -> list[tables.Row]:
        placements = self.alternatives or [self, *([self.backup] if self.backup else [])]
        return [tables.placement_row(placement) for placement in placements]


class Design(Answer, records.DesignRecord):
    """The best placement found within a budget, and a bound on the best there is."""

    def _summary(self) -> str:
        return summaries.design_summary(self)

    def _rows(self) -> list[tables.Row]:
        return [tables.design_row(self)]


class DesignSweep(Answer, records.DesignSweepRecord):
    """One design for each budget."""

    _written = ("designs.csv", "designs.png")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Value, bound and random placements against the budget."""
        from moopmu.views.design_plots import plot_sweep

        return plot_sweep(self, ax)

    def _summary(self) -> str:
        return summaries.sweep_summary(self)

    def _rows(self) -> list[tables.Row]:
        return [tables.design_row(point) for point in self.designs]


class Rollout(Answer, records.RolloutRecord):
    """Nested placements, one for each stage."""

    _written = ("stages.csv", "stages.png", REPORT_FILE)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The observed buses and the error, stage by stage."""
        from moopmu.views.bus_plots import plot_stages

        return plot_stages(self, ax)

    def _summary(self) -> str:
        return summaries.rollout_summary(self)

    def _rows(self) -> list[tables.Row]:
        return tables.stage_rows(self)


class Evaluation(Answer, records.EvaluationRecord):
    """The audit of one placement."""

    _written = ("buses.csv", "deviations.png")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each bus's standard deviations."""
        from moopmu.views.design_plots import plot_deviations

        return plot_deviations(self, ax)

    def _summary(self) -> str:
        return summaries.evaluation_summary(self)

    def _rows(self) -> list[tables.Row]:
        deviations = {one.bus: vars(one) for one in self.deviations}
        return [vars(one) | deviations.get(one.bus, {}) for one in self.observation]

    def _file(self, name: str) -> bytes | None:
        return None if name == "deviations.png" and not self.deviations else super()._file(name)


class Inspection(Answer, records.InspectionRecord):
    """What was read from a study and its network."""

    def _summary(self) -> str:
        return summaries.inspection_summary(self)

    def _rows(self) -> list[tables.Row]:
        return [vars(meter) for meter in self.meters]


def report(result: str | os.PathLike[str]) -> Path:
    """Write or replace `report.html` beside a saved result, and return its path."""
    page, folder = load_result(result)._report(), result_path(path_argument("result", result)).parent
    check_folder(folder, (), overwrite=True)
    write_files(folder, {REPORT_FILE: page})
    return folder / REPORT_FILE


def choose(result: Front | str | os.PathLike[str], weights: Iterable[float]) -> Front:
    """The same front with the TOPSIS pick under other `weights` (cost, error), with no new search."""
    return (
        result if isinstance(result, Front) else read_result(path_argument("result", result), [Front])
    )._reweighted(weights)
