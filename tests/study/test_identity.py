"""A saved run is reused only for the very same question."""

import pytest

import moopmu
from moopmu.study import identity
from tests.support import write_case


def feeder(folder, tie):
    branches = [(bus, bus + 1, 0.01, 0.02) for bus in range(1, 6)] + [(1, 6, tie, 2 * tie)]
    path = write_case(folder / "case.m", branches, dict.fromkeys(range(1, 7), (0.3, 0.1)))
    closed, _, rest = path.read_text().rpartition("1 -360 360")
    path.write_text(f"{closed}0 -360 360{rest}")
    return moopmu.Study(path, scenarios=[{"close": [[1, 6]]}])


@pytest.mark.slow
def test_an_open_tie_that_a_scenario_closes_counts(tmp_path):
    moopmu.sweep(feeder(tmp_path, 0.01), seeds=[1], out=tmp_path / "out")
    assert moopmu.sweep(feeder(tmp_path, 0.01), seeds=[1], out=tmp_path / "out").runs[0].reused
    assert not moopmu.sweep(feeder(tmp_path, 0.5), seeds=[1], out=tmp_path / "out").runs[0].reused
    moopmu.plan(feeder(tmp_path, 0.01), checkpoint=tmp_path / "checkpoint.json")
    with pytest.raises(moopmu.InputError, match="another network in a scenario"):
        moopmu.plan(feeder(tmp_path, 0.5), checkpoint=tmp_path / "checkpoint.json", resume=True)


def test_parallel_circuits_count_one_by_one(tmp_path):
    def identity_of(first, second):
        branches = [(1, 2, 0, first), (1, 2, 0, second)]
        return identity.identity(
            moopmu.Study(write_case(tmp_path / "case.m", branches, {1: (0, 0), 2: (1, 0)}))
        )

    assert identity_of(0.25, 0.5) == identity_of(0.25, 0.5) != identity_of(0.5, 0.25)


@pytest.mark.slow
def test_other_code_of_the_same_version_is_refused(tmp_path, monkeypatch):
    moopmu.plan("case9", checkpoint=tmp_path / "checkpoint.json")
    assert identity.build().startswith(f"{moopmu.__version__} (")
    monkeypatch.setattr(identity, "build", lambda: moopmu.__version__)
    with pytest.raises(moopmu.InputError, match="another version"):
        moopmu.plan("case9", checkpoint=tmp_path / "checkpoint.json", resume=True)
