"""One plan on one thread, on two, and on a Dask scheduler with two one-thread worker processes on loopback."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import moopmu
from experiments.common import machine, markdown, timed


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """A real `dask scheduler` and its `dask worker` processes: the address, and the workers."""
    from distributed import Client

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scheduler.json")
        processes = list[subprocess.Popen[bytes]]()

        def launch(*arguments: str) -> None:
            common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            processes.append(
                subprocess.Popen(
                    [sys.executable, "-m", "dask", *arguments, *common], cwd=folder, stderr=subprocess.DEVNULL
                )
            )

        try:
            launch("scheduler", "--port", "0", "--scheduler-file", str(file))
            while not (file.exists() and file.read_text().rstrip().endswith("}")):
                if processes[0].poll() is not None:
                    raise RuntimeError("the Dask scheduler did not start")
                time.sleep(0.1)
            address = json.loads(file.read_text())["address"]
            for _ in range(count):
                launch("worker", address, "--nthreads", "1", "--no-nanny")
            with Client(address) as client:
                client.wait_for_workers(count, timeout=120)
            yield address, processes[1:]
        finally:
            for process in processes:
                process.kill()
                process.wait()


def plan_alone(network: str) -> float:
    moopmu.plan(moopmu.Study("ieee57"), threads=1)  # imports and loads the kernels
    return timed(partial(moopmu.plan, moopmu.Study(network), threads=1))[0]


def one_round(network: str, address: str, finished: dict[str, list[float]]) -> dict[str, float]:
    """Seconds for each way to run. `finished` gets, by stage, the times at which one thread's tasks end."""
    plan = partial(moopmu.plan, moopmu.Study(network))

    def progress(stage: str, *_: int) -> None:
        finished.setdefault(stage, []).append(time.perf_counter())

    finished.clear()
    runs = {
        "one thread": timed(partial(plan, threads=1, progress=progress)),
        "two threads": timed(partial(plan, threads=2)),
        "two workers": timed(partial(plan, threads=1, scheduler=address)),
    }
    assert all(front == runs["one thread"][1] for _, front in runs.values()), "the fronts differ"
    # Two processes that share nothing show roughly what the machine can give.
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        each = sum(pool.map(plan_alone, [network] * 2, chunksize=1)) / 2
    return {name: seconds for name, (seconds, _) in runs.items()} | {"two separate plans, per plan": each / 2}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="case2383wp")
    parser.add_argument("--rounds", type=int, default=3, help="in turns, since the machine's speed drifts")
    options = parser.parse_args(arguments)
    small = moopmu.Study("ieee57")
    moopmu.plan(small)  # compile
    finished: dict[str, list[float]] = {}
    with local_cluster(2) as (address, _):
        moopmu.plan(small, scheduler=address)  # the workers import and load their kernels
        rounds = [one_round(options.network, address, finished) for _ in range(options.rounds)]
    means = {name: sum(one[name] for one in rounds) / len(rounds) for name in rounds[0]}
    rows = [
        [
            name,
            f"{seconds:.1f}",
            f"{means['one thread'] / seconds:.2f}",
            ", ".join(f"{one['one thread'] / one[name]:.2f}" for one in rounds),
        ]
        for name, seconds in means.items()
    ]
    print(f"{machine()}; {options.network}\n")
    print(markdown(["run on", "mean seconds", "speed-up", "by round"], rows))
    sizes = [
        [stage, len(ends), f"{(ends[-1] - ends[0]) / (len(ends) - 1):.2f}"]
        for stage, ends in finished.items()
        if stage in ("Bounding", "Polishing")
    ]
    print(markdown(["stage", "tasks", "seconds a task"], sizes))


if __name__ == "__main__":
    main()
