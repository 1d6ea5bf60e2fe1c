"""Chen, Ren, Sun, Kraft and Amaratunga (2022): the fewest PMUs under limits on variance, with heavy tails."""

from __future__ import annotations

import csv
from collections.abc import Iterator

import numpy as np
from scipy import stats

import moopmu
from experiments.common import STUDIES
from experiments.pages import Options, Page, Row, because, buses, run, shown

# A row of chen_tables.csv. It lists no buses under a channel limit, as the paper does not say what they measure.
Line = dict[str, str]

UNIT = 1e-5
TIME_LIMIT = 30.0
NAMES = "A name gives the limits on total (SEE, our A) and worst (MSEEV, our M) variance, in units of 1e-5."
NOTES = {
    "III": "No zero injections.",
    "IV": "With zero injections; observable after the loss of any one PMU; limits on the intact network.",
    "V": "With zero injections, and 84 flow and injection meters drawn at random, as the paper lists none.",
}


def reproduce(options: Options) -> Page:
    page = Page("chen2022", "Chen, Ren, Sun, Kraft and Amaratunga (2022)", options)
    base = moopmu.load_study(STUDIES / "chen14.toml").replace(search={"ties": "none"})
    noise_fit(page, 20_000 if options.quick else 200_000)
    with (STUDIES / "chen_tables.csv").open(encoding="utf-8") as file:
        lines = [line for line in csv.DictReader(file) if line["network"] == "ieee14" or not options.quick]
    cases = [(line, study_for(base, line)) for line in lines]
    for table, note in NOTES.items():
        if rows := [fewest(line, study) for line, study in cases if line["table"] == table]:
            page.compare(f"Table {table}", f"The fewest PMUs. {NAMES} {note}", rows)
    page.compare(
        "Variances",
        "Of the published placements in tables III and IV, in units of 1e-5.",
        [row for line, study in cases if line["pmus"] for row in variances(line, study)],
    )
    if not options.quick:
        page.compare(
            "Table VI", "The paper does not list its feeder, so `case533mt_hi` stands in.", large_feeder(base)
        )
    return page.write()


def noise_fit(page: Page, size: int) -> None:
    random = np.random.default_rng(0)
    sigma = 0.005
    outlier = random.random(size) < 0.04  # equation 45
    errors = sigma * np.where(outlier, random.uniform(-10, 10, size), random.normal(size=size))
    fit = moopmu.fit_noise(errors)
    fits = {"published t": stats.t(3.1, scale=0.0035), "our t": stats.t(fit.student_t_dof, scale=fit.scale)}
    published, ours = (float(law.logpdf(errors).mean()) for law in fits.values())
    reason = because(
        ours > published,
        f"ours fits equation 45 better: mean log-likelihood {ours:.3f} against {published:.3f}",
    )
    exact = sigma * np.sqrt(0.96 + 0.04 * 100 / 3)
    spread = because(abs(fit.sigma / exact - 1) < 0.05, f"equation 45 itself has a sigma of {exact:.4f}")
    page.compare(
        "Figure 2",
        f"Maximum-likelihood fits to {size:,} draws of the paper's mixture. The tables use the published t.",
        [
            Row("degrees of freedom", 3.1, fit.student_t_dof, reason),
            Row("scale", 0.0035, fit.scale, reason),
            Row("normal sigma", 0.006, fit.sigma, spread),
        ],
    )
    with page.figure("noise", "Figure 2: the mixture and its fits.") as (ax,):
        grid = np.linspace(-10 * sigma, 10 * sigma, 401)
        ax.hist(errors, 100, density=True, color="lightgrey", label="equation 45")
        for name, law in {**fits, "our normal": stats.norm(scale=fit.sigma)}.items():
            ax.plot(grid, law.pdf(grid), label=name)
        ax.set(xlabel="Error, p.u.", ylabel="Density", yscale="log", ylim=(0.03, 200))
        ax.legend(frameon=False)


def study_for(base: moopmu.Study, line: Line) -> moopmu.Study:
    total, worst = (float(line[key]) * UNIT if line[key] else None for key in ("total_limit", "worst_limit"))
    study = base.replace(
        network=line["network"],
        scada={"zero_injection": "none" if line["table"] == "III" else "auto"},
        require={
            "max_total_variance": total,
            "max_worst_variance": worst,
            "survive": ["pmu_loss"] if line["table"] == "IV" else [],
        },
        sites={"channels": int(line["channels"]) if line["channels"] else None},
    )
    return with_random_meters(study, 84) if line["table"] == "V" else study


