"""Why no placement can meet the requirements, or why a given one does not, in the user's labels."""

import numpy as np

from moopmu.arrays import Bools, Ints
from moopmu.errors import InfeasibleError
from moopmu.observability.propagation import new_scratch
from moopmu.observability.repair import fill_channels, prune
from moopmu.observability.requirements import Requirements
from moopmu.study.labels import name_buses
from moopmu.wording import listing

_CONTINGENCIES = {
    "pmu_loss": "after the loss of one PMU",
    "line_outage": "after the outage of one line",
    "channel_loss": "after the loss of one phasor",
}


def _unobserved_by_cause(requirements: Requirements, placement: Bools) -> dict[str, Bools]:
    """Buses under "" are unobserved in the intact network; the others, only after that kind of contingency."""
    if not requirements.unobserved(placement[None]).any():
        return {}
    intact = Requirements(requirements.study, frozenset()).unobserved(placement[None])[0]
    causes = {"": intact}
    for contingency in sorted(requirements.survive):
        alone = Requirements(requirements.study, frozenset([contingency]))
        causes[contingency] = alone.unobserved(placement[None])[0] & ~intact
    return {cause: buses for cause, buses in causes.items() if buses.any()}


def _unobserved_words(requirements: Requirements, placement: Bools, verb: str) -> list[str]:
    grid = requirements.study.grid
    rule = requirements.study.settings.require.observability
    conditions = {cause: f'{words} (require.survive "{cause}")' for cause, words in _CONTINGENCIES.items()}
    conditions[""] = f'(require.observability "{rule}")'
    causes = _unobserved_by_cause(requirements, placement).items()
    return [f"{name_buses(grid, np.flatnonzero(at))} {verb} {conditions[cause]}" for cause, at in causes]


def _group_words(requirements: Requirements, placement: Bools, has: str) -> list[str]:
    return [
        f"{group.name} needs {group.at_least} PMUs at {name_buses(requirements.study.grid, group.buses)} "
        f"and {has} {count}"
        for group in requirements.candidates.sites.groups
        if (count := np.count_nonzero(requirements.candidates.equipped(placement)[group.buses]))
        < group.at_least
    ]


def _unmeasured_words(requirements: Requirements, placement: Bools, verb: str) -> list[str]:
    names = requirements.candidates.unmeasured(placement)
    return [f"no PMU {verb} {listing(names)} (require.measure)"] if names else []


def violations_of(requirements: Requirements, placement: Bools) -> list[str]:
    """Each requirement on observability and sites that `placement` breaks."""
    grid = requirements.study.grid
    sites = requirements.candidates.sites
    on = requirements.candidates.equipped(placement)
    found = _unobserved_words(requirements, placement, "not observed")
    found += _group_words(requirements, placement, "has")
    found += _unmeasured_words(requirements, placement, "reads")
    metered = np.isin(
        np.arange(len(on)), requirements.candidates.site[placement & ~requirements.candidates.of_pmu]
    )
    faults = {
        "no PMU at required": sites.required & ~on,
        "a PMU at forbidden": sites.forbidden & on,
        "a meter at forbidden": sites.forbidden & metered,
    }
    for words, buses in faults.items():
        if buses.any():
            found.append(f"{words} {name_buses(grid, np.flatnonzero(buses))}")
    for site, needed in sites.only_with[on[sites.only_with[:, 0]] & ~on[sites.only_with[:, 1]]]:
        found.append(f"bus {grid.labels[site]} goes only with bus {grid.labels[needed]}")
    return found


