"""Along the front: the ideal error, the errors in the field, and what planning without tolerances loses."""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import moopmu
from experiments.common import TOLERANCES, markdown
from moopmu.accuracy.scenarios import Accuracy
from moopmu.accuracy.unaware import unaware_error
from moopmu.placement.candidates import Candidates
from moopmu.running.deadline import Deadline
from moopmu.views import style

CURVES = {
    "unaware": ("Unaware estimator", style.VERMILION, "-"),
    "aware": ("Aware estimator", style.BLUE, "-"),
    "planned": ("Aware, planned with tolerances", style.GREEN, "--"),
    "ideal": ("Ideal model", style.GREY, "-"),
}


def measure(network: str) -> tuple[pd.DataFrame, int]:
    """By count of PMUs: the closed-form errors of the ideal model's front. And the count of its pick."""
    ideal = moopmu.load_study(network)
    real = ideal.replace(tolerances=TOLERANCES)
    accuracy = Accuracy(Candidates(real))
    planned = {one.count: one.closed_form_error for one in moopmu.plan(real)}
    front = moopmu.plan(ideal)
    rows = {}
    for one in front:
        placement = accuracy.candidates.of(np.array([real.grid.positions[bus] for bus in one.pmus]))
        unaware = unaware_error(accuracy, placement, Deadline())
        rows[one.count] = {
            "ideal": one.closed_form_error,
            "aware": accuracy.scores(placement[None], False)[0].closed_form,
            "unaware": unaware and unaware.error,
            "planned": planned.get(one.count),
        }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float), front.choose().count


def draw(tables: dict[str, pd.DataFrame], path: Path) -> None:
    figure = Figure((3.7 * len(tables), 3.8), layout="constrained")
    for ax, (name, table) in zip(
        figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True
    ):
        for column, (label, colour, dashes) in CURVES.items():
            ax.plot(1e3 * table[column].dropna(), dashes, color=colour, label=label)
        style.tidy(ax, name, "PMUs", "Error (thousandths)")
        ax.set_ylim(bottom=0)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["ieee33", "ieee118"])
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    tables, rows = {}, []
    for network in arguments.networks:
        table, pick = measure(network)
        name = Path(network).stem
        tables[name] = table
        loss = table["aware"] / table["planned"] - 1
        errors = (f"{table.loc[pick, column]:.2e}" for column in ("ideal", "aware", "unaware"))
        rows.append([f"`{name}`", pick, *errors, f"{loss[pick]:.1%}", f"{loss.max():.1%} at {loss.idxmax()}"])
    print(markdown(["network", "PMUs", "ideal", "aware", "unaware", "loss", "largest loss"], rows))
    if arguments.picture:
        draw(tables, arguments.picture)


if __name__ == "__main__":
    main()
