"""How many points a front gets, and how much work each gets. It depends on the study alone, never on a clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from moopmu.observability.parts import Parts
from moopmu.placement import money

EVERY_COUNT_UP_TO = 300  # buses
EVERY_COST_UP_TO = 20  # buses; with unequal prices a larger network has too many different costs
MOST_POINTS = 400
SPREAD_POINTS = 24
DENSITY = 2.5  # the power of the spacing of spread points


@dataclass(frozen=True)
class Effort:
    exhaustive: bool
    """Explore the neighbours of every point until none is better."""
    relaxation_steps: int
    bound_tolerance: float
    close_enough: float
    """A point this close to its bound gets no more restarts."""
    minima: int
    """How many of the cheapest budgets get exact solves."""
    restarts: int
    """Of those in an epoch, for each."""
    passes: int
    least_gain: float
    """A pass or an epoch that gains a smaller share than this counts as converged."""
    generations: int
    """In an epoch."""
    children: int
    """Polished in an epoch."""
    patience: int
    """Epochs in a row without gain."""


def effort_for(buses: int, scenarios: int) -> Effort:
    if buses <= EVERY_COUNT_UP_TO:
        return Effort(True, 40, 1e-4, 2e-4, 8, max(1, 100 // buses), 30, 1e-4, 10, 16, 3)
    if buses * scenarios <= 3000:
        return Effort(False, 40, 2e-4, 4e-4, 4, 1, 25, 2e-5, 5, 8, 2)
    return Effort(False, 20, 2e-3, 4e-3, 2, 1, 8, 2e-4, 2, 2, 1)


def spread(parts: Parts, least: float, most: float, points: int, density: float = DENSITY) -> list[float]:
    """Every possible cost from `least` to `most`, or about `points` of them, densest at the cheap end."""
    unit = money.unit_of(np.append(parts.cost[parts.permitted], parts.sites.substation_cost))
    if unit and most - least <= unit * points:
        inner = least + unit * np.arange(round((most - least) / unit))
    else:
        inner = least + (most - least) * np.linspace(0, 1, points)[:-1] ** density
        inner = least + np.ceil((inner - least) / unit - 1e-9) * unit if unit else inner
    return sorted({cost for value in inner if (cost := money.rounded(value)) < most} | {most})


def point_count(parts: Parts) -> int:
    """About the most that a front can have."""
    if parts.bus_count > EVERY_COUNT_UP_TO:
        return SPREAD_POINTS
    return len(spread(parts, 0.0, parts.price(parts.permitted), MOST_POINTS))


def budgets_for(parts: Parts, least: float, most: float) -> list[float] | None:
    """The costs that the front has a point for; None for all that occur."""
    if parts.bus_count <= EVERY_COST_UP_TO:
        return None
    if parts.bus_count <= EVERY_COUNT_UP_TO:
        return spread(parts, least, most, MOST_POINTS, 1.5)
    return spread(parts, least, most, SPREAD_POINTS)
