"""Plots of a sweep over budgets, and of one placement's standard deviations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from moopmu.criteria import CRITERIA
from moopmu.errors import InputError
from moopmu.results.records import DesignSweepRecord, EvaluationRecord
from moopmu.views.style import BLUE, GREY, ORANGE, VERMILION, axes_or_new, bus_axis, tidy


def plot_sweep(sweep: DesignSweepRecord, ax: Axes | None = None) -> Axes:
    """As in Kekatos et al. (2012). A singular placement has no mark."""
    ax = axes_or_new(ax)
    designs = sweep.designs
    budgets = [one.budget for one in designs]
    drawn = np.array([(one.budget, value) for one in designs for value in one.random_values], dtype=float)
    ax.plot(*drawn.reshape(-1, 2).T, ".", color=GREY, alpha=0.35, markersize=4, label="Random placements")
    curves = (
        ("Rounded relaxation", [one.rounded_value for one in designs], "x", ORANGE),
        ("Best found", [one.value for one in designs], "o-", BLUE),
        ("Bound", [one.bound for one in designs], "_", "black"),
        ("Relaxation", [one.relaxed_bound for one in designs], "--", VERMILION),
    )
    for label, values, marks, colour in curves:
        ax.plot(
            budgets,
            np.array(values, dtype=float),
            marks,
            color=colour,
            markersize=8 if marks in "x_" else 4,
            linewidth=1,
            label=label,
        )
    if hurried := [(one.budget, one.value) for one in designs if one.cut_short]:
        ax.plot(
            *np.array(hurried, dtype=float).T,
            "o",
            label="Cut short by the time limit",
            markersize=11,
            markerfacecolor="none",
            color=VERMILION,
        )
    if not CRITERIA[sweep.criterion].logarithmic:
        ax.set_yscale("log")
    tidy(
        ax,
        f"{sweep.network.name}: design by {sweep.criterion}{' (cut short)' * sweep.cut_short}",
        "Budget",
        CRITERIA[sweep.criterion].axis,
    )
    ax.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    ax.legend(frameon=False)
    return ax


def plot_deviations(audit: EvaluationRecord, ax: Axes | None = None) -> Axes:
    if not audit.deviations:
        raise InputError("There are no standard deviations to plot: the gain matrix is singular or unknown.")
    ax = axes_or_new(ax)
    many = len(audit.deviations) > 150
    places = np.arange(len(audit.deviations))
    has_pmu = np.isin(np.array(audit.network.buses, dtype=object), audit.pmus)
    series = (("Angle, rad", "angle_rad", "s", ORANGE), ("Magnitude, p.u.", "magnitude_pu", "o", BLUE))
    for label, key, marker, colour in series:
        values = np.array([getattr(one, key) for one in audit.deviations])
        ax.plot(places, values, marker, color=colour, markersize=1.5 if many else 4, label=label)
    ax.plot(
        places[has_pmu],
        np.zeros(has_pmu.sum()),
        "|" if many else "^",
        color="black",
        markersize=5,
        clip_on=False,
        label="PMU",
    )
    tidy(ax, f"{audit.network.name}: standard deviation by bus", "Bus", "Standard deviation, p.u. or rad")
    bus_axis(ax, audit.network.buses)
    return ax
