"""The accuracy objective in closed form, as a convex function of fractional placements."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.estimation.accuracy import Accuracy
from moopmu.estimation.estimator import Covariance, Estimator
from moopmu.estimation.measurements import PHASOR
from moopmu.estimation.measures import Leaning, leaning, soft_maximum
from moopmu.estimation.updates import Layout, Moves, move_changes, part_slopes
from moopmu.linalg.whitening import Whitening, new_whitening, weigh
from moopmu.running.deadline import Deadline

MEASURES = ("A", "D", "E", "M", "error")
MOVE_POWER = 8.0  # a whole move changes which entry is largest, so it must see the runners-up
EXCESS_POWER = 24.0


@dataclass(frozen=True, eq=False)
class _Local:
    """One scenario at one placement."""

    estimator: Estimator
    layout: Layout
    leaning: Leaning
    tree: Whitening


class Tangent:
    """The objective around one placement. No placement s is below `floor + slopes . (s - amounts)`."""

    def __init__(self, objective: Objective, amounts: Floats, scenarios: list[_Local], power: float) -> None:
        self.amounts, self._scenarios, self._by_worst = amounts, scenarios, objective.accuracy.by_worst
        values, floors, smoothed = np.array(
            [(one.leaning.value, one.leaning.floor, one.leaning.smoothed) for one in scenarios]
        ).T
        self._shares = objective.accuracy.shares(values)
        self._shares = self._shares[self._shares > 0] if not self._by_worst else self._shares
        self.value = float(self._shares @ values)
        self.descent = float(self._shares @ smoothed)
        """A smooth function that falls with the value, for line searches."""
        if self._by_worst:  # any mean over the scenarios lies under the worst one
            softness = objective.scale(self.value) / power
            shares = np.exp((smoothed - smoothed.max()) / softness)
            self._shares, self.descent = (
                shares / shares.sum(),
                float(smoothed.max() + softness * np.log(shares.sum())),
            )
        self.floor = float(self._shares @ floors)
        self._steepening = float(self._shares @ smoothed) / self.floor

    @property
    def descent_slopes(self) -> Floats:
        return self.slopes * self._steepening

    @cached_property
    def slopes(self) -> Floats:
        slopes = np.empty((len(self._scenarios), len(self.amounts)))
        for local, row in zip(self._scenarios, slopes, strict=True):
            one = local.estimator
            part_slopes(one.pattern, one.model, local.layout, local.tree, local.leaning.pull, one.frames, row)
        return np.asarray(self._shares @ slopes)

    def changes(self, moves: Moves, deadline: Deadline | None = None) -> Floats:
        """What each move would add to the value, by low-rank updates. Close, but to be confirmed.

        Infinite for the moves that the `deadline` leaves no time for.
        """
        deadline = deadline or Deadline()
        changes = np.full(len(moves.start) - 1, -np.inf if self._by_worst else 0.0)
        for local, share in zip(self._scenarios, self._shares, strict=True):
            if not len(changes) or not (share or self._by_worst):
                continue
            one, own = local.estimator, np.full(len(changes), np.inf)
            most = int(np.add.reduceat(local.layout.part_size[moves.part], moves.start[:-1]).max())
            if not move_changes(
                one.pattern,
                one.model,
                local.layout,
                local.tree,
                local.leaning.pull,
                one.frames,
                self.amounts,
                moves,
                most,
                own,
                deadline.alarm,
            ):
                deadline.cut_short()
            changes = (
                np.maximum(changes, local.leaning.value + own - self.value)
                if self._by_worst
                else changes + share * own
            )
        return np.where(np.isnan(changes), np.inf, changes)


class Objective:
    def __init__(self, accuracy: Accuracy, name: str = "error") -> None:
        self.accuracy, self.name = accuracy, name
        self.smoothed = name in ("E", "M") or accuracy.by_worst
        self._layouts = [_layout(estimator, accuracy) for estimator in accuracy.estimators]
        self._counted = np.flatnonzero(accuracy.counts).tolist()
        self.widest = max(estimator.pattern.widest for estimator in accuracy.estimators)

    def scale(self, value: float) -> float:
        """What a difference is measured against. D is a sum of logarithms, one for each state."""
        return 2.0 * self.accuracy.study.grid.node_count if self.name == "D" else value

    def values(self, placements: Bools | Floats, deadline: Deadline | None = None) -> Floats:
        """Infinite where the gain matrix is singular, or the `deadline` leaves no time."""
        if self.name == "error":
            values = self.accuracy.table(placements, False, deadline)[:, 2]
            return np.where(np.isnan(values), np.inf, values)
        found = (
            None if deadline and deadline.passed() else self.accuracy.measures([self.name], placement)
            for placement in placements
        )
        return np.array([np.inf if values is None else values[0] for values in found])

    def value(self, placement: Bools | Floats) -> float:
        return float(self.values(placement[None])[0])

    def tangent(self, placement: Bools | Floats, power: float = MOVE_POWER) -> Tangent | None:
        """None where the gain matrix is singular. A higher `power` smooths E and M less."""
        amounts, scenarios = np.array(placement, dtype=np.float64), []
        for scenario in self._counted:
            estimator, layout = self.accuracy.estimators[scenario], self._layouts[scenario]
            tree = new_whitening(estimator.pattern)
            if (covariance := estimator.covariance(amounts, tree)) is None:
                return None
            local = self._leaning(estimator, covariance, layout, power)
            if local.node_weights.any():
                weigh(estimator.pattern, tree, local.node_weights)
            scenarios.append(_Local(estimator, layout, local, tree))
        return Tangent(self, amounts, scenarios, power)

    def _leaning(self, estimator: Estimator, covariance: Covariance, layout: Layout, power: float) -> Leaning:
        return leaning(self.name, estimator, covariance, layout.voltage_row, power)


class Excess(Objective):
    """How far a placement is from keeping several limits, as one smooth figure for a local search to lower."""

    def __init__(self, accuracy: Accuracy, limits: dict[str, float]) -> None:
        super().__init__(accuracy, "excess")
        self.limits, self.smoothed = limits, True

    def values(self, placements: Bools | Floats, deadline: Deadline | None = None) -> Floats:
        values = np.full((len(placements), len(self._layouts)), np.inf)
        for row, placement in enumerate(placements):
            if deadline and deadline.passed():
                break
            for column, (estimator, layout) in enumerate(
                zip(self.accuracy.estimators, self._layouts, strict=True)
            ):
                if (covariance := estimator.covariance(placement)) is not None:
                    values[row, column] = self._leaning(estimator, covariance, layout, 0.0).value
        return np.array([self.accuracy.combine(row) for row in values])

    def _leaning(self, estimator: Estimator, covariance: Covariance, layout: Layout, power: float) -> Leaning:
        """The norm of every limited figure over its limit, each variance counted on its own."""
        parts = [
            leaning(name, estimator, covariance, layout.voltage_row, EXCESS_POWER) for name in self.limits
        ]
        ratios = np.array([part.smoothed for part in parts]) / list(self.limits.values())
        norm = soft_maximum(ratios, EXCESS_POWER)[3]
        pulls = (ratios / norm) ** EXCESS_POWER * norm / [part.floor for part in parts]
        weights = sum(pull * part.node_weights for pull, part in zip(pulls, parts, strict=True))
        return Leaning(norm, norm, norm, np.asarray(weights), parts[0].pull._replace(root_weight=np.empty(0)))


def _layout(estimator: Estimator, accuracy: Accuracy) -> Layout:
    model, pattern, parts = estimator.model, estimator.pattern, accuracy.parts
    rows = np.flatnonzero(model.kind == PHASOR)
    rows = rows[np.argsort(model.part[rows], kind="stable")]
    first_node = np.full(parts.bus_count, len(model.share))
    np.minimum.at(first_node, parts.bus[model.part[rows]], pattern.row_node[pattern.row_start[rows]])
    voltage_row, voltages = np.full(len(model.share), -1), rows[estimator.measurements.terminal[rows] < 0]
    voltage_row[model.node[voltages]] = voltages
    return Layout(
        part_start=np.searchsorted(model.part[rows], np.arange(parts.count + 1)),
        part_row=rows,
        part_size=2
        * np.bincount(model.part[rows], 1 + np.diff(pattern.row_start)[rows], parts.count).astype(np.int64),
        part_front=np.searchsorted(pattern.front_start, first_node[parts.bus], side="right") - 1,
        voltage_row=voltage_row,
    )
