"""Kong, Wang, Yuan and Yu (2019): the front of PMU count against estimation error, and its TOPSIS pick."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

import moopmu
from experiments.common import STUDIES
from experiments.pages import Options, Page, Row, because, buses, run, shown

CHEAPEST = buses("2 8 11 15 17 20 24 26 30 32")
PICKED = buses("2 4 8 11 15 17 20 24 26 30 32")
CHEAPEST_69 = buses("2 3 8 11 14 17 22 26 28 33 34 37 41 45 49 51 56 59 62 64 66 68")
# Table 1: the count and the error of the cheapest placement, then of the pick.
TABLE_1 = {"compressed": [(10, 6.388e-4), (11, 6.131e-4)], "uncompressed": [(11, 6.643e-4), (12, 6.460e-4)]}


def reproduce(options: Options) -> Page:
    page = Page("kong2019", "Kong, Wang, Yuan and Yu (2019)", options)
    study = moopmu.load_study(STUDIES / "kong33.toml")
    seeds, generations = (range(1, 2), 40) if options.quick else (range(1, 11), 400)
    searched = study.replace(search={"method": "kong2019", "generations": generations})
    runs = {
        case: [
            planned(searched.replace(search={"compression": case == "compressed", "seed": seed}), options)
            for seed in seeds
        ]
        for case in TABLE_1
    }
    best = {case: min(fronts, key=lambda one: (one[0].count, one[0].error)) for case, fronts in runs.items()}
    short = planned(study.replace(search={"max_cost": 13}), options)
    default = short if options.quick else planned(study, options)
    page.compare(
        "Table 1",
        f"The paper's search, {generations} generations. Ours is the best run of {len(seeds)} in each case.",
        [row for case in TABLE_1 for row in table_1(study, case, best[case], runs[case], short)],
    )
    page.table(
        "Runs",
        "A count in brackets is the number of runs with that outcome.",
        ["search", "fewest PMUs", "most PMUs", "TOPSIS pick"],
        [
            [name, *map(tally, zip(*((one[0], one[-1], one.choose()) for one in fronts), strict=True))]
            for name, fronts in {**runs, "default": [default], "default, up to 13 PMUs": [short]}.items()
        ],
    )
    with page.figure("front", "Figure 4: the fronts, with a star on each pick, and table 1.") as (ax,):
        moopmu.plot_fronts({**best, "default search": default}, ax)
        published = np.array([point for points in TABLE_1.values() for point in points])
        ax.plot(*published.T, "kx")
        ax.annotate("published", published[-1], xytext=(8, -3), textcoords="offset points")
    page.compare("Section 6", "The paper's own placements.", published_placements(study, best["compressed"]))
    bus_errors(page, study, options)
    table_2(page, study, default, options)
    return page.write()


def planned(study: moopmu.Study, options: Options) -> moopmu.Front:
    front = moopmu.plan(study, threads=options.threads)
    if front.interrupted:  # `plan` answers Ctrl-C with its best so far, which must not pass for a whole run
        raise KeyboardInterrupt
    return front


def tally(placements: tuple[moopmu.Placement, ...]) -> str:
    counts = Counter(one.count for one in placements)
    return ", ".join(f"{count} ({runs})" for count, runs in sorted(counts.items()))


def error_row(quantity: str, published: float, study: moopmu.Study, placement: moopmu.Placement) -> Row:
    """The paper's angle error of "0.5%" has no unit, so show how much hangs on it."""
    finer = moopmu.evaluate(study.replace(noise={"pmu_angle_rad": 0.005 / 3}), placement.pmus, trials=0)
    reason = f"angle sigma unknown: these {placement.count} PMUs give {shown(finer.error)} at 0.005/3 rad"
    return Row(quantity, published, placement.error, reason)


def table_1(
    study: moopmu.Study, case: str, best: moopmu.Front, fronts: list[moopmu.Front], short: moopmu.Front
) -> Iterator[Row]:
    (fewest, fewest_error), (picked, picked_error) = TABLE_1[case]
    reached = sum(one[0].count == best[0].count for one in fronts)
    reason = f"{reached} of {len(fronts)} runs start here; the proven minimum is {best.cost_bound:g}"
    yield Row(f"{case}: fewest PMUs", fewest, best[0].count, reason)
    yield error_row(f"{case}: its error", fewest_error, study, best[0])
    reason = (
        f"it moves with the front's end, here {best[-1].count}; a front up to 13 gives {short.choose().count}"
    )
    yield Row(
        f"{case}: pick",
        picked,
        best.choose().count,
        because(short.choose().count < best.choose().count, reason),
    )
    yield error_row(f"{case}: the pick's error", picked_error, study, best.choose())


