import random
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from moopmu.errors import InputError
from moopmu.formats.matpower import mat_file
from moopmu.formats.matpower.matlab.script import Script
from moopmu.formats.readers import read_network


@pytest.fixture
def mpc(case_text):
    script = Script(case_text, "small.m")
    return {name: script.value(f"mpc.{name}") for name in ("baseMVA", "bus", "gen", "branch")}


def read(tmp_path, variables, **options):
    savemat(tmp_path / "case.mat", variables, **options)
    return read_network("case.mat", tmp_path)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("loose", [False, True])
def test_a_mat_file_gives_the_result_of_its_m_file(tmp_path, mpc, read_case, compressed, loose):
    mpc |= {"baseMVA": np.uint8(100), "version": "2", "bus_name": np.array(["a", "bc"], dtype=object)}
    mpc |= {"order": {"bus": {"on": 1}}, "dcline": np.empty((0, 0))}
    grid = read(tmp_path, mpc if loose else {"results": mpc, "x": 3}, do_compression=compressed)
    expected = read_case()
    assert grid.labels == expected.labels
    np.testing.assert_array_equal(grid.solution.voltage, expected.solution.voltage)


def test_what_is_no_single_real_case_is_refused(tmp_path, mpc):
    for variables, options, message in [
        ({"a": mpc, "b": mpc}, {}, r"several cases \(a, b\)"),
        ({"x": 1}, {}, "no struct"),
        (mpc, {"format": "4"}, "not a MAT-file of version 5"),
        ({"mpc": mpc | {"branch": mpc["branch"] + 1j}}, {}, "branch is not a full matrix of real numbers"),
        ({"mpc": mpc | {"gen": mpc["gen"] + 1}}, {}, "gen row 1: there is no bus 11"),
        ({"mpc": mpc | {"bus": np.zeros((200_001, 13), np.uint8)}}, {}, "over the limit of 200,000"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, variables, **options)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_BYTES", 1_000_000)
    packed = zlib.compress(bytes(2_000_000))
    (tmp_path / "case.mat").write_bytes(b" " * 124 + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="unpacked, it is over the limit of 1 MB"):
        read_network("case.mat", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("compressed", [False, True])
def test_a_mutated_file_is_read_or_refused(tmp_path, mpc, compressed):
    read(tmp_path, {"mpc": mpc}, do_compression=compressed)
    original, rng, refused = (tmp_path / "case.mat").read_bytes(), random.Random(1), 0
    for trial in range(200):
        data = bytearray(original[: rng.randrange(129, len(original))] if trial % 5 == 0 else original)
        data[rng.randrange(128, len(data))] = rng.randrange(256)
        (tmp_path / "case.mat").write_bytes(data)
        try:
            state = read_network("case.mat", tmp_path).solution
            assert state is None or np.isfinite(state.voltage).all()
        except InputError:
            refused += 1
    assert refused >= 40


def test_bus_names_are_read(tmp_path, case_text):
    script = Script(case_text, "small.m")
    fields = {name: script.value(f"mpc.{name}") for name in ("baseMVA", "bus", "gen", "branch")}
    names = np.array([["North"], ["Süd"], [""], ["=1+1"]], dtype=object)
    assert read(tmp_path, {"mpc": fields | {"bus_name": names}}).bus_names == {
        10: "North",
        20: "Süd",
        45: "=1+1",
    }
