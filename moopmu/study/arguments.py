"""Check the verbs' own arguments as strictly as a study's keys."""

import math
import os
import reprlib
from collections import Counter
from pathlib import Path

from moopmu.arrays import Ints
from moopmu.criteria import CRITERIA
from moopmu.criteria.base import Criterion
from moopmu.errors import InputError
from moopmu.grid import Grid
from moopmu.running.deadline import Deadline
from moopmu.settings import plain
from moopmu.study.labels import Lookup
from moopmu.study.study import Study

LEAST_GAP = 1e-5  # ten times what rounding can do to a bound


def number_argument(name: str, value: object, least: float, most: float = math.inf) -> float:
    number = plain(value)
    highest = min(most, 1e100)  # so that sums and products stay finite
    if isinstance(number, bool) or not isinstance(number, int | float) or not least <= number <= highest:
        limits = f"from {least:,} to {most:,}" if most < math.inf else f"of at least {least:,}"
        raise InputError(f"{name}: must be a number {limits}; got {reprlib.repr(value)}.")
    return float(number)


def flag_argument(name: str, value: object) -> bool:
    if plain(value) not in (True, False, None):
        raise InputError(f"{name}: must be True or False; got {reprlib.repr(value)}.")
    return bool(value)


def deadline_argument(time_limit: object) -> Deadline:
    """The command line gives its own `Deadline`, which has been running since before the network was read."""
    if isinstance(time_limit, Deadline):
        return time_limit
    return Deadline(None if time_limit is None else number_argument("time_limit", time_limit, 0))


def whole_argument(name: str, value: object, least: int, most: int) -> int:
    number = number_argument(name, value, least, most)
    if not number.is_integer():
        raise InputError(f"{name}: must be a whole number; got {value!r}.")
    return int(number)


def bus_argument(grid: Grid, labels: object, name: str) -> Ints:
    listed = plain(labels)
    if not isinstance(listed, list) or not all(type(label) in (int, float, str) for label in listed):
        raise InputError(f"{name}: must be a list of bus labels; got {reprlib.repr(labels)}.")
    lookup = Lookup(grid)
    buses = lookup.buses(listed, name)
    if lookup.problems and len(listed) > 1 and lookup.knows(whole := " ".join(map(str, listed))):
        return bus_argument(grid, [whole], name)  # the command line splits a lone `Bus 7` at its space
    if not lookup.problems and len(buses) < len(listed):
        found = [lookup.bus(label, name) for label in listed]
        times = Counter(found)
        twice = next(label for label, bus in zip(listed, found, strict=True) if times[bus] > 1)
        lookup.refuse(name, f"bus {twice} is listed twice, or with a bus fused to it; it takes one PMU.")
    if lookup.problems:
        raise InputError(*lookup.problems[:20])
    return buses


def path_argument(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name}: must be a path; got a {type(value).__name__}.")
    return Path(value)


def with_one_criterion(study: Study, name: object = None) -> tuple[Study, Criterion, list[str]]:
    """For a verb with one objective: the study as it then is, that criterion, and a note if it had several."""
    objectives = list(study.settings.search.objectives)
    given = "" if name is None else str(name)
    wanted = given or objectives[0]
    by_spelling = {one.casefold(): criterion for one, criterion in study.criteria.items()}
    if (criterion := by_spelling.get(wanted.casefold())) is None:
        place = "criterion" if given else "search.objective"
        raise InputError(
            f"{place}: must be one of {', '.join(study.criteria)}; got {name if given else wanted!r}."
        )
    notes = [f"Of the study's objectives this takes the first, {wanted}."] * (
        not given and len(objectives) > 1
    )
    if criterion is not study.criterion and not {criterion.name, *objectives} <= CRITERIA.keys():
        study = study.replace(
            search={"objective": criterion.name, "weights": None}
        )  # the model holds its quantities
    return study, study.criteria[criterion.name], notes


def gap_argument(gap: object) -> float | None:
    if gap is None:
        return None
    if not LEAST_GAP <= (share := number_argument("gap", gap, 0)) < 1:
        raise InputError(
            f"gap: must be a share from {LEAST_GAP:g} to under 1, such as 0.01 for 1%; got {share:g}."
        )
    return share
