"""What an audit says of bad data, in words."""

from statistics import median

from moopmu.accuracy.bad_data import WEAK_SHARE
from moopmu.results.by_reading import FORECAST, reading_at
from moopmu.results.records import EvaluationRecord, Reading
from moopmu.views.formatting import counted, short
from moopmu.wording import listing

MOST_NAMED = 6


def reading_words(reading: Reading) -> str:
    """Such as `PMU current 4>7 (angle)`."""
    far = reading.circuit if reading.to_bus is None else reading.to_bus
    place = (
        f"{reading.bus}" + f".{reading.phase}" * (reading.phase is not None) + f">{far}" * (far is not None)
    )
    kind = reading.type.replace("pmu", "PMU").replace("_", " ")
    return f"{kind} {place}" + f" ({reading.part})" * bool(reading.part)


def bad_data_facts(audit: EvaluationRecord) -> list[tuple[str, str]]:
    if audit.bad_data is None:
        return []
    table, sets = audit.bad_data.readings, audit.bad_data.critical_sets
    real = [row for row, kind in enumerate(table.type) if kind != FORECAST]
    critical = [reading_words(one) for one in audit.critical_measurements or ()]
    facts = [
        (
            "critical readings",
            f"{len(critical):,} of {len(real):,}, in which no error shows: {listing(critical, MOST_NAMED)}"
            if critical
            else f"none of {len(real):,}",
        )
    ]
    if weak := [row for row in real if 0 < table.residual_share[row] < WEAK_SHARE]:
        named = listing((reading_words(reading_at(table, row)) for row in weak), MOST_NAMED)
        facts.append(("barely checked", f"{len(weak):,}, in which an error must pass 10,000 sigmas: {named}"))
    if checked := {row: error for row in real if (error := table.detectable_error[row]) is not None}:
        typical = median(error / table.sigma[row] for row, error in checked.items())
        worst = max(checked, key=lambda row: table.shift_pu[row] or 0.0)
        unit = "rad" if table.part[worst] == "angle" else "p.u."
        facts += [
            (
                "gross errors",
                f"in the median reading, one of {short(typical)} sigmas is caught "
                f"{audit.bad_data.detection_rate:.0%} of the time",
            ),
            (
                "most harmful miss",
                f"{short(checked[worst])} {unit} in {reading_words(reading_at(table, worst))}, which moves the "
                f"voltages by {short(100 * (table.shift_pu[worst] or 0.0))}%",
            ),
        ]
    if sets:
        example = listing(map(reading_words, sets[0]), MOST_NAMED)
        facts.append(
            ("critical sets", f"{counted(len(sets), 'set')} whose errors look alike, such as {example}")
        )
    return facts
