"""Random catalogues of devices, and every placement of them, judged without the package's own models."""

import itertools

import numpy as np

from experiments.dense import DenseModel
from moopmu.measurements.base import Meter
from tests.brute import Brute
from tests.support import random_study

MOST_PLACEMENTS = 2500


def random_catalogue(folder, seed, most_buses=8):
    """A random study with random devices and requirements, small enough to enumerate."""
    rng = np.random.default_rng([seed, 20])
    study = random_study(folder, seed, most_buses)
    labels, ends = list(study.grid.labels), (study.grid.branch_nodes + 1).tolist()

    def some(items, most):
        return [items[at] for at in rng.permutation(len(items))[: rng.integers(1, most + 1)]]

    free = [bus for bus in labels if bus not in study.settings.sites.forbidden]
    new = [bus for bus in free if bus not in study.settings.sites.existing]
    branches = [[*pair[::way], 1] for pair in ends for way in (1, -1) if pair[::way][0] in free]
    offers = [
        {"name": "small", "type": "pmu", "cost": 0.6, "channels": 1, "buses": some(new or free, 2)},
        {"name": "relay", "type": "pmu", "cost": 0.3, "channel_cost": 0.25, "buses": some(new or free, 2)},
        {"name": "flow", "type": "flow", "cost": 0.35, "branches": some(branches, 3)},
        {"name": "injection", "type": "injection", "cost": 0.2, "buses": some(free, 2)},
        {"name": "voltage", "type": "voltage", "cost": 0.1, "buses": some(free, 1)},
        {"name": "current", "type": "current", "cost": 0.15, "branches": some(branches, 1)},
    ]
    offers[1] |= {"channels": 2} if rng.random() < 0.5 else {}
    offers = [one for one in offers if rng.random() < 0.55 and (new or one["type"] != "pmu")]
    survive = [one for one in ("pmu_loss", "line_outage", "channel_loss") if rng.random() < 0.25]
    require = {"survive": survive}
    require |= {"observe": some(labels, len(labels))} if rng.random() < 0.3 else {}
    require |= {"measure": some(branches, 2)} if rng.random() < 0.3 else {}
    for count in range(len(offers), -1, -1):
        devices = [{"name": "full", "type": "pmu"}, *offers[:count]]
        study = study.replace(sites={"channels": None}, devices=devices, require=require)
        if np.prod([float(len(one)) for one in choices(study)]) <= MOST_PLACEMENTS:
            break
    return study


def choices(study):
    """None or one of: for each bus (cost, branches), and then for each meter (cost, type, bus, branch)."""
    brute, sites = Brute(study), study.settings.sites
    at_buses = [[None] for _ in range(brute.size)]
    meters = []
    for device in study.settings.devices:
        buses = [label - 1 for label in device.buses or study.grid.labels]
        if device.type == "pmu":
            for bus in buses:
                own, price = brute.circuits(bus), sites.bus_costs.get(bus + 1, sites.cost)
                most = min(len(own), len(own) if device.channels is None else device.channels)
                if bus + 1 in sites.existing and device.name != "full":
                    continue
                price = (bus + 1 not in sites.existing) * (price if device.cost is None else device.cost)
                for size in range(most + 1) if device.channel_cost else [most]:
                    cost = price + size * (device.channel_cost or 0)
                    at_buses[bus] += [(cost, used) for used in itertools.combinations(own, size)]
        elif device.branches:
            places = {(near - 1, branch_between(brute, near, far)) for near, far, _ in device.branches}
            meters += [[None, (device.cost, device.type, *place)] for place in sorted(places)]
        else:
            meters += [[None, (device.cost, device.type, bus, None)] for bus in buses]
    return at_buses + meters


def branch_between(brute, near, far):
    return next(branch for branch, ends in enumerate(brute.ends) if {near - 1, far - 1} == set(ends))


def with_meters(study, meters):
    """The study in which those meters exist."""
    copy = study.replace(devices=None)
    names = study.grid.branch_names
    copy.meters += tuple(Meter(kind, bus, None if at is None else names[at]) for _, kind, bus, at in meters)
    return copy


def every_placement(study):
    """Rows of cost and error for all that are valid."""
    options, size, sites = choices(study), study.grid.bus_count, study.settings.sites
    rows = []
    for bought in itertools.product(*options[size:]):
        meters = [one for one in bought if one]
        metered = with_meters(study, meters)
        brute, dense = Brute(metered), DenseModel(metered)
        to_measure = [branch_between(brute, near, far) for near, far, _ in brute.require.measure or ()]
        for pmus in itertools.product(*options[:size]):
            wiring = {bus: one[1] for bus, one in enumerate(pmus) if one}
            read = {branch for branches in wiring.values() for branch in branches}
            if (
                not brute.permitted(wiring)
                or not read.issuperset(to_measure)
                or brute.unobserved_ever(wiring)
            ):
                continue
            labels = {bus + 1 for bus in (*wiring, *(one[2] for one in meters))}
            fees = [
                one.cost
                for one in sites.substations
                if labels & set(one.buses) and not {*sites.existing} & {*one.buses}
            ]
            names = study.grid.branch_names
            error = dense.error_of(
                [dense.pmu_rows(bus, [names[one] for one in own]) for bus, own in wiring.items()]
            )
            rows.append((round(sum(one[0] for one in (*pmus, *meters) if one) + sum(fees), 9), error))
    return np.array(rows).reshape(-1, 2).T
