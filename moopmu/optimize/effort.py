"""How many points a front gets, and how much work each gets. It depends on the study alone, never on a clock."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from moopmu.accuracy.scenarios import Accuracy
from moopmu.placement import money
from moopmu.placement.candidates import Candidates

EVERY_COST_UP_TO = 20  # units; with unequal prices a larger network has too many different costs
RESTARTED_BUSES = 100  # an epoch's restarts at one budget cover about this many buses in all
MOST_POINTS = 400  # more than there are counts, so that only unequal prices are thinned
POINTS_OF_A_CATALOGUE = 48  # the fewest, where the network alone would get more
FEWEST_POINTS = 24  # enough to draw a smooth front
EVERY_COUNT_UP_TO = 180  # buses; from there on the points fall with the cube of the size
MILD_DENSITY = 1.5  # where there are many points
DENSITY = 2.5  # the power of the spacing of spread points
EXHAUSTIVE_UP_TO = (
    400  # in size; by then there are so few points that exploring them takes as long as descending
)
FRONT_ENTRIES_A_BUS = 160  # in the factor of a sparsely meshed grid, such as IEEE 300
SMALL_ANYWAY = 1000  # buses; with fewer, a dense factor counts for less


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
    annealed_above: float = 0.005
    """A point with a smaller gap only descends."""
    least_gain: float = 1e-4
    """A pass or an epoch that gains a smaller share than this counts as converged."""
    generations: int = 10
    """In an epoch."""
    children: int = 16
    """Polished in an epoch."""
    patience: int = 3
    """Epochs in a row without gain."""
    epochs: int = 1000
    relaxed_budgets: int = 1000
    """The others take their bounds and their fractions from those on either side."""
    splits: int = 180
    """Of branch and bound, at each point that gets it by default."""

    def coarser(self, times: float) -> "Effort":
        """Where placements differ so many times more, a gain must be as much larger to be worth the work."""
        return replace(
            self,
            bound_tolerance=times * self.bound_tolerance,
            close_enough=times * self.close_enough,
            least_gain=times * self.least_gain,
        )


MEDIUM = Effort(
    bound_tolerance=2e-4,
    close_enough=4e-4,
    minima=4,
    passes=25,
    least_gain=2e-5,
    generations=5,
    children=8,
    patience=2,
    epochs=30,
    relaxed_budgets=60,
    splits=0,
)
LARGE = replace(
    MEDIUM,
    relaxation_steps=20,
    bound_tolerance=2e-3,
    close_enough=4e-3,
    minima=2,
    passes=12,
    annealed_above=0.03,
    least_gain=2e-4,
    generations=2,
    children=2,
    patience=1,
    epochs=3,
    relaxed_budgets=16,
)
HUGE = replace(
    LARGE,
    relaxation_steps=12,
    bound_tolerance=5e-3,
    close_enough=0.01,
    minima=0,
    passes=4,
    annealed_above=1.0,
    least_gain=2e-3,
    generations=0,
    children=0,
    epochs=1,
    relaxed_budgets=8,
)
# By size. Between two, the effort is interpolated, so that a few more buses never change it much.
EFFORTS = {
    150: Effort(epochs=60),
    300: replace(MEDIUM, minima=8, least_gain=1e-4, epochs=2, splits=30),
    1000: MEDIUM,
    7000: LARGE,
    200_000: HUGE,
}


def _choices(candidates: Candidates) -> float:
    """The buses of a network with one model of PMU that has as many swaps: they grow with the square of the devices."""
    return len(candidates.for_sale) ** 2 / candidates.bus_count


def size_of(accuracy: Accuracy) -> float:
    """The buses of a sparsely meshed grid with as many choices, or on which one evaluation takes as long."""
    buses = accuracy.candidates.bus_count
    entries = sum(float(np.square(one.pattern.width).sum()) for one in accuracy.estimators)
    return max(_choices(accuracy.candidates), entries / FRONT_ENTRIES_A_BUS * min(buses / SMALL_ANYWAY, 1))


def effort_for(accuracy: Accuracy) -> Effort:
    size = size_of(accuracy)
    keys = {}
    for key in fields(Effort):
        between = np.interp(
            np.log(size), np.log(list(EFFORTS)), [getattr(one, key.name) for one in EFFORTS.values()]
        )
        keys[key.name] = round(between) if key.type is int else between.item()
    candidates = accuracy.candidates
    # Among several devices many moves are valid even at the cheap end, and an exact solve is dear.
    restarts = max(int(not candidates.offers_choice), int(RESTARTED_BUSES / _choices(candidates)))
    return Effort(**keys | {"exhaustive": size <= EXHAUSTIVE_UP_TO, "restarts": restarts})  # type: ignore[arg-type]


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


def _most_points(candidates: Candidates) -> int:
    def at(buses: float) -> int:
        if buses <= EVERY_COUNT_UP_TO:
            return MOST_POINTS
        return max(round(EVERY_COUNT_UP_TO * (EVERY_COUNT_UP_TO / buses) ** 3), FEWEST_POINTS)

    return max(at(_choices(candidates)), min(at(candidates.bus_count), POINTS_OF_A_CATALOGUE))


def point_count(candidates: Candidates) -> int:
    """About the most that a front can have."""
    return len(spread(candidates, 0.0, candidates.highest_price, _most_points(candidates)))


def budgets_for(candidates: Candidates, least: float, most: float) -> list[float] | None:
    """The costs that the front has a point for; None for all that occur."""
    if candidates.unit_count <= EVERY_COST_UP_TO:
        return None
    points = _most_points(candidates)
    density = float(np.interp(points, (FEWEST_POINTS, EVERY_COUNT_UP_TO), (DENSITY, MILD_DENSITY)))
    return spread(candidates, least, most, points, density)


def with_neighbours(candidates: Candidates, budgets: list[float]) -> list[float]:
    """With one PMU more than each. Adding one and dropping another gets where no single swap does."""
    step = candidates.median_price
    above = (money.rounded(one + step) for one, following in pairwise(budgets) if one + step < following)
    return sorted({*budgets, *above})
