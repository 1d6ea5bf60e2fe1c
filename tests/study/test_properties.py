"""What must hold for any input, tried on seeded random ones."""

import copy
import csv
import json
import os
import random
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import moopmu
from moopmu import InputError, Study
from tests.support import KONG33, write_case

ROUNDS = int(os.environ.get("MOOPMU_FUZZ_ROUNDS", "1"))
ODD_NAMES = ["=SUM(A1)", "<b>", "$x_1$", "[red]x"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_neither_order_nor_labels_change_an_answer(tmp_path, seed):
    rng = random.Random(seed)
    count = rng.randint(8, 24)
    pairs = [(rng.randrange(max(0, bus - 3), bus), bus) for bus in range(1, count)]
    pairs += [rng.sample(range(count), 2) for _ in range(rng.randrange(5))]
    branches = [(*pair, rng.uniform(0.002, 0.01), rng.uniform(0.005, 0.02)) for pair in pairs]
    loads = [(rng.uniform(0.1, 0.4), 0.05) if bus % 3 != 1 else (0, 0) for bus in range(count)]
    pmus, metered = rng.sample(range(count), 3), rng.sample(range(count), 2)

    def answers(label):
        rows = [(label[one], label[other], *impedance) for one, other, *impedance in branches]
        buses = {label[bus]: loads[bus] for bus in rng.sample(range(count), count)}
        path = write_case(tmp_path / "case.m", rng.sample(rows, len(rows)), buses, generators=(label[0],))
        study = Study(path, scada={"injections": [label[bus] for bus in metered]}, search={"ties": "none"})
        minima = [
            moopmu.minimum(study.replace(require={"observability": rule, "survive": events}))
            for rule in ("direct", "propagation", "numerical")
            for events in ([], ["line_outage"])
        ]
        assert all(one.optimal for one in minima)
        audit = moopmu.evaluate(study, [label[bus] for bus in pmus], trials=1)
        return [one.count for one in minima], audit.closed_form_error

    counts, error = answers(range(1, count + 1))
    assert answers(rng.sample(range(1, 10**6), count)) == (counts, pytest.approx(error, rel=1e-8))


@pytest.mark.parametrize("degrees", [180, -179.99])
def test_an_angle_error_across_the_cut_is_small(tmp_path, degrees):
    loads = {1: (0, 0), 2: (0.2, 0.05), 3: (0.1, 0.02)}
    path = write_case(tmp_path / "case.m", [(1, 2, 0.01, 0.02), (2, 3, 0.01, 0.02)], loads)
    plain = moopmu.evaluate(Study(path), [2], trials=200)
    path.write_text(f"{path.read_text()}mpc.bus(:, 9) = {degrees};\n")
    study = Study(path)
    assert np.abs(np.angle(study.grid.solution.voltage)).min() > np.pi - 1e-3
    turned = moopmu.evaluate(study, [2], trials=200)
    for figure in ("error", "closed_form_error", "sampled_error", "angle_error_rad"):
        assert getattr(turned, figure) == pytest.approx(getattr(plain, figure), rel=1e-6)


def damaged(text, rng):
    at = rng.randrange(len(text))
    token = rng.choice(list(re.finditer(r"[\w.+-]+", text)))
    odd = rng.choice(["-1", "0", "1e400", "nan", "9" * 30, '""', "[]", "{}", "true", "[[1]]", "1979-05-27"])
    return rng.choice(
        [
            text[:at],
            text[:at] + text[at + rng.randint(1, 20) :],
            text[:at] + rng.choice("[]{}\"'=,.#\n\\0-\u00a0") + text[at:],
            *[text[: token.start()] + odd + text[token.end() :]] * 3,
        ]
    )


@pytest.mark.slow
def test_a_damaged_study_is_refused_or_valid(tmp_path):
    rng, outcomes = random.Random(1), set()
    bare = [re.sub(r"\s*#.*", "", text) for text in (KONG33.read_text(), moopmu.init("ieee14"))]
    for text in bare * 100 * ROUNDS:
        (tmp_path / "study.toml").write_text(damaged(text, rng), encoding="utf-8")
        try:
            shown = repr(moopmu.inspect(moopmu.load_study(tmp_path / "study.toml")))
        except InputError as error:
            shown = str(error)
        outcomes.add(shown.split()[0].rstrip(":") if "problems:" not in shown else "study.toml")
    assert {"study.toml", "case14", "case33bw"} <= outcomes


def mutated(document, rng):
    """With one value replaced or removed, chosen level by level so that long lists do not take every draw."""
    holder = changed = copy.deepcopy(document)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.7):
            break
        holder = holder[key]
    if rng.random() < 0.2:
        del holder[key]
    else:
        holder[key] = rng.choice([None, None, [], [], {}, 0, 0, -1, 1e99, 1e-300, 10**14, "$^$", True])
    return json.dumps(changed)


