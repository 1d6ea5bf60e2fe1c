"""The covering model with accuracy among its requirements: a regular gain matrix, and the study's limits."""

from __future__ import annotations

from functools import cached_property

import highspy
import numpy as np

from moopmu.arrays import Bools, Floats
from moopmu.errors import InfeasibleError
from moopmu.estimation.accuracy import Accuracy
from moopmu.estimation.limits import Limits, limits_of
from moopmu.estimation.objective import Excess
from moopmu.linalg.rows import Row, as_matrix
from moopmu.observability.blind_spots import broken_cuts
from moopmu.observability.deduction import new_scratch
from moopmu.observability.diagnosis import check_attainable
from moopmu.observability.repair import repair, try_drop
from moopmu.observability.requirements import Requirements
from moopmu.running.deadline import Deadline
from moopmu.search.exact.covering import Covering, terms_of
from moopmu.search.exact.highs import new_highs, run, set_objective
from moopmu.search.exact.program import Program
from moopmu.search.polish import Polisher

RELAXED_ROUNDS = 40
NEGLIGIBLE = 1e-4  # share of a row's right side under which a coefficient is moved into it


def covering_for(requirements: Requirements, accuracy: Accuracy | None) -> Covering:
    """Give `accuracy` where the placement needs a finite error."""
    study = requirements.study
    assured = study.settings.scada.use_pseudo and study.settings.require.observability != "none"
    assured |= study.settings.require.observability != "none" and bool((study.grid.node_bus >= 0).all())
    if accuracy is None or (assured and not limits_of(study)):
        return Covering(requirements)
    return AccurateCovering(requirements, Limits(accuracy))


