"""What all tolerances cost in time, as a ratio to the same call on the ideal model."""

import argparse
import logging
from collections.abc import Callable
from functools import partial

import numpy as np

import moopmu
from experiments.common import TOLERANCES, machine, markdown, timed
from moopmu.accuracy.scenarios import Accuracy
from moopmu.placement.candidates import Candidates

NETWORKS = ["ieee33", "case141", "ieee118", "ieee300", "case1354pegase", "case2869pegase"]


def calls(study: moopmu.Study, pmus: list[int | str]) -> dict[str, Callable[[], object]]:
    accuracy = Accuracy(Candidates(study))
    placement = accuracy.candidates.of(np.array([study.grid.positions[bus] for bus in pmus]))[None]
    return {
        "closed form": partial(accuracy.scores, placement, False),
        "fitness": partial(accuracy.scores, placement, True),
        "evaluate": partial(moopmu.evaluate, study, pmus, threads=1),
        "plan": partial(moopmu.plan, study, threads=1),
    }


def main() -> None:
    repeats = {"closed form": 9, "fitness": 9, "evaluate": 2, "plan": 1}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--calls", nargs="+", choices=repeats, default=list(repeats))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    moopmu.plan(moopmu.Study("ieee14", tolerances=TOLERANCES))  # compiles
    print(machine(), markdown(["network", *arguments.calls], []), sep="\n", end="")
    for network in arguments.networks:
        ideal = moopmu.load_study(network)
        pmus = moopmu.minimum(ideal.replace(search={"ties": "none"})).pmus
        both = [calls(study, pmus) for study in (ideal, ideal.replace(tolerances=TOLERANCES))]
        cells = []
        for name in arguments.calls:
            without, with_all = (timed(one[name], repeats[name])[0] for one in both)
            cells.append(f"{with_all / without:.1f} ({without:.2g} s)")
        print(f"| `{network}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
