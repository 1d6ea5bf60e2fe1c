"""The short readable summary of each result."""

from collections import Counter

from moopmu.results.records import (
    Branch,
    DesignRecord,
    DesignSweepRecord,
    EvaluationRecord,
    FrontRecord,
    InspectionRecord,
    MinimumRecord,
    Placement,
    Result,
    RolloutRecord,
)
from moopmu.views.formatting import counted, facts, money, paragraph, percent, scientific, table, weight_range
from moopmu.wording import listing

MOST_ROWS = 40  # about one screen
MOST_LABELS = 60  # about three lines
SOURCE_WORDS = {"pmu_noise": "PMU noise", "vts": "VTs", "cts": "CTs"}
WAY_WORDS = {
    "pmu": "own PMU",
    "neighbour": "by a neighbour's PMU",
    "flow": "by a metered flow",
    "injection": "by a metered injection",
    "zero_injection": "by a zero injection",
    "equations": "by joint equations",
    "unobserved": "unobserved",
}


def _closing(result: Result) -> list[str]:
    return ["", *(paragraph(note) for note in result.notes)] if result.notes else []


def _labels(labels: list[int | str]) -> str:
    return (listing(labels, MOST_LABELS) or "none") + (
        " (--json lists all)" if len(labels) > MOST_LABELS else ""
    )


def _branches(branches: list[Branch], sign: str) -> str:
    names = [
        one.circuit if None in (one.bus, one.to_bus) else f"{one.bus}{sign}{one.to_bus}" for one in branches
    ]
    return listing(names, MOST_LABELS) or "none"


def placement_facts(placement: Placement) -> list[tuple[str, object]]:
    pairs: list[tuple[str, object]] = [
        ("PMUs", f"{placement.count}, at {_labels(placement.pmus)}" if placement.pmus else "none"),
        ("cost", money(placement.cost)),
        (
            "sightings",
            f"{placement.redundancy}, with {counted(placement.seen_once, 'bus', 'buses')} seen once",
        ),
    ]
    if placement.channels:
        pairs.append(("channels", _branches(placement.channels, ">")))
    if placement.error is not None:
        parts = (
            f"{scientific(placement.magnitude_error_pu)} p.u. + {scientific(placement.angle_error_rad)} rad"
        )
        pairs.append(("error", f"{scientific(placement.error)} = {parts}"))
        pairs.append(("closed form", scientific(placement.closed_form_error)))
    return pairs + _field_facts(placement)


def _field_facts(placement: Placement) -> list[tuple[str, object]]:
    pairs: list[tuple[str, object]] = []
    if placement.unaware_error is not None:
        pairs.append(
            (
                "unaware error",
                f"{scientific(placement.unaware_error)}, if the estimator ignores the tolerances",
            )
        )
    if shares := budget_shares(placement):
        pairs.append(("error budget", ", ".join(f"{words} {share:.0%}" for words, share in shares)))
    return pairs


def budget_shares(placement: Placement) -> list[tuple[str, float]]:
    """Largest first, without the sources that the study lacks."""
    shares = sorted((placement.error_budget or {}).items(), key=lambda item: -item[1])
    return [(SOURCE_WORDS.get(source, source), share) for source, share in shares if share > 0]


