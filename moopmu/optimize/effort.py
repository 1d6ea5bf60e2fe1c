"""How many points a front gets, and how much work each gets. It depends on the study alone, never on a clock."""

from dataclasses import dataclass, replace

import numpy as np

from moopmu.placement import money
from moopmu.placement.candidates import Candidates

EVERY_COUNT_UP_TO = 300  # buses
EVERY_COST_UP_TO = 20  # buses; with unequal prices a larger network has too many different costs
MEDIUM_UP_TO = 3000  # buses times scenarios
RESTARTED_BUSES = 100  # an epoch's restarts at one budget cover about this many buses in all
MOST_POINTS = 400  # more than there are counts, so that only unequal prices are thinned
SPREAD_POINTS = 24  # enough to draw a smooth front
MILD_DENSITY = 1.5  # where there are many points
DENSITY = 2.5  # the power of the spacing of spread points


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The defaults are for small networks, and reach their best known fronts."""

    exhaustive: bool = True
    """Explore the neighbours of every point until none is better."""
    relaxation_steps: int = 40
    bound_tolerance: float = 1e-4
    close_enough: float = 2e-4
    """A point this close to its bound gets no more restarts."""
    minima: int = 8
    """How many of the cheapest budgets get exact solves."""
    restarts: int = 1
    """Exact solves from a perturbed gradient, in each epoch, for each of those budgets."""
    passes: int = 30
    least_gain: float = 1e-4
    """A pass or an epoch that gains a smaller share than this counts as converged."""
    generations: int = 10
    """In an epoch."""
    children: int = 16
    """Polished in an epoch."""
    patience: int = 3
    """Epochs in a row without gain."""

    def coarser(self, times: float) -> "Effort":
        """Where placements differ so many times more, a gain must be as much larger to be worth the work."""
        return replace(
            self,
            bound_tolerance=times * self.bound_tolerance,
            close_enough=times * self.close_enough,
            least_gain=times * self.least_gain,
        )


# Each keeps a front to minutes at its size.
MEDIUM = Effort(
    exhaustive=False,
    bound_tolerance=2e-4,
    close_enough=4e-4,
    minima=4,
    passes=25,
    least_gain=2e-5,
    generations=5,
    children=8,
    patience=2,
)
LARGE = replace(
    MEDIUM,
    relaxation_steps=20,
    bound_tolerance=2e-3,
    close_enough=4e-3,
    minima=2,
    passes=8,
    least_gain=2e-4,
    generations=2,
    children=2,
    patience=1,
)


def effort_for(buses: int, scenarios: int) -> Effort:
    if buses <= EVERY_COUNT_UP_TO:
        return Effort(restarts=max(1, RESTARTED_BUSES // buses))
    return MEDIUM if buses * scenarios <= MEDIUM_UP_TO else LARGE


def spread(
    candidates: Candidates, least: float, most: float, points: int, density: float = DENSITY
) -> list[float]:
    """Every possible cost from `least` to `most`, or about `points` of them, densest at the cheap end."""
    unit = money.unit_of(np.append(candidates.cost[candidates.permitted], candidates.sites.substation_cost))
    if unit and most - least <= unit * points:
        inner = least + unit * np.arange(round((most - least) / unit))
    else:
        inner = least + (most - least) * np.linspace(0, 1, points)[:-1] ** density
        inner = least + np.ceil((inner - least) / unit - 1e-9) * unit if unit else inner
    return sorted({cost for value in inner if (cost := money.rounded(value)) < most} | {most})


def point_count(candidates: Candidates) -> int:
    """About the most that a front can have."""
    if candidates.bus_count > EVERY_COUNT_UP_TO:
        return SPREAD_POINTS
    return len(spread(candidates, 0.0, candidates.price(candidates.permitted), MOST_POINTS))


def budgets_for(candidates: Candidates, least: float, most: float) -> list[float] | None:
    """The costs that the front has a point for; None for all that occur."""
    if candidates.bus_count <= EVERY_COST_UP_TO:
        return None
    if candidates.bus_count <= EVERY_COUNT_UP_TO:
        return spread(candidates, least, most, MOST_POINTS, MILD_DENSITY)
    return spread(candidates, least, most, SPREAD_POINTS)
