"""One self-contained HTML page for a result. Python computes its figures, and the script only picks among them."""

import base64
import hashlib
import json
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from moopmu.results.records import FrontRecord, Placement, Result, RolloutRecord
from moopmu.results.topsis import entropy_weights, merits
from moopmu.views.formatting import counted
from moopmu.views.front_summary import pick_caveat
from moopmu.views.network_layout import lay_out
from moopmu.views.recommendation import accuracy, new_sites, objections, purchase, quantities, recommendation
from moopmu.views.summaries import budget_shares
from moopmu.views.symbols import BUS_SYMBOLS, bus_letters, meter_places

LEFT_OUT = (
    "The errors are those of a model: independent noise of the sizes below, exact line parameters, and the "
    "solved power flow as the truth. It leaves out the bias of instrument transformers, clock errors and bad data."
)


LEFT_OUT_UNDER_TOLERANCES = (
    "The errors are those of a model: noise and tolerances of the sizes below, an estimator that allows for both, and "
    "the solved power flow as the truth. It leaves out errors in taps, shunts and switch states, and bad data."
)


def _left_out(result: Result) -> str:
    known = any(one.unaware_error is not None for one in result._placements)
    return LEFT_OUT_UNDER_TOLERANCES if known or result.study.get("tolerances") else LEFT_OUT


def report_page(result: Result, placements: Sequence[Placement], shown: int, summary: str) -> str:
    """`placements` stand beside `result.by_bus`; the page opens on the one at `shown`."""
    options = [_option(result, index, placement) for index, placement in enumerate(placements)]
    data = {
        "shown": shown,
        "options": options,
        "today": result.today and vars(result.today),
        **_map(result),
        **_front(result),
    }
    style, script, page = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js", "page.html")
    )
    headline, *reasons = options[shown]["words"]
    caveats = [
        *([pick_caveat(result)] if isinstance(result, FrontRecord) else []),
        *result.notes,
        _left_out(result),
    ]
    return Template(page).substitute(
        name=escape(result.network.name),
        headline=escape(headline),
        verdict="warning" if options[shown]["rejected"] else "",
        reasons=escape(" ".join(reasons)),
        warnings="".join(
            f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>' for warning in result.warnings
        ),
        caveats="".join(f"<li>{escape(caveat)}</li>" for caveat in caveats),
        assumptions="".join(
            f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>" for key, value in _assumptions(result)
        ),
        summary=escape(summary),
        # With no "<" left in it, no label can end the script element.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _option(result: Result, index: int, placement: Placement) -> dict[str, Any]:
    table = result.by_bus[index]
    network = result.network
    against = objections(result, placement)
    words = [
        *(against or [purchase(result, placement)]),
        *accuracy(placement),
        *quantities(result, placement),
    ]
    name = counted(placement.count, "PMU")
    if isinstance(result, FrontRecord):
        words = recommendation(result, index)
    elif isinstance(result, RolloutRecord):
        stage = result.stages[index]
        name = f"Stage {index + 1}: {name}"
        words[0] = f"By stage {index + 1} of {len(result.stages)}: {words[0][0].lower()}{words[0][1:]}"
        words.insert(
            1,
            f"This stage adds {counted(len(stage.new_pmus), 'PMU')}, "
            f"and {stage.observed} of {len(network.buses)} buses are then observed.",
        )
    elif unobserved := table.observed_by.count("u"):
        words.insert(1, f"It leaves {counted(unobserved, 'bus', 'buses')} unobserved.")
    circuits: dict[object, list[str]] = {}
    for channel in placement.channels or ():
        circuits.setdefault(channel.bus, []).append(
            channel.circuit if channel.to_bus is None else str(channel.to_bus)
        )
    return {
        "name": name,
        "words": words,
        "rejected": bool(against),
        "budget": budget_shares(placement),
        "letters": bus_letters(network, table.observed_by),
        "sites": [
            str(bus) + (f" (to {', '.join(circuits[bus])})" if bus in circuits else "")
            for bus in new_sites(result, placement)
        ],
        "errors": table.errors and vars(table.errors),
    }


def _map(result: Result) -> dict[str, Any]:
    places, to_scale = lay_out(result.network)
    extent = np.maximum(np.ptp(places, axis=0), 1e-12)
    unit = (places - places.min(axis=0)) / extent
    on_branches, on_buses = meter_places(result.network, unit)
    return {
        "buses": [str(bus) for bus in result.network.buses],
        "branches": result.network.branches,
        "places": unit.round(4).tolist(),
        "aspect": float(extent[1] / extent[0]) if to_scale else None,
        "lanes": float(extent[1]),
        "branchMeters": on_branches.round(4).tolist(),
        "busMeters": on_buses.round(4).tolist(),
        "symbols": {letter: vars(symbol) for letter, symbol in BUS_SYMBOLS.items()},
    }


def _front(result: Result) -> dict[str, Any]:
    if not isinstance(result, FrontRecord):
        return {"front": None}
    points = result._objectives
    measures = [result._measure(name) for name in result._names]
    readable = points * [1, *(one.sign for one in measures)]
    front = {
        "points": (readable if result._joint else np.hstack([points, result._bounded])).tolist(),
        "axes": [one.axis for one in measures],
        "costAxis": "Cost (PMUs)" if all(one.cost == one.count for one in result.placements) else "Cost",
        "bounded": not result._joint,
    }
    if result.winning_weights:
        front["share"] = result.weights[0] / sum(result.weights)
        front["winners"] = [[one.start, one.index] for one in result.winning_weights]
    else:
        front["names"] = ["cost", *result._names]
        front["weights"] = [weight / max(result.weights) / 2 for weight in result.weights]
        front["merits"] = merits(points).tolist()
        front["entropyWeights"] = entropy_weights(points).tolist()
    return {"front": front}


def _assumptions(result: Result) -> Iterator[tuple[str, str]]:
    network = result.network
    yield (
        "size",
        f"{counted(len(network.buses), 'bus', 'buses')}, {counted(len(network.branches), 'branch', 'branches')}",
    )
    yield "zero injections", _words(network.zero_injection)
    meters = [
        f"{one.type} at {one.bus}"
        + (f" to {one.to_bus}" if one.circuit else "")
        + (f", sigma {one.sigma:g}" if one.sigma else "")
        for one in network.meters
    ]
    yield "meters", "; ".join(meters) or "none"
    for section, table in result.study.items():
        keys = table if isinstance(table, dict) else {"": table}
        yield from ((f"{section}.{key}".rstrip("."), _words(value)) for key, value in keys.items())


def _words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_words(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return (
            ", ".join(
                f"({_words(item)})" if isinstance(item, list | dict) else _words(item) for item in value
            )
            or "none"
        )
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:.12g}"
        if isinstance(value, float)
        else str(value)
    )
