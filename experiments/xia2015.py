"""Xia, Gooi, Chen and Wang (2015): the most redundant of the smallest placements."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

import moopmu
from experiments.pages import Options, Page, Row, because, buses, run

# By the size of the IEEE network: PMUs and sightings.
TABLE_2 = {14: (4, 19), 30: (10, 52), 57: (17, 72), 118: (32, 164)}
TABLE_4 = {14: (8, 39), 30: (21, 83), 57: (33, 130), 118: (68, 309)}
LISTED_IN_TABLE_2 = {
    30: buses("2 4 6 9 10 12 15 18 25 27"),
    57: buses("1 4 6 9 15 20 24 28 31 32 36 38 39 41 46 50 53"),
    118: buses(
        "3 5 9 12 15 17 20 23 28 30 34 37 40 45 49 52 56 62 64 68 71 75 77 80 85 86 90 94 101 105 110 114"
    ),
}
LISTED_IN_TABLE_4 = {
    14: buses("2 4 5 6 7 8 9 11 13"),
    30: buses("2 3 4 6 7 9 10 11 12 13 15 17 19 20 23 24 25 26 27 28 30"),
}
# Sightings and PMU buses.
TABLE_3 = {
    14: (16, buses("2 6 9")),
    30: (32, buses("2 4 10 12 18 23 27")),
    57: (68, buses("1 4 10 14 20 24 29 30 32 36 49 54 56")),
    118: (151, buses("3 8 12 15 17 21 27 31 32 34 40 45 49 53 56 62 65 70 75 77 85 86 89 92 96 100 105 110")),
}
# Buses seen once, before and after the shifting pass.
TABLE_5 = {14: (10, 10), 30: (18, 16), 57: (43, 42), 118: (80, 79), 300: (193, 190)}
# On IEEE 30, by the number of channels: PMUs, and buses seen once after the shifting pass.
CHANNELS = {2: (12, 25), 3: (10, 22)}


def reproduce(options: Options) -> Page:
    page = Page("xia2015", "Xia, Gooi, Chen and Wang (2015)", options)
    studies = {
        size: moopmu.Study(f"ieee{size}", scada={"zero_injection": "none"})
        for size in TABLE_5
        if size <= (57 if options.quick else 300)
    }
    listed = {size: study for size, study in studies.items() if size in TABLE_2}
    rules = "`xia2015` is the paper's weighted program, and `redundancy` the exact optimum."
    page.compare(
        "Table II",
        f"No zero injections. {rules}",
        [row for size, study in listed.items() for row in redundancy(size, study, *TABLE_2[size])],
    )
    page.compare(
        "Table III",
        "With zero injections, under the `propagation` rule and `redundancy`.",
        [row for size, study in listed.items() for row in with_zero_injections(size, study)],
    )
    page.compare(
        "Table IV",
        f"After the loss of any one PMU. {rules}",
        [
            row
            for size, study in listed.items()
            for row in redundancy(size, study.replace(require={"survive": ["pmu_loss"]}), *TABLE_4[size])
        ],
    )
    table_5(page, studies)
    page.compare("Section 5.1", "IEEE 30 with few channels, under `seen_once`.", channel_limits(studies[30]))
    return page.write()


def solve(study: moopmu.Study, ties: str) -> moopmu.Minimum:
    return moopmu.minimum(study.replace(search={"ties": ties}))


def weights(ours: moopmu.Minimum, listed: list[int] | None) -> str:
    """Whether the paper's placement ties with ours under its own weight, 1 + 1/degree."""
    if listed is None:
        return "the weight does not fix this figure, and the paper's placement is not at hand"
    degree = Counter(
        ours.network.buses[end] for ends in set(map(frozenset, ours.network.branches)) for end in ends
    )
    theirs, least = (sum(1 + 1 / degree[bus] for bus in pmus) for pmus in (listed, ours.pmus))
    if np.isclose(theirs, least):
        return f"a tie: both placements weigh {least:.2f}"
    return because(least < theirs, f"the paper's placement weighs {theirs:.2f}, and the optimum {least:.2f}")


