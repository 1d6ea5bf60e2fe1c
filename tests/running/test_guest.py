"""A verb leaves its host program as it found it."""

import signal
import subprocess
import sys
import tempfile
import threading

import highspy
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import moopmu
from moopmu.running.files import check_folder
from tests.support import ROOT, study_of


def test_the_host_can_use_highs_with_its_own_threads():
    def solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run()

    for _ in range(2):
        assert moopmu.minimum(study_of("ieee57")).count == 11
        assert solve() == highspy.HighsStatus.kOk


def test_overlapping_calls_give_blas_its_threads_back():
    first_in, second_in, first_out = threading.Event(), threading.Event(), threading.Event()

    def first():
        moopmu.minimum(study_of("ieee14"), progress=lambda *_: (first_in.set(), second_in.wait()))
        first_out.set()

    with threadpool_limits(2):
        before = threadpool_info()
        thread = threading.Thread(target=first)
        thread.start()
        first_in.wait()
        moopmu.minimum(study_of("ieee14"), progress=lambda *_: (second_in.set(), first_out.wait()))
        thread.join()
        assert threadpool_info()[: len(before)] == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_sigterm_saves_the_checkpoint_and_then_ends_the_program(tmp_path):
    path = tmp_path / "checkpoint.json"
    program = (
        "import signal, sys, moopmu\n"
        "def progress(stage, *_):\n"
        "    if stage == 'Polishing': signal.raise_signal(signal.SIGTERM)\n"
        "moopmu.plan('ieee14', checkpoint=sys.argv[1], progress=progress)\n"
        "print('ran on')"
    )
    ended = subprocess.run([sys.executable, "-c", program, path], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (-signal.SIGTERM, "")
    with pytest.raises(moopmu.InputError, match=r"unfinished run.*resume=True"):
        moopmu.plan("ieee14", checkpoint=path)
    assert moopmu.plan("ieee14", checkpoint=path, resume=True) == moopmu.plan("ieee14")


@pytest.mark.slow
def test_a_finished_checkpoint_is_not_in_the_way(tmp_path):
    path = tmp_path / "checkpoint.json"
    assert moopmu.plan("case9", checkpoint=path) == moopmu.plan("case9", checkpoint=path)


def test_a_folder_is_tried_without_tempfile(tmp_path, monkeypatch):
    """On Windows, Python 3.11's tempfile retries all but forever where it may not write."""
    monkeypatch.setattr(tempfile, "_mkstemp_inner", None)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    check_folder(tmp_path, ["result.json"], overwrite=False)
    assert not list(tmp_path.iterdir())