def with_random_meters(study: moopmu.Study, count: int) -> moopmu.Study:
    network = moopmu.inspect(study).network
    ends = sorted({tuple(sorted(ends)) for ends in network.branches})
    places = [[network.buses[end] for end in pair] + [1] for pair in ends]
    places += [[bus] for bus in network.buses if bus not in network.zero_injection]
    drawn = [places[at] for at in sorted(np.random.default_rng(0).choice(len(places), count, replace=False))]
    scale = study.to_dict()["noise"]["pmu_voltage"]
    return study.replace(
        scada={
            "flows": [one for one in drawn if one[1:]],
            "injections": [one[0] for one in drawn if not one[1:]],
        },
        noise={"scada_flow": scale, "scada_injection": scale},
    )


def name_of(line: Line) -> str:
    limits = {"SEE": line["total_limit"], "MSEEV": line["worst_limit"], "channels": line["channels"]}
    return ", ".join([line["network"], *(f"{key} {limit}" for key, limit in limits.items() if limit)])


def proof(result: moopmu.Minimum) -> str:
    return "proven" if result.optimal else f"bound {result.cost_bound:g}"


def fewest(line: Line, study: moopmu.Study) -> Row:
    published = int(line["count"])
    ours = moopmu.minimum(study, time_limit=TIME_LIMIT)
    if ours.count == published:
        reason = ""
    elif line["table"] == "V":
        reason = "other meters than the paper's"
    elif line["table"] == "IV":
        reason = other_readings(line, study)
    else:
        worst = (moopmu.evaluate(study, buses(line["pmus"]), trials=0).criteria["M"] or np.inf) / UNIT
        too_high = worst > float(line["worst_limit"] or "inf")
        reason = because(too_high, f"the published placement has an MSEEV of {worst:.3f} here")
    return Row(name_of(line), published, ours.count, f"{proof(ours)}; {reason}")


def other_readings(line: Line, study: moopmu.Study) -> str:
    """Table IV reports the intact network's variances, but equation 39 limits those after each loss."""
    plain = {"zero_injection": "none"}
    readings = {"without zero injections": study.replace(scada=plain)}
    if line["total_limit"]:
        after_loss = study.replace(require={"limits_after_pmu_loss": True})
        readings = {
            "limits after each loss": after_loss,
            "also without zero injections": after_loss.replace(scada=plain),
        }
    found = []
    for name, reading in readings.items():
        try:
            result = moopmu.minimum(reading, time_limit=TIME_LIMIT / 3)
            found.append(f"{name}: {result.count}" + ("" if result.optimal else f" ({proof(result)})"))
        except moopmu.InfeasibleError:
            found.append(f"{name}: infeasible")
    return ", ".join(found)


def variances(line: Line, study: moopmu.Study) -> Iterator[Row]:
    ours, plain = (
        moopmu.evaluate(one, buses(line["pmus"]), trials=0).criteria
        for one in (study, study.replace(scada={"zero_injection": "none"}))
    )
    for name, criterion, column in (("SEE", "A", "total"), ("MSEEV", "M", "worst")):
        published = float(line[column])
        value, without = ((criteria[criterion] or np.inf) / UNIT for criteria in (ours, plain))
        reason = f"{value / published - 1:+.1%}, cause not known"
        if abs(value - published) <= 0.005:
            reason = "the same to two decimals"
        elif abs(without - published) < abs(value - published) / 2:
            reason = f"{value / published - 1:+.1%}; {shown(without)} without zero injections"
        yield Row(f"{line['table']}, {name_of(line)}: {name}", published, value, reason)


def large_feeder(base: moopmu.Study) -> Iterator[Row]:
    study = base.replace(network="case533mt_hi", scada={"zero_injection": "auto"})
    labels = moopmu.inspect(study).network.buses
    floor = moopmu.evaluate(study, labels, trials=0).criteria
    total, worst = (floor[criterion] or np.inf for criterion in "AM")
    # The paper equips half of its buses, and variance falls about as one over the count.
    limits = {"max_total_variance": 2 * total, "max_worst_variance": 2 * worst}
    ours = moopmu.minimum(study.replace(require=limits, sites={"channels": 3}), time_limit=TIME_LIMIT)
    yield Row("buses", 211, len(labels), "another feeder")
    for name, criterion, limit, published in (("SEE", "A", 9.11, 7.47), ("MSEEV", "M", 0.0183, 0.018)):
        least = (floor[criterion] or np.inf) / UNIT
        reason = f"twice the {least:.3g} of a PMU at every bus, which misses the published limit"
        yield Row(f"{name} limit", limit, 2 * least, because(least > limit, reason))
        yield Row(name, published, (ours.criteria[criterion] or np.inf) / UNIT, "another feeder and limit")
    yield Row("PMUs with three channels", 106, ours.count, f"another feeder and limits ({proof(ours)})")


if __name__ == "__main__":
    run([reproduce])
