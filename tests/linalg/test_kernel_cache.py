"""Compiled code is kept outside the package, never stale, and never a reason to fail."""

import os
import shutil
import subprocess
import sys

import pytest
from filelock import FileLock

import moopmu
from moopmu.cli import compile_ahead
from moopmu.estimation.control_variate import score_batch
from moopmu.estimation.gradient import candidate_gradient
from moopmu.estimation.low_rank import move_changes
from moopmu.linalg.kernel_cache import cache_folder
from moopmu.observability.explanation import _lost_buses
from tests.support import ROOT

SOURCES = {
    "inner/constants.py": "FACTOR = 2.0\n",
    "inner/callee.py": (
        "from inner.constants import FACTOR\nfrom moopmu.linalg.compiling import helper\n\n"
        "@helper\ndef scaled(x):\n    return FACTOR * x\n"
    ),
    "pair.py": "from typing import NamedTuple\n\nclass Pair(NamedTuple):\n    a: float\n    b: float\n",
    "caller.py": (
        "from inner.callee import scaled\nfrom moopmu.linalg.compiling import kernel\n\n"
        "@kernel\ndef total(pair):\n    return scaled(pair.a) + pair.b\n"
    ),
}
PROGRAM = (
    "from caller import total; from pair import Pair; "
    "print(total(Pair(a=10.0, b=1.0)), 'cached' if total.stats.cache_hits else 'compiled')"
)


@pytest.fixture
def project(tmp_path):
    (tmp_path / "inner").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def start(project, before=""):
    settings = {"NUMBA_CACHE_DIR": str(project / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    return subprocess.Popen(
        command, cwd=project, env=os.environ | settings, stdout=subprocess.PIPE, text=True
    )


def output(project, before=""):
    return start(project, before).communicate()[0].strip()


@pytest.mark.slow
def test_an_edit_to_anything_compiled_in_is_a_miss(project):
    assert output(project) == "21.0 compiled"
    assert output(project) == "21.0 cached"
    for name, old, new, expected in [
        ("inner/constants.py", "2.0", "3.0", "31.0"),
        ("inner/callee.py", "*", "+", "14.0"),
        ("pair.py", "a: float\n    b: float", "b: float\n    a: float", "14.0"),
    ]:
        (project / name).write_text(SOURCES[name].replace(old, new))
        assert output(project) == f"{expected} compiled"
    assert not list(project.rglob("__pycache__"))


@pytest.mark.slow
def test_two_runs_share_the_folder_and_a_damaged_file_is_a_miss(project):
    both = [start(project), start(project)]
    assert sorted(process.communicate()[0].strip() for process in both) == ["21.0 cached", "21.0 compiled"]
    (file,) = (project / "cache" / "moopmu").glob("*.nbc")
    for damaged in (b"", file.read_bytes()[:-100]):
        file.write_bytes(damaged)
        assert output(project) == "21.0 compiled"
    assert output(project) == "21.0 cached"


@pytest.mark.slow
def test_a_suspended_process_holds_up_no_other_for_good(project):
    output(project)
    (file,) = (project / "cache" / "moopmu").glob("*.nbc")
    file.unlink()
    with FileLock(file.with_suffix(".lock")):
        assert (
            output(project, "from moopmu.linalg import kernel_cache; kernel_cache.PATIENCE = 0.1; ")
            == "21.0 compiled"
        )


@pytest.mark.slow
def test_a_full_disk_or_no_folder_is_a_miss(project):
    pytest.importorskip("resource")
    assert (
        output(project, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); ")
        == "21.0 compiled"
    )
    assert {file.suffix for file in (project / "cache" / "moopmu").iterdir()} <= {".lock"}
    shutil.rmtree(project / "cache" / "moopmu")
    (project / "cache" / "moopmu").touch()
    assert output(project) == "21.0 compiled"


def test_the_default_folder_is_outside_the_package(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert not cache_folder().is_relative_to(moopmu.__path__[0])


@pytest.mark.slow
def test_the_second_compiler_makes_the_kernels_that_a_command_calls(run):
    """Its errors are silenced, and a kernel for other types would only waste its core."""
    kernels = [score_batch, candidate_gradient, move_changes, _lost_buses]
    before = [len(one.signatures) for one in kernels]  # other tests may have called them with other types
    compile_ahead._compile()
    ahead = [list(one.signatures) for one in kernels]
    assert run("plan", "case9")[0] == 0
    assert all(0 < len(signatures) <= had + 1 for signatures, had in zip(ahead, before, strict=True))
    assert [one.signatures for one in kernels] == ahead