RESULTS = {
    "front": lambda study: moopmu.plan(study.replace(search={"population": 8, "generations": 2})),
    "minimum": lambda study: moopmu.minimum(study, alternatives=2),
    "design": lambda study: moopmu.design(study, 4),
    "sweep": lambda study: moopmu.design_sweep(study, [3, 4]),
    "evaluation": lambda study: moopmu.evaluate(study, [2, 6, 9], trials=4),
    "inspection": moopmu.inspect,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS)
def test_a_damaged_result_is_refused_or_can_be_shown(tmp_path, kind):
    rng, read, refused = random.Random(kind), 0, 0
    document = RESULTS[kind](Study("ieee14", scada={"flows": [[1, 2]]})).to_dict()
    for _ in range(70 * ROUNDS):
        text = mutated(document, rng) if rng.random() < 0.8 else damaged(json.dumps(document), rng)
        (tmp_path / "result.json").write_text(text, encoding="utf-8")
        try:
            result = moopmu.load_result(tmp_path)
            repr(result), result.to_frame(), json.dumps(result.to_dict(), allow_nan=False)
            if kind == "front":
                result.choose([2, 1])
            if hasattr(result, "plot"):
                result.plot(Figure().add_subplot()).figure.draw_without_rendering()
            read += 1
        except InputError:
            refused += 1
    assert min(read, refused) > 5


def test_odd_names_stay_text_in_the_terminal_and_in_tables(run, tmp_path):
    rows = "".join(f"hub,{name}\n" for name in ODD_NAMES)
    (tmp_path / "edges.csv").write_text(f"from,to\n{rows}")
    status, shown, _ = run("evaluate", "edges.csv", "--pmus", ",".join(ODD_NAMES), "--out", "out")
    assert status == 0
    assert ", ".join(sorted(ODD_NAMES)) in shown
    assert run("init", "edges.csv", "--out", "start")[0] == 0
    for table in ("out/buses.csv", "start/sites.csv", "start/meters.csv"):
        cells = {cell for row in csv.reader((tmp_path / table).read_text().splitlines()) for cell in row}
        assert {"'=SUM(A1)", "<b>", "$x_1$"} <= cells
        assert not any(cell.startswith("=") for cell in cells)
    assert moopmu.minimum(moopmu.load_study("start/study.toml")).pmus == ["hub"]


def test_odd_names_stay_text_in_plots(tmp_path):
    loads = dict.fromkeys((1, 2, 3, 4), (0.2, 0.05))
    path = write_case(tmp_path / "$a^$.m", [(1, bus, 0.01, 0.02) for bus in (2, 3, 4)], loads)
    document = moopmu.evaluate(Study(path), [1], trials=1).to_dict()
    document["network"] |= {"buses": [1, *ODD_NAMES[:3]]}
    for key in ("deviations", "observation"):
        for row, name in zip(document[key][1:], ODD_NAMES, strict=False):
            row["bus"] = name
    (tmp_path / "result.json").write_text(json.dumps(document))
    ax = moopmu.load_result(tmp_path).plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()  # `$a^$` would fail here as mathematics
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", r"\$x_1\$", "<b>", "=SUM(A1)"]
