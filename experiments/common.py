"""What the scripts share: timing and tables."""

from __future__ import annotations

import platform
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

import moopmu

STUDIES = Path(__file__).parent / "studies"
# Those that `moopmu init` writes.
TOLERANCES = moopmu.ToleranceSettings(
    vt_class="0.5", ct_class="0.5", clock_rad=0.0003, impedance=0.05, forecast_correlation=0.3
)

Answer = TypeVar("Answer")


def timed(work: Callable[[], Answer], repeats: int = 1) -> tuple[float, Answer]:
    """The least of `repeats` wall-clock times in seconds, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def machine() -> str:
    return f"{platform.machine()}, {platform.system()}, Python {platform.python_version()}"


def with_half_the_meters(study: moopmu.Study, seed: int = 0) -> moopmu.Study:
    """A random half of all voltage, injection and flow meters, as in Kekatos et al. (2012)."""
    network = moopmu.inspect(study).network
    random = np.random.default_rng(seed)
    circuits: Counter[frozenset[int]] = Counter()
    branches = []
    for ends in network.branches:
        circuits[frozenset(ends)] += 1
        branches.append([*(network.buses[end] for end in ends), circuits[frozenset(ends)]])

    def half(items: Sequence[object]) -> list[object]:
        return [items[at] for at in sorted(random.permutation(len(items))[: len(items) // 2])]

    return study.replace(
        scada={"voltages": half(network.buses), "injections": half(network.buses), "flows": half(branches)}
    )