class AccurateCovering(Covering):
    def __init__(self, requirements: Requirements, limits: Limits) -> None:
        super().__init__(requirements)
        self.limits, self.deadline = limits, Deadline()

    def accurate(self, placement: Bools) -> bool:
        return self.limits.hold(placement)

    def prepare(self, deadline: Deadline) -> None:
        """Cut the linear relaxation until it keeps the limits. Tangents there are far stronger than at a corner."""
        self.deadline = deadline
        check_attainable(self.requirements)
        if broken := self.limits.broken(self.parts.permitted):
            circuits = ", every circuit measured" if self.parts.channels else ""
            raise InfeasibleError(
                f"No placement can meet the requirements. "
                f"With a PMU on every permitted site{circuits}: {'; '.join(broken)}."
            )
        if not self.limits.most or deadline.passed():
            return
        program, known = Program(), len(self.rows)
        cost = self.add_cost(program, self.add_placement(program))
        covers = [(dict.fromkeys(sorted(seeing), 1.0), float(need)) for seeing, need in program.cuts]
        highs = new_highs(*as_matrix([*covers, *program.rows], program.count), 0)
        set_objective(
            highs,
            np.array([cost.get(variable, 0.0) for variable in range(program.count)])
            / max(cost.values(), default=1.0),
        )
        for variable, value in program.fixed.items():
            highs.changeColBounds(variable, value, value)
        first, inside = highs.getNumRow(), self.parts.permitted.astype(np.float64)
        for _ in range(RELAXED_ROUNDS):
            if run(highs) != highspy.HighsModelStatus.kOptimal:
                return
            solution = highs.getSolution()
            corner, duals, before = (
                np.clip(solution.col_value[: self.parts.count], 0, 1),
                solution.row_dual,
                len(self.rows),
            )
            # Cutting half-way to a point that is known to be good damps the corners' zigzag.
            while len(self.rows) == before and np.abs(inside - corner).max() > 1e-3 and not deadline.passed():
                between = (inside + corner) / 2
                if not self._cut(between, 1e-4):
                    inside = between
            if len(self.rows) == before or deadline.passed():
                break
            for terms, least in self.rows[before:]:
                highs.addRow(least, np.inf, len(terms), np.array(list(terms)), np.array(list(terms.values())))
        # Only the rows that hold the relaxation up are worth their weight in the integer program.
        self.rows[known:] = [
            row for row, dual in zip(self.rows[known:], duals[first:], strict=False) if dual > 1e-9
        ]

    def learn(self, placement: Bools) -> int:
        broken = super().learn(placement)
        failing = [
            (lost, amounts)
            for lost, amounts in self.limits.states(placement)
            if self.limits.ratio(amounts) > 1
        ]
        if failing:
            self._cut(np.maximum(placement, 0.02 * self.parts.permitted))
            self._cut(placement.astype(np.float64))
        for lost, amounts in failing[:3]:
            for outside in self._outsides(amounts > 0):
                self.cuts[frozenset(part for part in outside if self.parts.bus[part] != lost), 1] = None
                if self.limits.after_loss:
                    self.cuts[outside, 2] = None
        return broken + len(failing)

    def _cut(self, amounts: Floats, slack: float = 0.0) -> int:
        before = len(self.rows)
        for lost, left in self.limits.states(amounts):
            if self.deadline.passed():
                break
            for gains, least in self.limits.rows(left, slack):
                if row := self._tightened(gains * (self.parts.bus != lost) * self.parts.permitted, least):
                    self.rows.append(row)
        return len(self.rows) - before

    def _tightened(self, gains: Floats, least: float) -> Row | None:
        """Scaled to a right side of 1. No binary variable can give more than all that is needed."""
        least -= float(gains[self.parts.fixed].sum())
        gains = np.where(self.parts.fixed, 0.0, gains)
        small = gains < NEGLIGIBLE * least / np.sqrt(len(gains))
        least -= float(gains[small].sum())
        return (terms_of(np.minimum(np.where(small, 0.0, gains / least), 1.0)), 1.0) if least > 0 else None

    def _outsides(self, failing: Bools) -> list[frozenset[int]]:
        """Every part of a failing placement fails too. So grow it while it does, and return the parts left outside."""
        ratio, everything = self.limits.ratio, self.parts.permitted
        if ratio(failing.astype(np.float64)) == np.inf:
            spots = [seeing for seeing, _ in broken_cuts(self._plain.requirements, failing)]
            singular = [
                spot
                for spot in spots
                if ratio(
                    (everything & ~self.parts.of_buses(np.array(sorted(spot), dtype=np.int64))).astype(
                        np.float64
                    )
                )
                == np.inf
            ]
            if singular:
                return singular
        grown, pending = (
            failing.copy(),
            [np.random.default_rng(len(self.cuts)).permutation(np.flatnonzero(everything & ~failing))],
        )
        while pending and not self.deadline.passed():
            batch = pending.pop()
            if ratio((grown | self.parts.of_buses(batch)).astype(np.float64)) > 1:
                grown[batch] = True
            elif len(batch) > 1:
                pending += np.array_split(batch, 2)
        return [frozenset(np.flatnonzero(everything & ~grown).tolist())]

    @cached_property
    def _plain(self) -> Covering:
        """Observability by propagation, which is almost always enough for a regular gain matrix."""
        return Covering(Requirements(self.requirements.study, frozenset(), "propagation"))

    @cached_property
    def _excess(self) -> Excess:
        return Excess(self.limits.accuracy, self.limits.most)

    def completed(self, placement: Bools, avoiding: Bools | None = None) -> Bools | None:
        """Observable, then swapped and grown until the limits hold, then rid of what they can spare."""
        parts, sight, rules = self.parts, self.requirements.sight, self.requirements.rules
        scratch, placement = new_scratch(sight), (placement & parts.permitted) | parts.fixed
        repair(sight, rules, placement, parts.permitted, self.appeal, scratch)
        if any(self.limits.values(left) is None for _, left in self.limits.states(placement)):
            wanted = Requirements(
                self.requirements.study, frozenset(["pmu_loss"] * self.limits.after_loss), "propagation"
            )
            repair(wanted.sight, rules, placement, parts.permitted, self.appeal, new_scratch(wanted.sight))
        placement = self.filled(placement)
        if not self.requirements.met_by(placement):
            return None
        if not self.accurate(placement) and self.limits.most:
            placement = self._grown(placement)
        if not self.accurate(placement):
            placement = self.filled(
                placement | (parts.permitted & (np.arange(parts.count) < parts.bus_count))
            )
            if not self.valid(placement):
                return None
        for bus in np.argsort(self.appeal[: parts.bus_count], kind="stable").tolist():
            trimmed = placement.copy()
            if (
                placement[bus]
                and not self.deadline.passed()
                and try_drop(sight, rules, trimmed, bus, scratch)
                and self.accurate(trimmed)
            ):
                placement = trimmed
        return placement

    def _grown(self, placement: Bools) -> Bools:
        polisher = Polisher(self.without_accuracy(), self._excess, self.deadline)
        (entry,) = polisher.entries([placement])
        prices, budget = self.parts.cost[self.parts.permitted], entry.cost
        step, most = (
            float(np.median(prices[prices > 0])) if prices.any() else 1.0,
            self.parts.price(self.parts.permitted),
        )
        while not self.deadline.passed():
            entry = polisher.descend(entry, budget, 20, 1e-4)
            if self.accurate(entry.placement) or budget >= most or not np.isfinite(entry.value):
                break
            budget += max(step, step * int(0.02 * budget / step))
        return entry.placement
