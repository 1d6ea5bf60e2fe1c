"""How long each command takes under a time limit, from the start of its process to its end."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time

import moopmu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["case_ACTIVSg2000", "case9241pegase"])
    parser.add_argument("--limit", type=float, default=30.0)
    parser.add_argument("--verbs", nargs="*", default=["plan", "minimum", "design", "rollout", "evaluate"])
    arguments = parser.parse_args()
    print("| network | command | seconds | over the limit | status |\n| --- | --- | --- | --- | --- |")
    for network in arguments.networks:
        labels = moopmu.load_study(network).grid.labels
        half = len(labels) // 2
        commands = {
            "plan": [],
            "minimum": [],
            "design": ["--budgets", f"{half},{half + 10},{half + 20}"],
            "rollout": ["--stage-budgets", f"{half // 4},{half}"],
            "evaluate": ["--pmus", ",".join(map(str, labels[:5000])), "--trials", "10000000"],
        }
        for verb in arguments.verbs:
            with tempfile.TemporaryDirectory() as folder:
                command = [
                    verb,
                    network,
                    *commands[verb],
                    "--time-limit",
                    str(arguments.limit),
                    "--out",
                    folder,
                ]
                started = time.monotonic()
                status = subprocess.run(
                    [sys.executable, "-m", "moopmu", *command], capture_output=True
                ).returncode
                seconds = time.monotonic() - started
            print(
                f"| {network} | {verb} | {seconds:.1f} | {seconds - arguments.limit:+.1f} | {status} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
