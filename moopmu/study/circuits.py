"""Circuits over all of a study's scenarios, since one may be in service in only some of them."""

from collections.abc import Sequence

from moopmu.grid import Label
from moopmu.study.labels import Lookup
from moopmu.study.scenarios import Scenario

End = tuple[int, str]
"""A bus, and the name of a circuit there."""


def circuit_ends(scenarios: Sequence[Scenario]) -> list[End]:
    """All that a device could read, by bus."""
    ends = dict.fromkeys(
        (bus, one.grid.branch_names[terminal // 2])
        for one in scenarios
        for terminal, bus in enumerate(one.grid.terminal_bus.tolist())
        if bus >= 0
    )
    return sorted(ends, key=lambda end: end[0])


def find_circuit(
    branch: Sequence[Label], scenarios: Sequence[Scenario], lookup: Lookup, place: str
) -> End | None:
    """At the branch's first bus. `lookup` is of the network as given, and takes the fault."""
    before = len(lookup.problems)
    end = lookup.circuit(branch, place)
    for scenario in scenarios[1:]:
        if end is None and (end := Lookup(scenario.grid).circuit(branch, place)):
            del lookup.problems[before:]
    return end