def published_placements(study: moopmu.Study, compressed: moopmu.Front) -> Iterator[Row]:
    yield Row("genes", 25, compressed.search.genes)
    yield Row("pre-configured buses", "2, 17, 20, 24, 32", shown(compressed.search.preconfigured))
    for pmus, (count, error) in zip((CHEAPEST, PICKED), TABLE_1["compressed"], strict=True):
        audit = moopmu.evaluate(study, pmus, trials=0)
        yield Row(f"unobserved buses, {count} PMUs", 0, len(audit.unobserved))
        yield error_row(f"error, {count} PMUs", error, study, audit)


def bus_errors(page: Page, study: moopmu.Study, options: Options) -> None:
    audit = moopmu.evaluate(study, PICKED, trials=1000, threads=options.threads)
    held = moopmu.evaluate(
        study.replace(estimator={"angle_reference": "slack"}), PICKED, threads=options.threads
    )
    assert audit.today is not None
    from_slack = np.array([one.sampled_angle_error_rad for one in held.deviations], dtype=float)
    fewer = int((from_slack < audit.today.angle_error_rad)[1:].sum())
    errors = {
        "magnitude": (
            audit.today.magnitude_error_pu,
            [one.sampled_magnitude_error_pu for one in audit.deviations],
        ),
        "angle": (audit.today.angle_error_rad, [one.sampled_angle_error_rad for one in audit.deviations]),
    }
    rows = []
    labels = np.array(audit.network.buses)
    with page.figure("bus_errors", "Figures 5 and 6: each bus's mean absolute error.", rows=2) as axes:
        for ax, (quantity, values), unit in zip(axes, errors.items(), ("p.u.", "rad"), strict=True):
            before, after = np.array(values, dtype=float)
            ax.plot(labels, before, "o-", markersize=3, label="no PMU, closed form")
            ax.plot(labels, after, "o-", markersize=3, label="the paper's pick, 1,000 trials")
            ax.set(
                xlabel="Bus", ylabel=f"{quantity.capitalize()} error, {unit}", ylim=(0, 1.5 * before.max())
            )
            if quantity == "angle":
                ax.plot(labels, from_slack, "--", label="the same and a PMU at bus 1, angles from there")
            ax.legend(frameon=False)
            reason = because(
                quantity == "angle" and fewer == len(labels) - 1,
                f"PMU angles share an error against GPS time; taken from a PMU at bus 1, all {fewer} others fall",
            )
            rows.append(Row(f"buses whose {quantity} error falls", 33, int((after < before).sum()), reason))
    page.compare("Figures 5 and 6", "From no PMU to the paper's pick.", rows)


def table_2(page: Page, study: moopmu.Study, default: moopmu.Front, options: Options) -> None:
    def pick(name: str, published: int, front: moopmu.Front) -> Row:
        reason = f"the pick moves with the front's ends, here {front[0].count} and {front[-1].count} PMUs"
        return Row(f"{name}: pick", published, front.choose().count, reason)

    ieee69 = moopmu.Study("ieee69")
    unlisted = "the paper lists no meters; ours has none"
    without = moopmu.minimum(ieee69.replace(scada={"zero_injection": "none"})).count
    edges = moopmu.minimum(moopmu.Study(STUDIES / "ieee34_edges.csv")).count
    rows = [
        Row("IEEE 33: fewest PMUs", 10, moopmu.minimum(study).count),
        pick("IEEE 33", 11, default),
        Row("IEEE 34: fewest PMUs", 11, edges, f"{unlisted}, and no zero injections"),
    ]
    fronts = {}
    if options.ieee34:
        front = fronts["IEEE 34"] = planned(moopmu.Study(options.ieee34), options)
        reason = f"{unlisted}, and observes each phase of the file's {len(front.network.buses)} buses"
        rows += [Row("IEEE 34 by phase: fewest PMUs", 11, front[0].count, reason)]
        rows += [pick("IEEE 34 by phase", 12, front)]
    reason = f"{unlisted}, and needs {without} without its zero injections"
    unobserved = moopmu.evaluate(ieee69, CHEAPEST_69, trials=0).unobserved
    rows += [
        Row("IEEE 69: fewest PMUs", 22, moopmu.minimum(ieee69).count, reason),
        Row(
            "IEEE 69: buses that the paper's 22 miss",
            0,
            len(unobserved),
            f"{unlisted}; its numbering may differ",
        ),
    ]
    if not options.quick:
        fronts["IEEE 69"] = planned(ieee69, options)
        rows.append(pick("IEEE 69", 23, fronts["IEEE 69"]))
    page.compare("Table 2", "Proven minima, and picks from the default search.", rows)
    if fronts:
        with page.figure("feeders", "The fronts behind table 2.", columns=len(fronts)) as axes:
            for ax, front in zip(axes, fronts.values(), strict=True):
                front.plot(ax)


if __name__ == "__main__":
    run([reproduce])
