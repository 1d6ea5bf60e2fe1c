"""What a catalogue costs in time: `plan` with three types of device beside `plan` with one, in one process."""

import argparse
import time

import moopmu

PMU = {"name": "PMU", "type": "pmu", "cost": 1}
CATALOGUES = {
    "a PMU": [PMU],
    "a PMU, a flow meter and a voltage meter": [
        PMU,
        {"name": "flow meter", "type": "flow", "cost": 0.25},
        {"name": "voltage meter", "type": "voltage", "cost": 0.1},
    ],
    "a PMU, a flow meter and an injection meter": [
        PMU,
        {"name": "flow meter", "type": "flow", "cost": 0.25},
        {"name": "injection meter", "type": "injection", "cost": 0.2},
    ],
    "two PMUs and a flow meter": [
        PMU,
        {"name": "relay", "type": "pmu", "cost": 0.4, "channels": 2, "channel_cost": 0.1, "ct_class": "5P"},
        {"name": "flow meter", "type": "flow", "cost": 0.25},
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="case141")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    for devices in CATALOGUES.values():  # to load or compile the kernels
        moopmu.plan(
            moopmu.Study("case9", devices=devices, search={"generations": 1, "max_cost": 3}), threads=1
        )
    print("| catalogue | seconds | times | points | the pick's gap | the largest |\n|" + " --- |" * 6)
    first = 0.0
    for name, devices in CATALOGUES.items():
        study = moopmu.Study(arguments.network, devices=devices)
        started = time.perf_counter()
        front = moopmu.plan(study, threads=arguments.threads)
        seconds = time.perf_counter() - started
        first = first or seconds
        gaps = [one.value / one.bound - 1 for one in front if one.value and one.bound]
        print(
            (
                f"| {name} | {seconds:.1f} | {seconds / first:.1f} | {len(front)} | "
                f"{gaps[front.compromise]:.2%} | {max(gaps):.2%} |"
            ),
            flush=True,
        )


if __name__ == "__main__":
    main()
