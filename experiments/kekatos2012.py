"""Kekatos, Giannakis and Wollenberg (2012): E-, A-, M- and D-optimal placements with a SCADA prior."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import moopmu
from experiments.common import STUDIES, with_half_the_meters
from experiments.pages import Options, Page, Row, because, run, shown

Sweeps = dict[str, moopmu.DesignSweep]

# By figure: the size of the IEEE network, the criteria and the budgets.
FIGURES = {1: (14, "EAMD", range(1, 15)), 3: (30, "EAMD", range(5, 30, 5)), 4: (118, "EA", (20, 50, 80))}
QUICK_FIGURES = {1: (14, "EAMD", range(3, 7))}
FIGURE_2_BUDGET = 4
DRAWS = 20


def reproduce(options: Options) -> Page:
    page = Page("kekatos2012", "Kekatos, Giannakis and Wollenberg (2012)", options)
    bare = moopmu.load_study(STUDIES / "kekatos14.toml")
    for number, (size, criteria, budgets) in (QUICK_FIGURES if options.quick else FIGURES).items():
        study, prior = with_prior(bare.replace(network=f"ieee{size}"))
        sweeps = {one: moopmu.design_sweep(study, budgets, one, threads=options.threads) for one in criteria}
        page.compare(
            f"Figure {number}",
            f"IEEE {size} at budgets {shown(list(budgets))}. {prior} The paper does not list its meters, "
            "so these figures measure its claim that rounding the relaxation comes close to the optimum. "
            "For D, a percentage is of the variances' geometric mean.",
            [row for sweep in sweeps.values() for row in gaps(sweep)],
        )
        caption = f"Figure {number}: each criterion against the number of PMUs, the reference PMU included."
        with page.figure(f"figure{number}", caption, len(sweeps) // 2, 2) as axes:
            for ax, sweep in zip(axes, sweeps.values(), strict=True):
                sweep.plot(ax)
        if number == 1:
            page.compare(
                "Section V", "The figures in the text, on IEEE 14.", in_the_text(bare, study, sweeps, options)
            )
            deviations(page, study, sweeps)
    return page.write()


def with_prior(bare: moopmu.Study) -> tuple[moopmu.Study, str]:
    """The paper's prior is a SCADA estimate, so prefer a random half of the meters that gives one."""
    for seed in range(DRAWS):
        study = with_half_the_meters(bare, seed)
        if moopmu.evaluate(study, [], trials=0).today:
            return study, f"The meters of seed {seed} are the first that determine the state alone."
    note = f"None of {DRAWS} meter sets determines the state alone; with that of seed 0, a placement can be singular."
    return with_half_the_meters(bare), note


def gaps(sweep: moopmu.DesignSweep) -> Iterator[Row]:
    best, rounded, bound = np.array(
        [(one.value, one.rounded_value, one.bound) for one in sweep.designs], dtype=float
    ).T

    def worst_excess(values: np.ndarray, floor: np.ndarray) -> str:
        states = 2 * len(sweep.network.buses) - 1
        excess = np.expm1((values - floor) / states) if sweep.criterion == "D" else values / floor - 1
        return f"{np.nanmax(excess):.1%}" if np.isfinite(excess).any() else "n/a"

    name = sweep.criterion
    budgets = len(best)
    yield Row(f"{name}: proven optimal", None, f"{sum(one.optimal for one in sweep.designs)} of {budgets}")
    yield Row(f"{name}: best above its bound, at most", None, worst_excess(best, bound))
    yield Row(
        f"{name}: rounding is the best", None, f"{np.isclose(rounded, best, 1e-9, 0).sum()} of {budgets}"
    )
    yield Row(f"{name}: rounding above the best, at most", None, worst_excess(rounded, best))
    if singular := np.isnan(rounded).sum():
        yield Row(f"{name}: rounding is singular", None, f"{singular} of {budgets}")


def in_the_text(bare: moopmu.Study, study: moopmu.Study, sweeps: Sweeps, options: Options) -> Iterator[Row]:
    without, with_scada = (
        moopmu.evaluate(one, range(1, 15), trials=0).criteria["A"] for one in (bare, study)
    )
    reason = because(
        without is not None and 2.5e-4 <= without < 2.6e-4,
        "the paper prints two digits; ours truncates to them",
    )
    yield Row("A with 14 PMUs and no SCADA", 2.5e-4, without, reason)
    yield Row("A with 14 PMUs and SCADA", 1e-4, with_scada, "another random meter set, and one printed digit")
    designs = moopmu.design_sweep(bare, range(3, 7), "A", threads=options.threads).designs
    yield Row("fewest PMUs with no SCADA", 5, next(one.count for one in designs if one.value is not None))
    for criterion in "EM":
        nested = all(set(one.pmus) <= set(more.pmus) for one, more in pairwise(sweeps[criterion].designs))
        reason = "another random meter set" + (", and few budgets" if options.quick else "")
        yield Row(f"{criterion}-optimal placements are nested", "no", "yes" if nested else "no", reason)


def deviations(page: Page, study: moopmu.Study, sweeps: Sweeps) -> None:
    placements = {
        f"{criterion}-optimal": next(one.pmus for one in sweep.designs if one.budget == FIGURE_2_BUDGET)
        for criterion, sweep in sweeps.items()
    }
    others = np.random.default_rng(0).choice(np.arange(2, 15), FIGURE_2_BUDGET - 1, replace=False)
    placements["random"] = [1, *sorted(others.tolist())]
    caption = "Figure 2: standard deviations by bus, with four PMUs, one of them at the reference bus 1."
    with page.figure("figure2", caption, rows=2) as (real, imaginary):
        for (name, pmus), marks in zip(placements.items(), ("o-", "s-", "^-", "v-", "kx:"), strict=True):
            by_bus = moopmu.evaluate(study, pmus, trials=0).deviations
            labels = [str(one.bus) for one in by_bus]
            real.plot(labels, [one.real_pu for one in by_bus], marks, label=f"{name}: {shown(pmus)}")
            imaginary.plot(labels, [one.imaginary_pu for one in by_bus], marks)
        real.set(ylabel="Real part, p.u.", ylim=(0, None))
        imaginary.set(xlabel="Bus", ylabel="Imaginary part, p.u.", ylim=(0, None))
        real.legend(frameon=False, ncols=2)


if __name__ == "__main__":
    run([reproduce])
