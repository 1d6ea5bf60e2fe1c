"""A result in plain words, for a reader who has to approve the purchase."""

import math

from moopmu.criteria import CRITERIA
from moopmu.criteria.members import BUILT_IN
from moopmu.results.field_errors import WELL_ABOVE
from moopmu.results.records import EvaluationRecord, FrontRecord, Placement, Result, Stage
from moopmu.views.formatting import counted, money, percent
from moopmu.views.summaries import described
from moopmu.wording import listing

_EVENTS = {"pmu_loss": "the loss of any one PMU", "line_outage": "the outage of any one line"}


def new_sites(result: Result, placement: Placement) -> list[int | str]:
    existing = set(result.network.existing)
    return [bus for bus in placement.pmus if bus not in existing]


def purchase(result: Result, placement: Placement) -> str:
    new = new_sites(result, placement)
    if not new:
        return "Install no new PMU."
    where = f" at bus{'es' * (len(new) > 1)} {listing(new)}" if len(new) <= 20 else ""
    price = "" if placement.cost == len(new) else f", for {money(placement.cost)}"
    beside = f", beside the {placement.count - len(new)} in place" if len(new) < placement.count else ""
    return f"Install {counted(len(new), 'PMU')}{where}{price}{beside}."


def objections(result: Result, placement: Placement) -> list[str]:
    """Why the placement must not be bought as it is, the verdict first. Empty if nothing speaks against it."""
    pmus = counted(placement.count, "PMU")
    if isinstance(result, EvaluationRecord) and not result.meets_requirements:
        broken = [f"It breaks a requirement: {violation}." for violation in result.violations]
        return [f"This placement of {pmus} does not meet the requirements.", *broken]
    without_angle = any((placement.quantities or {}).values())
    judged = (result.today is not None and not without_angle) or any(
        "singular:" in one for one in result.warnings
    )
    if judged and placement.error is None and not isinstance(placement, Stage):
        return [f"This placement of {pmus} does not determine the state."]
    return []


def accuracy(placement: Placement) -> list[str]:
    if placement.magnitude_error_pu is None or placement.angle_error_rad is None:
        return []
    degrees = 57.29578 * placement.angle_error_rad
    return [
        f"On average the estimated voltage is off by {100 * placement.magnitude_error_pu:.2g}% of nominal "
        f"and by {degrees:.2g} degrees.",
        *_if_unaware(placement),
    ]


def _if_unaware(placement: Placement) -> list[str]:
    if not (placement.unaware_error and placement.closed_form_error):
        return []
    ratio = placement.unaware_error / placement.closed_form_error
    if ratio <= WELL_ABOVE:
        return []
    return [
        f"That needs an estimator that allows for the tolerances; one that does not has {ratio:.1f} times the error."
    ]


def recommendation(front: FrontRecord, index: int) -> list[str]:
    """The purchase, and then sentences on what it buys."""
    placement = front.placements[index]
    require = front.study.get("require")
    sentences = [purchase(front, placement)]
    if isinstance(require, dict) and require.get("observability") != "none":
        events = " or ".join(
            words for event, words in _EVENTS.items() if event in str(require.get("survive"))
        )
        where = " in every scenario" if front.study.get("scenarios") else ""
        sentences.append(f"Every bus is then observable{where}{', also after ' + events if events else ''}.")
    elif placement.observed is not None:
        rest = (
            ""
            if placement.observed == len(front.network.buses)
            else "; the figures for the rest lean on forecasts"
        )
        sentences.append(f"It observes {placement.observed:,} of {len(front.network.buses):,} buses{rest}.")
    sentences += accuracy(placement) + quantities(front, placement)
    return [*sentences, *_gain(front, index), *_worth(front, placement), *_proof(front, index)]


def quantities(result: Result, placement: Placement) -> list[str]:
    said = ("voltage", "angle") if isinstance(result, EvaluationRecord) else ()  # by `accuracy`
    figures = [
        f"the {described(measure)}{f' ({name})' * (name not in BUILT_IN)} is {value:.3g} {measure.unit}"
        for name, value in (placement.quantities or {}).items()
        if value is not None and name not in said and (measure := result._measure(name))
    ]
    return [f"T{'; '.join(figures)[1:].removesuffix('.')}."] if figures else []


def _gain(front: FrontRecord, index: int) -> list[str]:
    placement = front.placements[index]
    cheapest = front.placements[0]
    if placement.cost == cheapest.cost:
        proven = placement.cost <= front.cost_bound
        return ["Nothing cheaper meets the requirements." if proven else "It is the cheapest option found."]
    name = front._names[0]
    if name in CRITERIA or not front._measure(name).bounded:
        what, before, after = "error", cheapest.error, placement.error
    else:
        what, before, after = (
            f"error in {name}",
            front._values(cheapest)[name],
            front._values(placement)[name],
        )
    if not before or not after or after > before:
        return []
    extra = placement.cost - cheapest.cost
    more = (
        counted(placement.count - cheapest.count, "PMU")
        if extra == placement.count - cheapest.count
        else money(extra)
    )
    return [f"That is {1 - after / before:.0%} less {what} than the cheapest option gives, for {more} more."]


def _worth(front: FrontRecord, placement: Placement) -> list[str]:
    values = front._values(placement)
    losses = [
        f"{name} by {median / values[name] - 1:.1%}"
        for name, median in (placement.random_median or {}).items()
        if 0 < values.get(name, 0) <= median and not (name in CRITERIA and CRITERIA[name].logarithmic)
    ]
    return [f"Random valid sites at that cost would worsen {', '.join(losses)}."] if losses else []


def _proof(front: FrontRecord, index: int) -> list[str]:
    if math.isnan(gap := front._gaps[index]):
        return []
    if front._joint:
        return [f"No placement of that cost leaves it over {percent(gap)} behind in all objectives at once."]
    name = front._names[0]
    measure = "error" if front._sampled else f"criterion {name}" if name in CRITERIA else f"error in {name}"
    return [f"Its {measure} is proven to be within {percent(gap)} of the best possible at that cost."]
