"""First-stage nonlinear estimates a second: ours, power-grid-model's and pandapower's, one thread each."""

from __future__ import annotations

import argparse
import re

import numba
import numpy as np

import moopmu
from experiments.common import machine, markdown, timed
from experiments.peer_estimators import pandapower_estimate, power_grid_model_batch
from moopmu.accuracy.scenarios import Accuracy
from moopmu.estimation import wls, wls_residuals
from moopmu.linalg import solve
from moopmu.placement.candidates import Candidates
from moopmu.running.workers import Workers

PLACEMENTS = {
    "ieee33": [2, 5, 8, 11, 14, 17, 21, 24, 27, 30, 32],
    "ieee69": [6, 11, 14, 17, 21, 26, 29, 34, 37, 41, 45, 49, 51, 53, 59, 64, 67, 68],
}


def compare(network: str, count: int, repeats: int) -> list[str]:
    study = moopmu.Study(network, estimator={"frames": 1})
    candidates = Candidates(study)
    placement = candidates.of(np.array([study.grid.positions[bus] for bus in PLACEMENTS[network]]))
    estimator = Accuracy(candidates).estimators[0]
    noise = estimator.draw(estimator.slot_counts(placement), count, np.random.default_rng(1))
    truth = estimator.network.truth
    batch = power_grid_model_batch(estimator, placement, noise)

    def ours() -> np.ndarray:
        """With the factorisation, and returning every voltage as the peer does."""
        covariance = estimator.covariance(placement)
        assert covariance is not None
        return estimator.run(covariance, noise, keep_states=True)[1]

    two_frames = study.replace(estimator={"frames": 2})
    streamed = 20 * count
    our_time = peer_time = audit_time = np.inf
    for _ in range(repeats):  # in turns, so that both meet the same load on the machine
        seconds, states = timed(ours)
        our_time = min(our_time, seconds)
        seconds, peer = timed(batch)
        peer_time = min(peer_time, seconds)
        seconds = timed(lambda: moopmu.evaluate(two_frames, PLACEMENTS[network], trials=streamed, threads=1))[
            0
        ]
        audit_time = min(audit_time, seconds * count / streamed)
    single_time = timed(pandapower_estimate(estimator, placement, noise, 0), repeats)[0]
    errors = [
        np.mean(abs(abs(voltage) - abs(truth)) + abs(np.angle(voltage / truth)))
        for voltage in (estimator.voltages(states), peer["u_pu"] * np.exp(1j * peer["u_angle"]))
    ]
    times = [f"{1e6 * seconds:,.2f}" for seconds in (our_time / count, peer_time / count, single_time)]
    ratios = [f"{peer_time / seconds:.1f}" for seconds in (our_time, audit_time)]
    return [network, *times, *ratios, f"{errors[0]:.3e} / {errors[1]:.3e}"]


def vector_share() -> list[list[str]]:
    """Compile the two inner kernels afresh, and count their packed and scalar arithmetic in x86 assembly."""
    study = moopmu.Study("ieee33")
    estimator = Accuracy(Candidates(study)).estimators[0]
    pattern = estimator.pattern
    reals = np.empty(0)
    model, offsets = estimator.model, pattern.owned
    rows = wls_residuals.RowsInUse(
        offsets, model.modes.currents, model.read_as, offsets, model.reading, reals, reals
    )
    calls = {
        wls_residuals.gradient_pass: (model, rows, 0.0, reals, reals, reals),
        solve.solve_gain: (pattern.factor_start, pattern.factor_node, reals, reals),
    }
    table = []
    for kernel, arguments in calls.items():
        fresh = numba.njit(error_model="numpy", fastmath={"contract"})(vars(kernel)["py_func"])
        fresh.compile(tuple(numba.typeof(argument) for argument in arguments))
        code = fresh.inspect_asm(fresh.signatures[0])
        counts = [
            len(re.findall(rf"\tv?(?:fn?m)?(?:add|sub|mul|div|sqrt)\d*{form}d\b", code)) for form in "ps"
        ]
        widest = next((name for name in ("zmm", "ymm", "xmm") if name in code), "not x86")
        table.append([kernel.__name__, *map(str, counts), widest])
    return table


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args(arguments)
    with Workers(1).running():
        rows = [compare(network, options.trials, options.repeats) for network in PLACEMENTS]
    print(f"{machine()}; {options.trials:,} trials; tolerance {wls.TOLERANCE}\n")
    times = ["ours, us", "power-grid-model, us", "pandapower, us"]
    print(markdown(["network", *times, "ratio", "ratio of `evaluate`", "mean error, ours / peer"], rows))
    print(markdown(["kernel", "vector instructions", "scalar instructions", "registers"], vector_share()))


if __name__ == "__main__":
    main()