def front_summary(front: FrontRecord) -> str:
    placements = front.placements
    last = len(front.placements) - 1
    gaps = front._gaps
    step = -(-len(placements) // MOST_ROWS)
    shown = sorted({*range(0, last, step), *range(min(5, last)), front.compromise, last})
    rows = []
    for index in shown:
        marks = [mark for mark, at in (("cheapest", 0), ("compromise", front.compromise)) if at == index]
        wins = ", ".join(
            weight_range(one.start, one.end) for one in front.winning_weights if one.index == index
        )
        cost, accuracy = front._objectives[index]
        figures = [
            placements[index].count,
            money(cost),
            scientific(accuracy),
            percent(gaps[index]),
            wins or "never",
        ]
        rows.append([*figures, f"<- {', '.join(marks)}" if marks else ""])
    search = front.search
    weights = ", ".join(f"{weight:g}" for weight in front.weights)
    lines = [
        f"{front.network.name}: {counted(len(placements), 'placement')} on the front "
        f"({search.method}, {counted(search.genes, 'gene')}, seed {front.seed}{', CUT SHORT' * front.cut_short})",
        "",
        table(["PMUs", "cost", front.objective, "within", "wins at weights W,1", ""], rows),
    ]
    if len(shown) < len(placements):
        lines.append(f"  ({len(shown)} of {len(placements)} rows shown; front.csv has all)")
    lines += ["", f"Every point is within {percent(gaps.max())} of the best possible at its cost."]
    for title, index in (
        ("Cheapest", 0),
        (f"Compromise at weights {weights} (cost, error)", front.compromise),
    ):
        lines += [
            "",
            f"{title}: within {percent(gaps[index])} of the best possible",
            facts(placement_facts(placements[index])[:2] + _field_facts(placements[index])),
        ]
    return "\n".join([*lines, "", paragraph(pick_caveat(front)), *_closing(front)])


def pick_caveat(front: FrontRecord) -> str:
    return (
        f"The TOPSIS pick depends on where the front ends, here at cost {money(front.placements[-1].cost)}. "
        "Set search.max_cost to the most that you would spend."
    )


def minimum_summary(result: MinimumRecord) -> str:
    proof = (
        "the least possible"
        if result.optimal
        else f"at least {money(result.cost_bound)} is needed (gap {result.gap:.2%})"
    )
    lines = [f"{result.network.name}: cost {money(result.cost)}, {proof}", facts(placement_facts(result))]
    if None not in result.criteria.values():
        lines[-1] = facts([*placement_facts(result), _criteria(result.criteria)])
    if result.backup:
        lines += ["", "Backup", facts(placement_facts(result.backup))]
    if result.alternatives:
        rows = [[one.redundancy, one.seen_once, listing(one.pmus)] for one in result.alternatives[:MOST_ROWS]]
        lines += [
            "",
            f"{counted(len(result.alternatives), 'placement')} of this cost",
            table(["sightings", "seen once", "PMUs"], rows),
        ]
    return "\n".join([*lines, *_closing(result)])


def _criteria(criteria: dict[str, float | None]) -> tuple[str, str]:
    return "criteria", ", ".join(f"{name} = {value:.6g}" for name, value in criteria.items())


def _figure(value: float | None, otherwise: str = "singular") -> str:
    return otherwise if value is None else f"{value:.6g}"


def design_summary(result: DesignRecord) -> str:
    proof = "the best possible" if result.optimal else f"no placement is below {_figure(result.bound)}"
    title = (
        f"{result.network.name}: {result.criterion} = {_figure(result.value)} "
        f"within a budget of {money(result.budget)}"
    )
    return "\n".join(
        [
            title if result.value is None else f"{title}; {proof}",
            facts(placement_facts(result)),
            *_closing(result),
        ]
    )


def sweep_summary(result: DesignSweepRecord) -> str:
    rows = [
        [
            money(one.budget),
            _figure(one.value),
            "proven" if one.optimal else _figure(one.bound, "-"),
            listing(one.pmus, 14) + " (cut short)" * one.cut_short,
        ]
        for one in result.designs
    ]
    return "\n".join(
        [
            f"{result.network.name}: designs",
            table(["budget", result.criterion, "bound", "PMUs"], rows),
            *_closing(result),
        ]
    )


def rollout_summary(result: RolloutRecord) -> str:
    rows = [
        [
            number,
            money(one.budget),
            money(one.spent),
            one.count,
            one.observed,
            scientific(one.error),
            listing(one.new_pmus, 12) or "none",
        ]
        for number, one in enumerate(result.stages, 1)
    ]
    total = sum(one.observed for one in result.stages)
    proof = "the most possible" if result.optimal else f"at most {result.observed_bound} are possible"
    title = f"{result.network.name}: {counted(len(rows), 'stage')} that observe {total} buses in sum, {proof}"
    header = ["stage", "budget", "spent", "PMUs", "observed", "error", "install at"]
    return "\n".join([title, "", table(header, rows), *_closing(result)])


def evaluation_summary(result: EvaluationRecord) -> str:
    verdict = "yes" if result.observable else f"NO: {_labels(result.unobserved)} unobserved"
    pairs = [*placement_facts(result), ("observable", verdict)]
    pairs += [("breaks", violation) for violation in result.violations]
    for way, words in WAY_WORDS.items():
        if way not in ("pmu", "unobserved") and (
            buses := [one.bus for one in result.observation if one.by == way]
        ):
            pairs.append((words, _labels(buses)))
    pairs.append(("critical PMUs", _labels(result.critical_pmus)))
    pairs.append(("critical branches", _branches(result.critical_branches, "-")))
    if result.sampled_error is not None:
        scatter = "" if result.sampled_standard_error is None else f" +- {result.sampled_standard_error:.1e}"
        converged = counted(result.trials - result.failed_sampled_trials, "trial")
        pairs.append(("sampled error", f"{scientific(result.sampled_error)}{scatter} over {converged}"))
    if None not in result.criteria.values():
        pairs.append(_criteria(result.criteria))
    return "\n".join([f"{result.network.name}: audit of one placement", facts(pairs), *_closing(result)])


def inspection_summary(result: InspectionRecord) -> str:
    pairs: list[tuple[str, object]] = [("buses", result.buses), ("branches", result.branches)]
    if result.nodes != result.buses:
        pairs.append(("nodes", result.nodes))
    islands = [
        f"{counted(one.buses, 'bus', 'buses')} "
        + (f"(slack {listing(one.slack, 8)})" if one.slack else f"(with bus {one.first_bus})")
        for one in result.island_list
    ]
    pairs.append(("islands", f"{result.islands}: {listing(islands)}" if islands else result.islands))
    if None not in (result.min_vm_pu, result.load_mw, result.losses_mw):
        pairs += [("load", f"{result.load_mw:,.7g} MW"), ("losses", f"{result.losses_mw:,.6g} MW")]
        pairs.append(("lowest voltage", f"{result.min_vm_pu:.5f} p.u."))
    pairs.append(("zero injection", _labels(result.zero_injection)))
    if result.fused:
        pairs.append(("fused buses", listing(["+".join(map(str, group)) for group in result.fused])))
    if result.left_out:
        pairs.append(("left out", _labels(result.left_out)))
    for kind in Counter(meter.type for meter in result.meters):
        meters = [meter for meter in result.meters if meter.type == kind]
        places = [
            f"{meter.bus}"
            + (f">{meter.circuit if meter.to_bus is None else meter.to_bus}" if meter.circuit else "")
            for meter in meters
        ]
        pairs.append((f"{kind} meters", listing(places, MOST_LABELS)))
    if own := sum(meter.sigma_pu is not None for meter in result.meters):
        pairs.append(("from the network", f"{counted(own, 'meter')}, with absolute sigmas"))
    if not result.meters:
        pairs.append(("meters", "none"))
    if result.network.existing:
        pairs.append(("existing PMUs", _labels(result.network.existing)))
    return "\n".join([result.network.name, facts(pairs), *_closing(result)])
