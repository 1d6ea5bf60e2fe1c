"""One plan on one thread, on two, and on a Dask scheduler with two one-thread worker processes on loopback."""

from __future__ import annotations

import argparse
import json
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


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="case2383wp")
    options = parser.parse_args(arguments)
    study, small = moopmu.Study(options.network), moopmu.Study("ieee57")
    moopmu.plan(small)  # compile
    finished: dict[str, list[float]] = {}
    runs = {
        "one thread": timed(
            partial(
                moopmu.plan,
                study,
                threads=1,
                progress=lambda stage, *_: finished.setdefault(stage, []).append(time.perf_counter()),
            )
        )
    }
    runs["two threads"] = timed(partial(moopmu.plan, study, threads=2))
    with local_cluster(2) as (address, _):
        moopmu.plan(small, scheduler=address)  # the workers import and load their kernels
        runs["two workers"] = timed(partial(moopmu.plan, study, threads=1, scheduler=address))
    alone, front = runs["one thread"]
    rows = [
        [name, f"{seconds:.1f}", f"{alone / seconds:.2f}", result == front]
        for name, (seconds, result) in runs.items()
    ]
    print(
        f"{machine()}; {options.network}\n\n{markdown(['run on', 'seconds', 'speed-up', 'same front'], rows)}"
    )
    sizes = [
        [stage, len(ends), f"{(ends[-1] - ends[0]) / (len(ends) - 1):.2f}"]
        for stage, ends in finished.items()
        if stage in ("Bounding", "Polishing")
    ]
    print(markdown(["stage", "tasks", "seconds a task"], sizes))


if __name__ == "__main__":
    main()