def redundancy(size: int, study: moopmu.Study, count: int, published: int) -> Iterator[Row]:
    weighted, exact = solve(study, "xia2015"), solve(study, "redundancy")
    misprint = size == 14 and exact.count == len(LISTED_IN_TABLE_4[14])
    yield Row(
        f"IEEE {size}: PMUs", count, exact.count, because(misprint, "a misprint: the row lists 9 buses")
    )
    listed = LISTED_IN_TABLE_4 if weighted.study["require"]["survive"] else LISTED_IN_TABLE_2
    reason = weights(weighted, listed.get(size))
    yield Row(f"IEEE {size}: sightings, `xia2015`", published, weighted.redundancy, reason)
    reason = because(
        exact.redundancy > published and not exact.cut_short, "the published figure is not the optimum"
    )
    yield Row(f"IEEE {size}: sightings, `redundancy`", published, exact.redundancy, reason)


def with_zero_injections(size: int, bare: moopmu.Study) -> Iterator[Row]:
    (published, pmus) = TABLE_3[size]
    study = bare.replace(scada={"zero_injection": "auto"})
    ours = solve(study, "redundancy")
    theirs = moopmu.evaluate(study, pmus, trials=0)
    if ours.count <= len(pmus):
        reason = because(ours.optimal, "proven; the published count is not the minimum")
    else:
        jointly = solve(study.replace(require={"observability": "numerical"}), "none").count
        reason = because(
            jointly == len(pmus), f"`numerical`, which solves equations together, needs {jointly}"
        )
    yield Row(f"IEEE {size}: PMUs", len(pmus), ours.count, reason)
    reason = f"ours are direct sightings, of which the paper's {len(pmus)} PMUs have {theirs.redundancy}"
    yield Row(f"IEEE {size}: sightings", published, ours.redundancy, reason)


def table_5(page: Page, studies: dict[int, moopmu.Study]) -> None:
    rules = ("xia2015", "xia2015_shifted", "seen_once")
    rows = []
    reductions = []
    for size, study in studies.items():
        before, after = TABLE_5[size]
        start, shifted, exact = (solve(study, rule) for rule in rules)
        reasons = (
            weights(start, LISTED_IN_TABLE_2.get(size)),
            f"a local search, here from {start.seen_once}; the optimum is {exact.seen_once}",
            because(
                exact.seen_once < after and not exact.cut_short, "the published figure is not the optimum"
            ),
        )
        for rule, published, ours, reason in zip(
            rules, (before, after, after), (start, shifted, exact), reasons, strict=True
        ):
            rows.append(Row(f"IEEE {size}: `{rule}`", published, ours.seen_once, reason))
        reductions.append(
            [one - exact.seen_once for one in (before, after, start.seen_once, shifted.seen_once)]
        )
    page.compare("Table V", "Buses seen once. The paper's 72-bus network is given only as a drawing.", rows)
    with page.figure("seen_once", "How far each heuristic stays above the proven optimum.") as (ax,):
        places = np.arange(len(studies))
        names = ("published, weighted", "published, shifted", "ours, weighted", "ours, shifted")
        for column, (name, heights) in enumerate(zip(names, np.array(reductions).T, strict=True)):
            ax.bar_label(ax.bar(places + 0.2 * column - 0.3, heights, 0.2, label=name))
        ax.set_xticks(places, [f"IEEE {size}" for size in studies])
        ax.set_ylabel("Buses seen once, above the optimum")
        ax.locator_params(axis="y", integer=True)
        ax.margins(y=0.35)
        ax.legend(frameon=False, ncols=2, loc="upper left")


def channel_limits(study: moopmu.Study) -> Iterator[Row]:
    for channels, (count, seen_once) in CHANNELS.items():
        ours = solve(study.replace(sites={"channels": channels}), "seen_once")
        reason = because(
            ours.optimal and ours.count < count, "proven; the published count is not the minimum"
        )
        yield Row(f"{channels} channels: PMUs", count, ours.count, reason)
        reason = because(not ours.cut_short, f"the proven optimum for {ours.count} PMUs")
        yield Row(f"{channels} channels: seen once", seen_once, ours.seen_once, reason)


if __name__ == "__main__":
    run([reproduce])