def check_attainable(requirements: Requirements, backup: bool = False) -> None:
    """Refuse what even a PMU on every permitted site, with every circuit measured, cannot meet."""
    candidates = requirements.candidates
    grid = requirements.study.grid
    everything = candidates.permitted & (candidates.is_unit | (candidates.capacity[candidates.unit] != 0))
    causes = _unobserved_words(requirements, everything, "cannot be observed")
    if causes and (in_the_way := _forbidden_nearby(requirements, everything)).size:
        keys = "sites.forbidden" + (", with sites.only_with," if len(candidates.sites.only_with) else "")
        if (unfit := in_the_way[~candidates.takes_pmu[in_the_way]]).size:
            causes.append(f"no PMU of [[devices]] fits {name_buses(grid, unfit)} nearby")
        if (barred := np.setdiff1d(in_the_way, unfit)).size:
            causes.append(f"{keys} rules out {name_buses(grid, barred)} nearby")
    causes += _unmeasured_words(requirements, everything, "can read")
    causes += _group_words(requirements, everything, "the permitted sites among them number")
    if (torn := candidates.site[candidates.fixed & ~candidates.permitted]).size:
        causes.append(
            f"{name_buses(grid, torn)} must have a PMU, which sites.forbidden or sites.only_with rules out"
        )
    if backup and not causes:
        beside = everything & ~candidates.taken(candidates.fixed)
        twice = Requirements(requirements.study, frozenset(["pmu_loss"]))
        thin = requirements.unobserved(beside[None]) | twice.unobserved(everything[None])
        if thin.any():
            buses = name_buses(grid, np.flatnonzero(thin))
            causes.append(f"{buses} cannot be observed by a backup set on other sites")
    if causes:
        raise InfeasibleError(f"No placement can meet the requirements: {'; '.join(causes)}.")


def _forbidden_nearby(requirements: Requirements, everything: Bools) -> Ints:
    candidates = requirements.candidates
    (candidate, seen) = requirements.views.T
    viewers = candidates.unit[candidate[requirements.unobserved(everything[None])[0][seen]]]
    return np.unique(candidates.site[viewers[~candidates.permitted[viewers]]])


def hidden_conflict(requirements: Requirements, backup: bool) -> str:
    """The message for a conflict that only the solver finds: too few channels, or no room for a backup."""
    candidates = requirements.candidates
    graph = requirements.graph
    priority = np.ones(requirements.candidates.count)
    placement = candidates.everywhere(candidates.fixed) & candidates.is_unit
    requirements.mend(placement, candidates.permitted, priority)
    fill_channels(requirements.rules, placement, priority)
    left = _unobserved_words(requirements, placement, "not observed")
    left += _unmeasured_words(requirements, placement, "reads")
    if backup and not left:
        units = np.arange(candidates.unit_count)
        prune(graph, requirements.rules, placement, units, len(units), new_scratch(graph))
        beside = candidates.permitted & ~candidates.taken(placement)
        causes = "; ".join(_unobserved_words(requirements, beside, "not observed"))
        causes = causes or "too few channels, or sites.only_with broken"
        return (
            "No placement can meet the requirements: the permitted sites do not split into a main and a backup set. "
            f"Beside one valid main set, all other sites together leave {causes}."
        )
    limit = f"sites.channels = {candidates.sites.channels}"
    if requirements.study.settings.devices:
        limit = "one PMU of [[devices]] at a bus, and its channels"
    if not left and not requirements.study.limits and requirements.study.settings.devices:
        return f"No placement can meet the requirements and determine the state with {limit}."
    if not left:
        return f"No placement can keep the limits on accuracy with {limit}."
    return (
        f"No placement can meet the requirements with {limit}, even with a PMU on "
        f"every permitted site. One way to use the channels leaves {'; '.join(left)}."
    )


def requirements_met(requirements: Requirements, placement: Bools) -> dict[str, bool]:
    """For each kind of requirement on observability and sites that the study has."""
    met = {}
    if requirements.graph.wanted.any():
        causes = _unobserved_by_cause(requirements, placement)
        met["observability"] = "" not in causes
        met |= {event: not {"", event} & causes.keys() for event in sorted(requirements.survive)}
    sites = requirements.candidates.sites
    if sites.groups or sites.required.any():
        unmeasured = len(requirements.candidates.unmeasured(placement))
        met["sites"] = requirements.candidates.broken_rules(placement) == unmeasured
    if requirements.study.to_measure:
        met["measure"] = not requirements.candidates.unmeasured(placement)
    return met
