"""PowSyBl's lines and transformers as two-ports, in siemens."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

# Stands for 0 in a RAW file, where PowSyBl would put 1e-4 p.u. in its place.
NO_REACTANCE = 1e-30


@dataclass(frozen=True, slots=True)
class Branch:
    """An ideal transformer that multiplies the first end's voltage by `ratio`, then a pi section."""

    identifier: str
    name: str
    ends: tuple[str, str]
    """Buses or inner nodes. An open end is empty."""
    impedance: complex
    shunts: tuple[complex, complex]
    flow: complex
    """PowSyBl's MVA into the first end."""
    ratio: complex = 1
    winding: str = ""
    rated_mva: float = math.nan

    def two_port(self) -> list[list[complex]]:
        series = 1 / self.impedance if self.impedance else 0  # a zero impedance has fused its ends
        return [
            [(series + self.shunts[0]) * abs(self.ratio) ** 2, -series * self.ratio.conjugate()],
            [-series * self.ratio, series + self.shunts[1]],
        ]


def rows(network: Any, table: str) -> Iterator[tuple[str, dict[str, Any]]]:
    frame = getattr(network, f"get_{table}")(all_attributes=True)
    return zip(frame.index, frame.to_dict("records"), strict=True)


def read_branches(network: Any) -> tuple[list[Branch], dict[str, complex]]:
    """The branches, and the MVA that a neighbouring network injects at each loose boundary point."""
    branches = []
    boundary = {}
    for key, row in rows(network, "lines"):
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        ends = (row["bus1_id"], row["bus2_id"])
        flow = complex(row["p1"], row["q1"])
        branches.append(Branch(key, row["name"], ends, _impedance(row["r"], row["x"]), shunts, flow))
    for key, row in rows(network, "2_windings_transformers"):
        branches.append(_winding(key, row, "", row["bus2_id"]))
    for key, row in rows(network, "3_windings_transformers"):
        branches += [_winding(key, row, side, f"star of {key}") for side in "123"]
    for key, row in rows(network, "boundary_lines"):
        point = f"boundary of {row['tie_line_id'] or key}"
        shunts = (complex(row["g"], row["b"]), 0j)
        flow = complex(row["p"], row["q"])
        branches.append(
            Branch(key, row["name"], (row["bus_id"], point), _impedance(row["r"], row["x"]), shunts, flow)
        )
        if not row["tie_line_id"]:
            boundary[point] = complex(row["boundary_p"], row["boundary_q"])
    ratings = _ratings(network)
    rated = [
        replace(one, rated_mva=ratings.get((one.identifier, one.winding), one.rated_mva)) for one in branches
    ]
    return rated, boundary


def _ratings(network: Any) -> dict[tuple[str, str], float]:
    """By identifier and winding: the least permanent limit, in MVA at the nominal voltage."""
    limits = network.get_loading_limits().reset_index()
    limits = limits[
        (limits["acceptable_duration"] == -1) & (limits["type"] != "ACTIVE_POWER") & (limits["value"] > 0)
    ]
    nominal_kv = network.get_voltage_levels()["nominal_v"].to_dict()
    tables = ("lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines")
    elements = {key: row for table in tables for key, row in rows(network, table)}
    ratings: dict[tuple[str, str], float] = {}
    for key, side, kind, value in limits[["element_id", "side", "type", "value"]].itertuples(index=False):
        if (row := elements.get(key)) is not None:
            number = {"ONE": "1", "TWO": "2", "THREE": "3"}.get(side, "")
            kv = nominal_kv[row.get(f"voltage_level{number}_id") or row["voltage_level_id"]]
            place = key, f" winding {number}" if "bus3_id" in row else ""
            mva = math.sqrt(3) * kv * value / 1000 if kind == "CURRENT" else value
            ratings[place] = min(mva, ratings.get(place, math.inf))
    return ratings


def _impedance(r: float, x: float) -> complex:
    """In ohms, with what is left of `NO_REACTANCE` on any base made 0 again."""
    return complex(r, x if abs(x) > NO_REACTANCE * 1e10 else 0)


def _winding(key: str, row: dict[str, Any], side: str, far_end: str) -> Branch:
    r, x, g, b = (row[f"{name}{side}_at_current_tap"] for name in "rxgb")
    near = side or "1"
    return Branch(
        identifier=key,
        name=row["name"],
        ends=(row[f"bus{near}_id"], far_end),
        impedance=_impedance(r, x),
        shunts=(complex(g, b), 0j),
        flow=complex(row[f"p{near}"], row[f"q{near}"]),
        ratio=row[f"rho{side}"] * cmath.exp(1j * math.radians(row[f"alpha{side}"])),
        winding=side and f" winding {side}",
        rated_mva=row.get(f"rated_s{side}", math.nan),
    )
