"""A result in plain words, for a reader who has to approve the purchase."""

from moopmu.criteria import CRITERIA
from moopmu.results.field_errors import WELL_ABOVE
from moopmu.results.records import EvaluationRecord, FrontRecord, Placement, Result, Stage
from moopmu.views.formatting import counted, money, percent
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
    judged = result.today is not None or any("singular:" in warning for warning in result.warnings)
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
    cheapest = front.placements[0]
    require = front.study.get("require")
    sentences = [purchase(front, placement)]
    if isinstance(require, dict) and require.get("observability") != "none":
        events = " or ".join(
            words for event, words in _EVENTS.items() if event in str(require.get("survive"))
        )
        where = " in every scenario" if front.study.get("scenarios") else ""
        sentences.append(f"Every bus is then observable{where}{', also after ' + events if events else ''}.")
    sentences += accuracy(placement)
    if index and placement.error and cheapest.error:
        more = (
            counted(placement.count - cheapest.count, "PMU")
            if placement.cost - cheapest.cost == placement.count - cheapest.count
            else money(placement.cost - cheapest.cost)
        )
        sentences.append(
            f"That is {1 - placement.error / cheapest.error:.0%} less error "
            f"than the cheapest option gives, for {more} more."
        )
    elif not index:
        sentences.append(
            "It is the cheapest option found."
            if placement.cost > front.cost_bound
            else "Nothing cheaper meets the requirements."
        )
    measure = "error" if CRITERIA[front.objective].sampled else f"criterion {front.objective}"
    return [
        *sentences,
        f"Its {measure} is proven to be within {percent(front._gaps[index])} of the best possible at that cost.",
    ]
