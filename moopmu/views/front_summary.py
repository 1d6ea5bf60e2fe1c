"""The short readable summary of a front."""

import numpy as np

from moopmu.criteria import CRITERIA
from moopmu.results.records import FrontRecord
from moopmu.views.formatting import (
    counted,
    facts,
    money,
    paragraph,
    percent,
    printable,
    scientific,
    table,
    weight_range,
)
from moopmu.views.summaries import MOST_ROWS, closing, field_facts, placement_facts, quantity_facts


def front_summary(front: FrontRecord) -> str:
    placements = front.placements
    last = len(placements) - 1
    gaps = front._gaps
    step = -(-len(placements) // MOST_ROWS)
    shown = sorted({*range(0, last, step), *range(min(5, last)), front.compromise, last})
    columns = _columns(front)
    lines = [
        f"{front.network.name}: {counted(len(placements), 'placement')} on the front, none beaten by another "
        f"(seed {front.seed}{', CUT SHORT' * front.cut_short})",
        "",
        table(list(columns), [[column[index] for column in columns.values()] for index in shown]),
    ]
    if len(shown) < len(placements):
        lines.append(f"  ({len(shown)} of {len(placements)} rows shown; front.csv has all)")
    if not np.isnan(gaps).any():
        lines += ["", paragraph(_proof(front, gaps.max()))]
    weights = ", ".join(f"{weight:g}" for weight in front.weights)
    titles = ("Cheapest", f"Compromise at weights {weights} (cost, {printable(', '.join(front._names))})")
    for title, index in zip(titles, (0, front.compromise), strict=True):
        placement = placements[index]
        pairs = (
            placement_facts(front, placement)[:2] + quantity_facts(front, placement) + field_facts(placement)
        )
        if medians := placement.random_median:
            figures = ", ".join(f"{printable(name)} {value:.4g}" for name, value in medians.items())
            pairs.append(("random sites", f"{figures}, the median of valid placements at this cost"))
        within = "" if np.isnan(gaps[index]) else f": within {percent(gaps[index])} of the best possible"
        lines += ["", title + within, facts(pairs)]
    return "\n".join([*lines, "", paragraph(pick_caveat(front)), *closing(front)])


def _columns(front: FrontRecord) -> dict[str, list[object]]:
    placements = front.placements
    buses = len(front.network.buses)
    columns: dict[str, list[object]] = {"PMUs": [one.count for one in placements]}
    columns["cost"] = [money(one.cost) for one in placements]
    if any(one.observed not in (None, buses) for one in placements):
        columns["buses observed"] = [one.observed for one in placements]
    for name, values in zip(front._names, front._objectives.T[1:].tolist(), strict=True):
        measure = front._measure(name)
        heading = printable(name) + (f", {measure.unit}" if name not in CRITERIA and measure.unit else "")
        heading += " " * (
            heading in ("PMUs", "within", "buses observed")
        )  # a function may be called anything
        columns[heading] = [
            f"{-value:g}" if measure.more_is_better else scientific(value) for value in values
        ]
    if not np.isnan(front._gaps).any():
        columns["within"] = [percent(gap) for gap in front._gaps.tolist()]
    if front.winning_weights:
        columns["wins at weights W,1"] = [
            ", ".join(weight_range(one.start, one.end) for one in front.winning_weights if one.index == index)
            or "never"
            for index in range(len(placements))
        ]
    marks = [
        ", ".join(mark for mark, at in (("cheapest", 0), ("compromise", front.compromise)) if at == index)
        for index in range(len(placements))
    ]
    return columns | {"": [mark and f"<- {mark}" for mark in marks]}


def _proof(front: FrontRecord, gap: float) -> str:
    if front._joint:
        return (
            f"No point is over {percent(gap)} worse than any placement of its cost in all objectives at once."
        )
    return (
        f"Every point is within {percent(gap)} of the best possible at its cost. It wins, or is the compromise, "
        f"where cost matters W times as much as {printable(front.objective)}."
    )


def pick_caveat(front: FrontRecord) -> str:
    return (
        f"The TOPSIS pick depends on where the front ends, here at cost {money(front.placements[-1].cost)}. "
        "Set search.max_cost to the most that you would spend. That pick is the compromise: the point nearest to "
        "the best of everything."
    )
