"""Saving and loading."""

import csv
import json
import os

import pytest

import moopmu
from tests.support import KONG_PMUS, study_of


def test_a_front_comes_back_whole(front, tmp_path):
    front.save(tmp_path / "out")
    assert moopmu.load_result(tmp_path / "out") == front
    assert moopmu.load_result(tmp_path / "out" / "result.json").choose((2, 1)) == front.choose((2, 1))
    assert (tmp_path / "out" / "pareto.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "out" / "front.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(float(row["error"]), row["pmus"]) for row in rows] == [
        (placement.error, " ".join(map(str, placement.pmus))) for placement in front
    ]
    assert list(front.to_frame()["compromise"]) == [index == front.compromise for index in range(len(front))]


@pytest.mark.slow
def test_other_results_come_back_whole(tmp_path):
    for result in (moopmu.evaluate(study_of("kong33"), KONG_PMUS), moopmu.inspect(study_of("kong33"))):
        assert moopmu.load_result(result.save(tmp_path / result.kind)) == result


@pytest.mark.slow
def test_an_earlier_result_is_replaced_only_when_asked(front, tmp_path):
    front.save(tmp_path)
    other = moopmu.choose(front, (1, 0))
    with pytest.raises(moopmu.InputError, match="--overwrite"):
        other.save(tmp_path)
    assert moopmu.load_result(tmp_path) == front
    other.save(tmp_path, overwrite=True)
    assert moopmu.load_result(tmp_path).compromise == 0


@pytest.mark.slow
def test_a_full_disk_leaves_earlier_files_whole(front, tmp_path, monkeypatch):
    front.save(tmp_path)
    before, calls = {path: path.read_bytes() for path in tmp_path.iterdir()}, []

    def fill_up(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(moopmu.MoopmuError, match="No space left"):
        moopmu.choose(front, (1, 0)).save(tmp_path, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99}, "upgrade moopmu"),
        ({"format_version": "1"}, "not a moopmu result"),
        ({"kind": ["front"]}, "of kind"),
        ({"compromise": 999}, "not on the front"),
        ({"front": [{"pmus": [1]}]}, "front.0.count is damaged"),
        ({"weights": [0, 0]}, "two weights"),
    ],
)
def test_a_damaged_result_is_named(front, tmp_path, change, words):
    (tmp_path / "result.json").write_text(json.dumps(front.to_dict() | change))
    with pytest.raises(moopmu.InputError, match=words):
        moopmu.load_result(tmp_path)


@pytest.mark.parametrize("weights", [(1,), (1, 2, 3), (-1, 1), (0, 0), "21", (float("nan"), 1), ("a", 1), 2])
def test_bad_weights_are_refused(front, weights):
    with pytest.raises(moopmu.InputError, match="weights: needs two numbers"):
        front.choose(weights)
